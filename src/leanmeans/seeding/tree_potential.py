"""The potential of k-means++ for rows of few columns, in the order of the kd-tree that the iterations will use.

In that order a *run* of rows lies in a small box. A candidate can win none of them if the box is farther from it
than their greatest cost, so a round reads only the rows around its candidates, and reads them side by side.

All is float64. A box's cost adds up, in the same order, differences no larger than any row's, so it needs no margin.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.trees.kdtree import HIGH, LOW, Tree
from leanmeans.core.arrays import Array, round_up
from leanmeans.core.interfaces import TIED, Estimate
from leanmeans.rows.interface import fetch_ahead
from leanmeans.rows.kinds.euclidean import EuclideanRows
from leanmeans.rows.shard import Shard
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.threads import Job, Task
from leanmeans.runtime.vector import (
    Vector,
    bits,
    first_bit,
    full,
    greatest,
    lane_of,
    least,
    load,
    maximum,
    minimum,
    store,
    total,
)
from leanmeans.seeding.draws import Masses, block_weights, draw

_RUN = 64  # rows
_BLOCK = 1024  # rows in their own order, whose potential is kept as one sum
_STEP = 16  # rows, or boxes, taken at once: fixed, so that every host gets the same sums


class Runs(NamedTuple):
    """The rows in tree order, cut into runs of _RUN. The padding repeats the last row at cost 0."""

    points: Array  # (runs, d, _RUN)
    costs: Array  # (runs, _RUN)
    weights: Array  # the same, or empty
    row_at: Array  # uint32 (n,)
    boxes: Array  # (2, d, runs): LOW and HIGH
    worst: Array  # (runs,): the greatest cost


def tree_potential_bytes(shard: Shard) -> int:
    n, d = shard.rows.shape
    return n * (8 * d + 12) + shard.weights.nbytes


class TreePotential:
    """The potential in tree order. Threads take *shares*: interleaved sets of runs, each with sums of its own."""

    def __init__(self, shard: Shard, tree: Tree, n_candidates: int) -> None:
        (n, d), weights, team = shard.rows.shape, shard.weights, shard.team
        n_runs, n_shares = round_up(-(-n // _RUN), _STEP), min(1 + n // 20_000, 16)
        by_run = np.empty((n_runs, d, _RUN)), np.empty((n_runs, _RUN)), np.empty((n_runs * bool(len(weights)), _RUN))
        self._runs = runs = Runs(*by_run, tree.row_at[:n], np.empty((2, d, n_runs)), np.full(n_runs, np.inf))
        self._masses = Masses(
            n, _BLOCK, weights, np.empty(0), np.empty(n, np.uint32), block_weights(weights, n, _BLOCK)
        )
        team.run(_gather, Job(n_runs, 64, 40 * _RUN), shard.rows, weights, runs, self._masses.places)

        self._candidates, self._gains = np.empty((n_candidates, d)), np.zeros((n_shares, round_up(n_candidates, 8)))
        self._changes, self._n_chosen, self._last_sum = np.zeros((n_shares, len(self._masses.sums))), 0, 0.0
        job = Job(n_shares, 1, n_candidates * (d + 2) * n / n_shares)
        self._estimate = Task(team, _find_gains, job, runs, self._candidates, self._gains)
        self._choose = Task(team, _choose, job, runs, self._changes)

    def draw(self, fractions: Array) -> Array:
        return draw(self._masses, fractions)

    def estimate(self, candidates: Array) -> Estimate:
        self._candidates[:] = candidates
        if self._n_chosen == 0:
            return Estimate(np.zeros(1), 0.0)
        self._estimate.run(cost=len(candidates) * self._round_cost())
        self._exact = np.add.reduce(self._gains)[: len(candidates)]
        return Estimate(self._exact, 2 * TIED * self._exact.max())

    def gain(self, candidate: int) -> float:
        return float(self._exact[candidate])

    def choose(self, candidate: int) -> None:
        is_first, sums = self._n_chosen == 0, self._masses.sums
        if is_first:
            sums[:], self._masses = 0, self._masses._replace(costs=self._runs.costs.ravel())
        self._choose.run(self._candidates[candidate], is_first, cost=2 * self._round_cost())
        sums += np.add.reduce(self._changes)
        self._n_chosen += 1
        if is_first or sums.sum() < self._last_sum / 4096:  # before digits cancel
            if not is_first:
                weights, costs = self._masses.weights, self._masses.costs[self._masses.places]
                sums[:] = block_weights(costs * weights if len(weights) else costs, len(costs), _BLOCK)
            self._last_sum = sums.sum()

    def _round_cost(self) -> float:
        n, d = self._masses.n, self._candidates.shape[1]
        return n * d * (3 / (1 + self._n_chosen) + 2 / _RUN)


@kernel
def _gather(queue: Queue, rows: EuclideanRows, weights: Array, runs: Runs, places: Array) -> None:
    last = len(places) - 1
    for block in blocks(queue):
        for run in range(block.start, block.stop):
            points = runs.points[run]
            for seat in range(_RUN):
                position = run * _RUN + seat
                row, following = runs.row_at[minimum(position, last)], runs.row_at[minimum(position + _STEP, last)]
                fetch_ahead(rows, following)
                places[row], runs.costs[run, seat] = minimum(position, last), np.inf if position <= last else 0
                for j in range(len(points)):
                    points[j, seat] = rows.values[row, j]
                if len(weights):
                    runs.weights[run, seat] = weights[row]
            for j in range(len(points)):
                column = load(points, (j, 0), _RUN)
                runs.boxes[LOW, j, run], runs.boxes[HIGH, j, run] = least(column), greatest(column)


@helper
def _runs_in_reach(runs: Runs, first: int, point: Array) -> int:
    costs = full(0.0, _STEP)
    for j in range(len(point)):
        low, high = load(runs.boxes, (LOW, j, first), _STEP), load(runs.boxes, (HIGH, j, first), _STEP)
        gap = maximum(maximum(low - point[j], point[j] - high), 0)
        costs += gap * gap
    return bits(costs < load(runs.worst, first, _STEP))


@helper
def _costs_at(runs: Runs, run: int, seat: int, point: Array) -> Vector:
    costs = full(0.0, _STEP)
    for j in range(len(point)):
        difference = load(runs.points, (run, j, seat), _STEP) - point[j]
        costs += difference * difference
    return costs


@helper
def _weighted(runs: Runs, run: int, seat: int, costs: Vector) -> Vector:
    return costs * load(runs.weights, (run, seat), _STEP) if len(runs.weights) else costs


@kernel
def _find_gains(queue: Queue, runs: Runs, candidates: Array, gains: Array) -> None:
    for share in blocks(queue):
        for candidate in range(len(candidates)):
            gains[share.number, candidate] = 0
        for first in range(share.number * _STEP, len(runs.worst), len(gains) * _STEP):
            for candidate in range(len(candidates)):
                point = candidates[candidate]
                reached = _runs_in_reach(runs, first, point)
                while reached:
                    run, gain = first + first_bit(reached), full(0.0, _STEP)
                    reached &= reached - 1
                    for seat in range(0, _RUN, _STEP):
                        saved = load(runs.costs, (run, seat), _STEP) - _costs_at(runs, run, seat, point)
                        gain += _weighted(runs, run, seat, maximum(saved, 0))
                    gains[share.number, candidate] += total(gain)


@kernel
def _choose(queue: Queue, runs: Runs, changes: Array, point: Array, is_first: bool) -> None:
    """Let the point take its rows. Each share finds what that adds to the potential of each block of rows."""
    last = len(runs.row_at) - 1
    for share in blocks(queue):
        mine = changes[share.number]
        for block in range(len(mine)):
            mine[block] = 0
        for first in range(share.number * _STEP, len(runs.worst), len(changes) * _STEP):
            reached = _runs_in_reach(runs, first, point)
            while reached:
                run, worst = first + first_bit(reached), full(0.0, _STEP)
                reached &= reached - 1
                for seat in range(0, _RUN, _STEP):
                    old = load(runs.costs, (run, seat), _STEP)
                    new = minimum(_costs_at(runs, run, seat, point), old)
                    store(runs.costs, (run, seat), new)
                    worst, change = maximum(new, worst), _weighted(runs, run, seat, new if is_first else new - old)
                    for lane in range(_STEP):
                        row = runs.row_at[minimum(run * _RUN + seat + lane, last)]
                        mine[row // _BLOCK] += lane_of(change, lane)
                runs.worst[run] = greatest(worst)
