"""Lloyd's assignment, with the sums kept up to date by the rows that move."""

import numpy as np

from leanmeans.backends.plain.arithmetic import as_cost, costs_between, in_order, move_rows, pieces, total_of
from leanmeans.backends.plain.search import Search
from leanmeans.core.arrays import Array
from leanmeans.core.interfaces import FarRows, Tally, Work
from leanmeans.core.missing import REFUSE_NAN, NanPolicy


class PlainAssigner:
    def __init__(self, search: Search, weights: Array, grid: Array, k: int, nan: NanPolicy = REFUSE_NAN) -> None:
        self._search, self._values, self._weights, self._grid = search, search.values, weights, grid
        self._summands = nan.summands
        self._labels, self._sums = np.full(len(search.values), k), np.zeros((k, *grid.shape))

    def assign(self, centres: Array) -> Tally:
        self._centres, old = centres.copy(), self._labels
        self._labels = new = self._search.nearest(centres)[0]
        moved = np.flatnonzero(new != old)
        for piece in pieces(len(moved), self._grid.size):
            rows = moved[piece]
            weights = self._weights[rows] if len(self._weights) else self._weights
            move_rows(self._summands(self._values[rows]), weights, self._grid, self._sums, old[rows], new[rows])
        return Tally(self._sums, Work(len(moved), len(new) * len(centres), 0), "lloyd")

    def labels(self) -> Array:
        return self._labels.astype(np.int32)

    def inertia(self) -> float:
        costs = costs_between(self._values, None, self._centres, self._labels, as_cost)
        return total_of(costs, self._weights, self._values.shape[1])

    def farthest(self, count: int) -> FarRows:
        costs = costs_between(self._values, None, self._centres, self._labels, in_order)
        weights = self._weights if len(self._weights) else np.ones(len(costs))
        order = np.argsort(-costs, kind="stable")
        rows = order[weights[order] > 0][:count]
        return FarRows(rows, costs[rows], self._values[rows].astype(np.float64), weights[rows], self._labels[rows])
