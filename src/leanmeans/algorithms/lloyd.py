"""Lloyd's assignment: every row against every centre. It keeps nothing between iterations."""

import numpy as np

from leanmeans.algorithms.assigner import ShardAssigner
from leanmeans.algorithms.effort import search_cost
from leanmeans.algorithms.ledger import Ledger, Log, close_span, relabel_lanes
from leanmeans.core.arrays import Array
from leanmeans.core.interfaces import Work
from leanmeans.rows.copies.tiled import tiled_rows
from leanmeans.rows.interface import BLOCK, SAFE_COST, Centres, Rows, Scratch, score_all
from leanmeans.rows.kernels.nearest import best_two, first_lanes, list_all, pad_list, record_ranking, settle_lanes
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import TILE
from leanmeans.runtime.threads import Job, PerThread, Task, Team, rows_per_block
from leanmeans.runtime.vector import Vector, bits, load, magnitude, store

_SHORTEST_BLOCK = 2e4  # cycles
_NO_MOVES, _NO_SPANS = np.empty((0, 3), np.uint32), np.empty((0, 2), np.int64)


class Lloyd(ShardAssigner):
    name = "lloyd"

    def __init__(self, ledger: Ledger, is_tiled: bool = False) -> None:
        super().__init__(ledger)
        rows, k = self.shard.rows, self.k
        job, scratch = search_job(rows, k), PerThread(lambda: rows.scratch(k))
        self.log = ledger.open_log(job.n_blocks)
        self.is_tiled, self.last_work = is_tiled, Work(0, 0, 0)
        scored = tiled_rows(self.shard) if is_tiled else rows
        self.task = Task(self.shard.team, _assign, job, scored, self.centres, self.log, scratch)

    def update_ledger(self) -> Work:
        n_changed = sum(self.task.run())
        self.ledger.post(n_changed)
        self.last_work = Work(n_changed, self.task.job.size * self.k, 0)
        return self.last_work


def search_job(rows: Rows, k: int, n_blocks: int = 32) -> Job:
    n, row_cost = rows.shape[0], search_cost(rows, k)
    return Job(n, rows_per_block(row_cost, min(BLOCK, max(n // n_blocks, int(_SHORTEST_BLOCK / row_cost)))), row_cost)


def label_rows(rows: Rows, centres: Centres, team: Team) -> tuple[Array, bool]:
    """Each row's nearest centre, as uint32, and whether every row had a finite cost."""
    n, k = rows.shape[0], len(centres.ids)
    labels = np.empty(n + TILE, np.uint32)
    scratch = PerThread(lambda: rows.scratch(k))
    team.run(_assign, search_job(rows, k), rows, centres, Log(labels, _NO_MOVES, _NO_SPANS), scratch)
    return labels[:n], not any(each.n_lost[0] for each in scratch.made)


@kernel
def _assign(queue: Queue, rows: Rows, centres: Centres, log: Log, scratch: Scratch) -> int:
    n_changed = 0
    for block in blocks(queue):
        count = list_all(scratch.picks, block.start, block.stop)
        pad_list(scratch.picks, count)
        slot = block.start
        for at in range(0, count, TILE):
            labels = _nearest(rows, at, centres, scratch)
            if len(log.moves):
                changed = ~bits(labels == load(log.labels, block.start + at, TILE)) & first_lanes(count - at)
                slot = relabel_lanes(log, slot, scratch.picks, at, changed, labels)
            else:
                store(log.labels, block.start + at, labels)
        if len(log.moves):
            n_changed += close_span(log, block.number, block.start, slot)
    return n_changed


@helper
def _nearest(rows: Rows, at: int, centres: Centres, scratch: Scratch) -> Vector:
    """Return the labels that `find_nearest` would, but work out its bounds only if the scores leave a doubt."""
    leeway, margin = score_all(rows, scratch.picks, at, centres, scratch), rows.margin
    ranking = best_two(scratch.scores, 0, len(centres.ids))
    reach = (ranking.best + leeway.high) * margin.stretch
    is_sure = (magnitude(reach) < SAFE_COST) & (reach < (ranking.second + leeway.low) * margin.shrink)
    if bits(is_sure) == first_lanes(TILE):
        return ranking.position  # these centres are never reordered
    unsure = record_ranking(rows, centres, ranking, leeway, scratch)
    settle_lanes(rows, scratch.picks, at, centres, unsure, leeway, scratch)
    return load(scratch.label, 0, TILE)
