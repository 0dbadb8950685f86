"""A whole fit in batches, and one batch of a stream."""

import copy
from typing import Any, NamedTuple

import numpy as np

from leanmeans.backends.choice import with_dataset
from leanmeans.core.algorithm import Algorithm
from leanmeans.core.arrays import Array, is_sparse, ranked
from leanmeans.core.float_mode import in_default_mode
from leanmeans.core.interfaces import Batch, InProcessDataset, Purpose
from leanmeans.core.loop import Stopping, best_of, converge
from leanmeans.core.progress import SILENT, Progress
from leanmeans.core.warning import warn
from leanmeans.methods.batches.memory import Memory, Stream, learn
from leanmeans.methods.batches.options import BatchOptions
from leanmeans.methods.batches.plan import Plan
from leanmeans.methods.batches.training import are_moves_due, move_centres, train
from leanmeans.methods.fit import check_k, initial_centres

_SEEDING_ROUNDS = 4
_TRIALS, _TRIAL, _ROWS_FOR_TRIALS = 3, Stopping(10, 0, 0), 20  # the last, for each row of the sample
_SEEDED_CENTRES = 256  # with more, "auto" draws many at once


class Learnt(NamedTuple):
    centres: Array  # in the working dtype
    labels: Array | None
    inertia: float
    n_iter: int
    stream: Stream


@in_default_mode
def fit_in_batches(
    values: Any,
    weights: Array | None,
    k: int,
    options: BatchOptions,
    random: np.random.RandomState,
    n_threads: int | None,
    with_labels: bool = True,
    progress: Progress = SILENT,
) -> Learnt:
    def run(data: InProcessDataset) -> Learnt:
        summary, plan = data.summary, Plan.of(data.values, k, options)  # rows with no direction are gone
        centres = _start(data, k, options, plan.batch_size, random, progress)
        stream, cost = train(data, centres, plan, options, random, progress)
        whole_weight = float(data.weights.sum()) if len(data.weights) else summary.n
        per_row = float(summary.weighting.outward(whole_weight / summary.n))
        stream.memory.fade(per_row)  # into the user's weights, for `partial_fit`
        n_iter = -(-stream.n_steps * plan.batch_size // summary.n)
        return _outcome(data, centres, stream, n_iter, None if with_labels else cost * whole_weight)

    foreseen = Plan.of(values, k, options)
    n_passes = 1 + foreseen.n_steps * foreseen.batch_size / values.shape[0]
    return with_dataset(
        values, weights, Purpose("batches", options.metric, k, n_runs=n_passes, random=random), n_threads, run
    )


def fit_one_batch(
    values: Any,
    weights: Array | None,
    k: int,
    options: BatchOptions,
    so_far: tuple[Array, Stream | None] | None,
    random: np.random.RandomState,
    n_threads: int | None,
    with_labels: bool,
) -> Learnt:
    """Each centre is the running mean of its rows, as in scikit-learn. `so_far` is left as it is."""

    def run(data: InProcessDataset) -> Learnt:
        summary, rows = data.summary, np.flatnonzero(data.weights) if len(data.weights) else np.arange(data.summary.n)
        centres = data.checked_centres(so_far[0]) if so_far else _start(data, k, options, summary.n, random, SILENT)
        stream = copy.deepcopy(so_far and so_far[1]) or Stream(Memory.blank(len(centres)), int(random.randint(2**31)))
        rounded = centres.astype(summary.dtype).astype(np.float64)
        assigner = data.assigner(len(centres), Algorithm())
        outward = summary.weighting.outward
        sums, labels = outward(assigner.assign(rounded).sums.sum(axis=1)), assigner.labels()
        costs = data.costs(rounded, labels)
        learn(centres, stream.memory, sums, outward(np.bincount(labels, costs, len(centres))), summary.metric)
        stream.n_steps += 1
        if are_moves_due(stream, len(rows), options):
            draws = np.random.RandomState([stream.seed, stream.n_steps % 2**32])
            move_centres(data, centres, stream.memory, rows, Batch(sums, labels[rows], costs[rows]), options, draws)
        return _outcome(data, centres, stream, 0, None if with_labels else float(costs.sum()))

    return with_dataset(values, weights, Purpose("batches", options.metric, k, n_runs=2, random=random), n_threads, run)


def _start(
    data: InProcessDataset,
    k: int,
    options: BatchOptions,
    batch_size: int,
    random: np.random.RandomState,
    progress: Progress,
) -> Array:
    """The best of `n_init` seedings of a sample."""
    n, init, n_init, size = data.summary.n, options.init, options.n_init, options.init_size
    check_k(k, n, " that have a direction" if data.summary.metric.on_sphere else "")
    is_drawn = isinstance(init, str) or callable(init)
    if n_init == "auto":
        n_init = 3 if callable(init) or (is_drawn and init == "random") else 1
    if not is_drawn:
        if n_init > 1:
            warn(f"init gives the centres, so one run is made rather than n_init={n_init}.", RuntimeWarning)
        return initial_centres(data, k, init, random, progress)
    if size is not None and size < k:
        warn(f"init_size={size} should be larger than n_clusters={k}; it is raised.", RuntimeWarning)
    if size is None or size < k:
        size = 3 * (max(batch_size, k) if size is None else k)
    in_rounds = init == "auto" and k > _SEEDED_CENTRES
    is_cheap = not (in_rounds or is_sparse(data.values)) and n >= _ROWS_FOR_TRIALS * size
    has_trials = is_cheap and init == options.n_init == "auto"
    init, n_init = "k-means++" if init == "auto" else init, _TRIALS if has_trials else n_init
    pool = np.flatnonzero(data.weights) if len(data.weights) and np.count_nonzero(data.weights) >= k else np.arange(n)
    draws = np.random.default_rng(random.randint(2**31))
    sample = data if size >= len(pool) else data.subset(np.sort(draws.choice(pool, size, replace=False)))
    progress.begin("Seeding", k * n_init)
    starts = [
        _in_rounds(sample, k, random) if in_rounds else initial_centres(sample, k, init, random, progress)
        for _ in range(n_init)
    ]
    if has_trials:  # few centres stay in the optimum that they start in, and a seeding's own error says little of it
        return best_of(converge(sample, sample.assigner(k, Algorithm()), start, _TRIAL) for start in starts).centres
    inertias = np.array([sample.nearest(start)[1] if n_init > 1 else 0 for start in starts])
    return starts[ranked(inertias)[0]]


def _in_rounds(data: InProcessDataset, k: int, random: np.random.RandomState) -> Array:
    """k-means++ with many draws at once, and no choice among them."""
    potential, chosen = data.potential(1, 1), np.empty(0, np.int64)
    for count in np.diff(np.linspace(0, k, _SEEDING_ROUNDS + 1, dtype=np.int64)).tolist():
        drawn = potential.draw((np.arange(count) + random.random_sample()) / count)
        chosen = np.append(chosen, drawn if drawn[0] >= 0 else np.full(count, chosen[0]))
        if len(chosen) < k:
            potential.absorb(data.take(chosen[-count:]))
    return data.take(chosen)


def _outcome(data: InProcessDataset, centres: Array, stream: Stream, n_iter: int, estimate: float | None) -> Learnt:
    """With an estimate of the inertia, the rows are not labelled."""
    centres = centres.astype(data.summary.dtype)
    if estimate is not None:
        return Learnt(centres, None, float(data.summary.reported(estimate)), n_iter, stream)
    labels, inertia = data.nearest(centres.astype(np.float64))
    return Learnt(centres, data.user_labels(centres, labels), float(data.summary.reported(inertia)), n_iter, stream)
