"""Moves centres to the means of their clusters. Each back end subclasses `MeanMover` to supply the arithmetic."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.grids import sums_width
from leanmeans.core.interfaces import FarRows
from leanmeans.core.summary import Summary


class Means(NamedTuple):
    """The arrays of one update of the centres. The centres are padded with ones to the width of the sums."""

    old: Array
    new: Array  # rounded to the working dtype; an empty cluster keeps its centre
    weights: Array  # (k,)
    measures: Array  # (2, k): each centre's squared shift, and its cluster's relative inertia
    reference: Array  # a cluster's relative inertia is its error at its old centre, less that at this point
    is_float32: bool
    on_sphere: bool  # new centres are scaled to unit length
    allows_nan: bool  # the sums then also count the weight that each column lacks: see `core/missing.py`

    @staticmethod
    def blank(k: int, d: int, dtype: np.dtype, on_sphere: bool, allows_nan: bool = False) -> "Means":
        ones = np.ones((2 * k + 1, sums_width(d)))
        flags = dtype == np.float32, on_sphere, allows_nan
        return Means(ones[:k], ones[k:-1], np.empty(k), np.empty((2, k)), ones[-1], *flags)


class MeanMover(ABC):
    def __init__(self, centres: Array, summary: Summary) -> None:
        k, d = centres.shape
        self.means = means = Means.blank(k, d, summary.dtype, summary.metric.on_sphere, summary.metric.nan.allows_nan)
        self.old, self.new, self.weights = means.old[:, :d], means.new[:, :d], means.weights
        self.new[:] = centres
        self.summary, self._has_reference = summary, False

    @abstractmethod
    def divide(self, sums: Array) -> int:
        """Fill in `means`, and return how many clusters are empty."""

    @abstractmethod
    def move_rows(self, sums: Array, far: FarRows, targets: Array) -> None:
        """Take these rows from the sums of their clusters, and add them to others."""

    def advance(self) -> Array:
        self.means.old[...] = self.means.new
        return self.old

    def find_centres(self, sums: Array) -> tuple[int, float, float]:
        n_empty, shift, relative_inertia = self.average(sums)
        if other_relative_inertia := self.summary.metric.relative_inertia:
            relative_inertia = other_relative_inertia(sums.sum(axis=1)[:, : self.old.shape[1]], self.weights, self.old)
        return n_empty, shift, relative_inertia

    def weigh(self, sums: Array) -> float:
        return self.find_centres(sums)[2]

    def refill(self, sums: Array, empty: Array, far: FarRows) -> float:
        sums = sums.copy()
        self.move_rows(sums, far, empty[: len(far.rows)])
        return self.average(sums)[1]

    def average(self, sums: Array) -> tuple[int, float, float]:
        if not self._has_reference:  # the mean of all rows is the one that cancels least
            whole, d = sums.sum(axis=(0, 1)), self.old.shape[1]
            held = self.summary.metric.nan.weight_present(whole, d)[:d]
            self.means.reference[:d], self._has_reference = whole[:d] / np.where(held > 0, held, 1), True
        n_empty = self.divide(sums)
        for cluster in self.summary.metric.nan.complete_centres(self.new, sums):
            self.means.measures[0, cluster] = np.square(self.new[cluster] - self.old[cluster]).sum()
        shift, relative_inertia = np.add.reduce(self.means.measures, axis=1).tolist()
        return n_empty, shift, relative_inertia


def blend(centres: Array, shares: Array, sums: Array, masses: Array, out: Array) -> None:
    """Update running means: `out` is each centre times its share, plus its new rows' sum over the total mass."""
    np.multiply(centres, shares[:, None], out=out)
    out += sums[:, : centres.shape[1]] / masses[:, None]
