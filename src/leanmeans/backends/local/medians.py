"""Moves each centre to the weighted median of its cluster, column by column, for the Manhattan metric.

Where the weight splits evenly between two values, the median is half way between them. Weights are compared
exactly, in slices on the grid of `core/grids.py`.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.backends.local.means import LocalMover
from leanmeans.core.arrays import Array
from leanmeans.core.interfaces import Assigner, FarRows
from leanmeans.core.summary import Summary
from leanmeans.rows.kernels.sums import split
from leanmeans.rows.kinds.dense import DenseRows
from leanmeans.rows.shard import Shard
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.threads import Job, PerThread
from leanmeans.runtime.vector import minimum


class Room(NamedTuple):
    """One thread's working memory. All but `lines` hold slices of a weight."""

    lines: Array  # (2, 1 + slices, rows): the values still in play and their weights, which move between two sides
    wanted: Array  # half of all the weight, less that of the values found to be too low
    past_below: Array  # by how much the weight below the pivot exceeds `wanted`,
    past_pivot: Array  # and that up to the pivot


class MedianMover(LocalMover):
    def __init__(self, centres: Array, summary: Summary, shard: Shard, assigner: Assigner) -> None:
        super().__init__(centres, summary, shard.team)
        self._shard, self._assigner = shard, assigner
        self._labels = np.full(shard.rows.shape[0], -1, np.int32)  # those that the medians were last found for
        self._medians = centres.copy()

    def find_centres(self, sums: Array) -> tuple[int, float, float]:
        n_empty = self.average(sums)[0]
        return n_empty, self._move_to_medians(self._assigner.labels().copy()), self._assigner.inertia()

    def weigh(self, sums: Array) -> float:
        self.average(sums)
        return self._assigner.inertia()

    def refill(self, sums: Array, empty: Array, far: FarRows) -> float:
        super().refill(sums, empty, far)
        labels = self._labels.copy()
        labels[far.rows] = empty[: len(far.rows)]
        return self._move_to_medians(labels)

    def _move_to_medians(self, labels: Array) -> float:
        (k, d), shard = self.old.shape, self._shard
        moved = np.flatnonzero(labels != self._labels)
        changed = np.zeros(k + 1, bool)
        changed[labels[moved]] = changed[self._labels[moved]] = True
        clusters = np.flatnonzero(changed[:k] & (self.weights > 0))
        self._labels = labels
        if len(clusters):
            sizes = np.bincount(labels, minlength=k)
            ends, members = np.cumsum(sizes), np.empty(len(labels), np.uint32)
            _sort_by_label(labels, ends, members)
            grid = self.summary.weight_grid
            room = PerThread(lambda: Room(np.empty((2, 1 + len(grid), sizes.max() + 1)), *np.empty((3, len(grid)))))
            job = Job(len(clusters) * d, 8, 20 * len(grid) * sizes[clusters].mean())
            starts = np.append(ends, len(labels))
            shard.team.run(
                _find_medians, job, shard.rows, shard.weights, grid, clusters, members, starts, room, self._medians
            )
        self.new[:] = np.where(self.weights[:, None] > 0, self._medians.astype(self.summary.dtype), self.old)
        return float(np.square(self.new - self.old).sum())


@kernel
def _sort_by_label(labels: Array, ends: Array, members: Array) -> None:
    """A counting sort, which turns the clusters' ends into their starts."""
    for row in range(len(labels) - 1, -1, -1):
        ends[labels[row]] -= 1
        members[ends[labels[row]]] = row


@kernel
def _find_medians(
    queue: Queue,
    rows: DenseRows,
    weights: Array,
    grid: Array,
    clusters: Array,
    members: Array,
    starts: Array,
    room: Room,
    medians: Array,
) -> None:
    d = medians.shape[1]
    for block in blocks(queue):
        for item in range(block.start, block.stop):
            cluster, j = clusters[item // d], item % d
            lines, count = room.lines[0], 0
            for i in range(starts[cluster], starts[cluster + 1]):
                lines[0, count] = rows.values[members[i], j]
                rest = weight = weights[members[i]] if len(weights) else 1.0
                for level in range(len(grid)):
                    lines[1 + level, count], rest = split(rest, grid[level])
                count += weight > 0
            for level in range(len(grid)):
                whole = 0.0
                for i in range(count):
                    whole += lines[1 + level, i]
                room.wanted[level] = whole / 2
            medians[cluster, j] = _select(room, count) if count else 0.0


@helper
def _select(room: Room, count: int) -> float:
    """Return the weighted median of `room.lines`, by quickselect with no branch on the values."""
    side, ceiling, seed = 0, np.inf, 1
    while True:
        here, there = room.lines[side], room.lines[1 - side]
        seed = seed * 48271 % 2147483647
        pivot = here[0, seed % count]
        n_below = n_above = 0
        for level in range(len(room.wanted) - 1, -1, -1):  # the values move last, with the first slice
            n_below = n_above = 0
            below = at_pivot = 0.0
            for i in range(count):
                value, weight = here[0, i], here[1 + level, i]
                here[1 + level, n_below] = there[1 + level, n_above] = weight
                if level == 0:
                    here[0, n_below] = there[0, n_above] = value
                n_below, n_above = n_below + (value < pivot), n_above + (value > pivot)
                below, at_pivot = below + weight * (value < pivot), at_pivot + weight * (value == pivot)
            room.past_below[level] = below - room.wanted[level]
            room.past_pivot[level] = below + at_pivot - room.wanted[level]
        if n_below and _signed_sum(room.past_below) >= 0:
            count, ceiling = n_below, pivot
        elif n_above and _signed_sum(room.past_pivot) < 0:
            count, side = n_above, 1 - side
            for level in range(len(room.wanted)):
                room.wanted[level] = -room.past_pivot[level]
        else:
            for i in range(n_above):
                ceiling = minimum(there[0, i], ceiling)
            return (pivot + ceiling) / 2 if _signed_sum(room.past_pivot) == 0 and ceiling < np.inf else pivot


@helper
def _signed_sum(slices: Array) -> float:
    """Add up slices, with the sign of the exact sum: the total rounds only once it outweighs all slices to come."""
    result = 0.0
    for level in range(len(slices)):
        result += slices[level]
    return result
