"""What is known of a whole data set: its size and ranges, and the grids on which its values sum exactly."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.grids import exact_grid, make_grid
from leanmeans.core.metrics import Metric
from leanmeans.core.weighting import Weighting

MAX_BITS = 640  # what lies further below a column's largest value is rounded away


class NoRowsError(ValueError):
    """Every row was left out, for having no direction or no values."""


def _exponent_above(values: Array) -> Array:
    return np.frexp(values)[1]


class Ranges(NamedTuple):
    """The range and resolution of each column. A NaN makes `high` infinite, unless the metric omits NaN."""

    low: Array
    high: Array
    resolution: Array  # every value is a multiple of the greatest power of two that is at most this

    @property
    def largest(self) -> Array:
        return np.maximum(-self.low, self.high)

    def digits(self) -> tuple[Array, Array]:
        """Return binary exponents for each column: one above all its values, and that of their last digit.

        A column of ones is appended, which stands for the weight.
        """
        ends = np.ones((2, *self.low.shape[:-1], self.low.shape[-1] + 1))
        ends[0, ..., :-1], ends[1, ..., :-1] = self.largest, self.resolution
        exponents = _exponent_above(ends)
        return exponents[0], np.maximum(exponents[1] - 1, exponents[0] - MAX_BITS)

    @staticmethod
    def merge(parts: "list[Ranges]") -> "Ranges":
        if len(parts) == 1:
            return parts[0]
        low, high, resolution = np.array(parts).transpose(1, 0, 2)
        return Ranges(low.min(axis=0), high.max(axis=0), resolution.min(axis=0))


def variance_bounds(ranges: Ranges, rough_moments: Array, n: Any) -> tuple[Any, Any]:
    """Bound `Summary.mean_variance`, from rounded sums of the rows' offsets from one row, and of their squares.

    With u = 2**-53, those sums put a variance out by at most 3nu times the mean square. The exact sums put it out by
    less than 8u + n^2 2**-97 times the squared range. The arguments may have a line for each of several problems.
    """
    sums, squares = rough_moments
    spread = ranges.high - ranges.low
    totals = (
        np.add.reduce([sums * (sums / np.asarray(n)[..., None]), squares, spread * spread], axis=-1) / spread.shape[-1]
    )
    variance = (totals[1] - totals[0]) / n
    doubt = 2.0**-49 * (totals[1] + totals[2] * (1 + n * 2.0**-46 * n)) + 2.0**-1000
    return variance - doubt, variance + doubt


@dataclass(frozen=True)
class Summary:
    n: int
    dtype: np.dtype  # of the centres: float32 or float64
    ranges: Ranges
    weight_range: Ranges | None
    metric: Metric
    aimless_weight: float = 0.0  # of the rows that have no direction, and so take no part in a fit on the sphere
    rough_moments: Array | None = None  # for `variance_bounds`, from a back end that finds them along with the ranges

    @staticmethod
    def merge(parts: "list[Summary]") -> "Summary":
        weights = [part.weight_range for part in parts if part.weight_range is not None]
        ranges, weight_range = Ranges.merge([part.ranges for part in parts]), Ranges.merge(weights) if weights else None
        n, aimless_weight = sum(part.n for part in parts), math.fsum(part.aimless_weight for part in parts)
        return Summary(n, parts[0].dtype, ranges, weight_range, parts[0].metric, aimless_weight)

    def check(self) -> None:
        if self.n == 0:
            lacked = f"a direction under the {self.metric.name} metric" if self.metric.on_sphere else "any values"
            raise NoRowsError(f"No row has {lacked}.")
        for column in np.flatnonzero(self.ranges.low > self.ranges.high):
            raise ValueError(f"Column {column} of X has no values; drop it.")
        heaviest = 1.0 if self.weight_range is None else float(self.weight_range.high[0])
        if heaviest == 0:
            raise ValueError("sample_weight is zero for every row; at least one weight must be positive.")
        heaviest = max(heaviest, 1.0) * self.n  # the loop's weights do not shrink with the user's
        if self.extent**2 * self.d * heaviest > 1e307 or float(self.largest.max()) * heaviest > 1e290:
            raise ValueError("The weighted sum of squared distances would overflow. Rescale the data or the weights.")

    @property
    def d(self) -> int:
        return len(self.ranges.low)

    @cached_property
    def extent(self) -> float:
        return float((self.ranges.high - self.ranges.low).max())

    @cached_property
    def variance_bounds(self) -> tuple[float, float]:
        """Bounds on the columns' mean variance.

        Without `rough_moments`, the upper is a quarter of the mean squared range, and a little more for rounding.
        """
        if self.rough_moments is None:
            return 0.0, 0.26 * float(np.square(self.ranges.high - self.ranges.low).sum()) / self.d
        low, high = variance_bounds(self.ranges, self.rough_moments, self.n)
        return float(low), float(high)

    @cached_property
    def largest(self) -> Array:
        return self.ranges.largest

    @cached_property
    def _digits(self) -> tuple[Array, Array]:
        return self.ranges.digits()

    @cached_property
    def _weight_digits(self) -> tuple[int, int]:
        assert self.weight_range is not None
        return math.frexp(self.weight_range.high[0])[1], math.frexp(self.weight_range.resolution[0])[1] - 1

    @cached_property
    def weighting(self) -> Weighting:
        if self.weight_range is None:
            return Weighting()
        if self.weight_range.low[0] == self.weight_range.high[0]:
            return Weighting(float(self.weight_range.high[0]))
        largest, least_allowed = float(self.largest.max()), self.metric.domain[0]
        column_cost = largest / least_allowed if least_allowed > 0 else max(self.extent**2, 2**11 * largest)
        terms_top = math.frexp(max(column_cost, 1))[1] + (self.n * self.d).bit_length()
        return Weighting.between(*self._weight_digits, terms_top, int(self._digits[1].min()))

    def _weighted_grid(self, top: Array, last: Array) -> Array:
        if self.weighting.common is None:
            weight_top, weight_last = (exponent + self.weighting.shift for exponent in self._weight_digits)
            top, last = top + weight_top, last + weight_last
        return exact_grid(top, last, self.n)

    @cached_property
    def grid(self) -> Array:
        """The grid of the clusters' sums: the weighted values, and the weight as column d."""
        return self.metric.nan.grid_for_sums(self._weighted_grid(*self._digits))

    @cached_property
    def weight_grid(self) -> Array:
        """The grid for summing the weights alone: (slices,)."""
        return self._weighted_grid(*(exponents[-1:] for exponents in self._digits))[:, 0].copy()

    def batch_grid(self, size: int) -> Array:
        """Return the grid for summing a batch of `size` rows, unweighted."""
        return exact_grid(*self._digits, size)

    def reported(self, inertia: Any) -> Any:
        """Convert the loop's inertia to the user's weights and metric."""
        return self.metric.reported(self.weighting.outward(inertia), self.aimless_weight)

    @cached_property
    def reference(self) -> Array:
        """The point that moments are taken about: in the data's box, and zero wherever that can be."""
        return np.clip(0.0, self.ranges.low, self.ranges.high) + 0.0

    def moment_grids(self) -> Array:
        """Return two-slice grids, on which differences from `reference` and their squares sum alike in any order."""
        reach = _exponent_above(self.ranges.high - self.ranges.low)
        return np.array([make_grid(reach * power, self.n, 2) for power in (1, 2)])

    def mean_variance(self, moments: Array) -> float:
        mean, mean_square = self._per_value(moments)
        return float(np.maximum(mean_square - mean * mean, 0).mean())

    def means(self, moments: Array) -> Array:
        """Return the columns' unweighted means, rounded to the working dtype."""
        means = np.clip(self.reference + self._per_value(moments)[0], self.ranges.low, self.ranges.high)
        return means.astype(self.dtype).astype(np.float64) + 0.0  # a range may end at either zero; -0 + 0 is 0

    def _per_value(self, moments: Array) -> Array:
        """Return each column's mean difference from `reference`, and its mean squared difference.

        `moments` is (3, 2, columns): the slices of the two sums on `moment_grids`, then the count of NaN.
        """
        totals = moments.sum(axis=1)[:, : self.d]
        return totals[:2] / (self.n - totals[2])
