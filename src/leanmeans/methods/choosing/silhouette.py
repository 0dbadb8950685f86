"""The mean silhouette, under the metric of a fit."""

from itertools import compress
from typing import Any

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.metrics import Metric
from leanmeans.core.silhouette import Grouping
from leanmeans.methods import apply
from leanmeans.methods.silhouette import scores_from, silhouettes

CLEAR_SILHOUETTE = 0.25  # below this Kaufman and Rousseeuw speak of no substantial structure

_STRIP = 256  # rows


def mean_silhouettes(sample: Any, labelings: list[Array], metric: Metric, n_threads: int | None) -> Array:
    """Return the mean silhouette of each labelling, or NaN for a single cluster. No value may be missing."""
    means, split = np.full(len(labelings), np.nan), [labels.min() < labels.max() for labels in labelings]
    labelings = list(compress(labelings, split))
    if metric.needs:
        means[split] = _under_a_divergence(sample, list(map(Grouping.of, labelings)), metric, n_threads)
    else:
        means[split] = [silhouettes(sample, labels, metric.name, n_threads).mean() for labels in labelings]
    return means


def _under_a_divergence(sample: Array, groupings: list[Grouping], metric: Metric, n_threads: int | None) -> list[float]:
    """Measure every pair both ways, once for all the labellings, since a divergence is not symmetric."""
    own, nearest = np.empty((2, len(groupings), len(sample)))
    places = [np.argsort(grouping.order) for grouping in groupings]
    for start in range(0, len(sample), _STRIP):
        costs = apply.distances(sample, sample[start : start + _STRIP], n_threads, metric)
        for i, grouping in enumerate(groupings):
            strip, sums = (
                places[i][start : start + _STRIP],
                np.add.reduceat(costs[grouping.order], grouping.edges[:-1], dtype=float),
            )
            inside = grouping.labels[strip], np.arange(len(strip))
            own[i, strip], sums[inside] = sums[inside], np.inf
            nearest[i, strip] = (sums / grouping.sizes[:, None]).min(axis=0)
    return [
        scores_from(each.among_others(a), b, each).mean() for a, b, each in zip(own, nearest, groupings, strict=True)
    ]
