"""The base class of every back end's data set. It derives the columns' means and variance on demand."""

from abc import ABC, abstractmethod
from functools import cached_property

from leanmeans.core.arrays import Array
from leanmeans.core.interfaces import WholeRuns
from leanmeans.core.summary import Summary


class Surveyed(ABC):
    summary: Summary
    whole: "Surveyed | None" = None  # for a subset, the full data set, whose summary and moments it shares

    @abstractmethod
    def sum_moments(self) -> Array:
        """Make a pass over the rows, and return the moments that `Summary.means` and `Summary.mean_variance` take."""

    @abstractmethod
    def fetch(self, rows: Array) -> Array:
        """Return these rows in float64, with any NaN left in."""

    @cached_property
    def _moments(self) -> Array:
        return self.whole._moments if self.whole else self.sum_moments()

    @cached_property
    def mean_variance(self) -> float:
        return self.summary.mean_variance(self._moments)

    def whole_runs(self, k: int, n_runs: int) -> WholeRuns | None:
        return None

    def take(self, rows: Array) -> Array:
        return self.summary.metric.nan.filled(self.fetch(rows), lambda: self._column_means)

    @cached_property
    def _column_means(self) -> Array:
        return self.summary.means(self._moments)
