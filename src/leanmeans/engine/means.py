"""Moves each centre to the mean of its cluster, from the exact sums."""

from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.assigner import FarRows
from leanmeans.engine.summary import Summary
from leanmeans.kernels.arrays import Array, round_up
from leanmeans.kernels.jit import helper, kernel
from leanmeans.kernels.queue import Queue, blocks
from leanmeans.kernels.sums import WIDTH, join, move_points
from leanmeans.kernels.threads import Job, Task, Team
from leanmeans.kernels.vector import (
    Vector,
    cast,
    count_from,
    full,
    lane_of,
    load,
    product_error,
    root,
    store,
    total,
    where,
)


class Move(NamedTuple):
    """From old centres to new. They are padded with ones to the width of the sums."""

    old: Array
    new: Array  # rounded to the working dtype; an empty cluster keeps its centre
    weights: Array  # (k,)
    measures: Array  # (2, k): each centre's squared shift, and its cluster's excess
    reference: Array  # a cluster's excess is its squared error at its old centre, less that at this point
    is_float32: bool
    on_sphere: bool  # new centres are scaled to unit length


class Mover:
    def __init__(self, centres: Array, summary: Summary, team: Team) -> None:
        k, d = centres.shape
        old, new = np.ones((2, k, round_up(d + 1, WIDTH)))
        rules = summary.dtype == np.float32, summary.metric.on_sphere
        self.move = Move(old, new, np.empty(k), np.empty((2, k)), np.ones(old.shape[1]), *rules)
        self.old, self.new, self.weights = old[:, :d], new[:, :d], self.move.weights
        self.new[:] = centres
        self.summary, self.team, self._sums = summary, team, np.empty(0)

    def advance(self) -> Array:
        """Make the new centres the old, and return them."""
        self.move.old[...] = self.move.new
        return self.old

    def find_centres(self, sums: Array) -> tuple[int, float, float]:
        """Return how many clusters are empty, the summed squared shift, and the excess."""
        n_empty, shift, excess = self.average(sums)
        if other_excess := self.summary.metric.excess:
            excess = other_excess(sums.sum(axis=1)[:, : self.old.shape[1]], self.weights, self.old)
        return n_empty, shift, excess

    def weigh(self, sums: Array) -> float:
        """Find the clusters' weights, and return the excess."""
        return self.find_centres(sums)[2]

    def refill(self, sums: Array, empty: Array, far: FarRows) -> float:
        """Find the centres again, as if these rows belonged to the empty clusters. Return the shift."""
        sums = sums.copy()
        move_points(far.values, far.weights, self.summary.grid, sums, far.labels, empty)
        return self.average(sums)[1]

    def average(self, sums: Array) -> tuple[int, float, float]:
        (k, d), n_slices = self.old.shape, sums.shape[1]
        if not self._sums.size:  # the mean of all rows is the reference that cancels least
            whole = sums.sum(axis=(0, 1))
            self.move.reference[:d] = whole[:d] / whole[d]
        if sums is not self._sums:
            job = Job(k, 8, (d + 8) * (8 + 2 * n_slices))
            self._sums, self._task = sums, Task(self.team, _average, job, sums, self.move, d)
        n_empty = sum(self._task.run())
        shift, excess = np.add.reduce(self.move.measures, axis=1).tolist()
        return n_empty, shift, excess


@helper
def _divide(sums: Array, cluster: int, j: int, weight: float, weight_rest: float) -> tuple[Vector, Vector]:
    """A mean and its correction. One step of long division brings their sum within an ulp."""
    high, low = join(sums, cluster, j)
    mean = high / weight
    return mean, ((high - mean * weight) - product_error(mean, weight) + low - mean * weight_rest) / weight


@kernel
def _average(queue: Queue, sums: Array, move: Move, d: int) -> int:
    n_empty = 0
    for block in blocks(queue):
        for cluster in range(block.start, block.stop):
            high, low = join(sums, cluster, d & -WIDTH)
            weight, weight_rest = lane_of(high, d & WIDTH - 1), lane_of(low, d & WIDTH - 1)
            squares = excess = full(0.0, WIDTH)
            for j in range(0, d * (weight > 0), WIDTH):
                mean, correction = _divide(sums, cluster, j, weight, weight_rest)
                store(move.new, (cluster, j), mean + correction)
                to_old = (mean - load(move.old, (cluster, j), WIDTH)) + correction
                to_reference = (mean - load(move.reference, j, WIDTH)) + correction
                excess += to_old * to_old - to_reference * to_reference
                squares += where(count_from(j, WIDTH) < d, mean * mean, 0)
            norm = root(total(squares)) if move.on_sphere else 1.0
            move.measures[0, cluster] = _finish(move, cluster, d, weight > 0 and norm > 1e-100, norm)
            move.measures[1, cluster], move.weights[cluster] = weight * total(excess), weight + weight_rest
            n_empty += weight <= 0
    return n_empty


@helper
def _finish(move: Move, cluster: int, d: int, moves: bool, norm: float) -> float:
    """Scale and round a new centre, or keep the old one. Return the squared shift."""
    shift = full(0.0, WIDTH)
    for j in range(0, d, WIDTH):
        new = old = load(move.old, (cluster, j), WIDTH)
        if moves:
            new = load(move.new, (cluster, j), WIDTH)
            if move.on_sphere:
                new = where(count_from(j, WIDTH) < d, new / norm, 1)
            if move.is_float32:
                new = cast(cast(new, np.float32), np.float64)
        store(move.new, (cluster, j), new)
        shift += (new - old) * (new - old)
    return total(shift)
