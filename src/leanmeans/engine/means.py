"""Moves each centre to the mean of its cluster, from the exact sums."""

from typing import NamedTuple

import numpy as np

from leanmeans.kernels.arrays import Array, round_up
from leanmeans.kernels.jit import helper, kernel
from leanmeans.kernels.queue import Queue, blocks
from leanmeans.kernels.sums import WIDTH, join
from leanmeans.kernels.threads import Job, Task, Team
from leanmeans.kernels.vector import Vector, cast, full, lane_of, load, product_error, store, total


class Move(NamedTuple):
    """From old centres to new. They are padded with ones to the width of the sums."""

    old: Array
    new: Array  # rounded to the working dtype; an empty cluster keeps its centre
    weights: Array  # (k,)
    measures: Array  # (2, k): each centre's squared shift, and its cluster's excess
    reference: Array  # a cluster's excess is its squared error at its old centre, less that at this point
    is_float32: bool


class Mover:
    def __init__(self, centres: Array, dtype: np.dtype, team: Team) -> None:
        k, d = centres.shape
        old, new = np.ones((2, k, round_up(d + 1, WIDTH)))
        self.move = Move(old, new, np.empty(k), np.empty((2, k)), np.ones(old.shape[1]), dtype == np.float32)
        self.old, self.new, self.weights = old[:, :d], new[:, :d], self.move.weights
        self.new[:] = centres
        self._team, self._sums = team, np.empty(0)

    def advance(self) -> Array:
        """Make the new centres the old, and return them."""
        self.move.old[...] = self.move.new
        return self.old

    def average(self, sums: Array) -> tuple[int, float, float]:
        """Find the new centres. Return how many clusters are empty, the summed squared shift, and the excess."""
        (k, d), n_slices = self.old.shape, sums.shape[1]
        if not self._sums.size:  # the mean of all rows is the reference that cancels least
            whole = sums.sum(axis=(0, 1))
            self.move.reference[:d] = whole[:d] / whole[d]
        if sums is not self._sums:
            job = Job(k, 32, (d + 8) * (6 + 2 * n_slices))
            self._sums, self._task = sums, Task(self._team, _average, job, sums, self.move, d)
        return sum(self._task.run()), *np.add.reduce(self.move.measures, axis=1).tolist()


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
            shift = excess = full(0.0, WIDTH)
            for j in range(0, d, WIDTH):
                new = old = load(move.old, (cluster, j), WIDTH)
                if weight > 0:
                    mean, correction = _divide(sums, cluster, j, weight, weight_rest)
                    new = (
                        cast(cast(mean + correction, np.float32), np.float64) if move.is_float32 else mean + correction
                    )
                    to_old, to_reference = (
                        (mean - old) + correction,
                        (mean - load(move.reference, j, WIDTH)) + correction,
                    )
                    excess += to_old * to_old - to_reference * to_reference
                    shift += (new - old) * (new - old)
                store(move.new, (cluster, j), new)
            move.weights[cluster] = weight + weight_rest
            move.measures[0, cluster], move.measures[1, cluster] = total(shift), weight * total(excess)
            n_empty += weight <= 0
    return n_empty
