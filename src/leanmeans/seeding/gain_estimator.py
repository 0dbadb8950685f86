"""The base class of the two ways to bound the gains of k-means++: from float32 scores, and from codes."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from leanmeans.core.arrays import Array, aligned
from leanmeans.core.interfaces import Estimate
from leanmeans.rows.shard import Shard
from leanmeans.runtime.target import TILE
from leanmeans.runtime.threads import PerThread, Task

_MOSTLY = 0.9  # if limits left this share of the rows within reach, they are tried again only now and then
_RETRY_EVERY = 8  # rounds


class GainEstimator(ABC):
    """Bounds the gain of each of a round's candidates from above, and marks the rows that each might win.

    A chosen centre's *limit* is the cost up to which its rows are out of every candidate's reach.
    """

    bounds_from_below: ClassVar[bool]  # whether the passes also report how far above the truth a bound can be
    passes: list[Task[int]]  # each takes the number of limits, and returns how many rows it read
    find_limits: Task[None] | None = None

    def __init__(self, shard: Shard, n_candidates: int, k: int, n_patterns: int = 1) -> None:
        heaviest = (float(shard.weights.max()) or 1.0) if len(shard.weights) else 1.0
        self._n, self._n_patterns, self._gain_unit = shard.rows.shape[0], n_patterns, heaviest / shard.rows.margin.scale
        self._sums = PerThread(lambda: np.zeros((2, n_candidates + 1)))
        self._n_read = [0, 0]  # by each pass, in the last round
        self.limits = np.empty(k * n_patterns, np.float32)
        lane_gains = PerThread(lambda: aligned((n_candidates + 1, TILE)))
        self.shared_arguments: tuple[Any, ...] = self.limits, 1 / heaviest, lane_gains, self._sums

    def begin_round(self, candidates: Array, drawn: Array) -> None:  # noqa: B027
        """Prepare a round's candidates. `drawn` are the rows that this shard last drew, which are often the same."""

    @abstractmethod
    def remember(self, candidate: int, place: int) -> None:
        """Keep a candidate as chosen centre number `place`, for the limits of later rounds."""

    @abstractmethod
    def remember_all(self, points: Array) -> None:
        """Keep these points as the first chosen centres."""

    def estimate(self, n_chosen: int) -> Estimate:
        n, n_limits = self._n, 0
        are_in_vain = self._n_read[0] > _MOSTLY * n and n_chosen % _RETRY_EVERY
        if self.find_limits and not are_in_vain and 4 * n_chosen < n:
            n_limits = n_chosen * self._n_patterns
            self.find_limits.run(n_limits, cost=n_limits * self.find_limits.job.item_cost)
        for number, task in enumerate(self.passes):
            self._n_read[number] = sum(task.run(n_limits, cost=2 * n + self._n_read[number] * task.job.item_cost))
        bounded, exact = np.add.reduce(self._sums.made).tolist()
        for sums in self._sums.made:
            sums[:] = 0
        unit, error = self._gain_unit, bounded.pop()
        # The three terms cover the float32 sums; weights that underflow beside the heaviest; and float64 sums and ties.
        slack = (1e-4 * max(bounded) + n * 2.0**-70) * unit + 1e-8 * max(exact)
        if not math.isfinite(slack + error * unit):
            return Estimate(np.full(len(bounded), math.inf), math.inf)
        gains = [rough * unit + rest + slack for rough, rest in zip(bounded, exact, strict=False)]
        return Estimate(np.array(gains), error * unit + 2 * slack if self.bounds_from_below else math.inf)
