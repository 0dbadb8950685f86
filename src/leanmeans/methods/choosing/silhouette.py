"""Rousseeuw's mean silhouette."""

from typing import Any

import numpy as np

from leanmeans.core.arrays import Array, dense
from leanmeans.core.metrics import Metric
from leanmeans.methods import apply

CLEAR_SILHOUETTE = 0.25  # below this Kaufman and Rousseeuw speak of no substantial structure


def silhouettes(sample: Any, labelings: list[Array], metric: Metric, n_threads: int | None) -> Array:
    """Of each row of a complete sample, under each labelling. Its distances are found once, a strip at a time."""
    labelings = [np.unique(labels, return_inverse=True)[1] for labels in labelings]
    n, scores = sample.shape[0], np.empty((len(labelings), sample.shape[0]))
    for start in range(0, n, step := max(1, min(256, 2**22 // sample.shape[1]))):
        strip = sample[start : start + step]
        distances = apply.distances(sample, dense(strip), n_threads, metric)
        for i, labels in enumerate(labelings):
            scores[i, start : start + step] = _of_strip(distances, labels, labels[start : start + step])
    return scores


def _of_strip(distances: Array, labels: Array, own: Array) -> Array:
    sizes, strip = np.bincount(labels), np.arange(len(own))
    if len(sizes) < 2:
        return np.full(len(own), np.nan)
    sums = np.add.reduceat(distances[np.argsort(labels)], np.cumsum(sizes) - sizes, dtype=np.float64)
    inside = sums[own, strip] / np.maximum(sizes[own] - 1, 1)
    sums[own, strip] = np.inf
    outside = (sums / sizes[:, None]).min(axis=0)
    counted = (sizes[own] > 1) & (np.maximum(inside, outside) > 0)  # a row alone in its cluster scores 0
    return np.divide(outside - inside, np.maximum(inside, outside), out=np.zeros(len(own)), where=counted)
