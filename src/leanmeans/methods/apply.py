"""Using fitted centres on any rows."""

from typing import Any

from leanmeans.backends.choice import serve
from leanmeans.core.arrays import Array
from leanmeans.core.metrics import METRICS


def predict(values: Any, centres: Array, n_threads: int | None, metric: str = "euclidean") -> Any:
    return serve(values, n_threads, lambda backend: backend.predict(values, centres, METRICS[metric]))


def inertia(values: Any, weights: Any, centres: Array, n_threads: int | None, metric: str = "euclidean") -> float:
    return serve(values, n_threads, lambda backend: backend.inertia(values, weights, centres, METRICS[metric]))


def distances(values: Any, centres: Array, n_threads: int | None, metric: str = "euclidean") -> Any:
    return serve(values, n_threads, lambda backend: backend.distances(values, centres, METRICS[metric]))
