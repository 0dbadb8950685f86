"""The BisectingKMeans estimator."""

from collections.abc import Callable
from typing import Any, Self

from numpy.typing import ArrayLike

from leanmeans.core.arrays import Array
from leanmeans.core.float_mode import in_default_mode
from leanmeans.estimators.base import CentresEstimator
from leanmeans.estimators.inputs import check_rows, check_sample_weight
from leanmeans.methods.bisecting import STRATEGIES, Hierarchy, bisect, descend
from leanmeans.methods.options import Options, Seed, lent_random, one_of, whole_number


class BisectingKMeans(CentresEstimator):
    """k-means by splitting one cluster in two at a time: a replacement for `sklearn.cluster.BisectingKMeans`.

    Parameters
    ----------
    n_clusters : int, default=8
    init : {"random", "k-means++", "furthest-first", "k-means||"} or callable, default="random"
        Seeds each split. A callable is given `(X, 2, random_state=...)`.
    n_init : int, default=1
        Tries for each split, of which the best is kept.
    random_state : int, RandomState, Generator or None, default=None
    max_iter : int, default=300
        For each split.
    verbose : int, default=0
        Above 0, show a progress bar on stderr.
    tol : float, default=1e-4
        A split stops when the summed squared shift of its centres is at most this. As in scikit-learn's class,
        and unlike in KMeans, it is not scaled by the variance.
    copy_x : bool, default=True
        Has no effect: the input is never modified.
    algorithm : str, default="auto"
        As in KMeans.
    bisecting_strategy : {"biggest_inertia", "largest_cluster"}, default="biggest_inertia"
        Which cluster is split next.
    n_threads : int or None, default=None
        As in KMeans.

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
    labels_ : ndarray of shape (n_samples,)
        Always equal to `predict(X)`.
    inertia_ : float
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Only if X has column names that are all strings.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: str | Callable[..., ArrayLike] = "random",
        n_init: int = 1,
        random_state: Seed = None,
        max_iter: int = 300,
        verbose: int = 0,
        tol: float = 1e-4,
        copy_x: bool = True,
        algorithm: str = "auto",
        bisecting_strategy: str = "biggest_inertia",
        n_threads: int | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.random_state = random_state
        self.max_iter = max_iter
        self.verbose = verbose
        self.tol = tol
        self.copy_x = copy_x
        self.algorithm = algorithm
        self.bisecting_strategy = bisecting_strategy
        self.n_threads = n_threads

    @in_default_mode
    def fit(self, X: Any, y: None = None, sample_weight: ArrayLike | None = None) -> Self:
        """Cluster the rows of X, of shape (n_samples, n_features). `y` is ignored."""
        k = whole_number("n_clusters", self.n_clusters)
        if not (isinstance(self.init, str) or callable(self.init)):
            raise ValueError("init must be the name of a seeding or a callable: each split needs its own centres.")
        n_init = whole_number("n_init", self.n_init)
        strategy = one_of("bisecting_strategy", self.bisecting_strategy, STRATEGIES)
        options = Options.parse(
            init=self.init, n_init=n_init, max_iter=self.max_iter, tol=self.tol, algorithm=self.algorithm
        )
        values = check_rows(X, "BisectingKMeans")
        with self._progress() as progress, lent_random(self.random_state, self.init) as random:
            weights = check_sample_weight(sample_weight, values.shape[0])
            found = bisect(values, weights, k, options, strategy, random, self._thread_count(), progress)
        self._keep(X, found)
        self._hierarchy = found.hierarchy
        return self

    @in_default_mode
    def predict(self, X: Any) -> Array:
        """Each row's cluster, found by following the splits. It is not always that of the nearest centre."""
        return descend(self._new_rows(X, "BisectingKMeans.predict"), self._splits(), self._thread_count())

    def _splits(self) -> Hierarchy:
        if not hasattr(self, "_hierarchy") or self._hierarchy.labels.max() + 1 != len(self._centres()):
            raise ValueError(
                "BisectingKMeans follows the splits of its fit, and has none for these cluster_centers_. "
                "To use centres of your own, set them on a KMeans."
            )
        return self._hierarchy
