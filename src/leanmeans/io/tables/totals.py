"""Rows that sum up a file's other rows, and so are not data."""

import re
from functools import cached_property

import numpy as np
import polars as pl

from leanmeans.core.arrays import Array, spans

_WORDS = "(grand |sub)?totals?|sum|summe|(ins)?gesamt|totale|totaal|totalt|average|mean|итого|всего"
_BARE_MARK = re.compile(rf"({_WORDS}|合计|合計):?", re.IGNORECASE)
_MARK = re.compile(rf"\b({_WORDS})\b|合计|合計", re.IGNORECASE)
_ENDS = 10  # rows are looked for among this many at each end, which leaves room for footers
_LONGEST_LABEL = 80
_DWARFS = 3  # times any other row; in a series that doubles, the last is nearly the sum of the rest
_TOLERANCE = 0.005


class TotalFinder:
    """Watches the batches of one file, whose first row has the place `start` in the table."""

    def __init__(self, start: int) -> None:
        self._start = self._stop = start
        self._labels: dict[int, str] = {}  # cells with a word such as "total", by their row in the file

    def watch(self, batch: pl.DataFrame) -> None:
        texts = [cells for cells in batch if cells.dtype == pl.String]
        for first in {0, max(0, batch.height - _ENDS)}:
            for cells in texts:
                for row, cell in enumerate(cells.slice(first, _ENDS).to_list(), self._stop - self._start + first):
                    is_bare = _BARE_MARK.fullmatch(self._labels.get(row, ""))
                    if cell and len(cell) <= _LONGEST_LABEL and _MARK.search(cell) and not is_bare:
                        self._labels[row] = cell.strip().lower()
        self._stop += batch.height

    def totals(self, numbers: Array) -> list[int]:
        """The rows near either end that are the sum or mean of the others, and any incomplete rows that trail them."""
        rows = numbers[self._start : self._stop]
        if len(rows) < 3 or not rows.shape[1]:
            return []
        with np.errstate(all="ignore"):
            ends = _Ends(rows, self._labels)
            found = [at for at in np.flatnonzero(ends.is_candidate).tolist() if ends.is_summary(at)]
        if found and 2 * ends.places[last := found[-1]] >= len(rows):
            lacks = (np.isnan(ends.values[last + 1 :]) & ~np.isnan(ends.values[last])).any(axis=1)
            found += range(last + 1, len(ends.places)) if lacks.all() else ()
        return (self._start + ends.places[found]).tolist()


class _Ends:
    """The first and last rows of a file. The rows between them are read only if one of these may be a summary."""

    def __init__(self, rows: Array, labels: dict[int, str]) -> None:
        self._n = n = len(rows)
        self.places = np.array(sorted({*range(min(_ENDS, n)), *range(max(0, n - _ENDS), n)}))
        self.values, self._middle = np.array(rows[self.places], float), rows[_ENDS : max(_ENDS, n - _ENDS)]
        marks = [labels.get(row, "") for row in self.places.tolist()]
        marks = [mark if marks.count(mark) == 1 else "" for mark in marks]  # a repeated one is a category
        self._is_marked = np.array([bool(mark) for mark in marks])
        self._is_bare = np.array([_BARE_MARK.fullmatch(mark) is not None for mark in marks])
        sizes = np.abs(np.nan_to_num(self.values))
        self._dwarfs = sizes > _DWARFS * np.sort(sizes, axis=0)[-2]
        self.is_candidate = self._is_marked | (self._dwarfs.sum(axis=1) > 1)

    def is_summary(self, at: int) -> bool:
        """Whether an end row sums up the others, less other summaries and perhaps the rows beyond it."""
        place = self.places[at]
        inwards = self.places < place if 2 * place >= self._n else self.places > place
        groups = (side & ~out for side in (self.places != place, inwards) for out in (self.is_candidate, self._is_bare))
        return any(self._sums_up(at, peers) for peers in groups)

    def _sums_up(self, at: int, peers: Array) -> bool:
        """Whether a row sums up the middle and its `peers`. The less its label says, the more its numbers must show."""
        if len(self._middle) + peers.sum() < max(2, self._n / 3):
            return False
        sums, counts = self._middle_sums + _sums_and_counts(self.values[peers])
        is_sum, is_mean = (np.isclose(self.values[at], each, _TOLERANCE, 0) for each in (sums, sums / counts))
        has_value = np.abs(self.values[at]) > 0  # a zero would match the sum of an empty column by chance
        n_values, n_true = has_value.sum(), np.sum(has_value & (is_sum | is_mean))
        if self._is_bare[at]:  # just a word such as "Total"
            return bool(n_true and 2 * n_true >= n_values)
        if self._is_marked[at]:  # such a word among others, as in "Mean Girls" too
            return bool(2 * n_true > n_values)
        return bool(2 * np.sum(is_sum & self._dwarfs[at]) > max(n_values, 2))  # any other label, in any language

    @cached_property
    def _middle_sums(self) -> Array:
        return np.sum([_sums_and_counts(self._middle[span]) for span in spans(self._middle)], axis=0)


def _sums_and_counts(rows: Array) -> Array:
    return np.array([np.nansum(rows, axis=0, dtype=float), np.isfinite(rows).sum(axis=0)])
