"""The KMeans estimator."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from leanmeans.backends.local import LocalData
from leanmeans.estimators.base import CentresEstimator, check_rows, check_sample_weight
from leanmeans.io.progress import progress_bar
from leanmeans.kernels.arrays import Array
from leanmeans.methods import apply
from leanmeans.methods.fit import fit
from leanmeans.methods.options import Options, flag, random_from, whole_number


class KMeans(CentresEstimator):
    """Exact k-means, in place of `sklearn.cluster.KMeans`.

    The same data, weights and initial centres give the same bits for every algorithm and number of threads.

    Parameters
    ----------
    n_clusters : int, default=8
    init : {"k-means++", "random"}, array of shape (n_clusters, n_features) or callable, default="k-means++"
        A callable is given `(X, n_clusters, random_state=...)` and returns the centres.
    n_init : int or "auto", default="auto"
        Runs from different seeds, of which the lowest inertia is kept. "auto" is 10 for "random" and for a
        callable, and otherwise 1.
    max_iter : int, default=300
    tol : float, default=1e-4
        Stop when the summed squared shift of the centres is at most `tol` times the mean variance of the columns.
    verbose : int, default=0
        Above 0, show a progress bar on stderr.
    random_state : int, RandomState or None, default=None
    copy_x : bool, default=True
        Has no effect: the input is never modified.
    algorithm : {"auto", "lloyd", "hamerly", "elkan", "yinyang", "filtering", "alsabti"}, default="auto"
        Changes the time and memory taken, never the result.
    algorithm_params : dict or None, default=None
        For "filtering" and "alsabti": `leaf_size`, `split_axis` ("longest" or "cycle") and `split_point`
        ("midpoint" or "median"). For "yinyang": `n_groups`.
    change_tol : float, default=0.0
        Also stop when at most this share of the rows changed cluster.
    n_threads : int or None, default=None
        None uses as many as CPU affinity, the cgroup quota and OMP_NUM_THREADS allow.

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        float32 for float32 input, otherwise float64.
    labels_ : ndarray of shape (n_samples,)
        Always equal to `predict(X)`.
    inertia_ : float
        The weighted sum of the squared distances from the rows to their centres.
    n_iter_ : int
    history_ : dict of ndarrays of shape (n_iter_,)
        `algorithm`, `inertia`, `shift`, `n_changed`, `n_distances`, `n_skipped` and `seconds` of the winning run.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Only if X has column names that are all strings.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: str | ArrayLike | Callable[..., ArrayLike] = "k-means++",
        n_init: int | str = "auto",
        max_iter: int = 300,
        tol: float = 1e-4,
        verbose: int = 0,
        random_state: int | np.random.RandomState | None = None,
        copy_x: bool = True,
        algorithm: str = "auto",
        algorithm_params: Mapping[str, Any] | None = None,
        change_tol: float = 0.0,
        n_threads: int | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose
        self.random_state = random_state
        self.copy_x = copy_x
        self.algorithm = algorithm
        self.algorithm_params = algorithm_params
        self.change_tol = change_tol
        self.n_threads = n_threads

    def fit(self, X: Any, y: None = None, sample_weight: ArrayLike | None = None) -> Self:
        """Cluster the rows of X, of shape (n_samples, n_features). `y` is ignored."""
        k, random = whole_number("n_clusters", self.n_clusters), random_from(self.random_state)
        options = Options.parse(**{name: getattr(self, name) for name in Options.NAMES})
        flag("copy_x", self.copy_x)
        verbose = (
            self.verbose if isinstance(self.verbose, bool | np.bool_) else whole_number("verbose", self.verbose, 0)
        )
        values = check_rows(X)
        with progress_bar(bool(verbose), keep=True) as progress:
            data = LocalData(values, check_sample_weight(sample_weight, values.shape[0]), self._team())
            found = fit(data, k, options, random, progress)
        self._note_features(X)
        self.cluster_centers_, self.labels_, self.inertia_ = found.centres, found.labels, found.inertia
        self.n_iter_, self.history_ = found.n_iter, found.history
        self._warn_of_empty_clusters(found.weights)
        return self

    def predict(self, X: Any) -> Array:
        """The index of each row's nearest centre; the lowest on a tie."""
        return apply.predict(self._new_rows(X), self.cluster_centers_, self._team())

    def score(self, X: Any, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """Minus the inertia of X at the fitted centres. `y` is ignored."""
        values = self._new_rows(X)
        weights = check_sample_weight(sample_weight, values.shape[0])
        return -apply.inertia(values, weights, self.cluster_centers_, self._team())
