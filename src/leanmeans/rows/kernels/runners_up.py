"""Each row's nearest centre other than its own."""

import numpy as np

from leanmeans.core.arrays import Array, int64
from leanmeans.rows.interface import INFINITY, Centres, Rows, Scratch, load_tile, score_tile
from leanmeans.rows.kernels.nearest import best_two, list_all, list_contenders, pad_list, record_ranking, settle
from leanmeans.runtime.jit import kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import TILE
from leanmeans.runtime.threads import Job, PerThread, Team
from leanmeans.runtime.vector import lane_of, minimum


def runners_up(rows: Rows, centres: Centres, labels: Array, team: Team, job: Job) -> Array:
    found = np.empty(rows.shape[0], np.int32)
    team.run(_find, job, rows, centres, labels, found, PerThread(lambda: rows.scratch(len(centres.ids))))
    return found


@kernel
def _find(queue: Queue, rows: Rows, centres: Centres, labels: Array, found: Array, scratch: Scratch) -> None:
    picks, k = scratch.picks, len(centres.ids)
    for block in blocks(queue):
        count = list_all(picks, block.start, block.stop)
        pad_list(picks, count)
        for at in range(0, count, TILE):
            leeway = load_tile(rows, picks, at, scratch)
            score_tile(rows, picks, at, centres, (0, k), scratch)
            for lane in range(TILE):
                scratch.scores[labels[picks[at + lane]], lane] = INFINITY
            unsure = record_ranking(rows, centres, best_two(scratch.scores, 0, k), leeway, scratch)
            for lane in range(minimum(count - at, TILE)):
                row, label = picks[at + lane], int64(scratch.label[lane])
                if unsure >> lane & 1:
                    n_rivals = list_contenders(rows, lane, centres, lane_of(leeway.low, lane), labels[row], scratch)
                    label = settle(rows, row, centres, scratch.candidates, n_rivals)[0]
                found[row] = label
