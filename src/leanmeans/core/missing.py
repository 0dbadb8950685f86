"""Missing values: the rules that depend on whether a row may hold NaN. Each `Metric` carries one of two policies.

Where NaN is omitted, a row's cost is over the columns that it has, and a centre's coordinate is the mean of the values
present. So the exact sums must also count, for each column, the weight of the rows that lack it. With w for
`sums_width(d)`, the columns of the sums are:

    0 to d - 1      the weighted values, with NaN as 0
    d to w - 1      the weight
    w to w + d - 1  the weight that lacks each column, padded to 2w; only where NaN is omitted

The kernels' side of this is `rows/kinds/incomplete.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from leanmeans.core.arrays import Array, is_dask, is_sparse
from leanmeans.core.grids import sums_width


@dataclass(frozen=True)
class NanPolicy:
    """The default, `nan_policy="raise"`: NaN is an error, so every row is complete."""

    allows_nan: ClassVar[bool] = False
    nan_as_highest: ClassVar[float] = np.inf  # what NaN counts as in a column's maximum, which is then checked

    def is_needless_for(self, values: Any) -> bool:
        """Whether the default policy would give these rows the same result."""
        return False

    def is_refused(self, values: Array, low: float, high: float) -> Array:
        return ~((low <= values) & (values <= high))

    def blank_rows(self, values: Any) -> Array:
        """The rows that have no values at all, which a fit leaves out."""
        return np.empty(0, np.intp)

    def filled(self, rows: Any, stand_ins: Callable[[], Array]) -> Any:
        """The rows with each NaN replaced. `stand_ins` is called only if there may be one."""
        return rows

    def grid_for_sums(self, grid: Array) -> Array:
        """Extend the grid of the values and the weight to all the columns of the sums."""
        return grid

    def summands(self, points: Array) -> Array:
        """What points of weight 1 add to the sums. Any further columns get ones."""
        return points

    def weight_present(self, sums: Array, d: int) -> Array:
        """The weight of the rows that have each column. The last axis broadcasts to `sums_width(d)`."""
        return sums[..., d, None]

    def complete_centres(self, centres: Array, sums: Array) -> list[int]:
        """Give each centre the coordinates that its rows have no values for. Return the centres that changed."""
        return []


@dataclass(frozen=True)
class OmitNan(NanPolicy):
    """The policy `nan_policy="omit"`: NaN is a missing value, and is left out of costs and means."""

    allows_nan = True
    nan_as_highest = -np.inf

    def is_needless_for(self, values: Any) -> bool:
        if is_dask(values):  # finding out would take a pass over the cluster
            return False
        if is_sparse(values) and np.isnan(values.data).any():
            raise ValueError("nan_policy='omit' does not take sparse input that holds NaN; make it dense first.")
        return is_sparse(values) or values.dtype.kind != "f" or not np.isnan(values.min())

    def is_refused(self, values: Array, low: float, high: float) -> Array:
        return (values < low) | (values > high)

    def blank_rows(self, values: Any) -> Array:
        blank = np.flatnonzero(np.isnan(values[:, 0]))
        for column in range(1, values.shape[1]):
            if not len(blank := blank[np.isnan(values[blank, column])]):
                break
        return blank

    def filled(self, rows: Any, stand_ins: Callable[[], Array]) -> Any:
        return np.where(np.isnan(rows), stand_ins(), rows)

    def grid_for_sums(self, grid: Array) -> Array:
        return np.hstack([grid, np.broadcast_to(grid[:, -1:], grid.shape)])

    def summands(self, points: Array) -> Array:
        (n, d), width = points.shape, sums_width(points.shape[1])
        wide = np.zeros((n, 2 * width))
        wide[:, :d], wide[:, d:width], wide[:, width : width + d] = np.nan_to_num(points), 1, np.isnan(points)
        return wide

    def weight_present(self, sums: Array, d: int) -> Array:
        return sums[..., d, None] - sums[..., sums_width(d) :]

    def complete_centres(self, centres: Array, sums: Array) -> list[int]:
        """Where none of a cluster's rows has a column, copy that coordinate from the nearest centre whose rows do.

        That costs the cluster's own rows nothing. An arbitrary value would repel every row that has the column, and
        clusters would form by their gaps.
        """
        d = centres.shape[1]
        has = self.weight_present(sums, d).sum(axis=1)[:, :d] > 0
        partial = np.flatnonzero(has.any(axis=1) & ~has.all(axis=1)).tolist()
        for cluster in partial:
            shared, lacked = has & has[cluster], np.flatnonzero(~has[cluster] & has.any(axis=0))
            squares, counts = (np.square(centres - centres[cluster]) * shared).sum(axis=1), shared.sum(axis=1)
            order = np.argsort(np.where(counts, squares / np.maximum(counts, 1), np.inf), kind="stable")
            centres[cluster, lacked] = centres[order[has[:, lacked][order].argmax(axis=0)], lacked]
        return partial


REFUSE_NAN, OMIT_NAN = NanPolicy(), OmitNan()
