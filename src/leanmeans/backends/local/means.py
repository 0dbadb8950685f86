"""Moves each centre to the mean of its cluster, from the exact sums."""

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.grids import WIDTH
from leanmeans.core.interfaces import FarRows
from leanmeans.core.means import MeanMover, Means
from leanmeans.core.summary import Summary
from leanmeans.rows.kernels.sums import join, move_points, two_sum
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.threads import Job, Task, Team
from leanmeans.runtime.vector import (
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


class LocalMover(MeanMover):
    def __init__(self, centres: Array, summary: Summary, team: Team) -> None:
        super().__init__(centres, summary)
        self._team, self._sums = team, np.empty(0)

    def divide(self, sums: Array) -> int:
        if sums is not self._sums:
            k, d = self.old.shape
            job = Job(k, 8, (d + 8) * (8 + 2 * sums.shape[1]))
            self._sums, self._task = sums, Task(self._team, _average, job, sums, self.means, d)
        return sum(self._task.run())

    def move_rows(self, sums: Array, far: FarRows, targets: Array) -> None:
        points = self.summary.metric.nan.summands(far.values)
        move_points(points, far.weights, self.summary.grid, sums, far.labels, targets)


@helper
def _divide(sums: Array, cluster: int, j: int, weight: Vector, weight_rest: Vector) -> tuple[Vector, Vector]:
    """Return a mean and a correction to it. One step of long division brings their sum within an ulp."""
    high, low = join(sums, cluster, j)
    mean = high / weight
    return mean, ((high - mean * weight) - product_error(mean, weight) + low - mean * weight_rest) / weight


@helper
def _weight_present(sums: Array, cluster: int, lacked_at: int, d: int) -> tuple[Vector, Vector]:
    """Return the weight of the cluster's rows that have each of WIDTH columns, in two parts as from `join`.

    `lacked_at` is the column of the sums at which the weights that lack them begin: see `core/missing.py`.
    """
    high = low = full(0.0, WIDTH)
    for level in range(sums.shape[1]):
        lacked = load(sums, (cluster, level, lacked_at), WIDTH)
        high, error = two_sum(high, sums[cluster, level, d] - lacked)
        low += error
    return high, low


@kernel
def _average(queue: Queue, sums: Array, means: Means, d: int) -> int:
    n_empty = 0
    for block in blocks(queue):
        for cluster in range(block.start, block.stop):
            n_empty += average_cluster(sums, means, cluster, d)
    return n_empty


@helper
def average_cluster(sums: Array, means: Means, cluster: int, d: int) -> bool:
    """Fill in the cluster's part of `means`, and return whether it is empty."""
    high, low = join(sums, cluster, d & -WIDTH)
    weight, weight_rest = lane_of(high, d & WIDTH - 1), lane_of(low, d & WIDTH - 1)
    squares = relative_inertia = full(0.0, WIDTH)
    for j in range(0, d * (weight > 0), WIDTH):
        held, held_rest, share = full(weight, WIDTH), full(weight_rest, WIDTH), full(1.0, WIDTH)
        if means.allows_nan:
            held, held_rest = _weight_present(sums, cluster, means.old.shape[1] + j, d)
            share = held / weight
        mean, correction = _divide(sums, cluster, j, held, held_rest)
        old = load(means.old, (cluster, j), WIDTH)
        mean, correction = where(held > 0, mean, old), where(held > 0, correction, 0)
        store(means.new, (cluster, j), mean + correction)
        to_old, to_reference = (mean - old) + correction, (mean - load(means.reference, j, WIDTH)) + correction
        relative_inertia += (to_old * to_old - to_reference * to_reference) * share
        squares += where(count_from(j, WIDTH) < d, mean * mean, 0)
    norm = root(total(squares)) if means.on_sphere else 1.0
    means.measures[0, cluster] = _finish(means, cluster, d, weight > 0 and norm > 1e-100, norm)
    means.measures[1, cluster], means.weights[cluster] = weight * total(relative_inertia), weight + weight_rest
    return weight <= 0


@helper
def _finish(means: Means, cluster: int, d: int, moves: bool, norm: float) -> float:
    """Scale and round a new centre, or keep the old one. Return the squared shift."""
    shift = full(0.0, WIDTH)
    for j in range(0, d, WIDTH):
        new = old = load(means.old, (cluster, j), WIDTH)
        if moves:
            new = load(means.new, (cluster, j), WIDTH)
            if means.on_sphere:
                new = where(count_from(j, WIDTH) < d, new / norm, 1)
            if means.is_float32:
                new = cast(cast(new, np.float32), np.float64)
        store(means.new, (cluster, j), new)
        shift += (new - old) * (new - old)
    return total(shift)
