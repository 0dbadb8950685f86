"""The KMeansConstrained estimator."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

from numpy.typing import ArrayLike

from leanmeans.core.arrays import Array
from leanmeans.core.float_mode import in_default_mode
from leanmeans.estimators.base import CentresEstimator
from leanmeans.estimators.inputs import check_rows, check_sample_weight
from leanmeans.methods.cluster import cluster
from leanmeans.methods.fit import check_k
from leanmeans.methods.limited import OPTION_NAMES, algorithm_within, predict_within
from leanmeans.methods.options import Options, Seed, whole_number

_HOW_TO_LIFT = " For each row's nearest centre, call predict(X, size_min=None, size_max=None)."


class KMeansConstrained(CentresEstimator):
    """k-means with limits on the clusters' sizes: a replacement for `k_means_constrained.KMeansConstrained`.

    Each assignment of rows to centres has the lowest inertia possible within the limits. With `sample_weight` the
    limits count weight; the labels then keep to them, but may not have the lowest inertia.

    Parameters
    ----------
    n_clusters : int, default=8
    size_min, size_max : number, sequence of n_clusters numbers, or None, default=None
        The least and most rows in a cluster: one limit for all clusters, or one for each.
    init : str, array or callable, default="k-means++"
    n_init : int or "auto", default=10
    max_iter, tol, verbose, random_state, copy_x, change_tol, n_threads
        These, `init` and `n_init` mean what they do in KMeans.
    n_jobs : int or None, default=1
        Has no effect: `n_threads` sets the number of cores.
    metric : {"euclidean", "cosine"}, default="euclidean"

    Attributes
    ----------
    cluster_centers_, inertia_, n_iter_, history_, n_features_in_, feature_names_in_
        As in KMeans.
    labels_ : ndarray of shape (n_samples,)
        The assignment to `cluster_centers_` within the limits. Without weights, it equals `predict(X)`.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        size_min: ArrayLike | None = None,
        size_max: ArrayLike | None = None,
        init: str | ArrayLike | Callable[..., ArrayLike] = "k-means++",
        n_init: int | str = 10,
        max_iter: int = 300,
        tol: float = 1e-4,
        verbose: int = False,
        random_state: Seed = None,
        copy_x: bool = True,
        n_jobs: int | None = 1,
        *,
        metric: str = "euclidean",
        change_tol: float = 0.0,
        n_threads: int | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.size_min = size_min
        self.size_max = size_max
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose
        self.random_state = random_state
        self.copy_x = copy_x
        self.n_jobs = n_jobs
        self.metric = metric
        self.change_tol = change_tol
        self.n_threads = n_threads

    @in_default_mode
    def fit(self, X: Any, y: None = None, sample_weight: ArrayLike | None = None) -> Self:
        """Cluster the rows of X: a dense array-like or a memory map. `y` is ignored."""
        k, seed = whole_number("n_clusters", self.n_clusters), self.random_state
        options = Options.parse(**{name: getattr(self, name) for name in OPTION_NAMES})
        values = check_rows(X, "KMeansConstrained")
        check_k(k, values.shape[0])
        weights = check_sample_weight(sample_weight, values.shape[0])
        algorithm = algorithm_within(self.size_min, self.size_max, values, weights, k, options.metric)
        options = replace(options, algorithm=algorithm)
        with self._progress() as progress:
            found = cluster(
                values, k, options, weights=weights, random_state=seed, n_threads=self.n_threads, progress=progress
            )
        self._keep(X, found)
        self.n_iter_, self.history_, self._metric = found.n_iter, found.history, options.metric.name
        return self

    @in_default_mode
    def predict(
        self, X: Any, size_min: Any = "init", size_max: Any = "init", *, sample_weight: ArrayLike | None = None
    ) -> Array:
        """Label the rows of X as `fit` does, keeping the clusters' sizes among these rows within the limits.

        For `size_min` and `size_max`, "init" means the estimator's own limit, and None means no limit.
        """
        values, centres, metric = self._new_rows(X, "KMeansConstrained"), self._centres(), self._metric_in_use()
        least = self.size_min if isinstance(size_min, str) and size_min == "init" else size_min
        most = self.size_max if isinstance(size_max, str) and size_max == "init" else size_max
        weights = check_sample_weight(sample_weight, values.shape[0])
        algorithm = algorithm_within(least, most, values, weights, len(centres), metric, _HOW_TO_LIFT)
        return predict_within(values, weights, centres, algorithm, metric, self._thread_count())

    def as_sklearn(self) -> Any:
        """Raise ValueError, since scikit-learn's k-means has no limits on size."""
        raise ValueError(
            "scikit-learn's k-means cannot express size_min and size_max. Give it cluster_centers_ as init."
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = False
        return tags
