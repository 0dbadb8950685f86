"""What is known of a whole data set: that its values are usable, and the grids on which they sum exactly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from leanmeans.kernels.arrays import Array
from leanmeans.kernels.sums import exact_grid, make_grid
from leanmeans.kernels.survey import Ranges


def largest_allowed(dtype: np.dtype) -> float:
    """Beyond this, squares overflow float64, or differences overflow float32."""
    return 1e38 if dtype == np.float32 else 1e150


def refuse_bad_values(values: Array, name: str, limit: float, first_row: int = 0) -> None:
    """Raise an error that names the first unusable value, if there is one. Kernels find out first, and sooner."""
    step = 1 + 2**20 // values.shape[1]
    for start in range(0, len(values), step):
        part = values[start : start + step].astype(np.float64)
        for row, column in np.argwhere(~(np.abs(part) <= limit))[:1]:
            raise bad_value(name, part[row, column], first_row + start + row, column, limit)


def bad_value(name: str, value: float, row: int, column: int, limit: float) -> ValueError:
    place = f"at row {row}, column {column}"
    if np.isnan(value):
        return ValueError(f"{name} contains NaN {place}. Drop or fill missing values first.")
    if np.isinf(value):
        return ValueError(f"{name} contains infinity {place}.")
    return ValueError(
        f"{name} holds {value:g} {place}: squares overflow for values beyond {limit:g}. Rescale the data."
    )


def check_weights(weights: Array, first_row: int = 0) -> None:
    for row in np.flatnonzero(~((weights >= 0) & (weights <= 1e150)))[:1]:
        fault = "negative" if weights[row] < 0 else "NaN" if np.isnan(weights[row]) else "too large"
        raise ValueError(f"sample_weight is {fault} at row {first_row + row}: {weights[row]:g}.")


def _exponent_above(values: Array) -> Array:
    return np.frexp(values)[1]


@dataclass(frozen=True)
class Summary:
    n: int
    dtype: np.dtype  # of the centres: float32 or float64
    ranges: Ranges
    weight_range: Ranges | None

    def __post_init__(self) -> None:
        heaviest = 1.0 if self.weight_range is None else float(self.weight_range.high[0])
        if heaviest == 0:
            raise ValueError("sample_weight is zero for every row; at least one weight must be positive.")
        if self.extent**2 * self.d * self.n * heaviest > 1e307 or float(self.largest.max()) * self.n * heaviest > 1e290:
            raise ValueError("The weighted sum of squared distances would overflow. Rescale the data or the weights.")

    @property
    def d(self) -> int:
        return len(self.ranges.low)

    @cached_property
    def extent(self) -> float:
        return float((self.ranges.high - self.ranges.low).max())

    @cached_property
    def largest(self) -> Array:
        return np.maximum(-self.ranges.low, self.ranges.high)

    @cached_property
    def grid(self) -> Array:
        """For the weighted rows, and the weights as a last column."""
        largest = _exponent_above(np.append(self.largest, 1))
        grain = _exponent_above(np.append(self.ranges.grain, 1)) - 1
        if self.weight_range is not None:
            largest += _exponent_above(self.weight_range.high)
            grain += _exponent_above(self.weight_range.grain) - 1
        return exact_grid(largest, grain, self.n)

    @cached_property
    def reference(self) -> Array:
        """The point that moments are taken about: in the data's box, and zero wherever that can be."""
        return np.clip(0.0, self.ranges.low, self.ranges.high)

    def moment_grids(self) -> Array:
        """Two slices each for differences from the reference and their squares: exact enough, and in any order."""
        reach = _exponent_above(self.ranges.high - self.ranges.low)
        return np.array([make_grid(reach * power, self.n, 2) for power in (1, 2)])

    def mean_variance(self, moments: Array) -> float:
        mean, mean_square = moments.sum(axis=1)[:, : self.d] / self.n
        return float(np.maximum(mean_square - mean * mean, 0).mean())
