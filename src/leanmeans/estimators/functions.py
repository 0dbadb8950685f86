"""Public functions that take their input as the estimators do."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from leanmeans.backends.local import LocalData
from leanmeans.engine.seeding import plusplus_rows
from leanmeans.estimators.base import check_rows, check_sample_weight
from leanmeans.kernels.arrays import Array
from leanmeans.kernels.threads import Team
from leanmeans.methods.fit import check_k
from leanmeans.methods.options import random_from, whole_number


def kmeans_plusplus(
    X: Any,
    n_clusters: int,
    *,
    sample_weight: ArrayLike | None = None,
    x_squared_norms: ArrayLike | None = None,
    random_state: int | np.random.RandomState | None = None,
    n_local_trials: int | None = None,
) -> tuple[Array, Array]:
    """Choose initial centres by greedy k-means++, as `sklearn.cluster.kmeans_plusplus` does.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
    n_clusters : int
    sample_weight : array-like of shape (n_samples,) or None
    x_squared_norms : array-like of shape (n_samples,) or None
        Accepted for compatibility, and not needed.
    random_state : int, RandomState or None
    n_local_trials : int or None
        Candidates for each centre after the first. None is `2 + int(log(n_clusters))`; 1 is plain k-means++.

    Returns
    -------
    centers : ndarray of shape (n_clusters, n_features)
    indices : ndarray of shape (n_clusters,)
        The rows of X that were chosen.
    """
    k, values = whole_number("n_clusters", n_clusters), check_rows(X)
    n_trials = None if n_local_trials is None else whole_number("n_local_trials", n_local_trials)
    n = values.shape[0]
    check_k(k, n)
    if x_squared_norms is not None and np.shape(x_squared_norms) != (n,):
        raise ValueError(f"x_squared_norms has shape {np.shape(x_squared_norms)}, but X has {n} rows.")
    data = LocalData(values, check_sample_weight(sample_weight, n), Team())
    rows = plusplus_rows(data, k, random_from(random_state), n_trials=n_trials)
    return data.take(rows).astype(data.summary.dtype), rows
