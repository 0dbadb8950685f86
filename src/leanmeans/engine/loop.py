"""The one loop. Only it averages, refills and stops; every algorithm and back end is an assigner behind it."""

import time
from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.assigner import Assigner
from leanmeans.engine.dataset import Dataset
from leanmeans.engine.history import History, compile_history
from leanmeans.engine.means import Mover
from leanmeans.engine.progress import SILENT, Progress
from leanmeans.kernels.arrays import Array
from leanmeans.kernels.sums import move_points


class Stopping(NamedTuple):
    max_iter: int
    shift: float  # stop when the summed squared shift is at most this,
    n_changed: float  # or when at most this many rows change cluster


class Run(NamedTuple):
    centres: Array  # float64, though rounded to the working dtype
    inertia: float
    weights: Array  # of each cluster
    history: History
    assigner: Assigner  # its last assignment was to these centres


def converge(data: Dataset, assigner: Assigner, centres: Array, stopping: Stopping, progress: Progress = SILENT) -> Run:
    mover, iterations = Mover(centres, data.summary.dtype, data.team), []
    for _ in range(stopping.max_iter):
        began = time.perf_counter()
        sums, work, algorithm = assigner.assign(mover.advance())
        n_empty, shift, excess = mover.average(sums)
        if n_empty:
            shift = mover.average(refilled(sums, mover.weights, assigner, data.summary.grid))[1]
        iterations.append((algorithm, excess, shift, *work, time.perf_counter() - began))
        progress.step("{}: {:,} rows moved", algorithm, work.n_changed)
        if shift <= stopping.shift or work.n_changed <= stopping.n_changed:
            break
    centres = mover.new.copy()
    if n_empty or not np.array_equal(centres, mover.old):  # labels and inertia belong to the centres that we return
        excess = mover.average(assigner.assign(mover.advance()).sums)[2]
    inertia = assigner.inertia()
    return Run(centres, inertia, mover.weights, compile_history(iterations, inertia, excess), assigner)


def refilled(sums: Array, weights: Array, assigner: Assigner, grid: Array) -> Array:
    """The sums after the empty clusters, in order, take the farthest rows. The labels stay as they are."""
    empty = np.flatnonzero(weights == 0)
    far, sums = assigner.farthest(len(empty)), sums.copy()
    move_points(far.values, far.weights, grid, sums, far.labels, empty)
    return sums
