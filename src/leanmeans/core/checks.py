"""Errors that name the first unusable value. Kernels notice that there is one; these find it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from leanmeans.core.arrays import Array, is_sparse, spans
from leanmeans.core.metrics import Metric
from leanmeans.core.missing import REFUSE_NAN, NanPolicy


def allowed_range(metric: Metric, dtype: np.dtype) -> tuple[float, float]:
    """The range of usable values. Beyond it they leave the metric's domain, or squares or differences overflow."""
    limit = 1e38 if dtype == np.float32 else 1e150
    return max(metric.domain[0], -limit), min(metric.domain[1], limit)


def refuse_bad_values(values: Any, name: str, metric: Metric, dtype: np.dtype, first_row: int = 0) -> None:
    low, high = allowed_range(metric, dtype)
    for row, column, value in _values_outside(values, low, high, metric.nan if name == "X" else REFUSE_NAN):
        place = f"at row {first_row + row}, column {column}"
        if np.isnan(value):
            advice = ", or use KMeans(nan_policy='omit')" if name == "X" and metric.name == "euclidean" else ""
            raise ValueError(f"{name} contains NaN {place}. Drop or fill missing values first{advice}.")
        if np.isinf(value):
            raise ValueError(f"{name} contains infinity {place}.")
        if not metric.domain[0] <= value <= metric.domain[1]:
            raise ValueError(f"{name} holds {value:g} {place}, but metric={metric.name!r} needs {metric.needs}.")
        raise ValueError(f"{name} holds {value:g} {place}: squares overflow beyond {high:g}. Rescale the data.")


def _values_outside(values: Any, low: float, high: float, nan: NanPolicy) -> Iterator[tuple[int, int, float]]:
    if is_sparse(values):
        stored = values.data.astype(np.float64)
        for i in np.flatnonzero(REFUSE_NAN.is_refused(stored, low, high)):
            yield int(np.searchsorted(values.indptr, i, "right")) - 1, values.indices[i], stored[i]
        return
    for span in spans(values):
        part = values[span].astype(np.float64)
        for row, column in np.argwhere(nan.is_refused(part, low, high)):
            yield span.start + row, column, part[row, column]


def check_weights(weights: Array, first_row: int = 0) -> None:
    for row in np.flatnonzero(~((weights >= 0) & (weights <= 1e150))):
        fault = "negative" if weights[row] < 0 else "NaN" if np.isnan(weights[row]) else "too large"
        raise ValueError(f"sample_weight is {fault} at row {first_row + row}: {weights[row]:g}.")
