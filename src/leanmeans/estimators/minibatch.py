"""The MiniBatchKMeans estimator."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

from numpy.typing import ArrayLike

from leanmeans.core.arrays import Array
from leanmeans.core.float_mode import in_default_mode
from leanmeans.estimators.base import CentresEstimator
from leanmeans.estimators.inputs import check_rows, check_sample_weight
from leanmeans.methods.batches.fit import fit_in_batches
from leanmeans.methods.batches.memory import Learnt, Stream
from leanmeans.methods.batches.options import BatchOptions
from leanmeans.methods.batches.stream import fit_one_batch
from leanmeans.methods.options import Seed, flag, lent_random, whole_number


class MiniBatchKMeans(CentresEstimator):
    """k-means from random batches: a replacement for `sklearn.cluster.MiniBatchKMeans`.

    Unlike KMeans, it does not run to convergence. A seed gives bit-identical results on any number of threads. A
    number given for a parameter means what it does in scikit-learn, while "auto" lets leanmeans plan the steps.

    Parameters
    ----------
    n_clusters : int, default=8
    init : "auto", the name of a seeding, an array or a callable, default="auto"
        As in KMeans. "auto" is "k-means++" for up to 256 clusters, and otherwise draws the centres in a few rounds.
    max_iter : int, default=100
        The most passes over the rows.
    batch_size : int or "auto", default="auto"
        "auto" is 8 rows for each cluster, and at least 2,048.
    verbose : int, default=0
        Above 0, `fit` shows a progress bar on stderr.
    compute_labels : bool, default=True
        If False, there is no `labels_`, and after `partial_fit` the inertia is that before the step.
    random_state : int, RandomState, Generator or None, default=None
    tol : float, default=0.0
        Stop when a step's summed squared shift is at most `tol` times the mean variance of the columns.
    max_no_improvement : int, None or "auto", default="auto"
        Stop after this many steps that do not lower the smoothed inertia. "auto" takes all the planned steps.
    init_size : int or None, default=None
        The number of rows sampled for seeding. None is three batches' worth.
    n_init : int or "auto", default="auto"
        Seedings to try; the best is used. "auto" is 3 for "random" and for a callable, and otherwise 1,
        except that init="auto" tries three starts if there are few clusters and many dense rows.
    reassignment_ratio : float or "auto", default="auto"
        Centres with less than this share of the greatest weight go to random rows. "auto" instead moves those that
        are least needed into the clusters with most error, and at the end of `fit` to far rows that batches missed.
    metric : {"euclidean", "cosine", "correlation"}, default="euclidean"
    n_threads : int or None, default=None
        As in KMeans.

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
    labels_ : ndarray of shape (n_samples,)
        Equal to `predict(X)`, for the X of the last `fit` or `partial_fit`.
    inertia_ : float
        Equal to `-score(X)`.
    n_iter_ : int
        The number of passes over the rows that `fit` began.
    n_steps_ : int
        The number of batches learnt from so far.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Only if X has column names that are all strings.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: str | ArrayLike | Callable[..., ArrayLike] = "auto",
        max_iter: int = 100,
        batch_size: int | str = "auto",
        verbose: int = 0,
        compute_labels: bool = True,
        random_state: Seed = None,
        tol: float = 0.0,
        max_no_improvement: int | str | None = "auto",
        init_size: int | None = None,
        n_init: int | str = "auto",
        reassignment_ratio: float | str = "auto",
        metric: str = "euclidean",
        n_threads: int | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.max_iter = max_iter
        self.batch_size = batch_size
        self.verbose = verbose
        self.compute_labels = compute_labels
        self.random_state = random_state
        self.tol = tol
        self.max_no_improvement = max_no_improvement
        self.init_size = init_size
        self.n_init = n_init
        self.reassignment_ratio = reassignment_ratio
        self.metric = metric
        self.n_threads = n_threads

    @in_default_mode
    def fit(self, X: Any, y: None = None, sample_weight: ArrayLike | None = None) -> Self:
        """Cluster the rows of X: an array-like, a sparse matrix or a memory map. `y` is ignored."""
        k, options = self._checked_parameters()
        values = check_rows(X, "MiniBatchKMeans")
        weights = check_sample_weight(sample_weight, values.shape[0])
        with self._progress() as progress, lent_random(self.random_state, self.init) as random:
            learnt = fit_in_batches(values, weights, k, options, random, self._thread_count(), progress)
        self._keep_columns(X)
        self.n_iter_ = learnt.n_iter
        return self._keep_learnt(learnt, options)

    @in_default_mode
    def partial_fit(self, X: Any, y: None = None, sample_weight: ArrayLike | None = None) -> Self:
        """Update the centres with X as one batch. If X is invalid, the model stays as it was."""
        k, options = self._checked_parameters()
        if is_fitted := self.__sklearn_is_fitted__():
            values, options = (
                self._new_rows(X, "MiniBatchKMeans"),
                replace(options, metric=self._metric_in_use()),
            )
        else:
            values = check_rows(X, "MiniBatchKMeans")
        weights = check_sample_weight(sample_weight, values.shape[0])
        so_far = (self._centres(), self._learning()) if is_fitted else None
        with lent_random(self.random_state, self.init) as random:
            n_threads = self._thread_count()
            learnt = fit_one_batch(values, weights, k, options, so_far, random, n_threads, self.compute_labels)
        if not is_fitted:
            self._keep_columns(X)
        return self._keep_learnt(learnt, options)

    def fit_predict(self, X: Any, y: None = None, sample_weight: ArrayLike | None = None) -> Array:
        """Fit, and return the label of each row."""
        self.fit(X, sample_weight=sample_weight)
        return self.labels_ if self.compute_labels else self.predict(X)

    def _checked_parameters(self) -> tuple[int, BatchOptions]:
        flag("compute_labels", self.compute_labels)
        options = BatchOptions.parse(**{name: getattr(self, name) for name in BatchOptions.NAMES})
        return whole_number("n_clusters", self.n_clusters), options

    def _learning(self) -> Stream | None:
        """Return the state that `partial_fit` continues from, or None if the number of centres was changed by hand."""
        stream = getattr(self, "_stream", None)
        return stream if stream and len(stream.memory.weights) == len(self._centres()) else None

    def _keep_learnt(self, learnt: Learnt, options: BatchOptions) -> Self:
        self.cluster_centers_, self.inertia_, self._stream = learnt.centres, learnt.inertia, learnt.stream
        self.n_steps_, self._metric = learnt.stream.n_steps, options.metric.name
        self.__dict__.pop("labels_", None)
        if self.compute_labels:
            self.labels_ = learnt.labels
        return self
