"""Lloyd's assignment: every row against every centre. It keeps nothing between iterations."""

import numpy as np

from leanmeans.algorithms.assigner import ShardAssigner, Work, search_cost
from leanmeans.algorithms.ledger import Ledger, Log, close_span, relabel
from leanmeans.kernels.arrays import Array
from leanmeans.kernels.host import TILE
from leanmeans.kernels.jit import kernel
from leanmeans.kernels.nearest import find_nearest, first_lanes, list_all, pad_list
from leanmeans.kernels.queue import Queue, blocks
from leanmeans.kernels.rows import BLOCK, Centres, Rows, Scratch
from leanmeans.kernels.threads import Job, PerThread, Team, rows_per_block
from leanmeans.kernels.vector import bits, first_bit, load, minimum, store

_NO_MOVES, _NO_SPANS = np.empty((0, 3), np.uint32), np.empty((0, 2), np.int64)


class Lloyd(ShardAssigner):
    name = "lloyd"

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        rows = self.shard.rows
        self.job = search_job(rows, self.k)
        self.log = ledger.new_log(self.job.n_blocks)
        self.scratch = PerThread(lambda: rows.scratch(ledger.k))

    def update_ledger(self, centres: Array) -> Work:
        rows = self.shard.rows
        self.centres = rows.stage(centres)
        n_changed = sum(self.shard.team.run(_assign, self.job, rows, self.centres, self.log, self.scratch))
        self.ledger.apply(self.log, n_changed)
        return Work(n_changed, rows.shape[0] * self.k, 0)


def search_job(rows: Rows, k: int) -> Job:
    n, row_cost = rows.shape[0], search_cost(rows, k)
    return Job(n, rows_per_block(row_cost, min(BLOCK, n // 16)), row_cost)


def label_rows(rows: Rows, centres: Centres, team: Team) -> Array:
    """Each row's nearest centre, as uint32, or k for a row with no finite cost."""
    n, k = rows.shape[0], len(centres.ids)
    labels = np.empty(n + TILE, np.uint32)
    scratch = PerThread(lambda: rows.scratch(k))
    team.run(_assign, search_job(rows, k), rows, centres, Log(labels, _NO_MOVES, _NO_SPANS), scratch)
    return labels[:n]


@kernel
def _assign(queue: Queue, rows: Rows, centres: Centres, log: Log, scratch: Scratch) -> int:
    n_changed = 0
    for block in blocks(queue):
        count = list_all(scratch.picks, block.start, block.stop)
        pad_list(scratch.picks, count)
        slot = block.start
        for at in range(0, count, TILE):
            find_nearest(rows, scratch.picks, at, centres, scratch)
            found = load(scratch.label, 0, TILE)
            if len(log.moves) == 0:
                store(log.labels, block.start + at, found)
                continue
            changed = ~bits(found == load(log.labels, block.start + at, TILE)) & first_lanes(count - at)
            while changed:
                lane = first_bit(changed)
                changed &= changed - 1
                slot = relabel(log, slot, scratch.picks[at + lane], scratch.label[lane])
        if len(log.moves):
            n_changed += close_span(log, block.number, block.start, slot)
    return n_changed
