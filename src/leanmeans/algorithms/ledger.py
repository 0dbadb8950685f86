"""The ledger holds a shard's labels and each cluster's exact sums, kept up to date by Hamerly's delta updates.

An algorithm only logs the rows that change cluster. The ledger then moves their sums.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.effort import MERGING_A_SUM, move_cost
from leanmeans.core.arrays import Array, aligned
from leanmeans.core.grids import WIDTH
from leanmeans.rows.interface import Rows, fetch_ahead
from leanmeans.rows.kernels.nearest import first_lanes
from leanmeans.rows.kernels.sums import add_row, transfer
from leanmeans.rows.shard import Shard
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import TILE
from leanmeans.runtime.threads import WORTH_A_THREAD, Job, PerThread, Task
from leanmeans.runtime.vector import Vector, bits, first_bit, lane_of, load, take

_AHEAD = 16  # a row is prefetched this many moves ahead
NO_NODES = np.empty((0, 0, 0))


class Log(NamedTuple):
    """One iteration's changes. A block of rows writes its moves from its own first row on, so blocks never meet."""

    labels: Array  # uint32; k until a row is first assigned
    moves: Array  # uint32 (n, 3): a row, or n + a tree node; its old cluster; its new one
    spans: Array  # int64 (blocks, 2): the part of `moves` that each block wrote


@helper
def log_move(log: Log, slot: int, item: int, source: int, target: int) -> int:
    """Write a move at `slot`, and return the next free slot: the same one if the cluster does not change."""
    log.moves[slot, 0], log.moves[slot, 1], log.moves[slot, 2] = item, source, target
    return slot + (source != target)


@helper
def relabel(log: Log, slot: int, row: int, label: int) -> int:
    slot = log_move(log, slot, row, log.labels[row], label)
    log.labels[row] = label
    return slot


@helper
def relabel_tile(log: Log, slot: int, picks: Array, at: int, count: int, labels: Vector) -> int:
    """Give new labels to the tile of `picks[:count]` that starts at `at`."""
    changed = ~bits(labels == take(log.labels, picks, at, TILE)) & first_lanes(count - at)
    return relabel_lanes(log, slot, picks, at, changed, labels)


@helper
def relabel_lanes(log: Log, slot: int, picks: Array, at: int, changed: int, labels: Vector) -> int:
    while changed:
        lane = first_bit(changed)
        changed &= changed - 1
        slot = relabel(log, slot, picks[at + lane], lane_of(labels, lane))
    return slot


@helper
def close_span(log: Log, number: int, start: int, slot: int) -> int:
    """Record which moves a block wrote, and return how many. Every block must do this, or its moves are not posted."""
    log.spans[number, 0], log.spans[number, 1] = start, slot
    return slot - start


class Ledger:
    def __init__(self, shard: Shard, k: int) -> None:
        n = shard.rows.shape[0]
        self.shard, self.k = shard, k
        self.labels = np.full(n + TILE, k, np.uint32)
        self.labels[n:] = 0
        self.moves = np.empty((n, 3), np.uint32)
        self.sums = aligned((k, *shard.grid.shape), np.float64)
        self.is_blank = True
        self._sums = PerThread(partial(aligned, self.sums.shape, np.float64), self.sums)
        self._move_cost = move_cost(shard.rows, len(shard.grid))

    def open_log(self, n_blocks: int, labels: Array | None = None, node_sums: Array = NO_NODES) -> Log:
        """Make a log for the algorithm that takes over. A tree keeps labels of its own, and moves whole nodes."""
        shard, spans = self.shard, np.zeros((n_blocks, 2), np.int64)
        log = Log(self.labels if labels is None else labels, self.moves, spans)
        job = Job(n_blocks, 1, self._move_cost * shard.rows.shape[0] / n_blocks)
        self._post = Task(shard.team, _post, job, shard.rows, shard.weights, shard.grid, log, node_sums, self._sums)
        return log

    def post(self, n_moves: int) -> None:
        """Apply the logged moves to the sums."""
        # Another thread needs sums of its own, which must then be added in.
        n_threads = int(n_moves * self._move_cost / (WORTH_A_THREAD + MERGING_A_SUM * self.sums.size))
        self._post.run(cost=n_threads * WORTH_A_THREAD)
        for private in self._sums.made[1:n_threads]:
            self.sums += private
            private[:] = 0
        self.is_blank = False


@kernel
def _post(queue: Queue, rows: Rows, weights: Array, grid: Array, log: Log, node_sums: Array, sums: Array) -> None:
    n = len(log.moves)
    for block in blocks(queue):
        start, stop = log.spans[block.number, 0], log.spans[block.number, 1]
        for slot in range(start - _AHEAD, stop):  # spans are often short, so their first rows are fetched too
            if slot + _AHEAD < stop and log.moves[slot + _AHEAD, 0] < n:
                fetch_ahead(rows, log.moves[slot + _AHEAD, 0])
            if slot < start:
                continue
            item, source, target = log.moves[slot, 0], log.moves[slot, 1], log.moves[slot, 2]
            if item < n:
                add_row(rows, item, weights, grid, sums, source, target)
                continue
            for level in range(len(grid)):
                for j in range(0, grid.shape[1], WIDTH):
                    transfer(load(node_sums, (item - n, level, j), WIDTH), sums, level, j, source, target)
