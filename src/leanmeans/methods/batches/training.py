"""The training loop of mini-batch k-means, which follows a `Plan` batch by batch."""

import math

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.interfaces import TIED, InProcessDataset, RowSource
from leanmeans.core.metrics import Metric
from leanmeans.core.progress import Progress
from leanmeans.methods.batches.memory import Assignment, Memory, Stream, learn, reassign, relocate
from leanmeans.methods.batches.options import BatchOptions
from leanmeans.methods.batches.plan import Plan, batches_of

_ROWS_BETWEEN_MOVES = 10  # for each centre, as in scikit-learn
_ROWS_BETWEEN_RELOCATIONS = 40


def anneal(data: InProcessDataset, centres: Array, random: np.random.RandomState, progress: Progress) -> Array:
    """Improve the centres of a finished fit by a longer and gentler plan of batches."""
    centres, options = centres.copy(), BatchOptions(metric=data.summary.metric)
    plan = Plan.of(data.values, len(centres), options, effort=2)._replace(loosening=0)
    train(data, centres, plan, options, random, progress)
    return centres.astype(data.summary.dtype).astype(np.float64)


def train(
    data: InProcessDataset,
    centres: Array,
    plan: Plan,
    options: BatchOptions,
    random: np.random.RandomState,
    progress: Progress,
) -> Stream:
    """Train the centres in place on the plan's batches. Return the state from which `partial_fit` can go on."""
    summary, k, size = data.summary, len(centres), plan.batch_size
    stream, batches = Stream(Memory.blank(k), int(random.randint(2**31))), data.batches(size, k)
    most_steps = plan.n_steps if options.max_no_improvement == "auto" else max(1, options.max_iter * summary.n // size)
    least_shift, patience = options.tol and options.tol * data.mean_variance, _Patience(2 * size / (summary.n + 1))
    # The rules for stopping early are scikit-learn's, and presume its running means. Centres that forget never settle.
    forgets = not (options.tol or isinstance(options.max_no_improvement, int))
    closing = np.zeros((k, summary.d + 1))
    rounded = centres.astype(summary.dtype)
    progress.begin("Learning", most_steps)
    for step, rows in zip(range(most_steps), batches_of(data, size, plan, random), strict=False):
        batch, before = batches.assign(rows, rounded), centres.copy() if least_shift else centres
        if plan.n_steps - plan.n_closing <= step < plan.n_steps:
            closing += batch.sums[:, : summary.d + 1]
        if forgets:
            plan.forget(stream.memory, step, k)
        learn(
            centres, stream.memory, batch.sums, np.bincount(batch.labels, batch.costs, k), summary.metric, batches.blend
        )
        stream.n_steps += 1
        if plan.moves_at(step, k) if options.reassignment_ratio == "auto" else are_moves_due(stream, size, options):
            move_centres(
                data, centres, stream.memory, Assignment(rows, batch.labels, batch.costs, size), options, random
            )
            if step >= plan.n_steps - plan.n_closing:
                closing[:] = 0
        if forgets and step == plan.n_steps - 1:
            _close(centres, stream.memory, closing, summary.metric)
        rounded[:] = centres
        patience.note(float(batch.costs.mean()))
        progress.step()
        has_settled = least_shift and step and float(np.square(centres - before).sum()) <= least_shift
        if has_settled or (
            isinstance(options.max_no_improvement, int) and step and patience.n_worse >= options.max_no_improvement
        ):
            break
    return stream


def _close(centres: Array, memory: Memory, sums: Array, metric: Metric) -> None:
    """Move each centre to the mean of its rows in the closing batches, if it had any, and forget its earlier rows."""
    is_kept = sums[:, -1] == 0
    errors = memory.errors * np.divide(sums[:, -1], memory.weights, out=np.zeros(len(sums)), where=memory.weights > 0)
    memory.fade(is_kept)
    learn(centres, memory, sums, errors, metric)


class _Patience:
    """A moving average of the batches' mean cost, and for how many steps it has not been at its lowest."""

    def __init__(self, pace: float) -> None:
        self._pace, self._lowest, self._n_seen = min(pace, 1), math.inf, 0
        self._smoothed, self.n_worse = 0.0, 0

    def note(self, cost: float) -> None:
        self._n_seen += 1
        if self._n_seen <= 2:  # the first is that of the seeds
            self._smoothed, self._lowest = cost, math.inf
        self._smoothed += self._pace * (cost - self._smoothed)
        self.n_worse = 0 if self._smoothed < self._lowest * (1 - TIED) else self.n_worse + 1
        self._lowest = min(self._smoothed, self._lowest)


def are_moves_due(stream: Stream, n_rows: int, options: BatchOptions, least_rows: int = 0) -> bool:
    """Count a batch's rows, and return whether it is time to move poorly used centres elsewhere.

    `least_rows` delays only the moves of `reassignment_ratio="auto"`. A number there means what scikit-learn's does.
    """
    weights, is_auto = stream.memory.weights, options.reassignment_ratio == "auto"
    stream.rows_since_moves += n_rows
    wait = max(len(weights) * _ROWS_BETWEEN_RELOCATIONS, least_rows) if is_auto else len(weights) * _ROWS_BETWEEN_MOVES
    is_due = stream.rows_since_moves >= wait
    if is_due := bool(options.reassignment_ratio) and (is_due or not (is_auto or weights.all())):
        stream.rows_since_moves = 0
    return is_due


def move_centres(
    source: RowSource,
    centres: Array,
    memory: Memory,
    seen: Assignment,
    options: BatchOptions,
    random: np.random.RandomState,
) -> int:
    if options.reassignment_ratio == "auto":
        return relocate(source, centres, memory, seen, random)
    return reassign(source, centres, memory, seen.rows, options.reassignment_ratio, random)
