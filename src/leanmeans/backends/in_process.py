"""Base classes of the two back ends for rows in this process, `plain` and `local`. They supply the arithmetic."""

import copy
from abc import ABC, abstractmethod
from typing import Any, Generic, Self, TypeVar

import numpy as np

from leanmeans.backends.checked_input import CheckedInput
from leanmeans.core.arrays import Array, rows_of
from leanmeans.core.interfaces import InProcessDataset
from leanmeans.core.metrics import EUCLIDEAN, Metric
from leanmeans.core.surveyed import Surveyed

Input = TypeVar("Input", bound=CheckedInput)

_WORTH_A_DATA_SET = 2**16  # terms (k * k * d); with more, `neighbours` searches a data set of the centres


class InProcessData(Surveyed, Generic[Input]):
    """The common part of an `InProcessDataset`."""

    def __init__(self, checked: Input) -> None:
        self.summary = checked.summarise()
        self.summary.check()
        self._adopt(checked)

    def _adopt(self, checked: Input) -> None:
        self.checked, self.values, self.n_rows = checked, checked.values, checked.values.shape[0]
        self.weights = self.summary.weighting.inward(checked.weights)

    def subset(self, rows: Array) -> Self:
        subset, weights = copy.copy(self), self.checked.weights
        checked = copy.copy(self.checked)
        checked.values, checked.weights, checked.kept = (
            self._copy_of(rows),
            None if weights is None else weights[rows],
            None,
        )
        subset.whole = self.whole or self
        subset._adopt(checked)
        return subset

    def _copy_of(self, rows: Array) -> Any:
        return rows_of(self.values, rows)

    def user_labels(self, centres: Array, labels: Array) -> Array:
        is_one_of_many = labels.base is not None and labels.base.size >= 2 * labels.size  # a view keeps its base alive
        return self.checked.spread(labels.copy() if is_one_of_many else labels, 0)

    def checked_centres(self, centres: Array) -> Array:
        return self.checked.comparable(centres).copy()

    @property
    def metric(self) -> Metric:
        return self.summary.metric

    @abstractmethod
    def alike(self, points: Array, weights: Array | None) -> InProcessDataset: ...

    def neighbours(self, centres: Array) -> tuple[Array, Array]:
        if len(centres) * centres.size > _WORTH_A_DATA_SET:
            nearest = self.alike(centres, None).runners_up(centres, np.arange(len(centres), dtype=np.int32))
            return nearest, np.square(centres - centres[nearest]).sum(axis=1)
        gaps = np.square(centres[:, None] - centres).sum(axis=2)
        np.fill_diagonal(gaps, np.inf)
        return gaps.argmin(axis=1), gaps.min(axis=1)

    def weighted(self, costs: Any) -> Array:
        return costs * self.weights if len(self.weights) else costs


class InProcessBackend(ABC, Generic[Input]):
    """The common part of a `Backend`. Errors count rows from `first_row`."""

    def __init__(self, n_threads: int | None, first_row: int = 0) -> None:
        self.n_threads, self.first_row = n_threads, first_row

    @abstractmethod
    def check_input(self, values: Any, weights: Array | None, metric: Metric) -> Input: ...

    @abstractmethod
    def find_labels(self, checked: Input, centres: Array) -> Array: ...

    @abstractmethod
    def find_inertia(self, checked: Input, centres: Array) -> float: ...

    @abstractmethod
    def find_distances(self, checked: Input, centres: Array, out: Array) -> None:
        """Write each row's cost at each centre to `out`, or its square root if the cost is Euclidean."""

    @abstractmethod
    def find_leaves(self, checked: Input, centres: Array, children: Array) -> Array: ...

    def predict(self, values: Any, centres: Array, metric: Metric) -> Array:
        checked = self._new_rows(values, None, metric)
        return checked.spread(
            self.find_labels(checked, centres) if checked.values.shape[0] else np.empty(0, np.int32), 0
        )

    def inertia(self, values: Any, weights: Array | None, centres: Array, metric: Metric) -> float:
        checked = self._new_rows(values, weights, metric)
        total = self.find_inertia(checked, centres) if checked.values.shape[0] else 0.0
        return metric.reported(total, checked.aimless_weight)

    def distances(self, values: Any, centres: Array, metric: Metric) -> Array:
        checked = self._new_rows(values, None, metric)
        out = np.empty((checked.values.shape[0], len(centres)), checked.dtype)
        if len(out):
            self.find_distances(checked, centres, out)
            if not np.isfinite(out[:, 0]).all():
                checked.refuse_bad_values()
            if metric.on_sphere:
                out *= out
                out /= 2
        return checked.spread(out, metric.on_sphere)

    def descend(self, values: Any, centres: Array, children: Array) -> Array:
        checked = self._new_rows(values, None, EUCLIDEAN)
        if len(centres) == 1:  # no cost will be computed, so none could show a bad value
            checked.checked_ranges()
        return self.find_leaves(checked, centres, children)

    def _new_rows(self, values: Any, weights: Array | None, metric: Metric) -> Input:
        checked = self.check_input(values, weights, metric)
        if metric.needs:
            checked.checked_ranges()
        return checked
