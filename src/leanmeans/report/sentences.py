"""What sets a cluster apart, in words."""

from collections.abc import Collection

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.io.features.step import Features
from leanmeans.io.tables.table import Table
from leanmeans.io.wording import counted, figures, named
from leanmeans.report.cells import BLANK, OTHERS, Breakdown
from leanmeans.report.columns import ANSWER
from leanmeans.report.means import Means
from leanmeans.report.separation import BLENDED

_MOST_TRAITS, _MOST_CATEGORIES = 4, 2
_MARKED, _EXTREME = 0.4, 1.5  # standard deviations
_TOUCHING = 0.01  # a cluster touches others if this share of its rows is near a border
_MOSTLY, _LIFT = 0.5, 0.2  # a share of the cluster, and by how much it exceeds that of all rows


def describe_choices(table: Table, step: Features) -> str:
    """Say in one sentence what was done to the columns. The foot of the page has it in full."""
    names, answers = table.columns, [name for name, reason in table.left_out.items() if reason == ANSWER]

    def few(columns: Collection[int]) -> str:
        return counted(len(columns), "column") if len(columns) > _MOST_TRAITS else named([names[at] for at in columns])

    choices = [
        step.categories and f"takes {few(step.categories)} as categories",
        step.places and f"takes {few([at for place in step.places for at in place[:2]])} as places",
        step.logs and f"takes logarithms of {few(step.logs)}",
        step.caps and f"caps far values of {few(step.caps)}",
        answers and f"keeps {named(answers)} aside as the likely answer",
    ]
    made = "; ".join(str(choice) for choice in choices if choice)
    return f"The report {made}. The foot of the page has the details." if made else ""


def describe_numbers(means: Means, described: Array, columns: list[str], label: int) -> str:
    """Where the cluster is, and which `described` columns stand out. Columns of codes are left to `describe_codes`."""
    places = [_place(means, columns, pair, label) for pair in means.places]
    apart = [*means.codes, *(column for pair in means.places for column in pair)]
    return " ".join(filter(None, [*places, _traits(means, described[~np.isin(described, apart)], columns, label)]))


def _place(means: Means, columns: list[str], pair: tuple[int, int], label: int) -> str:
    north, east = means.of_clusters[label, list(pair)]
    if np.isnan(north):
        return ""
    which = f" in {columns[pair[0]]} and {columns[pair[1]]}" if len(means.places) > 1 else ""
    return f"Around {abs(north):.3f}° {'S' if north < 0 else 'N'}, {abs(east):.3f}° {'W' if east < 0 else 'E'}{which}."


def _traits(means: Means, among: Array, columns: list[str], label: int) -> str:
    def compared(column: int) -> str:
        texts = figures(means.typical(column).tolist())
        return f"{'median ' if column in means.medians else ''}{texts[label + 1]} against {texts[0]}"

    def is_borne_out(column: int) -> bool:
        """Whether the printed figures agree with the contrast, which may be of logarithms or capped values."""
        typical = means.typical(column)
        texts = figures(typical.tolist())
        return texts[label + 1] != texts[0] and bool((typical[label + 1] - typical[0]) * contrasts[column] > 0)

    contrasts = means.contrasts[label]
    if not (ranked := _furthest(contrasts, among)):
        return ""
    traits: list[str] = []
    for column in (column for column in ranked if abs(contrasts[column]) >= _MARKED and is_borne_out(column)):
        side = "high" if contrasts[column] > 0 else "low"
        size = f"very {side}" if abs(contrasts[column]) >= _EXTREME else side
        traits.append(f"{size} {columns[column]} ({compared(column)}{'' if traits else ' overall'})")
    if not traits:
        if np.abs(contrasts).max() >= _MARKED:  # in a column of codes, a place or an embedding
            return ""
        furthest = (
            f"; it differs most in {columns[ranked[0]]} ({compared(ranked[0])})" if is_borne_out(ranked[0]) else ""
        )
        middle = "middle" if means.medians else "overall mean"
        kind = "column of numbers" if len(means.telling) < len(columns) else "column"
        return f"Near the {middle} in every {kind}{furthest}."
    sentence = " and ".join(filter(None, [", ".join(traits[:-1]), traits[-1]]))
    return f"{sentence[0].upper()}{sentence[1:]}."


def describe_codes(means: Means, described: Array, columns: list[str], label: int, whole: str) -> list[str]:
    """Say which code of each two-code column is unusually common in the cluster. `whole` is "rows" or "weight"."""
    sentences: list[str] = []
    contrasts, has_only_codes = means.contrasts[label], len(means.codes) == len(described)
    for column in _furthest(contrasts, described[np.isin(described, list(means.codes))]):
        own, overall, (low, code) = means.of_clusters[label, column], means.overall[column], means.codes[column]
        if own < overall:
            own, overall, code = 1 - own, 1 - overall, low
        if abs(contrasts[column]) >= _MARKED or (has_only_codes and not sentences and own > overall):
            sentences.append(_share(columns[column], str(code), own, overall, whole))
    return sentences


def describe_categories(breakdowns: list[Breakdown], label: int, are_clustered: bool) -> list[str]:
    """Say which levels mark the cluster. Clustered columns need less evidence, and are ranked by how they stand out."""
    marks = []
    for name, levels, counts, strength in breakdowns:
        shares, overall = counts[label] / (counts[label].sum() or 1), counts.sum(axis=0) / counts.sum()
        top = int((shares - overall).argmax())
        stands_out = are_clustered or (strength and shares[top] >= _MOSTLY)
        if stands_out and (lift := shares[top] - overall[top]) >= _LIFT and levels[top] not in (BLANK, OTHERS):
            marks.append((lift, _share(name, levels[top], shares[top], overall[top], "rows")))
    marks = sorted(marks, reverse=True)[:_MOST_TRAITS] if are_clustered else marks[:_MOST_CATEGORIES]
    return [sentence for _, sentence in marks]


def _furthest(contrasts: Array, columns: Array) -> list[int]:
    return columns[np.argsort(-np.abs(contrasts[columns]), kind="stable")[:_MOST_TRAITS]].tolist()


def _share(name: str, level: str, own: float, overall: float, whole: str) -> str:
    return f"{name} is {level} in {percent(own)} of its {whole} ({percent(overall)} overall)."


def percent(share: float) -> str:
    """Format a share as a percentage that is never rounded to 0% or 100%."""
    return "<1%" if 0 < share < 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def describe_border(share: float, size: int) -> str:
    if np.isnan(share) or size < 3:
        return "too few rows to tell"
    verdict = "stands apart" if share < _TOUCHING else "touches others" if share < BLENDED else "blends into others"
    return f"{verdict}; {percent(share)} near a border"
