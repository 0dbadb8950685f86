"""How far each cluster stands from the others, judged on a sample."""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, filled_in, is_sparse
from leanmeans.io.scatter import Clusters
from leanmeans.methods import apply
from leanmeans.methods.silhouette import silhouettes

BLENDED = 0.1  # of the rows near a border; halving one normal cloud gives 0.13

_ROWS = 3000
_NEAR = 0.1  # of the distance between the two centres


class Separation(NamedTuple):
    """NaN for a cluster that the sample missed."""

    silhouettes: Array
    near_border: Array  # the share of its rows
    overall_near_border: float


def separation_of(clusters: Clusters, n_threads: int | None) -> Separation:
    centres, (n, k) = clusters.centres.astype(np.float64), (len(clusters.labels), len(clusters.centres))
    rows = np.sort(np.random.default_rng(0).choice(n, min(n, _ROWS), replace=False))
    sample, labels = clusters.values[rows], clusters.labels[rows]
    sample = sample if is_sparse(sample) else filled_in(sample, centres, labels)
    costs = np.square(apply.distances(sample, centres, n_threads), dtype=np.float64)
    gaps = np.square(apply.distances(centres, centres, n_threads))[labels]
    # The difference of two costs is twice the distance to their border times that between the centres.
    is_near = ((costs - costs[np.arange(len(rows)), labels, None] < 2 * _NEAR * gaps) & (gaps > 0)).any(axis=1)
    counts, scores = np.bincount(labels, minlength=k), np.full(len(rows), np.nan)
    if np.count_nonzero(counts) > 1:
        scores = silhouettes(sample, labels, "euclidean", n_threads)
    means = (np.bincount(labels, each, k) / np.where(counts, counts, np.nan) for each in (scores, is_near))
    return Separation(next(means), next(means), float(is_near.mean()))
