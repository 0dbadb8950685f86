"""The rows that one process holds, dense, sparse or memory-mapped, made ready for a metric."""

import mmap
import sys
from typing import Any

import numpy as np

from leanmeans.algorithms.ledger import Shard
from leanmeans.engine.checks import allowed_range, check_weights, refuse_bad_values
from leanmeans.engine.metrics import Metric
from leanmeans.engine.summary import Summary
from leanmeans.kernels.arrays import UNWEIGHTED, Array, is_sparse, read_only, spans, working_dtype
from leanmeans.kernels.directions import dense_directions, sparse_directions
from leanmeans.kernels.frame import Frame, dense_frame, sparse_frame
from leanmeans.kernels.rows import Rows
from leanmeans.kernels.scratch_file import array_on_disk
from leanmeans.kernels.sparse import SparseRows
from leanmeans.kernels.survey import Ranges, find_ranges
from leanmeans.kernels.threads import Team

_MOST_ROWS = 2**31  # rows, and after them tree nodes, are numbered in 32 bits


def is_dask(values: Any) -> bool:
    """Wrappers such as xarray's have the methods of a collection even when they hold NumPy arrays."""
    return hasattr(type(values), "__dask_graph__") and "dask" in sys.modules and _holds_a_graph(values)


def _holds_a_graph(values: Any) -> bool:
    from dask.base import is_dask_collection

    return is_dask_collection(values)


def is_mapped(values: Any) -> bool:
    while isinstance(values, np.ndarray):
        values = values.base
    return isinstance(values, mmap.mmap)


class Part:
    """`values` and `weights` are those that the loop sees. On the sphere, they lack the rows with no direction."""

    def __init__(self, values: Any, weights: Array | None, team: Team, metric: Metric, first_row: int = 0) -> None:
        self.team, self.metric, self._first_row = team, metric, first_row
        if values.shape[0] > _MOST_ROWS:
            raise ValueError(f"One process takes at most {_MOST_ROWS:,} rows. Pass more as a Dask array, in chunks.")
        if weights is not None:
            check_weights(weights, first_row)
        self.values, self.weights = _readable(values, metric), weights
        self.dtype = working_dtype(self.values)
        self.aimed: Array | None = None  # flags for the user's rows, if some were left out
        self.aimless_weight = 0.0
        if metric.on_sphere:
            self.checked_ranges()
            self._move_to_sphere()

    def checked_ranges(self) -> Ranges:
        ranges = find_ranges(self.values, self.team)
        low, high = allowed_range(self.metric, self.dtype)
        if not (low <= ranges.low.min() and ranges.high.max() <= high):
            self.refuse_bad_values()
        return ranges

    def refuse_bad_values(self) -> None:
        refuse_bad_values(self.values, "X", self.metric, self.dtype, self._first_row)

    def summarise(self) -> Summary:
        weight_range = None if self.weights is None else find_ranges(self.weights[:, None], self.team)
        return Summary(
            self.values.shape[0], self.dtype, self.checked_ranges(), weight_range, self.metric, self.aimless_weight
        )

    def rows(self, frame: Frame) -> Rows:
        """For the kernels."""
        if is_sparse(self.values):
            return SparseRows.of(self.values, frame, self.team)
        limit = allowed_range(self.metric, self.dtype)[1]
        origin, extent = frame.origin.clip(-limit, limit), min(frame.extent, limit)
        return self.metric.rows.around(self.values, origin, extent, self.team)  # type: ignore[return-value]

    def shard(self, summary: Summary) -> Shard:
        """`summary` is that of the whole data set."""
        values = self.values
        rows = self.rows((sparse_frame if is_sparse(values) else dense_frame)(values, summary.extent))
        weights = summary.weighting.inward(self.weights)
        return Shard(rows, weights, summary.grid, self.team, summary.ranges, may_copy=not is_mapped(values))

    @property
    def kernel_weights(self) -> Array:
        return UNWEIGHTED if self.weights is None else read_only(self.weights)

    def spread(self, found: Array, aimless: float) -> Array:
        """One entry for each of the user's rows, with this value for those that have no direction."""
        if self.aimed is None:
            return found
        spread = np.full((len(self.aimed), *found.shape[1:]), aimless, found.dtype)
        spread[self.aimed] = found
        return spread

    def _move_to_sphere(self) -> None:
        values = self.values
        if is_sparse(values):
            units = type(values)((np.empty_like(values.data), values.indices, values.indptr), shape=values.shape)
            aimed = sparse_directions(values, units.data, self.team)
            self.values = units if aimed.all() else units[aimed]
        else:
            units = (array_on_disk if is_mapped(values) else np.empty)(values.shape, self.dtype)
            aimed = dense_directions(values, self.metric.centres_rows, units.view(np.ndarray), self.team)
            self.values = read_only(units if aimed.all() else _close_up(units, aimed))
        if not aimed.all():
            self.aimed = aimed
            self.aimless_weight = float(np.sum(~aimed if self.weights is None else self.weights[~aimed]))
            self.weights = None if self.weights is None else self.weights[aimed]


def directions_of(centres: Array, name: str, metric: Metric) -> Array:
    part = Part(np.ascontiguousarray(centres), None, Team(1), metric)
    if part.aimed is not None:
        raise ValueError(f"Row {part.aimed.argmin()} of {name} has no direction under the {metric.name} metric.")
    return part.values


def _readable(values: Any, metric: Metric) -> Any:
    """The values in a form that the kernels can read. The caller's are never changed."""
    if is_sparse(values):
        if not metric.takes_sparse:
            raise ValueError(f"metric={metric.name!r} does not take sparse input; 'euclidean' and 'cosine' do.")
        values = type(values)((values.data, values.indices, values.indptr), shape=values.shape)
        values.check_format()  # the kernels trust the indices
        if values.shape[1] > _MOST_ROWS or (values.nnz == 0 and values.indptr.any()):  # which SciPy lets pass
            raise ValueError(f"X must be a well-formed sparse matrix of at most {_MOST_ROWS:,} columns.")
        if not values.has_canonical_format:
            values = values.copy()
            values.sum_duplicates()
        values.data, values.indices, values.indptr = map(read_only, (values.data, values.indices, values.indptr))
        return values
    if values.dtype.isnative and values.dtype.char in "bBhHiIlLqQfd" and values.flags.aligned:
        return read_only(values)
    converted = (array_on_disk if is_mapped(values) else np.empty)(values.shape, working_dtype(values))
    for span in spans(values):
        converted[span] = values[span]
    return read_only(converted)


def _close_up(values: Array, kept: Array) -> Array:
    """`values[kept]`, in place."""
    count = 0
    for span in spans(values):
        part = values[span][kept[span]]
        values[count : count + len(part)] = part
        count += len(part)
    return values[:count]
