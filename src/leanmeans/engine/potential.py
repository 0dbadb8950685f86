"""The potential of k-means++ on one shard: each row's weight times its cost at the nearest centre chosen so far.

A round scores all of its candidates in one pass, in float32, and only on the rows that the triangle inequality
leaves within their reach. The costs that are kept are float64.
"""

import math
from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.assigner import search_cost
from leanmeans.algorithms.ledger import Shard
from leanmeans.algorithms.lloyd import label_rows
from leanmeans.kernels.arrays import Array, aligned, int64
from leanmeans.kernels.costs import total_cost
from leanmeans.kernels.dense import DenseRows
from leanmeans.kernels.host import TILE
from leanmeans.kernels.jit import helper, kernel
from leanmeans.kernels.nearest import first_lanes, list_all, pad_list
from leanmeans.kernels.queue import Block, Queue, blocks
from leanmeans.kernels.rows import DOWN, UP, Centres, Rows, Scratch, cost, fetch_ahead, load_tile, score_tile
from leanmeans.kernels.stage import Stage, staged_centres
from leanmeans.kernels.threads import Job, PerThread, Task
from leanmeans.kernels.vector import (
    append_set_bits,
    bits,
    cast,
    count_from,
    full,
    load,
    maximum,
    minimum,
    multiply_add,
    prefetch,
    store,
    take,
    total,
    where,
)

# Costs and gains this close count as equal, and the earlier wins. True ties are common (two rows that gain only each
# other), and rounding must not break them differently on different back ends.
TIED = 1e-10

_BLOCK = 1024  # fixed, so that the sums of the blocks do not depend on the threads


class Nearest(NamedTuple):
    """For each row, of the centres chosen so far."""

    cost: Array  # float64; 1 before there is any, so that the first draw goes by weight
    scaled: Array  # float32: the scaled cost, rounded up
    owner: Array  # uint32
    weights: Array
    sums: Array  # (blocks, 2): each block's potential, and what it was when last added up afresh


class Round(NamedTuple):
    """For each block, what the candidates might win."""

    picks: Array  # (blocks, _BLOCK + padding): rows within reach
    counts: Array
    marks: Array  # (blocks, candidates, tiles): flags for the picks that may be nearer to the candidate


class Estimate(NamedTuple):
    """Each candidate would lower the potential by between `gains - doubt` and `gains`. Estimates of shards add."""

    gains: Array
    doubt: float


