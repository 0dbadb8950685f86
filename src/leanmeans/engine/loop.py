"""The one loop. Only it averages, refills and stops; every algorithm and back end is an assigner behind it."""

import time
from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.assigner import Assigner
from leanmeans.engine.history import History, Iteration, compile_history
from leanmeans.engine.progress import SILENT, Progress
from leanmeans.engine.summary import Summary
from leanmeans.kernels.arrays import Array
from leanmeans.kernels.sums import Means, average, move_points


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


def converge(
    assigner: Assigner, centres: Array, summary: Summary, stopping: Stopping, progress: Progress = SILENT
) -> Run:
    iterations: list[Iteration] = []
    reference = None
    while len(iterations) < stopping.max_iter:
        began = time.perf_counter()
        tally = assigner.assign(centres)
        if reference is None:
            reference = overall_mean(tally.sums, summary.d)
        filled = means = average(tally.sums, centres, reference)
        if means.n_empty:
            filled = average(refilled(tally.sums, means, assigner, summary), centres, reference)
        assigned, centres = centres, rounded(filled.values, summary.dtype)
        shift = float(np.square(centres - assigned).sum())
        iterations.append(Iteration(tally.algorithm, means.excess, shift, *tally.work, time.perf_counter() - began))
        progress.step(f"{tally.algorithm}: {tally.work.n_changed:,} rows moved")
        if shift <= stopping.shift or tally.work.n_changed <= stopping.n_changed:
            break
    if not np.array_equal(centres, assigned):  # labels and inertia must belong to the centres that we return
        means = average(assigner.assign(centres).sums, centres, reference)
    inertia = assigner.inertia()
    return Run(centres, inertia, means.weights, compile_history(iterations, inertia, means.excess), assigner)


def overall_mean(sums: Array, d: int) -> Array:
    origin = np.zeros((1, d))
    return average(sums.sum(axis=0, keepdims=True), origin, origin[0]).values[0].copy()


def rounded(centres: Array, dtype: np.dtype) -> Array:
    return centres.astype(dtype, copy=False).astype(np.float64, order="C")


def refilled(sums: Array, means: Means, assigner: Assigner, summary: Summary) -> Array:
    """The sums after the empty clusters, in order, take the farthest rows. The labels stay as they are."""
    empty = np.flatnonzero(means.weights == 0)
    far = assigner.farthest(len(empty))
    sums = sums.copy()
    move_points(far.values, far.weights, summary.grid, sums, far.labels, empty)
    return sums
