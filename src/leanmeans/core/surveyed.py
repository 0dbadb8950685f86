"""What the data sets of all back ends share: mostly what they derive from their columns' moments."""

from abc import ABC, abstractmethod
from functools import cached_property

from leanmeans.core.arrays import Array
from leanmeans.core.interfaces import WholeRuns
from leanmeans.core.summary import Summary


class Surveyed(ABC):
    summary: Summary
    whole: "Surveyed | None" = None  # of a subset, whose summary and moments are those of all the rows

    @abstractmethod
    def sum_moments(self) -> Array:
        """As `Summary.means` takes them. It is a pass over the rows."""

    @abstractmethod
    def fetch(self, rows: Array) -> Array:
        """These rows as they are, in float64."""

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
