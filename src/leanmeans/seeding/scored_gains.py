"""Bounds the gains of k-means++ from float32 scores of the rows, or of their tiled copy."""

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.rows.copies.tiled import tiled_rows
from leanmeans.rows.interface import Centres
from leanmeans.rows.kinds.dense import DenseRows
from leanmeans.rows.kinds.incomplete import Patterns
from leanmeans.rows.shard import Shard
from leanmeans.runtime.threads import Job, PerThread, Task
from leanmeans.seeding.gain_estimator import GainEstimator
from leanmeans.seeding.gains import Nearest, Round, estimate_gains, find_limits


class ScoredGains(GainEstimator):
    """Estimates gains in one pass of scores, with a limit for each chosen centre and pattern of missing values."""

    bounds_from_below = True

    def __init__(
        self,
        shard: Shard,
        job: Job,
        nearest: Nearest,
        round_: Round,
        k: int,
        candidates: Centres,
        patterns: Patterns,
        is_tiled: bool,
    ) -> None:
        (n_candidates, d), n_patterns = candidates.exact.shape, len(patterns.masks)
        super().__init__(shard, n_candidates, k, n_patterns)
        self._candidates, self._masks, self._chosen = candidates, patterns.masks, None
        rows = tiled_rows(shard) if is_tiled else shard.rows  # tiles are read in order, so they have no use for limits
        scratch = PerThread(lambda: shard.rows.scratch(n_candidates))
        arguments = rows, candidates, nearest, round_, *self.shared_arguments, scratch
        self.passes = [Task(shard.team, estimate_gains, job, *arguments)]
        if isinstance(rows, DenseRows) and patterns.half_way:
            self._chosen = np.empty((k, n_patterns, d), rows.origin.dtype)
            arguments = rows.holding(self._chosen.reshape(-1, d)), candidates, patterns.half_way, self.limits
            self.find_limits = Task(
                shard.team, find_limits, Job(k * n_patterns, 64, n_candidates * (d + 10)), *arguments
            )

    def remember(self, candidate: int, place: int) -> None:
        if self._chosen is not None:
            self._chosen[place] = self._candidates.exact[candidate] + self._masks

    def remember_all(self, points: Array) -> None:
        if self._chosen is not None:
            self._chosen[: len(points)] = points[:, None] + self._masks
