"""What the numbers say of each cluster."""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, is_sparse, spans
from leanmeans.io.matrix import mean_and_deviation, weight_present
from leanmeans.io.scatter import Clusters

_TYPICAL_ROWS = 3


class Measures(NamedTuple):
    sizes: Array
    weights: Array
    centres: Array  # in the file's units; NaN where a cluster has no values
    overall: Array
    contrasts: Array  # each centre less the overall mean, in the column's standard deviations
    telling: Array  # the columns, by how much of their variance the clusters explain
    typical: list[Array]  # rows of `values`


def measure(clusters: Clusters, weights: Array | None) -> Measures:
    values, labels, centres = clusters.values, clusters.labels, clusters.centres.astype(np.float64)
    k, n = len(centres), len(labels)
    totals, held = np.bincount(labels, weights, k), weight_present(values, labels, k, weights)
    costs, n_missing = np.empty(n), np.zeros(n, np.int32)
    if is_sparse(values):
        costs[:] = values.multiply(values).sum(axis=1) - 2 * (values @ centres.T)[np.arange(n), labels]
    for span in () if is_sparse(values) else spans(values):
        squares = np.square(values[span] - centres[labels[span]])
        costs[span], n_missing[span] = np.nansum(squares, axis=1), np.isnan(squares).sum(axis=1)
    shares = held / np.where(held.any(axis=0), held.sum(axis=0), 1)
    overall, deviation = (shares * centres).sum(axis=0), mean_and_deviation(values)[1]
    contrasts = np.where((held > 0) & (deviation > 0), (centres - overall) / np.where(deviation > 0, deviation, 1), 0)
    telling = np.argsort(-(shares * contrasts**2).sum(axis=0), kind="stable")
    if clusters.features:
        centres, overall = clusters.features.undo(centres), clusters.features.undo(overall)
        held, contrasts, telling = (
            held[:, : len(overall)],
            contrasts[:, : len(overall)],
            telling[telling < len(overall)],
        )
    typical = [_nearest(np.flatnonzero(labels == label), costs, n_missing) for label in range(k)]
    sizes = np.bincount(labels, minlength=k)
    return Measures(sizes, totals, np.where(held > 0, centres, np.nan), overall, contrasts, telling, typical)


def _nearest(members: Array, costs: Array, n_missing: Array) -> Array:
    """A row that lacks values is near to every centre, so fuller rows come first."""
    return members[np.lexsort((costs[members], n_missing[members]))[:_TYPICAL_ROWS]]
