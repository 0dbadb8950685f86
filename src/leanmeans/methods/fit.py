"""A whole fit: seed, converge, and keep the best of the restarts."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from leanmeans.engine.dataset import Dataset
from leanmeans.engine.history import History
from leanmeans.engine.loop import Stopping, converge
from leanmeans.engine.progress import SILENT, Progress
from leanmeans.engine.seeding import SEEDINGS
from leanmeans.engine.summary import largest_allowed, refuse_bad_values
from leanmeans.kernels.arrays import Array
from leanmeans.methods.options import Options

# A restart must lead by more than this. Then the same clustering keeps its first numbering, on any back end.
_ROUNDING = 1e-11


class Clustering(NamedTuple):
    centres: Array  # in the working dtype
    labels: Array
    inertia: float
    weights: Array  # of each cluster
    history: History

    @property
    def n_iter(self) -> int:
        return len(self.history["shift"])


def check_k(k: int, n: int) -> None:
    if k > n:
        raise ValueError(f"Cannot make n_clusters={k} clusters from n_samples={n} rows.")


def fit(
    data: Dataset, k: int, options: Options, random: np.random.RandomState, progress: Progress = SILENT
) -> Clustering:
    summary = data.summary
    check_k(k, summary.n)
    n_init = options.n_init
    if n_init > 1 and not (isinstance(options.init, str) or callable(options.init)):
        warnings.warn(f"init gives the centres, so one run is made rather than n_init={n_init}.", RuntimeWarning, 3)
        n_init = 1
    data.check(k, options.algorithm)
    tolerance = options.tol * data.mean_variance() if options.tol else 0.0
    stopping = Stopping(options.max_iter, tolerance, options.change_tol * summary.n)
    best = None
    for restart in range(n_init):
        suffix = f" ({restart + 1} of {n_init})" if n_init > 1 else ""
        progress.begin(f"Seeding{suffix}", k)
        centres = initial_centres(data, k, options.init, random, progress)
        progress.begin(f"Iterating{suffix}", options.max_iter)
        run = converge(data, data.assigner(k, options.algorithm), centres, stopping, progress)
        if best is None or run.inertia < best.inertia * (1 - _ROUNDING):
            best = Clustering(
                run.centres.astype(summary.dtype), run.assigner.labels(), run.inertia, run.weights, run.history
            )
        del run  # its bounds, before the next run makes its own
    assert best is not None
    return best


def initial_centres(data: Dataset, k: int, init: Any, random: np.random.RandomState, progress: Progress) -> Array:
    if isinstance(init, str):
        return SEEDINGS[init](data, k, random, progress)
    given = init(data.values, k, random_state=random) if callable(init) else init
    try:
        centres = np.array(given.toarray() if hasattr(given, "toarray") else given, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"init must be the name of a seeding, an array of numbers or a callable: {error}") from None
    if centres.shape != (k, data.summary.d):
        raise ValueError(
            f"The shape of init is {centres.shape}, but (n_clusters, n_features) is {(k, data.summary.d)}."
        )
    refuse_bad_values(centres, "init", largest_allowed(data.summary.dtype))
    return centres.astype(data.summary.dtype).astype(np.float64, order="C")
