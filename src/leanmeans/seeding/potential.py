"""A `Potential` on one shard, in row order."""

import math
from typing import cast

import numpy as np

from leanmeans.algorithms.auto import SCREENED_COLUMNS
from leanmeans.algorithms.codings import can_code, fitting_trials, may_keep
from leanmeans.algorithms.effort import code_score_cost, coded_seeding_cost, search_cost
from leanmeans.algorithms.labelling import nearest_centres
from leanmeans.core.arrays import Array, aligned, round_up
from leanmeans.core.grids import summing_block
from leanmeans.core.interfaces import TIED, Estimate, first_farthest
from leanmeans.rows.code_scores import GROUP
from leanmeans.rows.codes import Coding
from leanmeans.rows.costs import total_cost
from leanmeans.rows.dense import DenseRows
from leanmeans.rows.euclidean import EuclideanRows
from leanmeans.rows.incomplete import IncompleteRows
from leanmeans.rows.interface import UP
from leanmeans.rows.shard import Shard
from leanmeans.rows.stage import CentreStage, staged_centres
from leanmeans.rows.tiled import tiled_rows
from leanmeans.runtime.target import TILE
from leanmeans.runtime.threads import Job, PerThread, Task
from leanmeans.seeding.draws import IN_ROW_ORDER, Masses, block_weights, draw
from leanmeans.seeding.gains import NO_PATTERNS, Nearest, Round, estimate_gains, find_limits, offer, retire_rows
from leanmeans.seeding.screened_gains import CodedCandidates, screen_gains, screen_limits

_CODED_ROUNDS, _CODED_READING = 48, 2e8  # at least; the second counts the values that all rounds would read
_CODED_SHARE = 0.75  # at most, of what the rows would take


