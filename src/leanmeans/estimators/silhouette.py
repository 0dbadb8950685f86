"""The two silhouette functions, with scikit-learn's arguments, results and errors."""

from numbers import Integral
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn import metrics
from sklearn.preprocessing import LabelEncoder
from sklearn.utils import check_random_state, check_X_y

from leanmeans.core.arrays import Array, is_sparse, tidy_csr, working_dtype
from leanmeans.core.float_mode import in_default_mode
from leanmeans.core.warning import warn
from leanmeans.methods.options import thread_count
from leanmeans.methods.silhouette import silhouettes

_DENSE_ONLY = "sqeuclidean", "correlation"  # scikit-learn refuses sparse rows for these
_METRICS = {name: name for name in ("euclidean", "cosine", "manhattan", *_DENSE_ONLY)}
_METRICS |= {"l2": "euclidean", "l1": "manhattan", "cityblock": "manhattan"}
_KEEP_FLOAT32 = "euclidean", "cosine"
_WITHOUT_EFFECT = {"n_jobs", "working_memory"}


@in_default_mode
def silhouette_score(
    X: Any,
    labels: Any,
    *,
    metric: Any = "euclidean",
    sample_size: int | None = None,
    random_state: Any = None,
    n_threads: int | None = None,
    **kwds: Any,
) -> float:
    """The mean of `silhouette_samples`: a replacement for `sklearn.metrics.silhouette_score`.

    With `sample_size`, only that many rows are used: the ones that scikit-learn draws for the same `random_state`.
    """
    n_threads = thread_count(n_threads)
    is_size = sample_size is None or (isinstance(sample_size, Integral) and sample_size > 0)
    is_seed = isinstance(random_state, np.random.RandomState | None)
    is_seed |= isinstance(random_state, Integral) and 0 <= int(random_state) < 2**32
    if not (is_size and is_seed and _is_ours(X, labels, metric, kwds)):
        return metrics.silhouette_score(
            X, labels, metric=metric, sample_size=sample_size, random_state=random_state, **kwds
        )
    X, labels = check_X_y(X, labels, accept_sparse="csr")
    if sample_size is not None:
        rows = check_random_state(random_state).permutation(X.shape[0])[:sample_size]
        X, labels = X[rows], labels[rows]
    return float(_scores(X, labels, _METRICS[metric], n_threads).mean())


@in_default_mode
def silhouette_samples(
    X: Any, labels: Any, *, metric: Any = "euclidean", n_threads: int | None = None, **kwds: Any
) -> Array:
    """Each row's silhouette: a replacement for `sklearn.metrics.silhouette_samples`.

    It is (b - a) / max(a, b), where a is the row's mean distance to the rest of its cluster, and b the least of its
    mean distances to the other clusters. It is within 1e-9 of that definition, or 1e-5 for float32 rows.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
    labels : array-like of shape (n_samples,)
    metric : str or callable, default="euclidean"
        "euclidean" ("l2"), "sqeuclidean", "cosine", "correlation" and "manhattan" ("l1", "cityblock") are computed
        here. Any other, and "precomputed", is handed to scikit-learn along with `kwds`.
    n_threads : int or None, default=None
        As in KMeans. It never changes the result.
    """
    n_threads = thread_count(n_threads)
    if not _is_ours(X, labels, metric, kwds):
        return metrics.silhouette_samples(X, labels, metric=metric, **kwds)
    X, labels = check_X_y(X, labels, accept_sparse="csr")
    scores = _scores(X, labels, _METRICS[metric], n_threads)
    return scores.astype(working_dtype(X), copy=False) if _METRICS[metric] in _KEEP_FLOAT32 else scores


def _is_ours(X: Any, labels: Any, metric: Any, kwds: dict[str, Any]) -> bool:
    """Whether we compute this case. Any other goes to scikit-learn, which computes it or raises its own error."""
    are_arrays = all(hasattr(each, "__len__") and not np.isscalar(each) for each in (X, labels))
    if not (are_arrays and isinstance(metric, str) and metric in _METRICS and kwds.keys() <= _WITHOUT_EFFECT):
        return False
    return not (issparse(X) and metric in _DENSE_ONLY)


def _scores(X: Any, labels: Array, metric: str, n_threads: int | None) -> Array:
    numbers = LabelEncoder().fit_transform(labels)
    if not 1 < (k := int(numbers.max()) + 1) < len(numbers):
        raise ValueError(f"Number of labels is {k}. Valid values are 2 to n_samples - 1 (inclusive)")
    if metric == "correlation" and len(constant := np.flatnonzero(X.min(axis=1) == X.max(axis=1))):
        message = f"Row {constant[0]} is constant, so it has no correlation with any other, and every silhouette is 0."
        warn(message, RuntimeWarning)
        return np.zeros(len(numbers))
    return silhouettes(tidy_csr(X) if is_sparse(X) else X, numbers, metric, n_threads)
