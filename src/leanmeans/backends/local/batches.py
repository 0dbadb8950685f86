"""Assigns batch after batch of a shard's rows, in memory that is laid out once."""

from dataclasses import replace

import numpy as np

from leanmeans.algorithms.bounds.screening import Screening
from leanmeans.algorithms.codings import coding_for_search, encoded, may_keep
from leanmeans.algorithms.effort import move_cost
from leanmeans.algorithms.ledger import Ledger
from leanmeans.algorithms.lloyd import Lloyd
from leanmeans.core.arrays import UNWEIGHTED, Array
from leanmeans.core.grids import WIDTH
from leanmeans.core.interfaces import Batch
from leanmeans.rows.copies.codes import Encoder
from leanmeans.rows.interface import Centres, Rows, cost, fetch_ahead
from leanmeans.rows.kernels.gathering import gather
from leanmeans.rows.kernels.sums import add_row
from leanmeans.rows.shard import Shard
from leanmeans.runtime.jit import kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.threads import Job, PerThread, Task
from leanmeans.runtime.vector import full, load, minimum, store

_BATCHES_IN_A_SHORT_PASS = 50
_CODED_CENTRES = 256  # the least k at which screening pays, since every batch encodes the centres again
_AHEAD = 3  # rows to prefetch ahead


class LocalBatches:
    """The compiled `Batches`. No row stays between batches, so only labels are kept, and sums are made afresh."""

    def __init__(self, whole: Shard, grid: Array, size: int, k: int) -> None:
        self._whole, self._k = whole.rows, k
        self._shard = replace(whole, rows=whole.rows.room_for(size), weights=UNWEIGHTED, grid=grid, copies={})
        self._coding = coding_for_search(whole, k, most_share=1.0) if k >= _CODED_CENTRES else None
        self._assigner: Screening | Lloyd | None = None
        is_often_read = whole.rows.shape[0] <= _BATCHES_IN_A_SHORT_PASS * size
        keeps_codes = self._coding and is_often_read and may_keep(whole, self._coding)
        self._codes = encoded(whole, self._coding).codes if self._coding and keeps_codes else None
        self._sums, self._costs = np.empty((k, grid.shape[1])), np.empty(size)

    def assign(self, rows: Array, centres: Array) -> Batch:
        self._whole.copy_into(self._shard.rows, rows, self._shard.team)
        if isinstance(self._assigner, Screening):
            self._renew_codes(self._assigner.encoder, rows)
        assigner = self._assigner = self._assigner or self._start()
        assigner.stage.move(centres)
        if isinstance(assigner, Screening):
            assigner.search(None)
        else:
            assigner.task.run()
        labels = assigner.labels()
        order = np.argsort(labels.astype(np.min_scalar_type(self._k)), kind="stable")  # short keys sort by radix
        self._sum.run(order, np.bincount(labels + 1, minlength=self._k + 1).cumsum())
        return Batch(self._sums, labels, self._costs)

    def blend(self, centres: Array, shares: Array, sums: Array, masses: Array, out: Array) -> None:
        job = Job(len(centres), 16, 3 * centres.shape[1])
        self._shard.team.run(_blend, job, centres, shares, sums, masses, out)

    def _start(self) -> Screening | Lloyd:
        (rows, grid), k = (self._shard.rows, self._shard.grid), self._k
        ledger = Ledger(self._shard, k)
        assigner = Screening(ledger, self._coding) if self._coding else Lloyd(ledger)
        job = Job(k, 1 + k // 256, rows.shape[0] / k * move_cost(rows, len(grid)) + grid.size)
        slices = PerThread(lambda: np.zeros((1, *grid.shape)))
        arguments = rows, assigner.centres, grid, UNWEIGHTED, slices, self._sums, self._costs
        self._sum = Task(self._shard.team, _sum_clusters, job, *arguments)
        return assigner

    def _renew_codes(self, encoder: Encoder, rows: Array) -> None:
        if self._codes is None:
            encoder.run()
        else:
            gather(self._codes.words, rows, encoder.codes.words, self._shard.team)
            np.take(self._codes.facts, rows, axis=1, out=encoder.codes.facts, mode="clip")


@kernel
def _sum_clusters(
    queue: Queue,
    rows: Rows,
    centres: Centres,
    grid: Array,
    no_weights: Array,
    slices: Array,
    sums: Array,
    costs: Array,
    order: Array,
    starts: Array,
) -> None:
    """Find the batch's costs and exact sums, a cluster at a time so that its centre and sums stay in the cache."""
    for block in blocks(queue):
        for cluster in range(block.start, block.stop):
            for place in range(starts[cluster], starts[cluster + 1]):
                fetch_ahead(rows, order[minimum(place + _AHEAD, len(order) - 1)])
                costs[order[place]] = cost(rows, order[place], centres, cluster)
                add_row(rows, order[place], no_weights, grid, slices, 1, 0)
            for j in range(0, grid.shape[1], WIDTH):
                joined = full(0.0, WIDTH)
                for level in range(len(grid)):
                    joined += load(slices, (0, level, j), WIDTH)
                    store(slices, (0, level, j), full(0.0, WIDTH))
                store(sums, (cluster, j), joined)


@kernel
def _blend(queue: Queue, centres: Array, shares: Array, sums: Array, masses: Array, out: Array) -> None:
    d = centres.shape[1]
    for block in blocks(queue):
        for cluster in range(block.start, block.stop):
            share, mass = shares[cluster], masses[cluster]
            for j in range(0, d & -WIDTH, WIDTH):
                blended = load(centres, (cluster, j), WIDTH) * share + load(sums, (cluster, j), WIDTH) / mass
                store(out, (cluster, j), blended)
            for j in range(d & -WIDTH, d):
                out[cluster, j] = centres[cluster, j] * share + sums[cluster, j] / mass