class ShardPotential:
    def __init__(
        self, shard: Shard, n_candidates: int, k: int, coding: Coding | None = None, is_tiled: bool = False
    ) -> None:
        rows, weights, team = shard.rows, shard.weights, shard.team
        (n, d), block = rows.shape, summing_block(rows.width)
        self.team, self.rows, self.job = team, rows, Job(n, block, search_cost(rows, n_candidates))
        per_row = np.ones(n), np.zeros(n + TILE, np.float32), np.zeros(n + TILE, np.uint32)
        self._masks: Array
        has_patterns = isinstance(rows, IncompleteRows) and n_candidates > 1
        patterns, self._masks = (
            cast(IncompleteRows, rows).patterns() if has_patterns else (NO_PATTERNS, np.zeros((1, d)))
        )
        sums, k = np.array([block_weights(weights, n, block)] * 2), k * len(self._masks)
        self.nearest = Nearest(*per_row, weights, block, sums, patterns, len(self._masks))
        self._masses = Masses(n, block, weights, self.nearest.cost, IN_ROW_ORDER, self.nearest.sums[0])
        self.n_chosen = self._n_picked = 0

        picks = np.empty((self.job.n_blocks, block + 2 * TILE), np.uint32)
        marks = np.empty((self.job.n_blocks, n_candidates, block // TILE), np.uint32)
        round_ = Round(picks, np.zeros(self.job.n_blocks, np.int64), marks)
        self._stage = CentreStage(rows, n_candidates, team)
        state = rows, self._stage.centres, self.nearest, round_
        scratch = PerThread(lambda: rows.scratch(n_candidates))
        heaviest = (float(weights.max()) or 1.0) if len(weights) else 1.0
        self._gain_unit = heaviest / rows.margin.scale
        self._limits, self._block_gains = np.empty(k, np.float32), np.empty(self.job.n_blocks)
        self._sums = PerThread(lambda: np.zeros((2, n_candidates + 1)))
        lane_gains = PerThread(lambda: aligned((n_candidates + 1, TILE)))
        tallies = self._limits, 1 / heaviest, lane_gains, self._sums
        self._offer = Task(team, offer, self.job, *state, self._block_gains, scratch)
        self._coded, self._drawn = coding and CodedCandidates(shard, coding, n_candidates, k), np.empty(0, np.int64)
        self._find_limits = self._chosen = None
        if coding and (coded := self._coded):
            job = self.job._replace(item_cost=round_up(n_candidates, GROUP) * code_score_cost(coding) + coding.n_words)
            self._estimate = Task(
                team, screen_gains, job, coded.rows, self.nearest, round_, *tallies, coded.groups, coded.tile
            )
            coded_state = coded.chosen, coded.groups, self._limits, coded.tile, scratch
            self._find_limits = Task(team, screen_limits, Job(k, 512, job.item_cost), *coded_state)
            return
        scored = tiled_rows(shard) if is_tiled else rows  # tiles are read in order, so they have no use for limits
        self._estimate = Task(team, estimate_gains, self.job, scored, *state[1:], *tallies, scratch)
        if isinstance(scored, DenseRows) and (half_way := EuclideanRows.half_way if has_patterns else rows.half_way):
            self._chosen = np.empty((k, d), scored.origin.dtype)
            limit_state = scored.holding(self._chosen), self._stage.centres, half_way, self._limits
            self._find_limits = Task(team, find_limits, Job(k, 64, n_candidates * (d + 10)), *limit_state)

    def total(self) -> float:
        return float(self.nearest.sums[0].sum())

    def draw(self, fractions: Array) -> Array:
        self._drawn = draw(self._masses, fractions)
        return self._drawn

    def retire(self, rows: Array) -> None:
        retire_rows(self.nearest, rows)

    def estimate(self, candidates: Array) -> Estimate:
        self._stage.move(candidates)
        if self._coded:
            self._coded.begin_round(self._stage.centres.exact, self._drawn)
        if self.n_chosen == 0:
            return Estimate(np.zeros(1), 0.0)
        n, n_limits = self.job.size, 0
        in_vain = self._n_picked > 0.9 * n and self.n_chosen % 8
        if self._find_limits and not in_vain and 4 * self.n_chosen < n:
            n_limits = self.n_chosen * len(self._masks)
            self._find_limits.run(n_limits, cost=n_limits * self._find_limits.job.item_cost)
        self._n_picked = sum(self._estimate.run(n_limits, cost=2 * n + self._n_picked * self._estimate.job.item_cost))
        bounded, exact = np.add.reduce(self._sums.made).tolist()
        for sums in self._sums.made:
            sums[:] = 0
        unit, error = self._gain_unit, bounded.pop()
        # For the float32 sums; for weights that underflow beside the heaviest; for the float64 sums, and ties.
        slack = (1e-4 * max(bounded) + n * 2.0**-70) * unit + 1e-8 * max(exact)
        if not math.isfinite(slack + error * unit):
            return Estimate(np.full(len(bounded), math.inf), math.inf)
        gains = [rough * unit + rest + slack for rough, rest in zip(bounded, exact, strict=False)]
        return Estimate(np.array(gains), math.inf if self._coded else error * unit + 2 * slack)

    def gain(self, candidate: int) -> float:
        self._run_offer(candidate, accept=False)
        return math.fsum(self._block_gains.tolist())

    def choose(self, candidate: int) -> None:
        self._run_offer(candidate, accept=True)
        if self._coded:
            self._coded.choose(candidate, self.n_chosen)
        elif self._chosen is not None:
            self._chosen.reshape(-1, *self._masks.shape)[self.n_chosen] = (
                self._stage.centres.exact[candidate] + self._masks
            )
        self.n_chosen += 1

    def absorb(self, points: Array) -> None:
        nearest, n = self.nearest, self.job.size
        centres, costs = staged_centres(self.rows, points, self.team), np.empty(n)
        labels = nearest_centres(self.rows, centres, self.team)[0]
        total_cost(self.rows, nearest.weights, centres, labels, self.team, costs)
        nearer = costs < (nearest.cost * (1 - TIED) if self.n_chosen else np.inf)
        np.copyto(nearest.cost, costs, where=nearer)
        np.add(labels, self.n_chosen, out=nearest.owner[:n], where=nearer)
        np.multiply(nearest.cost, nearest.weights if len(nearest.weights) else 1, out=costs)
        nearest.sums[:] = block_weights(costs, n, nearest.block)
        self.n_chosen += len(points)

    def resume(self, points: Array) -> None:
        """Begin as if these points had been chosen one by one."""
        self.absorb(points)
        margin = self.rows.margin
        with np.errstate(over="ignore"):
            self.nearest.scaled[: self.job.size] = self.nearest.cost * margin.scale * UP + margin.floor
        if self._coded:
            self._coded.resume(points)
        elif self._chosen is not None:
            self._chosen.reshape(-1, *self._masks.shape)[: len(points)] = points[:, None] + self._masks
        if len(patterns := self.nearest.patterns):
            self.nearest.owner[: len(patterns)] = self.nearest.owner[: len(patterns)] * len(self._masks) + patterns

    def masses(self) -> Array:
        weights = self.nearest.weights if len(self.nearest.weights) else None
        return np.bincount(self.nearest.owner[: self.job.size], weights, self.n_chosen).astype(np.float64)

    def farthest(self) -> tuple[int, float]:
        return first_farthest(self.nearest.cost, self.nearest.weights)

    def _run_offer(self, candidate: int, accept: bool) -> None:
        cost = self.job.size * (0.5 + (60 + 2 * self.rows.width) / (1 + self.n_chosen))
        self._offer.run(candidate, self.n_chosen, accept, cost=cost)


def seeding_coding(shard: Shard, k: int) -> Coding | None:
    """Codes, if reading them in each round saves more than they cost to make and leave to be measured."""
    (n, d), rows = shard.rows.shape, shard.rows
    if d < SCREENED_COLUMNS or k < _CODED_ROUNDS or n * d * k < _CODED_READING or not can_code(shard):
        return None
    row_bytes = d * cast(DenseRows, rows).values.itemsize
    best = min(
        fitting_trials(shard, k), key=lambda trial: coded_seeding_cost(trial.coding, trial.n_contenders, k, row_bytes)
    )
    pays = coded_seeding_cost(best.coding, best.n_contenders, k, row_bytes) < _CODED_SHARE * k * row_bytes
    return best.coding if pays and may_keep(shard, best.coding) else None
