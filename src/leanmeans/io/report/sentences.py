"""What sets a cluster apart, in words."""

import numpy as np

from leanmeans.io.report.cells import BLANK, OTHERS, Breakdown
from leanmeans.io.report.measures import Measures
from leanmeans.io.report.separation import BLENDED
from leanmeans.io.wording import figures

_MOST_TRAITS, _MOST_CATEGORIES = 4, 2
_MARKED, _EXTREME = 0.4, 1.5  # standard deviations
_TOUCHING = 0.01  # of its rows are near a border
_MOSTLY, _LIFT = 0.6, 0.2  # a share of the cluster, and by how much it exceeds that of all rows


def describe_numbers(measures: Measures, columns: list[str], label: int) -> str:
    def compared(column: int) -> str:
        *_, own, overall = figures(
            [*measures.centres[:, column], measures.centres[label, column], measures.overall[column]]
        )
        return f"{own} against {overall}"

    if not measures.sizes[label]:
        return "It has no rows."
    contrasts = measures.contrasts[label]
    ranked = np.argsort(-np.abs(contrasts), kind="stable")[:_MOST_TRAITS].tolist()
    traits: list[str] = []
    for column in (column for column in ranked if abs(contrasts[column]) >= _MARKED):
        size = "very " * bool(abs(contrasts[column]) >= _EXTREME) + ("high" if contrasts[column] > 0 else "low")
        traits.append(f"{size} {columns[column]} ({compared(column)}{' overall' * (not traits)})")
    if not traits:
        furthest = f"; it differs most in {columns[ranked[0]]} ({compared(ranked[0])})" * (len(measures.sizes) > 1)
        return f"Near the overall mean in every column{furthest}."
    sentence = " and ".join(filter(None, [", ".join(traits[:-1]), traits[-1]]))
    return f"{sentence[0].upper()}{sentence[1:]}."


def describe_categories(breakdowns: list[Breakdown], label: int) -> list[str]:
    sentences = []
    for name, levels, counts, strength in breakdowns:
        shares, overall = counts[label] / (counts[label].sum() or 1), counts.sum(axis=0) / counts.sum()
        top = int(shares.argmax())
        if strength and shares[top] >= max(_MOSTLY, overall[top] + _LIFT) and levels[top] not in (BLANK, OTHERS):
            sentences.append(
                f"{name} is {levels[top]} in {percent(shares[top])} of its rows ({percent(overall[top])} overall)."
            )
    return sentences[:_MOST_CATEGORIES]


def percent(share: float) -> str:
    """Never rounded to all or none."""
    return "<1%" if 0 < share < 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def describe_border(share: float, size: int) -> str:
    if np.isnan(share) or size < 3:
        return "too few rows to tell"
    verdict = "stands apart" if share < _TOUCHING else "touches others" if share < BLENDED else "blends into others"
    return f"{verdict}; {percent(share)} near a border"
