"""Public functions that take their input as the estimators do."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from leanmeans.backends.choice import with_dataset
from leanmeans.core.arrays import Array
from leanmeans.core.float_mode import in_default_mode
from leanmeans.core.interfaces import Dataset, Purpose
from leanmeans.core.metrics import EUCLIDEAN
from leanmeans.core.seedings import plusplus_rows
from leanmeans.estimators.inputs import check_rows, check_sample_weight, options_and_display
from leanmeans.estimators.kmeans import KMeans
from leanmeans.methods.choosing import search
from leanmeans.methods.choosing.result import KChoice
from leanmeans.methods.fit import check_k
from leanmeans.methods.options import Seed, flag, random_from, whole_number


@in_default_mode
def kmeans_plusplus(
    X: Any,
    n_clusters: int,
    *,
    sample_weight: ArrayLike | None = None,
    x_squared_norms: ArrayLike | None = None,
    random_state: Seed = None,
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
    random_state : int, RandomState, Generator or None
    n_local_trials : int or None
        Candidates for each centre after the first. None is `2 + int(log(n_clusters))`; 1 is plain k-means++.

    Returns
    -------
    centers : ndarray of shape (n_clusters, n_features)
    indices : ndarray of shape (n_clusters,)
        The rows of X that were chosen.
    """
    k, values = whole_number("n_clusters", n_clusters), check_rows(X, "kmeans_plusplus")
    n_trials = None if n_local_trials is None else whole_number("n_local_trials", n_local_trials)
    n = values.shape[0]
    check_k(k, n)
    if x_squared_norms is not None and np.shape(x_squared_norms) != (n,):
        raise ValueError(f"x_squared_norms has shape {np.shape(x_squared_norms)}, but X has {n} rows.")
    weights, random = check_sample_weight(sample_weight, n), random_from(random_state)

    def seed(data: Dataset) -> tuple[Array, Array]:
        rows = plusplus_rows(data, k, random, n_trials=n_trials)
        return data.take(rows).astype(data.summary.dtype), rows

    return with_dataset(values, weights, Purpose("fit", EUCLIDEAN, k, seeding="k-means++", random=random), None, seed)


def k_means(
    X: Any,
    n_clusters: int,
    *,
    sample_weight: ArrayLike | None = None,
    init: str | ArrayLike | Callable[..., ArrayLike] = "k-means++",
    n_init: int | str = "auto",
    max_iter: int = 300,
    verbose: int = False,
    tol: float = 1e-4,
    random_state: Seed = None,
    copy_x: bool = True,
    algorithm: str = "auto",
    return_n_iter: bool = False,
) -> tuple[Any, ...]:
    """Fit a `KMeans`, as `sklearn.cluster.k_means` does.

    Returns the centres, the labels and the inertia, and with `return_n_iter` the number of iterations.
    """
    n_results = 4 if flag("return_n_iter", return_n_iter) else 3
    model = KMeans(n_clusters, init=init, n_init=n_init, max_iter=max_iter, tol=tol, verbose=verbose)
    model.set_params(random_state=random_state, copy_x=copy_x, algorithm=algorithm).fit(X, sample_weight=sample_weight)
    return (model.cluster_centers_, model.labels_, model.inertia_, model.n_iter_)[:n_results]


@in_default_mode
def choose_k(
    X: Any,
    ks: Iterable[int],
    *,
    method: str = "gap",
    random_state: Seed = None,
    sample_weight: ArrayLike | None = None,
    **kmeans_params: Any,
) -> KChoice:
    """Choose the number of clusters: fit each k in `ks`, and pick the one that the data best support.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
    ks : iterable of int
        The numbers of clusters to try, such as `range(1, 11)`.
    method : {"gap", "elbow", "silhouette"}, default="gap"
    random_state : int, RandomState, Generator or None
    sample_weight : array-like of shape (n_samples,) or None
    **kmeans_params
        Parameters of KMeans, for each fit. By default `n_init` is 3 here, `refine` is True for "gap" and "elbow", and
        progress is shown on a terminal.

    Returns
    -------
    An object with `k` (None if there is no clear k), `method`, the table `scores`, `notes` and `plot()`.
    """
    defaults = {"n_init": 3, "refine": search.is_refined(method)}
    options, n_threads, display = options_and_display("choose_k", defaults | kmeans_params)
    values = check_rows(X, "choose_k")
    weights = check_sample_weight(sample_weight, values.shape[0])
    with display as progress:
        return search.choose_k(
            values,
            ks,
            options,
            method=method,
            weights=weights,
            random_state=random_state,
            n_threads=n_threads,
            progress=progress,
        )
