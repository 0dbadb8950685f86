"""Applies fitted centres to any rows: their labels, inertia and distances."""

from typing import Any

from leanmeans.backends.choice import serve
from leanmeans.core.arrays import Array
from leanmeans.core.interfaces import Purpose
from leanmeans.core.metrics import EUCLIDEAN, Metric


def predict(values: Any, centres: Array, n_threads: int | None, metric: Metric = EUCLIDEAN) -> Any:
    purpose = Purpose("predict", metric.suiting(values), len(centres))
    return serve(values, purpose, n_threads, lambda backend: backend.predict(values, centres, purpose.metric))


def inertia(values: Any, weights: Any, centres: Array, n_threads: int | None, metric: Metric = EUCLIDEAN) -> float:
    purpose = Purpose("inertia", metric.suiting(values), len(centres))
    return serve(values, purpose, n_threads, lambda backend: backend.inertia(values, weights, centres, purpose.metric))


def distances(values: Any, centres: Array, n_threads: int | None, metric: Metric = EUCLIDEAN) -> Any:
    purpose = Purpose("distances", metric.suiting(values), len(centres))
    return serve(values, purpose, n_threads, lambda backend: backend.distances(values, centres, purpose.metric))
