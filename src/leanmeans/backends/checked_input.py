"""Checks the rows that one process holds (dense, sparse or memory-mapped), and prepares them for a metric."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from leanmeans.core.arrays import Array, is_mapped, is_sparse, read_only, spans, tidy_csr, working_dtype
from leanmeans.core.checks import allowed_range, check_weights, refuse_bad_values
from leanmeans.core.directions import directions_of
from leanmeans.core.metrics import Metric
from leanmeans.core.missing import REFUSE_NAN, NanPolicy
from leanmeans.core.scratch_file import array_on_disk
from leanmeans.core.summary import Ranges, Summary

_MOST_ROWS = 2**31  # rows, and after them tree nodes, are numbered in 32 bits


class CheckedInput(ABC):
    """Validated `values` and `weights`, without any row that has no values or that the metric cannot normalise."""

    readable_types = "bBhHiIlLqQefd"  # NumPy's codes for the dtypes that are read without a copy

    def __init__(self, values: Any, weights: Array | None, metric: Metric, first_row: int = 0) -> None:
        self.metric, self._first_row = metric, first_row
        if values.shape[0] > _MOST_ROWS:
            raise ValueError(f"One process takes at most {_MOST_ROWS:,} rows. Pass more as a Dask array, in chunks.")
        if weights is not None:
            check_weights(weights, first_row)
        self.values, self.weights = _readable(values, metric, self.readable_types), weights
        self.dtype = working_dtype(self.values)
        self.kept: Array | None = None  # flags for the user's rows, if some were left out
        self.aimless_weight = 0.0  # of the rows that have no direction, such as zeros under the cosine metric
        if metric.on_sphere:
            self.refuse_bad_values() if is_sparse(self.values) else self.checked_ranges()  # whichever is quicker
            self._move_to_sphere()
        if len(blank := metric.nan.blank_rows(self.values)):
            self._drop_rows(blank)

    @abstractmethod
    def survey(self, values: Any, nan: NanPolicy = REFUSE_NAN) -> tuple[Ranges, Array | None]:
        """Return the columns' ranges, and `Summary.rough_moments` if the back end finds them in the same pass."""

    @abstractmethod
    def find_directions(self, out: Array) -> Array:
        """Write the rows at unit length to `out`. Return a flag for each row that has a direction."""

    def checked_ranges(self) -> tuple[Ranges, Array | None]:
        """Return the `survey` of the values, and raise if any is outside the range that the metric allows."""
        ranges, moments = self.survey(self.values, self.metric.nan)
        low, high = allowed_range(self.metric, self.dtype)
        if not (low <= ranges.low.min() and ranges.high.max() <= high):
            self.refuse_bad_values()
        return ranges, moments

    def refuse_bad_values(self) -> None:
        refuse_bad_values(self.values, "X", self.metric, self.dtype, self._first_row)

    def refuse_infinite_costs(self) -> None:
        """Raise for a cost that is not finite, which is how a bad value shows up in rows that were not checked."""
        self.refuse_bad_values()
        raise ValueError("The distances to the centres are not finite.")

    def comparable(self, centres: Array) -> Array:
        """Check centres against these rows, and return them in float64.

        Fitted centres keep their bits. Centres that a user put in their place are normalised if the metric needs it.
        """
        centres, metric = np.asarray(centres, np.float64), self.metric
        if centres.shape[1] != self.values.shape[1]:
            raise ValueError(f"X has {self.values.shape[1]} features, but the centres have {centres.shape[1]}.")
        if not np.isfinite(centres).all():
            raise ValueError("cluster_centers_ must hold finite numbers only.")
        if metric.needs:
            refuse_bad_values(centres, "cluster_centers_", metric, centres.dtype)
        if not metric.on_sphere:
            return centres
        units = directions_of(centres, "cluster_centers_", metric)
        return np.where(np.abs(units - centres).max(axis=1, keepdims=True) > 1e-6, units, centres)

    def summarise(self) -> Summary:
        weight_range = None if self.weights is None else self.survey(self.weights[:, None])[0]
        (ranges, moments), n = self.checked_ranges(), self.values.shape[0]
        return Summary(n, self.dtype, ranges, weight_range, self.metric, self.aimless_weight, moments)

    def spread(self, found: Array, stand_in: float) -> Array:
        """Expand a result to one entry for each of the user's rows, with `stand_in` for the rows that were left out."""
        if self.kept is None:
            return found
        spread = np.full((len(self.kept), *found.shape[1:]), stand_in, found.dtype)
        spread[self.kept] = found
        return spread

    def _move_to_sphere(self) -> None:
        values = self.values
        if is_sparse(values):
            units = type(values)((np.empty_like(values.data), values.indices, values.indptr), shape=values.shape)
            aimed = self.find_directions(units.data)
            self.values = units if aimed.all() else units[aimed]
        else:
            units = _room_for(values)
            aimed = self.find_directions(units.view(np.ndarray))
            self.values = read_only(units if aimed.all() else _close_up(units, aimed, units))
        if not aimed.all():
            self.kept = aimed
            self.aimless_weight = float(np.sum(~aimed if self.weights is None else self.weights[~aimed]))
            self.weights = None if self.weights is None else self.weights[aimed]

    def _drop_rows(self, rows: Array) -> None:
        self.checked_ranges()  # while errors can still count the user's rows
        self.kept = np.ones(len(self.values), bool)
        self.kept[rows] = False
        self.values = read_only(_close_up(self.values, self.kept, _room_for(self.values)))
        self.weights = None if self.weights is None else self.weights[self.kept]


def _readable(values: Any, metric: Metric, types: str) -> Any:
    """The values in a form that the kernels can read. The caller's are never changed."""
    if is_sparse(values):
        if not metric.takes_sparse:
            raise ValueError(f"metric={metric.name!r} does not take sparse input; 'euclidean' and 'cosine' do.")
        values = tidy_csr(values)
        values.data, values.indices, values.indptr = map(read_only, (values.data, values.indices, values.indptr))
        return values
    if values.dtype.isnative and values.dtype.char in types and values.flags.aligned:
        return read_only(values)
    converted = _room_for(values)
    for span in spans(values):
        converted[span] = values[span]
    return read_only(converted)


def _room_for(values: Array) -> Array:
    """Allocate room for a copy of the values in the working dtype. The copy of a memory map goes to disk."""
    return (array_on_disk if is_mapped(values) else np.empty)(values.shape, working_dtype(values))


def _close_up(values: Array, kept: Array, out: Array) -> Array:
    """Write `values[kept]` to the start of `out`, which may be the same array, and return that part."""
    count = 0
    for span in spans(values):
        part = values[span][kept[span]]
        out[count : count + len(part)] = part
        count += len(part)
    return out[:count]
