"""Logarithms, for columns in which ratios matter more than differences."""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array

_SMALL_SHARE = 0.05  # of a column's non-zero magnitudes are below its unit
_TAIL = 0.02  # of the values at each end have no say in whether a column is skewed
_LOPSIDED, _WIDE, _SKEWED = 4, 10, 0.5
_LEAST_DISTINCT = 15


class Logarithm(NamedTuple):
    """log(x) for a positive column. For one with zeros or negatives, sign(x) log(1 + |x| / unit)."""

    is_signed: bool
    unit: float  # for a positive column, its least value: a later zero or negative counts as that

    @staticmethod
    def suiting(column: Array) -> "Logarithm":
        """Choose a column's logarithm. The unit comes from its values, so pence and pounds give the same clusters."""
        if (least := float(np.nanmin(column))) > 0:
            return Logarithm(False, least)
        sizes = np.abs(column[np.abs(column) > 0])
        return Logarithm(True, float(np.quantile(sizes, _SMALL_SHARE, method="lower")) if len(sizes) else 1.0)

    def apply(self, column: Array) -> Array:
        if self.is_signed:
            return np.sign(column) * (np.log(np.abs(column) + self.unit) - np.log(self.unit))  # no quotient to overflow
        return np.log(np.where(column <= 0, self.unit, column))

    def undo(self, logs: Array) -> Array:
        return np.sign(logs) * np.expm1(np.abs(logs)) * self.unit if self.is_signed else np.exp(logs)


def is_skewed(column: Array) -> bool:
    """Whether the column is never negative, spans a factor of ten, and trails far to the right of its median."""
    values = np.sort(column[~np.isnan(column)]).astype(np.float64)
    if np.count_nonzero(np.diff(values)) + 1 < _LEAST_DISTINCT or values[0] < 0:
        return False
    n_tail = int(np.ceil(_TAIL * len(values)))
    values = values[n_tail:-n_tail]
    low, middle, high = values[0], values[len(values) // 2], values[-1]
    if high == 0 or high / _WIDE < low or (high - middle) / _LOPSIDED < middle - low:
        return False
    centred = values / high - np.mean(values / high)  # two groups of like size pass the tests above, but not this one
    return bool(np.mean(centred**3) > _SKEWED * np.mean(centred**2) ** 1.5)
