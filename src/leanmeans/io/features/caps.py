"""Caps on values that lie far outside the rest of their column."""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array

_TAIL = 0.05  # of the values at each end are not part of the bulk
_REACH = 2  # widths of the bulk. In a normal column, that is 8 standard deviations from the mean.
_LEAST_VALUES, _LEAST_TO_JUDGE = 5, 20
_STRAY_SHARE, _STRAY_COUNT = 0.01, 2  # more far values than both of these are a group of their own


class Caps(NamedTuple):
    low: float
    high: float

    @staticmethod
    def suiting(column: Array) -> "Caps | None":
        """Choose a column's caps, or return None if it has too few different values to have a bulk (its middle 90%).

        An outlier is capped at the most extreme ordinary value. Capped at the threshold, it could still take a cluster.
        """
        values = column[~np.isnan(column)]
        if (bulk := _bulk(values) or _bulk(np.unique(values))) is None:  # one value may fill the bulk, as 0 often does
            return None
        reach, largest = _REACH * (bulk[1] - bulk[0]), float(np.finfo(np.float64).max)
        low, high = max(bulk[0] - reach, -largest), min(bulk[1] + reach, largest)
        rest = values[(low <= values) & (values <= high)]
        return Caps(
            float(rest.min() if values.min() < low else low), float(rest.max() if values.max() > high else high)
        )

    def apply(self, column: Array) -> Array:
        return np.clip(column, self.low, self.high)

    def outside(self, column: Array) -> Array:
        return np.flatnonzero((column < self.low) | (column > self.high))


def _bulk(values: Array) -> tuple[float, float] | None:
    if len(values) < _LEAST_VALUES:
        return None
    low, high = np.quantile(values, _TAIL, method="higher"), np.quantile(values, 1 - _TAIL, method="lower")
    return (float(low), float(high)) if low < high else None


def has_strays(column: Array) -> bool:
    """Whether a few values, and only a few, lie far outside the rest."""
    n = np.count_nonzero(~np.isnan(column))
    caps = Caps.suiting(column) if n >= _LEAST_TO_JUDGE else None
    return caps is not None and 0 < len(caps.outside(column)) <= max(_STRAY_COUNT, _STRAY_SHARE * n)
