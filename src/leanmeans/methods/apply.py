"""Using fitted centres on any rows."""

from typing import Any

from leanmeans.backends.choice import serve
from leanmeans.core.arrays import Array
from leanmeans.core.interfaces import Purpose
from leanmeans.core.metrics import METRICS


def predict(values: Any, centres: Array, n_threads: int | None, metric: str = "euclidean") -> Any:
    purpose = Purpose("predict", METRICS[metric], len(centres))
    return serve(values, purpose, n_threads, lambda backend: backend.predict(values, centres, purpose.metric))


def inertia(values: Any, weights: Any, centres: Array, n_threads: int | None, metric: str = "euclidean") -> float:
    purpose = Purpose("inertia", METRICS[metric], len(centres))
    return serve(values, purpose, n_threads, lambda backend: backend.inertia(values, weights, centres, purpose.metric))


def distances(values: Any, centres: Array, n_threads: int | None, metric: str = "euclidean") -> Any:
    purpose = Purpose("distances", METRICS[metric], len(centres))
    return serve(values, purpose, n_threads, lambda backend: backend.distances(values, centres, purpose.metric))
