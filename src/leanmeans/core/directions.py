"""Scales rows to unit length, for cosine and correlation. `rows/kernels/directions.py` gives the same bits."""

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.checks import refuse_bad_values
from leanmeans.core.metrics import Metric


def unit_rows(values: Array, centred: bool) -> tuple[Array, Array]:
    """Return the rows at unit length in float64, and a flag for each that has a direction (is not all zeros).

    With `centred`, each row first loses its own mean.
    """
    values = values.astype(np.float64)
    if centred:
        values -= values[:, :1].copy()  # measured from its first value, a constant row is exactly zero
        values -= _in_order(values) / values.shape[1]
    largest = np.abs(values).max(axis=1, keepdims=True)
    values *= np.where(largest < 2.0**-400, 2.0**600, 1.0)  # so that the squares do not underflow
    return values / np.where(largest > 0, np.sqrt(_in_order(values * values)), 1.0), largest[:, 0] > 0


def _in_order(values: Array) -> Array:
    return np.add.accumulate(values, axis=1)[:, -1:] + 0.0  # a sum that starts from zero is never -0


def directions_of(centres: Array, name: str, metric: Metric) -> Array:
    refuse_bad_values(centres, name, metric, centres.dtype)
    units, aimed = unit_rows(centres, metric.centres_rows)
    if not aimed.all():
        raise ValueError(f"Row {aimed.argmin()} of {name} has no direction under the {metric.name} metric.")
    return units.astype(centres.dtype)
