"""Rows in this process, shared by its threads."""

import numpy as np

from leanmeans.algorithms.assigner import Assigner
from leanmeans.algorithms.auto import make_assigner
from leanmeans.algorithms.catalogue import Algorithm
from leanmeans.algorithms.ledger import Shard
from leanmeans.engine.potential import ShardPotential
from leanmeans.engine.summary import Summary, check_weights, largest_allowed, refuse_bad_values
from leanmeans.kernels.arrays import UNWEIGHTED, Array, read_only
from leanmeans.kernels.dense import EuclideanRows
from leanmeans.kernels.survey import find_ranges, sum_moments
from leanmeans.kernels.threads import Team


class LocalData:
    def __init__(self, values: Array, weights: Array | None, team: Team) -> None:
        self.values, self.team = read_only(values), team
        ranges, limit = find_ranges(values, team), largest_allowed(values.dtype)
        if not (-limit <= ranges.low.min() and ranges.high.max() <= limit):
            refuse_bad_values(values, "X", limit)
        weight_range = None
        if weights is not None:
            check_weights(weights)
            weight_range = find_ranges(weights[:, None], team)
        self.summary = Summary(len(values), values.dtype, ranges, weight_range)
        sample = np.sort(values[:: 1 + len(values) // 32], axis=0)
        rows = EuclideanRows.around(values, sample[len(sample) // 2], self.summary.extent)
        self.shard = Shard(rows, UNWEIGHTED if weights is None else read_only(weights), self.summary.grid, team)

    def mean_variance(self) -> float:
        summary = self.summary
        return summary.mean_variance(sum_moments(self.values, summary.reference, summary.moment_grids(), self.team))

    def take(self, rows: Array) -> Array:
        return self.shard.rows.take(rows)

    def potential(self, n_candidates: int, k: int) -> ShardPotential:
        return ShardPotential(self.shard, n_candidates, k)

    def check(self, k: int, algorithm: Algorithm) -> None:
        algorithm.check(self.shard.rows, k)

    def assigner(self, k: int, algorithm: Algorithm) -> Assigner:
        return make_assigner(self.shard, k, algorithm)
