"""Measures the clusters in the space that k-means saw: how far apart they stand, and their most central rows."""

from typing import Any, NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, filled_in, is_sparse, spans
from leanmeans.methods import apply
from leanmeans.methods.fit import Clustering
from leanmeans.methods.sampling import sample_rows
from leanmeans.methods.silhouette import silhouettes

BLENDED = 0.1  # clusters blend if this share of rows is near a border; halving one normal cloud gives 0.13

_ROWS = 3000  # in the sample on which separation is judged
_NEAREST_ROWS = 30
_NEAR = 0.1  # a row is near a border within this share of the distance between the two centres


class Separation(NamedTuple):
    """How well each cluster stands apart, judged on a sample. A cluster that the sample missed has NaN."""

    silhouettes: Array
    near_border: Array  # the share of its rows
    overall_near_border: float


def separation_of(features: Any, found: Clustering, n_threads: int | None) -> Separation:
    centres, (n, k) = found.centres.astype(np.float64), (len(found.labels), len(found.centres))
    rows = sample_rows(n, None, _ROWS, np.random.default_rng(0))
    sample, labels = features[rows], found.labels[rows]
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


def nearest_rows(features: Any, found: Clustering) -> list[Array]:
    """Return each cluster's rows that are nearest its centre, in order.

    Rows with fewer missing values come first, since a row that lacks values is near to every centre.
    """
    labels, centres, n = found.labels, found.centres.astype(np.float64), len(found.labels)
    costs, n_missing = np.empty(n), np.zeros(n, np.int32)
    if is_sparse(features):
        costs[:] = features.multiply(features).sum(axis=1) - 2 * (features @ centres.T)[np.arange(n), labels]
    else:
        for span in spans(features):
            squares = np.square(features[span] - centres[labels[span]])
            costs[span], n_missing[span] = np.nansum(squares, axis=1), np.isnan(squares).sum(axis=1)
    members = (np.flatnonzero(labels == label) for label in range(len(centres)))
    return [rows[np.lexsort((costs[rows], n_missing[rows]))[:_NEAREST_ROWS]] for rows in members]
