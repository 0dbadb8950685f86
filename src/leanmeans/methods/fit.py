"""A whole fit: seed, converge, keep the best of the restarts, and refine it if asked."""

from typing import Any, NamedTuple

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.history import History
from leanmeans.core.interfaces import Dataset
from leanmeans.core.progress import SILENT, Progress
from leanmeans.core.runs import best_of
from leanmeans.core.warning import warn
from leanmeans.methods.batches.memory import Stream
from leanmeans.methods.limited import best_within_limits
from leanmeans.methods.options import Options
from leanmeans.methods.refine import refine
from leanmeans.methods.runs import Runs


class Clustering(NamedTuple):
    centres: Array  # in the working dtype
    labels: Any  # an array; for Dask input, a Dask array
    inertia: float
    weights: Array  # of each cluster
    history: History
    stream: Stream | None = None  # only a fit in batches has one

    @property
    def n_iter(self) -> int:
        return len(self.history["shift"])


def check_k(k: int, n: int, row_needs: str = "") -> None:
    if k > n:
        which = f" that have {row_needs}" if row_needs else ""
        raise ValueError(f"Cannot make n_clusters={k} clusters from n_samples={n} rows{which}.")


def warn_of_one_run(n_init: int) -> None:
    if n_init > 1:
        warn(f"init gives the centres, so one run is made rather than n_init={n_init}.", RuntimeWarning)


def check_fit(data: Dataset, k: int, options: Options) -> None:
    check_k(k, data.summary.n, data.summary.metric.row_needs)
    data.check(k, options.algorithm)


def fit(
    data: Dataset, k: int, options: Options, random: np.random.RandomState, progress: Progress = SILENT
) -> Clustering:
    summary, n_init = data.summary, options.n_init
    check_fit(data, k, options)
    if not (isinstance(options.init, str) or callable(options.init)):
        warn_of_one_run(n_init)
        n_init = 1
    runs = Runs(data, options.stopping(summary.n), options.algorithm)
    restarts = runs.restarts(k, options.init, n_init, random, progress, n_costs=int(options.refine))
    best = best_within_limits(runs, restarts) if options.algorithm.limits else best_of(restarts)
    if options.refine:
        best = refine(runs, best, random, progress)
    history = best.history()
    history["inertia"] = summary.reported(history["inertia"])
    inertia, weights = float(summary.reported(best.inertia)), summary.weighting.outward(best.weights)
    centres = best.centres.astype(summary.dtype)
    labels = data.user_labels(centres, best.labels)
    return Clustering(centres, labels, inertia, weights, history)
