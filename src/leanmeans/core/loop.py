"""Lloyd's loop: assign, average, refill empty clusters and stop. Each algorithm and back end is an assigner for it."""

import functools

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.compiling import working_seconds
from leanmeans.core.history import complete_history
from leanmeans.core.interfaces import Assigner, Dataset
from leanmeans.core.progress import SILENT, Progress
from leanmeans.core.runs import Run, Stopping


def converge(data: Dataset, assigner: Assigner, centres: Array, stopping: Stopping, progress: Progress = SILENT) -> Run:
    mover, iterations = data.mover(centres, assigner), []
    for _ in range(stopping.max_iter):
        began = working_seconds()
        sums, work, algorithm = assigner.assign(mover.advance())
        n_empty, shift, relative_inertia = mover.find_centres(sums)
        if n_empty:
            # The empty clusters, in order, take the farthest rows. The assigner's labels stay as they are.
            far = assigner.farthest(n_empty)
            shift = mover.refill(sums, np.flatnonzero(mover.weights == 0), far)
        iterations.append((algorithm, relative_inertia, shift, *work, working_seconds() - began))
        progress.step("{}: {:,} rows moved", algorithm, work.n_changed)
        is_perfect = n_empty and far.costs[0] == 0  # every row is on its centre, and there are centres to spare
        if is_perfect or _has_settled(data, stopping, shift, work.n_changed):
            break
    if n_empty or not np.array_equal(mover.new, mover.old):
        relative_inertia = mover.weigh(assigner.assign(mover.advance()).sums)
    inertia = assigner.inertia()
    history = functools.partial(complete_history, list(zip(*iterations, strict=True)), inertia, relative_inertia)
    return Run(mover.old.copy(), inertia, mover.weights, history, assigner.labels())


def _has_settled(data: Dataset, stopping: Stopping, shift: float, n_changed: int) -> bool:
    if shift == 0 or n_changed <= stopping.n_changed:
        return True
    # The exact variance takes a pass over the rows, and seldom matters.
    low, high = stopping.shifts(data.summary.variance_bounds)
    return shift <= low or (shift <= high and shift <= stopping.shift * data.mean_variance)
