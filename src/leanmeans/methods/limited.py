"""Fitting and predicting with limits on the clusters' sizes. The loop is the usual one, with another assigner."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from leanmeans.backends.choice import with_dataset
from leanmeans.core.algorithm import Algorithm
from leanmeans.core.arrays import Array, is_dask, is_sparse
from leanmeans.core.interfaces import InProcessDataset, Purpose
from leanmeans.core.limits import Limits
from leanmeans.core.metrics import Metric
from leanmeans.core.runs import Run, best_of
from leanmeans.methods import apply
from leanmeans.methods.runs import Runs

OPTION_NAMES = "init", "n_init", "max_iter", "tol", "change_tol", "metric"  # KMeans's options that apply here
_METRICS = "euclidean", "cosine"


def algorithm_within(
    size_min: Any, size_max: Any, values: Any, weights: Array | None, k: int, metric: Metric, advice: str = ""
) -> Algorithm:
    """Return the algorithm that keeps to these limits, or `auto` if they rule nothing out."""
    unserved = {
        "sparse input": is_sparse(values),
        "Dask input": is_dask(values),
        f"metric={metric.name!r}": metric.name not in _METRICS,
        "missing values": metric.nan.allows_nan,
    }
    for name in filter(unserved.get, unserved):
        raise ValueError(f"Limits on size are for dense rows under 'euclidean' or 'cosine', and not for {name}.")
    limits = Limits.parse(size_min, size_max, k, values.shape[0], weights, advice)
    return Algorithm("transport", limits=limits) if limits else Algorithm()


def best_within_limits(runs: Runs, restarts: Iterable[Run]) -> Run:
    """Pick the best restart. With weights a run can break the limits, so the smallest breach wins before inertia."""
    data, limits = cast(InProcessDataset, runs.data), cast(Limits, runs.algorithm.limits)
    if len(limits.amounts):
        best, least_breach = None, 0
        for run in (_repaired(runs, each) if limits.breach(each.labels) else each for each in restarts):
            breach = limits.breach(run.labels)
            if best is None or breach < least_breach or (breach == least_breach and run.beats(best)):
                best, least_breach = run, breach
        assert best is not None
        return best._replace(labels=_checked_labels(data, limits, best.centres, best.labels))
    # Which of several equally cheap assignments is found depends on the assigner's past, so start anew like `predict`.
    best, assigner = best_of(restarts), data.assigner(len(limits.least), runs.algorithm)
    assigner.assign(best.centres)
    labels = assigner.labels()
    return best._replace(labels=labels, inertia=assigner.inertia(), weights=limits.sizes(labels).astype(np.float64))


def _repaired(runs: Runs, run: Run) -> Run:
    """Continue a run that broke the limits, now repairing any breach after each assignment."""
    later = runs._replace(algorithm=replace(runs.algorithm, repairs=True)).from_start(run.centres)
    first, second = run.history(), later.history()
    return later._replace(history=lambda: {name: np.concatenate([first[name], second[name]]) for name in first})


def predict_within(
    values: Any, weights: Array | None, centres: Array, algorithm: Algorithm, metric: Metric, n_threads: int | None
) -> Array:
    if not (limits := algorithm.limits):
        return apply.predict(values, centres, n_threads, metric)

    def assign(data: InProcessDataset) -> Array:
        data.check(len(centres), algorithm)
        assigner, exact = data.assigner(len(centres), replace(algorithm, repairs=True)), data.checked_centres(centres)
        assigner.assign(exact)
        return _checked_labels(data, limits, exact, assigner.labels())

    return with_dataset(values, weights, Purpose("check", metric, len(centres), algorithm), n_threads, assign)


def _checked_labels(data: InProcessDataset, limits: Limits, centres: Array, labels: Array) -> Array:
    """Raise if the labels break a limit. A row of zero weight counts towards none, so it gets its nearest centre."""
    limits.refuse(labels)
    if len(weightless := np.flatnonzero(limits.amounts == 0)):
        labels[weightless] = data.subset(weightless).nearest(centres)[0]
    return labels
