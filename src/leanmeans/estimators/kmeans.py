"""The KMeans estimator."""

from collections.abc import Callable, Mapping
from typing import Any, Self

from numpy.typing import ArrayLike

from leanmeans.core.arrays import is_dask
from leanmeans.core.float_mode import in_default_mode
from leanmeans.core.warning import warn
from leanmeans.estimators.base import CentresEstimator
from leanmeans.estimators.inputs import check_rows, check_sample_weight
from leanmeans.methods.cluster import cluster
from leanmeans.methods.options import Options, Seed, whole_number


class KMeans(CentresEstimator):
    """Exact k-means: a replacement for `sklearn.cluster.KMeans`.

    The same data, weights and initial centres give bit-identical results for every algorithm and number of threads.

    Parameters
    ----------
    n_clusters : int, default=8
    init : {"k-means++", "random", "furthest-first", "k-means||", "optimal"}, array or callable, default="k-means++"
        "optimal" is for one column. It gives the lowest possible inertia, with the centres in rising order.
        An array has shape (n_clusters, n_features).
        A callable is given `(X, n_clusters, random_state=...)` and returns the centres.
    n_init : int or "auto", default="auto"
        Runs from different seeds, of which the lowest inertia is kept. "auto" is 10 for "random" and for a
        callable, and otherwise 1.
    max_iter : int, default=300
    tol : float, default=1e-4
        Stop when the summed squared shift of the centres is at most `tol` times the mean variance of the columns.
    verbose : int, default=0
        Above 0, show a progress bar on stderr.
    random_state : int, RandomState, Generator or None, default=None
    copy_x : bool, default=True
        Has no effect: the input is never modified.
    algorithm : {"auto", "lloyd", "hamerly", "elkan", "yinyang", "screening", "filtering", "alsabti"}, default="auto"
        Changes the time and memory taken, never the result.
    algorithm_params : dict or None, default=None
        For "filtering" and "alsabti": `leaf_size`, `split_axis` ("longest" or "cycle") and `split_point`
        ("midpoint" or "median"). For "yinyang": `n_groups`.
    metric : {"euclidean", "cosine", "correlation", "manhattan", "kl", "itakura-saito"}, default="euclidean"
        Seeding, `predict`, `transform`, `score` and `inertia_` all follow it.
    change_tol : float, default=0.0
        Also stop when at most this share of the rows changed cluster.
    refine : bool, default=False
        After converging, move centres from where they are least needed to where the error is largest, for as long
        as that lowers the inertia.
    n_threads : int or None, default=None
        None or -1 uses as many as CPU affinity, the cgroup quota, OMP_NUM_THREADS and `threadpool_limits` allow.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", NaN is a missing value: a row's cost is the sum over the columns that it has, and a centre's
        coordinate is the mean of the values present. Only for "euclidean".

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        float32 for float32 input, otherwise float64.
    labels_ : ndarray of shape (n_samples,)
        Always equal to `predict(X)`.
    inertia_ : float
        The weighted sum of the rows' costs at their centres: for "euclidean", their squared distances.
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
        random_state: Seed = None,
        copy_x: bool = True,
        algorithm: str = "auto",
        algorithm_params: Mapping[str, Any] | None = None,
        metric: str = "euclidean",
        change_tol: float = 0.0,
        refine: bool = False,
        n_threads: int | None = None,
        nan_policy: str = "raise",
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
        self.metric = metric
        self.change_tol = change_tol
        self.refine = refine
        self.n_threads = n_threads
        self.nan_policy = nan_policy

    @in_default_mode
    def fit(self, X: Any, y: None = None, sample_weight: ArrayLike | None = None) -> Self:
        """Cluster the rows of X: an array-like, a sparse matrix, a memory map or a Dask collection. `y` is ignored."""
        k, seed = whole_number("n_clusters", self.n_clusters), self.random_state
        options = Options.parse(**{name: getattr(self, name) for name in Options.NAMES})
        if k == 1 and options.algorithm.name == "elkan":
            warn("algorithm='elkan' has nothing to prune with a single cluster.", RuntimeWarning)
        values = check_rows(X)
        with self._progress() as progress:
            weights = sample_weight if is_dask(values) else check_sample_weight(sample_weight, values.shape[0])
            found = cluster(
                values, k, options, weights=weights, random_state=seed, n_threads=self.n_threads, progress=progress
            )
        self._keep(X, found)
        self.n_iter_, self.history_, self._metric = found.n_iter, found.history, options.metric.name
        return self
