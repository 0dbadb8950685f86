"""What the back ends share in finding the two mean distances of Rousseeuw's silhouette (1987).

For each row, `own` is its mean distance to the other rows of its cluster, and `nearest` the least of its mean distances
to the other clusters. Both are in the order of `Grouping.order`, and may be on any common scale.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, is_sparse
from leanmeans.core.progress import watcher

# Under these, a row's mean distance to a cluster follows from the cluster's mean and variance.
LINEAR_METRICS = "sqeuclidean", "cosine", "correlation"

_SPARSE_SHARE = 1 / 8  # of the values; with more, rows are made dense


class Grouping(NamedTuple):
    """Rows in the order of their clusters, none of which is empty."""

    order: Array  # the user's row at each place
    labels: Array  # the cluster at each place
    edges: Array  # cluster c has the places from edges[c] to edges[c + 1]

    @staticmethod
    def of(labels: Array) -> "Grouping":
        """Group rows by their labels, which are whole numbers from 0. Labels that no row has are skipped."""
        sizes = (counts := np.bincount(labels))[counts > 0]
        order = np.argsort(labels.astype(np.min_scalar_type(len(counts))), kind="stable")  # short keys sort by radix
        return Grouping(order, np.arange(len(sizes)).repeat(sizes), np.append(0, sizes.cumsum()))

    @property
    def sizes(self) -> Array:
        return np.diff(self.edges)

    def among_others(self, sums: Array) -> Array:
        """Turn each row's summed distance within its cluster into the mean over the other rows."""
        return sums / np.maximum(self.sizes - 1, 1)[self.labels]


def by_strips(
    grouping: Grouping, sums_of: Callable[[int, int, Array], tuple[Array, Array]], most_rows: int, most_clusters: int
) -> tuple[Array, Array]:
    """Measure each pair once: a strip of rows at a time, against itself and all later rows.

    `sums_of(start, stop, cuts)` gets the places where the clusters begin from `start` on. It returns each strip row's
    summed distance to each of those clusters, and each later row's to the part of the strip in each cluster.
    """
    labels, edges, sizes, n = grouping.labels, grouping.edges, grouping.sizes, len(grouping.labels)
    own, nearest, start = np.empty(n), np.full(n, np.inf), 0
    carried = np.zeros(n)  # each row's sum over the earlier part of the cluster in which the strip begins
    while start < n:
        first = int(labels[start])
        stop = min(start + most_rows, int(edges[min(first + most_clusters, len(sizes))]))
        across, down = sums_of(start, stop, np.maximum(edges[first:-1], start))
        across[:, 0] += carried[start:stop]
        own_places = np.arange(stop - start), labels[start:stop] - first
        own[start:stop], across[own_places] = across[own_places], np.inf
        np.minimum(nearest[start:stop], (across / sizes[first:]).min(axis=1), out=nearest[start:stop])
        down[0] += carried[stop:]
        n_whole = len(down) - int(edges[first + len(down)] > stop)
        carried[stop:] = down[-1] if n_whole < len(down) else 0
        if n_whole:
            means = down[:n_whole] / sizes[first : first + n_whole, None]
            np.minimum(nearest[stop:], means.min(axis=0), out=nearest[stop:])
        start = stop
        watcher.progress.within_step(1 - (1 - start / n) ** 2)
    return grouping.among_others(own), nearest


def linear_terms(grouping: Grouping, n_aimed: Array, variances: Array, metric: str) -> tuple[Array, Array]:
    """Return each cluster's a and b, where a row's mean distance to it is a * (squared distance to its mean) + b.

    Between unit rows, the cosine distance is half the squared one. A row with no direction is at 1 from all others.
    """
    shares = n_aimed / grouping.sizes
    slopes = shares if metric == "sqeuclidean" else shares / 2
    return slopes, slopes * variances + (1 - shares)


def unit_for(values: Array, exponent: int) -> float:
    """The power of two that brings the largest value near 2**exponent, so that squares neither overflow nor vanish."""
    largest = max(-float(values.min(initial=0)), float(values.max(initial=0)))
    return 2.0 ** min(exponent - math.frexp(largest)[1], 1000)


def middle_of(values: Array) -> Array:
    """The medians of a sample, to centre the rows on."""
    sample = np.sort(values[:: 1 + len(values) // 63], axis=0)
    return sample[len(sample) // 2]


def compacted(values: Any) -> Any:
    """Drop the columns that no sparse row uses, and convert to float64. The result is dense if it is full enough."""
    if not is_sparse(values):
        return values
    from scipy.sparse import csr_array

    used, columns = np.unique(values.indices, return_inverse=True)
    n, d = values.shape[0], max(1, len(used))
    compact = csr_array((values.data.astype(np.float64), columns, values.indptr), shape=(n, d))
    return compact.toarray() if compact.nnz >= _SPARSE_SHARE * n * d else compact


def centred_where_full(rows: Any) -> Any:
    """Subtract the median from each column that most sparse rows use. A column of years would swamp inner products."""
    from scipy.sparse import csr_array

    n, d = rows.shape
    if not len(full := np.flatnonzero(2 * np.bincount(rows.indices, minlength=d) > n)):
        return rows
    middles = np.tile(middle_of(rows[:, full].toarray()), n)
    return rows - csr_array((middles, np.tile(full, n), np.arange(n + 1) * len(full)), shape=(n, d))
