"""The one loop. Only it averages, refills and stops; every algorithm and back end is an assigner behind it."""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.compiling import working_seconds
from leanmeans.core.history import History, compile_history
from leanmeans.core.interfaces import Assigner, Dataset, Mover
from leanmeans.core.progress import SILENT, Progress


class Stopping(NamedTuple):
    max_iter: int
    shift: float  # stop when the summed squared shift is at most this,
    n_changed: float  # or when at most this many rows change cluster
    per_variance: bool = False  # `shift` is a share of the columns' mean variance

    def is_met(self, data: Dataset, shift: float, n_changed: int) -> bool:
        if shift == 0 or n_changed <= self.n_changed:
            return True
        if not self.per_variance:
            return shift <= self.shift
        # The variance takes a pass over the rows, and many runs end before it matters.
        return shift <= self.shift * data.summary.most_variance and shift <= self.shift * data.mean_variance


class Run(NamedTuple):
    centres: Array  # float64, though rounded to the working dtype
    inertia: float
    weights: Array  # of each cluster
    history: History
    labels: Any  # as the assigner gave them

    def beats(self, other: "Run") -> bool:
        return is_clearly_less(self.inertia, other.inertia)


def is_clearly_less(inertia: float, other: float) -> bool:
    """A lead within rounding does not count, so that a clustering keeps its first numbering on any back end."""
    return inertia < other * (1 - 1e-11)


def best_of(runs: Iterable[Run]) -> Run:
    return functools.reduce(lambda best, run: run if run.beats(best) else best, runs)


def converge(data: Dataset, assigner: Assigner, centres: Array, stopping: Stopping, progress: Progress = SILENT) -> Run:
    mover, iterations, excess = iterate(data, assigner, centres, stopping, progress)
    inertia = assigner.inertia()
    history = compile_history(iterations, inertia, excess)
    return Run(mover.old.copy(), inertia, mover.weights, history, assigner.labels())


def iterate(
    data: Dataset, assigner: Assigner, centres: Array, stopping: Stopping, progress: Progress = SILENT
) -> tuple[Mover, list[tuple[Any, ...]], float]:
    """Return the mover, whose `old` centres are those of the assigner's labels, the iterations, and the last excess."""
    mover, iterations = data.mover(centres, assigner), []
    for _ in range(stopping.max_iter):
        began = working_seconds()
        sums, work, algorithm = assigner.assign(mover.advance())
        n_empty, shift, excess = mover.find_centres(sums)
        if n_empty:
            # The empty clusters, in order, take the farthest rows. The assigner's labels stay as they are.
            far = assigner.farthest(n_empty)
            shift = mover.refill(sums, np.flatnonzero(mover.weights == 0), far)
        iterations.append((algorithm, excess, shift, *work, working_seconds() - began))
        progress.step("{}: {:,} rows moved", algorithm, work.n_changed)
        is_perfect = n_empty and far.costs[0] == 0  # every row is on its centre, and there are centres to spare
        if is_perfect or stopping.is_met(data, shift, work.n_changed):
            break
    if n_empty or not np.array_equal(mover.new, mover.old):
        excess = mover.weigh(assigner.assign(mover.advance()).sums)
    return mover, iterations, excess
