"""Rows that sum up a file's other rows, and so are not data."""

import re

import numpy as np
import polars as pl

from leanmeans.core.arrays import Array, spans

_MARK = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|totale?|average|mean|合计|合計|итого):?", re.IGNORECASE)
_ENDS = 10  # rows are looked for among this many at each end, which leaves room for footers


class TotalFinder:
    """Watches the batches of one file, whose first row has the place `start` in the table."""

    def __init__(self, start: int) -> None:
        self._start = self._stop = start
        self._marks: dict[int, str] = {}

    def watch(self, batch: pl.DataFrame) -> None:
        texts = [cells for cells in batch if cells.dtype == pl.String]
        for first in {0, max(0, batch.height - _ENDS)}:
            for cells in texts:
                for row, cell in enumerate(cells.slice(first, _ENDS).to_list(), self._stop + first):
                    if cell and _MARK.fullmatch(cell.strip()):
                        self._marks[row] = cell.strip().lower()
        self._stop += batch.height

    def totals(self, numbers: Array) -> list[int]:
        """The rows that say they are a total or a mean, where at least half of their numbers bear that out."""
        at_ends = {
            row: mark for row, mark in self._marks.items() if not self._start + _ENDS <= row < self._stop - _ENDS
        }
        marks = list(at_ends.values())
        marked = [row for row, mark in at_ends.items() if marks.count(mark) == 1]  # a repeated one is a category
        if not marked or self._stop - self._start - len(marked) < 2:
            return []
        rows, is_data = numbers[self._start : self._stop], np.ones(self._stop - self._start, bool)
        is_data[np.subtract(marked, self._start)] = False
        with np.errstate(all="ignore"):
            sums = sum(np.nansum(rows[span][is_data[span]], axis=0) for span in spans(rows))
            counts = sum(np.isfinite(rows[span][is_data[span]]).sum(axis=0) for span in spans(rows))
            claims = numbers[marked]
            true = np.isclose(claims, sums, rtol=0.005) | np.isclose(claims, sums / counts, rtol=0.005)
        holds = true.any(axis=1) & (2 * true.sum(axis=1) >= np.isfinite(claims).sum(axis=1))
        return np.compress(holds, marked).tolist()
