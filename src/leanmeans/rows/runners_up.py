"""Each row's cost at the nearest centre other than its own."""

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.rows.interface import INFINITY, Centres, Rows, Scratch, cost, load_tile, score_tile
from leanmeans.rows.nearest import best_two, list_all, pad_list, record_ranking, settle_lanes
from leanmeans.runtime.jit import kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import TILE
from leanmeans.runtime.threads import Job, PerThread, Team
from leanmeans.runtime.vector import minimum


def runner_up_costs(rows: Rows, centres: Centres, labels: Array, team: Team, job: Job) -> Array:
    costs = np.empty(rows.shape[0])
    team.run(_find, job, rows, centres, labels, costs, PerThread(lambda: rows.scratch(len(centres.ids))))
    return costs


@kernel
def _find(queue: Queue, rows: Rows, centres: Centres, labels: Array, costs: Array, scratch: Scratch) -> None:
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
            settle_lanes(rows, picks, at, centres, unsure, leeway, scratch)
            for lane in range(minimum(count - at, TILE)):
                costs[picks[at + lane]] = cost(rows, picks[at + lane], centres, scratch.label[lane])
