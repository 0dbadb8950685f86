"""The float64 cost of each row at its own centre."""

import math

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.grids import summing_block
from leanmeans.rows.interface import Centres, Rows, cost, defined_cost
from leanmeans.runtime.jit import kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.threads import Job, Team

_NOT_KEPT = np.empty(0)


def total_cost(
    rows: Rows, weights: Array, centres: Centres, labels: Array, team: Team, keep: Array | None = None
) -> float:
    """The weighted sum of the costs. Blocks are fixed and their totals added exactly, so threads change no bit.

    `keep` receives each row's unweighted cost.
    """
    job = Job(rows.shape[0], summing_block(rows.width), rows.width + 8)
    totals = np.zeros(job.n_blocks)
    team.run(_sum_costs, job, rows, weights, centres, labels, totals, _NOT_KEPT if keep is None else keep)
    return math.fsum(totals.tolist())


@kernel
def _sum_costs(
    queue: Queue, rows: Rows, weights: Array, centres: Centres, labels: Array, totals: Array, keep: Array
) -> None:
    for block in blocks(queue):
        subtotal = 0.0
        for row in range(block.start, block.stop):
            value = cost(rows, row, centres, labels[row])
            subtotal += value * weights[row] if len(weights) else value
            if len(keep):
                keep[row] = value
        totals[block.number] = subtotal


def farthest_rows(
    rows: Rows, weights: Array, centres: Centres, labels: Array, team: Team, count: int
) -> tuple[Array, Array]:
    """Up to `count` rows of positive weight and their defined costs: greatest first, and lowest row on a tie."""
    costs = np.empty(rows.shape[0])
    total_cost(rows, weights, centres, labels, team, costs)
    if len(weights):
        costs[weights == 0] = -1
    cutoff = max(np.partition(costs, -count)[-count], 0) if count < len(costs) else 0
    contenders = np.flatnonzero(costs >= cutoff * (1 - 4 * rows.margin.close))
    costs = costs[contenders]
    job = Job(len(contenders), 64, 4 * rows.shape[1])
    team.run(_define_costs, job, rows, centres, labels, contenders, costs)
    order = np.argsort(-costs, kind="stable")[:count]
    return contenders[order], costs[order]


@kernel
def _define_costs(queue: Queue, rows: Rows, centres: Centres, labels: Array, chosen: Array, costs: Array) -> None:
    for block in blocks(queue):
        for i in range(block.start, block.stop):
            costs[i] = defined_cost(rows, chosen[i], centres, labels[chosen[i]])
