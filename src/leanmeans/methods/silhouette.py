"""Rousseeuw's silhouette of each row, computed exactly without storing all pairwise distances."""

from typing import Any

import numpy as np

from leanmeans.backends.choice import serve_by_size
from leanmeans.core.arrays import Array, is_sparse, working_dtype
from leanmeans.core.silhouette import LINEAR_METRICS, Grouping

# Estimated seconds that NumPy takes for each unit of work, and the total above which compiled code is used.
_A_PAIR, _A_PRODUCT, _A_DIFFERENCE, _A_SPARSE_TERM, _A_VALUE = 2.5e-9, 3e-11, 5e-10, 4e-10, 1.5e-8
_WORTH_COMPILING = 0.06


def silhouettes(values: Any, labels: Array, metric: str, n_threads: int | None, is_compiled: bool = False) -> Array:
    """Return each row's silhouette.

    `values` are finite, and dense or from `tidy_csr`. `labels` are whole numbers from 0, of at least two clusters.
    """
    values, grouping = values.astype(working_dtype(values), copy=False), Grouping.of(labels)
    has_kernel = not (is_sparse(values) and metric in LINEAR_METRICS)  # there, SciPy's product is all the work
    is_large = has_kernel and (is_compiled or _seconds_in_numpy(values, len(grouping.sizes), metric) > _WORTH_COMPILING)
    own, nearest = serve_by_size(is_large, n_threads, lambda backend: backend.mean_distances(values, grouping, metric))
    return scores_from(own, nearest, grouping)


def scores_from(own: Array, nearest: Array, grouping: Grouping) -> Array:
    """Turn mean distances to the own and the nearest cluster into silhouettes, in the rows' original order.

    A row that is alone in its cluster scores 0.
    """
    larger, scores = np.maximum(own, nearest), np.empty(len(own))
    is_counted = (grouping.sizes > 1)[grouping.labels] & (larger > 0)
    scores[grouping.order] = np.divide(nearest - own, larger, out=np.zeros(len(own)), where=is_counted)
    return scores


def _seconds_in_numpy(values: Any, k: int, metric: str) -> float:
    n, d = values.shape
    if metric in LINEAR_METRICS:
        return n * (d * _A_VALUE + k * (4 * _A_PAIR + d * _A_PRODUCT))
    if is_sparse(values):
        terms = values.nnz / n * (_A_SPARSE_TERM if metric == "euclidean" else 8 * _A_DIFFERENCE)
    else:
        terms = d * (_A_PRODUCT if metric == "euclidean" else _A_DIFFERENCE)
    return n * n / 2 * (_A_PAIR + terms)
