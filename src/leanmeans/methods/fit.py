"""A whole fit: seed, converge, keep the best of the restarts, and refine it if asked."""

from typing import Any, NamedTuple, cast

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.checks import refuse_bad_values
from leanmeans.core.directions import directions_of
from leanmeans.core.history import History
from leanmeans.core.interfaces import Dataset, InProcessDataset
from leanmeans.core.loop import Run, Stopping, best_of, converge
from leanmeans.core.progress import SILENT, Progress
from leanmeans.core.seedings import SEEDINGS
from leanmeans.core.warning import warn
from leanmeans.methods.batches.memory import Stream
from leanmeans.methods.options import Options
from leanmeans.methods.refine import refine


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


def check_k(k: int, n: int, which: str = "") -> None:
    if k > n:
        raise ValueError(f"Cannot make n_clusters={k} clusters from n_samples={n} rows{which}.")


def fit(
    data: Dataset, k: int, options: Options, random: np.random.RandomState, progress: Progress = SILENT
) -> Clustering:
    summary, n_init = data.summary, options.n_init
    check_k(
        k,
        summary.n,
        " that have a direction" * summary.metric.on_sphere + " that have values" * summary.metric.omits_nan,
    )
    data.check(k, options.algorithm)
    if n_init > 1 and not (isinstance(options.init, str) or callable(options.init)):
        warn(f"init gives the centres, so one run is made rather than n_init={n_init}.", RuntimeWarning)
        n_init = 1
    stopping = Stopping(options.max_iter, options.tol, options.change_tol * summary.n, per_variance=True)

    def run_from(centres: Array, progress: Progress = SILENT) -> Run:
        return converge(data, data.assigner(len(centres), options.algorithm), centres, stopping, progress)

    def restart(number: int) -> Run:
        suffix = f" ({number + 1} of {n_init})" if n_init > 1 else ""
        progress.begin(f"Seeding{suffix}", k)
        centres = initial_centres(data, k, options.init, random, progress)
        progress.begin(f"Iterating{suffix}", options.max_iter)
        return run_from(centres, progress)

    best = best_of(map(restart, range(n_init)))
    if options.refine:
        best = refine(cast(InProcessDataset, data), best, run_from, random, progress)
    history = best.history | {"inertia": summary.reported(best.history["inertia"])}
    inertia, weights = float(summary.reported(best.inertia)), summary.weighting.outward(best.weights)
    centres = best.centres.astype(summary.dtype)
    labels = data.user_labels(centres, best.labels)
    return Clustering(centres, labels, inertia, weights, history)


def initial_centres(data: Dataset, k: int, init: Any, random: np.random.RandomState, progress: Progress) -> Array:
    if isinstance(init, str):
        return SEEDINGS[init](data, k, random, progress)
    summary = data.summary
    given = init(cast(InProcessDataset, data).values, k, random_state=random) if callable(init) else init
    try:
        centres = np.array(given.toarray() if hasattr(given, "toarray") else given, np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"init must be the name of a seeding, an array of numbers or a callable: {error}") from None
    if centres.shape != (k, summary.d):
        raise ValueError(f"The shape of init is {centres.shape}, but (n_clusters, n_features) is {(k, summary.d)}.")
    refuse_bad_values(centres, "init", summary.metric, summary.dtype)
    centres = centres.astype(summary.dtype)
    if summary.metric.needs:
        refuse_bad_values(centres, f"init, rounded to {summary.dtype} like X,", summary.metric, summary.dtype)
    return (directions_of(centres, "init", summary.metric) if summary.metric.on_sphere else centres).astype(np.float64)