class ShardPotential:
    def __init__(self, shard: Shard, n_candidates: int, k: int) -> None:
        rows, weights, team = shard.rows, shard.weights, shard.team
        n, d = rows.shape
        self.team, self.rows, self.job = team, rows, Job(n, _BLOCK, search_cost(rows, n_candidates))
        starts = np.arange(0, n, _BLOCK)
        masses = np.add.reduceat(weights, starts) if len(weights) else np.minimum(n - starts, _BLOCK)
        per_row = np.ones(n), np.zeros(n + TILE, np.float32), np.zeros(n + TILE, np.uint32)
        self.nearest = Nearest(*per_row, weights, np.repeat(masses.astype(np.float64), 2).reshape(-1, 2))
        self.n_chosen = self._n_picked = 0

        picks = np.empty((len(starts), _BLOCK + 2 * TILE), np.uint32)
        marks = np.empty((len(starts), n_candidates, _BLOCK // TILE), np.uint32)
        round_ = Round(picks, np.zeros(len(starts), np.int64), marks)
        self._stage = Stage(rows, n_candidates, team)
        state = rows, self._stage.centres, self.nearest, round_
        scratch = PerThread(lambda: rows.scratch(n_candidates))
        heaviest = (float(weights.max()) or 1.0) if len(weights) else 1.0
        self._gain_unit = heaviest / rows.margin.scale
        self._limits, self._block_gains = np.empty(k, np.float32), np.empty(len(starts))
        self._sums = PerThread(lambda: np.zeros(n_candidates + 1))
        lane_gains = PerThread(lambda: aligned((n_candidates + 1, TILE)))
        self._estimate = Task(
            team, _estimate, self.job, *state, self._limits, 1 / heaviest, lane_gains, self._sums, scratch
        )
        self._offer = Task(team, _offer, self.job, *state, self._block_gains, scratch)
        self._find_limits = None
        if rows.half_way and isinstance(rows, DenseRows):
            self._chosen = np.empty((k, d), rows.origin.dtype)
            limit_state = rows.holding(self._chosen), self._stage.centres, rows.half_way, self._limits
            self._find_limits = Task(team, _find_limits, Job(k, 64, n_candidates * (d + 10)), *limit_state)

    def total(self) -> float:
        return float(self.nearest.sums[:, 0].sum())

    def draw(self, fractions: Array) -> Array:
        """The rows at these fractions of the running sum of the potential. None of them has zero potential."""
        found = np.empty(len(fractions), np.int64)
        _draw(self.nearest, fractions, found)
        return found

    def retire(self, rows: Array) -> None:
        """Before any centre is chosen: never draw these rows again."""
        _retire(self.nearest, rows)

    def estimate(self, candidates: Array) -> Estimate:
        """Begin a round with these points. The first round has one candidate, and no estimate."""
        self._stage.move(candidates)
        if self.n_chosen == 0:
            return Estimate(np.zeros(1), 0.0)
        n, n_limits = self.job.size, 0
        in_vain = self._n_picked > 0.9 * n and self.n_chosen % 8
        if self._find_limits and not in_vain and 4 * self.n_chosen < n:
            n_limits = self.n_chosen
            self._find_limits.run(n_limits, cost=n_limits * self._find_limits.job.item_cost)
        self._n_picked = sum(self._estimate.run(n_limits, cost=2 * n + self._n_picked * self.job.item_cost))
        *gains, doubt = (np.add.reduce(self._sums.made) * self._gain_unit).tolist()
        for sums in self._sums.made:
            sums[:] = 0
        # 1e-4 covers the float32 sums; the last term, weights that underflow beside the heaviest.
        slack = 1e-4 * max(gains) + n * 2.0**-70 * self._gain_unit
        if not math.isfinite(slack + doubt):
            return Estimate(np.zeros(len(gains)), math.inf)
        return Estimate(np.add(gains, slack), doubt + 2 * slack)

    def gain(self, candidate: int) -> float:
        """By how much this candidate of the round would lower the potential."""
        self._run_offer(candidate, accept=False)
        return math.fsum(self._block_gains.tolist())

    def choose(self, candidate: int) -> None:
        self._run_offer(candidate, accept=True)
        if self._find_limits:
            self._chosen[self.n_chosen] = self._stage.centres.exact[candidate]
        self.n_chosen += 1

    def absorb(self, points: Array) -> None:
        """Choose all of these points at once. No `estimate` may follow."""
        nearest, n = self.nearest, self.job.size
        centres, costs = staged_centres(self.rows, points, self.team), np.empty(n)
        labels = label_rows(self.rows, centres, self.team)
        total_cost(self.rows, nearest.weights, centres, labels, self.team, costs)
        nearer = costs < (nearest.cost * (1 - TIED) if self.n_chosen else np.inf)
        np.copyto(nearest.cost, costs, where=nearer)
        np.add(labels, self.n_chosen, out=nearest.owner[:n], where=nearer)
        np.multiply(nearest.cost, nearest.weights if len(nearest.weights) else 1, out=costs)
        nearest.sums[:] = np.add.reduceat(costs, np.arange(0, n, _BLOCK))[:, None]
        self.n_chosen += len(points)

    def masses(self) -> Array:
        """The weight of the rows that are nearest to each chosen point."""
        weights = self.nearest.weights if len(self.nearest.weights) else None
        return np.bincount(self.nearest.owner[: self.job.size], weights, self.n_chosen).astype(np.float64)

    def farthest(self) -> tuple[int, float]:
        """The first row of positive weight that ties for the greatest cost, and that cost."""
        costs, weights = self.nearest.cost, self.nearest.weights
        costs = np.where(weights > 0, costs, -1) if len(weights) else costs
        greatest = float(costs.max())
        return int(np.argmax(costs >= greatest * (1 - TIED))), greatest

    def _run_offer(self, candidate: int, accept: bool) -> None:
        cost = self.job.size * (0.5 + (60 + 2 * self.rows.width) / (1 + self.n_chosen))
        self._offer.run(candidate, self.n_chosen, accept, cost=cost)


@kernel
def _find_limits(queue: Queue, chosen: Rows, candidates: Centres, half_way: float, limits: Array, count: int) -> None:
    """For each chosen centre, the scaled cost up to which its rows are out of every candidate's reach.

    A row no farther from its centre than half way to a candidate cannot be nearer to that candidate.
    """
    margin = chosen.margin
    for block in blocks(queue):
        for centre in range(block.start, minimum(block.stop, count)):
            nearest = np.inf
            for candidate in range(len(candidates.ids)):
                nearest = minimum(cost(chosen, centre, candidates, candidate), nearest)
            limits[centre] = nearest * margin.scale * half_way * (DOWN - 4 * margin.close)


@helper
def _list_in_reach(block: Block, nearest: Nearest, limits: Array, picks: Array) -> int:
    if len(limits) == 0:
        return list_all(picks, block.start, block.stop)
    count = 0
    for row in range(block.start, block.stop, TILE):
        safe = bits(load(nearest.scaled, row, TILE) < take(limits, nearest.owner, row, TILE))
        count = append_set_bits(picks, count, ~safe & first_lanes(block.stop - row), row, TILE)
    return count


@kernel
def _estimate(
    queue: Queue,
    rows: Rows,
    candidates: Centres,
    nearest: Nearest,
    round_: Round,
    limits: Array,
    weight_scale: float,
    lane_gains: Array,
    sums: Array,
    scratch: Scratch,
    n_limits: int,
) -> int:
    """Add upper bounds on the candidates' scaled gains to `sums`, and in its last place their greatest error."""
    n_candidates, n_picked, stretch = len(candidates.ids), 0, rows.margin.stretch
    for block in blocks(queue):
        picks, marks = round_.picks[block.number], round_.marks[block.number]
        round_.counts[block.number] = count = _list_in_reach(block, nearest, limits[:n_limits], picks)
        pad_list(picks, count)
        for at in range(0, count, TILE):
            reading = load_tile(rows, picks, at, scratch)
            score_tile(rows, picks, at, candidates, (0, n_candidates), scratch)
            current, weight = take(nearest.scaled, picks, at, TILE) * stretch, full(np.float32(1), TILE)
            if len(nearest.weights):
                weight = cast(take(nearest.weights, picks, at, TILE) * weight_scale, np.float32)
            weight = where(count_from(at, TILE) < count, weight, 0)
            to_beat, best_gain = current - reading.low, full(np.float32(0), TILE)
            for candidate in range(n_candidates):
                gain = to_beat - load(scratch.scores, (candidate, 0), TILE)
                marks[candidate, at // TILE] = ~bits(gain < 0) & first_lanes(count - at)
                _accumulate(lane_gains, candidate, maximum(gain, 0), weight)
                best_gain = maximum(gain, best_gain)
            error = (reading.high - reading.low + current * (3 * (stretch - 1) + 4 * rows.margin.close)) * stretch
            _accumulate(lane_gains, n_candidates, where(best_gain > 0, error, 0), weight)
        for candidate in range(n_candidates + 1):
            sums[candidate] += total(load(lane_gains, (candidate, 0), TILE))
            store(lane_gains, (candidate, 0), full(np.float32(0), TILE))
        n_picked += count
    return n_picked


@helper
def _accumulate(lane_gains: Array, candidate: int, gain: Array, weight: Array) -> None:
    store(lane_gains, (candidate, 0), multiply_add(gain, weight, load(lane_gains, (candidate, 0), TILE)))


@helper
def _list_marked(block: Block, round_: Round, candidate: int, marked: Array) -> int:
    picks, count = round_.picks[block.number], 0
    for at in range(0, round_.counts[block.number], TILE):
        flags = int64(round_.marks[block.number, candidate, at // TILE])
        count = append_set_bits(marked, count, flags, at, TILE)
    for i in range(count):
        marked[i] = picks[marked[i]]
    return count


@kernel
def _offer(
    queue: Queue,
    rows: Rows,
    candidates: Centres,
    nearest: Nearest,
    round_: Round,
    gains: Array,
    scratch: Scratch,
    candidate: int,
    owner: int,
    accept: bool,
) -> None:
    """Find each block's exact gain from the candidate, and if it is accepted let it take its rows."""
    marked = scratch.picks
    for block in blocks(queue):
        is_first = owner == 0
        count = (
            list_all(marked, block.start, block.stop) if is_first else _list_marked(block, round_, candidate, marked)
        )
        pad_list(marked, count)
        gain = 0.0
        for i in range(count):
            fetch_ahead(rows, marked[i + 4])
            prefetch(nearest.cost, marked[i + 4])
            row = marked[i]
            value = cost(rows, row, candidates, candidate)
            if is_first or value < nearest.cost[row]:
                gain += (nearest.cost[row] - value) * _weight(nearest, row)
                if accept:
                    nearest.cost[row], nearest.owner[row] = value, owner
                    nearest.scaled[row] = value * rows.margin.scale * UP + rows.margin.floor
        gains[block.number] = gain
        if accept:
            nearest.sums[block.number, 0] -= gain
            if is_first or nearest.sums[block.number, 0] < nearest.sums[block.number, 1] / 64:  # before digits cancel
                _add_up(nearest, block.number)


@helper
def _weight(nearest: Nearest, row: int) -> float:
    return nearest.weights[row] if len(nearest.weights) else 1.0


@helper
def _add_up(nearest: Nearest, block: int) -> None:
    potential = 0.0
    for row in range(block * _BLOCK, minimum((block + 1) * _BLOCK, len(nearest.cost))):
        potential += nearest.cost[row] * _weight(nearest, row)
    nearest.sums[block, 0] = nearest.sums[block, 1] = potential


@kernel
def _retire(nearest: Nearest, rows: Array) -> None:
    for i in range(len(rows)):
        nearest.cost[rows[i]] = 0
        _add_up(nearest, rows[i] // _BLOCK)


@kernel
def _draw(nearest: Nearest, fractions: Array, found: Array) -> None:
    """Rounding can leave a target beyond the end of a sum. It then gets the last block, or row, with any potential."""
    potential = 0.0
    for block in range(len(nearest.sums)):
        potential += nearest.sums[block, 0]
    for i in range(len(fractions)):
        rest, home, found[i] = fractions[i] * potential, 0, -1
        before = 0.0
        for block in range(len(nearest.sums)):
            if nearest.sums[block, 0] > 0:
                home, rest = block, fractions[i] * potential - before
                before += nearest.sums[block, 0]
                if rest < nearest.sums[block, 0]:
                    break
        for row in range(home * _BLOCK, minimum((home + 1) * _BLOCK, len(nearest.cost))):
            mass = nearest.cost[row] * _weight(nearest, row)
            if mass > 0:
                found[i] = row
                rest -= mass
                if rest < 0:
                    break
