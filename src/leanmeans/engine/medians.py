"""Moves each centre to the weighted median of its cluster, column by column, for the Manhattan metric.

Where the weight splits evenly between two values, the median is half way between them.
"""

import numpy as np

from leanmeans.algorithms.assigner import Assigner, FarRows
from leanmeans.algorithms.ledger import Shard
from leanmeans.engine.means import Mover
from leanmeans.engine.summary import Summary
from leanmeans.kernels.arrays import Array
from leanmeans.kernels.dense import DenseRows
from leanmeans.kernels.jit import helper, kernel
from leanmeans.kernels.queue import Queue, blocks
from leanmeans.kernels.threads import Job, PerThread
from leanmeans.kernels.vector import minimum


class MedianMover(Mover):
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
            room = PerThread(lambda: np.empty((2, 2, sizes.max() + 1)))
            job = Job(len(clusters) * d, 8, 20 * sizes[clusters].mean())
            starts = np.append(ends, len(labels))
            shard.team.run(
                _find_medians, job, shard.rows, shard.weights, clusters, members, starts, room, self._medians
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
    clusters: Array,
    members: Array,
    starts: Array,
    room: Array,
    medians: Array,
) -> None:
    d = medians.shape[1]
    for block in blocks(queue):
        for item in range(block.start, block.stop):
            cluster, j = clusters[item // d], item % d
            count, whole = 0, 0.0
            for i in range(starts[cluster], starts[cluster + 1]):
                weight = weights[members[i]] if len(weights) else 1.0
                room[0, 0, count], room[0, 1, count] = rows.values[members[i], j], weight
                count += weight > 0
                whole += weight
            medians[cluster, j] = _select(room, count, whole / 2)


@helper
def _select(room: Array, count: int, wanted: float) -> float:
    """Quickselect, with no branch on the values. The pairs of value and weight move between the halves of `room`."""
    side, ceiling, seed = 0, np.inf, 1
    while True:
        here, there = room[side], room[1 - side]
        seed = seed * 48271 % 2147483647
        pivot = here[0, seed % count]
        n_below = n_above = 0
        below = level = 0.0
        for i in range(count):
            value, weight = here[0, i], here[1, i]
            here[0, n_below], here[1, n_below] = there[0, n_above], there[1, n_above] = value, weight
            n_below, n_above = n_below + (value < pivot), n_above + (value > pivot)
            below, level = below + weight * (value < pivot), level + weight * (value == pivot)
        if n_below and below >= wanted:
            count, ceiling = n_below, pivot
        elif n_above and below + level < wanted:
            count, wanted, side = n_above, wanted - (below + level), 1 - side
        else:
            for i in range(n_above):
                ceiling = minimum(there[0, i], ceiling)
            return (pivot + ceiling) / 2 if below + level == wanted and ceiling < np.inf else pivot
