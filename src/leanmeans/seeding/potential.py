"""The state of a seeding on one shard, in row order: each row's cost at the nearest centre chosen so far."""

import math

import numpy as np

from leanmeans.algorithms.effort import search_cost
from leanmeans.algorithms.labelling import nearest_centres
from leanmeans.core.arrays import Array
from leanmeans.core.grids import summing_block
from leanmeans.core.interfaces import TIED, Estimate, first_farthest
from leanmeans.rows.copies.codes import Coding
from leanmeans.rows.interface import UP
from leanmeans.rows.kernels.costs import total_cost
from leanmeans.rows.kernels.stage import CentreStage, staged_centres
from leanmeans.rows.kinds.incomplete import patterns_of
from leanmeans.rows.shard import Shard
from leanmeans.runtime.target import TILE
from leanmeans.runtime.threads import Job, PerThread, Task
from leanmeans.seeding.draws import IN_ROW_ORDER, Masses, block_weights, draw
from leanmeans.seeding.gain_estimator import GainEstimator
from leanmeans.seeding.gains import Nearest, Round, offer, retire_rows
from leanmeans.seeding.scored_gains import ScoredGains
from leanmeans.seeding.screened_gains import ScreenedGains


class ShardPotential:
    """Implements `Potential`. Gains are bounded from `codings` if there are any, and otherwise from scores."""

    def __init__(
        self, shard: Shard, n_candidates: int, k: int, codings: tuple[Coding, ...] = (), is_tiled: bool = False
    ) -> None:
        rows, weights, team = shard.rows, shard.weights, shard.team
        n, block = rows.shape[0], summing_block(rows.width)
        self.team, self.rows, self.job = team, rows, Job(n, block, search_cost(rows, n_candidates))
        per_row = np.ones(n), np.zeros(n + TILE, np.float32), np.zeros(n + TILE, np.uint32)
        sums, patterns = np.array([block_weights(weights, n, block)] * 2), patterns_of(rows, n_candidates > 1)
        self.nearest = Nearest(*per_row, weights, block, sums, patterns.of_row, len(patterns.masks))
        self._masses = Masses(n, block, weights, self.nearest.cost, IN_ROW_ORDER, self.nearest.sums[0])
        self.n_chosen, self._drawn = 0, np.empty(0, np.int64)

        picks = np.empty((self.job.n_blocks, block + 2 * TILE), np.uint32)
        marks = np.empty((self.job.n_blocks, n_candidates, block // TILE), np.uint32)
        round_ = Round(picks, np.zeros(self.job.n_blocks, np.int64), marks)
        self._stage, self._block_gains = CentreStage(rows, n_candidates, team), np.empty(self.job.n_blocks)
        candidates, scratch = self._stage.centres, PerThread(lambda: rows.scratch(n_candidates))
        self._offer = Task(team, offer, self.job, rows, candidates, self.nearest, round_, self._block_gains, scratch)
        state = shard, self.job, self.nearest, round_, k
        self._estimator: GainEstimator = (
            ScreenedGains(*state, codings) if codings else ScoredGains(*state, candidates, patterns, is_tiled)
        )

    def total(self) -> float:
        return float(self.nearest.sums[0].sum())

    def draw(self, fractions: Array) -> Array:
        self._drawn = draw(self._masses, fractions)
        return self._drawn

    def retire(self, rows: Array) -> None:
        retire_rows(self.nearest, rows)

    def estimate(self, candidates: Array) -> Estimate:
        self._stage.move(candidates)
        self._estimator.begin_round(self._stage.centres.exact, self._drawn)
        return self._estimator.estimate(self.n_chosen) if self.n_chosen else Estimate(np.zeros(1), 0.0)

    def gain(self, candidate: int) -> float:
        self._run_offer(candidate, accept=False)
        return math.fsum(self._block_gains.tolist())

    def choose(self, candidate: int) -> None:
        self._run_offer(candidate, accept=True)
        self._estimator.remember(candidate, self.n_chosen)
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
        self._estimator.remember_all(points)
        if len(patterns := self.nearest.patterns):
            owners = self.nearest.owner[: len(patterns)]
            owners[:] = owners * self.nearest.n_patterns + patterns

    def masses(self) -> Array:
        weights = self.nearest.weights if len(self.nearest.weights) else None
        return np.bincount(self.nearest.owner[: self.job.size], weights, self.n_chosen).astype(np.float64)

    def farthest(self) -> tuple[int, float]:
        return first_farthest(self.nearest.cost, self.nearest.weights)

    def _run_offer(self, candidate: int, accept: bool) -> None:
        cost = self.job.size * (0.5 + (60 + 2 * self.rows.width) / (1 + self.n_chosen))
        self._offer.run(candidate, self.n_chosen, accept, cost=cost)
