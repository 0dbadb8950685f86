"""Reads the file's cells for the report: some rows as they were typed, and how categories fall among clusters."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from leanmeans.core.arrays import Array
from leanmeans.io.tables.flat_cells import flat
from leanmeans.io.tables.numbers import MISSING
from leanmeans.io.tables.table import Table
from leanmeans.report.columns import ANSWER, BESIDE

BLANK, OTHERS = "(missing)", "(others)"

_MOST_COLUMNS, _MOST_LEVELS, _SHOWN_LEVELS = 200, 2000, 10
_ALL_LEVELS = 14  # up to this many levels are all shown, so that no month is hidden
_TOO_BLANK = "empty", "mostly missing"
_LONGEST_CELL = 2000  # characters that are kept
_BEYOND_CHANCE = 5  # standard deviations of chi-squared; many columns are tried


class Breakdown(NamedTuple):
    """How one column's levels fall among the clusters."""

    name: str
    levels: list[str]
    counts: Array  # (clusters, levels)
    strength: float  # Cramér's V, less what chance gives: 0 if the clusters say nothing of it, and 1 if all


def read_cells(
    table: Table, labels: Array, k: int, rows: Array, shown: list[str]
) -> tuple[dict[str, pl.Series], list[Breakdown]]:
    """Read the file once, and return the `shown` columns as text and the unclustered columns' breakdowns.

    The text is of `rows` only, which are rising indices into `table.values`. Columns of vectors are not shown. The
    strongest breakdown comes first.
    """
    every_label = np.full(len(table.kept), -1, np.int32)
    every_label[table.kept] = labels
    tallies: dict[str, Counter[tuple[int, str]]] = {
        name: Counter() for name in unclustered(table)[:_MOST_COLUMNS] if name != table.weight_column
    }
    parts: dict[str, list[pl.Series]] = {name: [] for name in shown}
    rows, start = np.flatnonzero(table.kept)[rows], 0
    for batch in (batch for source in table.sources for batch in source.batches()):
        part = pl.Series(every_label[start : start + batch.height])
        wanted = rows[(start <= rows) & (rows < start + batch.height)] - start
        for name in list(parts):
            if _holds_vectors(cells := batch.get_column(name)):
                del parts[name]
            elif len(wanted):
                parts[name].append(_as_text(cells.gather(wanted)).fill_null("").str.slice(0, _LONGEST_CELL))
        for name, tally in list(tallies.items()):
            cells = batch.get_column(name)
            if cells.dtype.is_nested() or cells.n_unique() > _MOST_LEVELS or len(tally) > k * _MOST_LEVELS:
                del tallies[name]
                continue
            pairs = pl.DataFrame({"label": part, "cell": _as_text(cells)}).filter(pl.col("label") >= 0)
            for label, cell, count in pairs.group_by("label", "cell").len().iter_rows():
                tally[label, BLANK if cell is None or cell.lower() in MISSING else cell] += count
        start += batch.height
    found = (_breakdown(name, tally, k) for name, tally in tallies.items())
    typed = {name: pl.concat(pieces) for name, pieces in parts.items()}
    return typed, _strongest_first(found)


def clustered_categories(table: Table, labels: Array, k: int) -> list[Breakdown]:
    """Break down the clustered categories, strongest first, by the table's levels, which merge a word's spellings."""
    found = []
    for at, levels in table.levels.items():
        names = [*levels, BLANK]
        codes = np.nan_to_num(table.values[:, at], nan=len(levels)).astype(np.intp)
        pairs, counts = np.unique(codes * k + labels, return_counts=True)
        keys = [(pair % k, names[pair // k]) for pair in pairs.tolist()]
        tally = Counter(dict(zip(keys, counts.tolist(), strict=True)))
        found.append(_breakdown(table.columns[at], tally, k, is_category=True))
    return _strongest_first(found)


def _strongest_first(found: Iterable[Breakdown | None]) -> list[Breakdown]:
    return sorted(filter(None, found), key=lambda each: -each.strength)


def unclustered(table: Table) -> list[str]:
    """List the columns that were not clustered and are not mostly blank: a likely class, then text, then the rest."""
    measured, why = set(table.measured), table.left_out
    names = [name for name in table.sources[0].cell_names if name not in measured and why.get(name) not in _TOO_BLANK]
    return sorted(names, key=lambda name: (why.get(name) != ANSWER, not _is_text(why.get(name, "text"))))


def _is_text(reason_left_out: str) -> bool:
    return "text" in reason_left_out or reason_left_out == BESIDE


def _holds_vectors(cells: pl.Series) -> bool:
    return isinstance(cells.dtype, pl.List | pl.Array) and cells.dtype.inner.is_float()


def _as_text(cells: pl.Series) -> pl.Series:
    return flat(cells.alias("")).cast(pl.String).str.strip_chars()


def _breakdown(name: str, tally: Counter[tuple[int, str]], k: int, is_category: bool = False) -> Breakdown | None:
    """Tabulate a column's counts by cluster and level, and measure how strongly the two are linked.

    Return None if the column has one value. Unless it `is_category`, also return None if it has too many levels, or its
    commonest ones cover under half of it.
    """
    totals: Counter[str] = Counter()
    for (_, level), count in tally.items():
        totals[level] += count
    levels = sorted(totals, key=lambda level: (level == BLANK, -totals[level], level))
    sizes = np.bincount([label for label, _ in tally], list(tally.values()), k)
    marked = {level for (label, level), count in tally.items() if 3 * count > sizes[label]}  # over a third of a cluster
    n_shown = len(levels) if len(levels) <= _ALL_LEVELS else _SHOWN_LEVELS
    kept = [level for place, level in enumerate(levels) if place < n_shown or level in marked]
    if all(level.isdecimal() for level in kept):
        kept.sort(key=int)
    n_given = totals.total() - totals[BLANK]
    is_spread = 2 * sum(totals[level] for level in kept if level != BLANK) < n_given
    if len(set(levels) - {BLANK}) < 2 or (not is_category and (is_spread or 3 * len(levels) > max(n_given, 9))):
        return None
    shown = [*kept, OTHERS] if len(kept) < len(levels) else kept
    place_of, counts = {level: place for place, level in enumerate(kept)}, np.zeros((k, len(shown)))
    for (label, level), count in tally.items():
        counts[label, place_of.get(level, -1)] += count
    filled = counts[counts.any(axis=1)]
    expected = np.outer(filled.sum(axis=1), filled.sum(axis=0)) / filled.sum()
    freedom = (filled.shape[0] - 1) * (filled.shape[1] - 1)
    excess = np.sum((filled - expected) ** 2 / expected) - freedom
    is_linked = excess > _BEYOND_CHANCE * np.sqrt(2 * freedom)
    strength = np.sqrt(excess / filled.sum() / max(min(filled.shape) - 1, 1)) if is_linked else 0
    return Breakdown(name, shown, counts, float(strength))
