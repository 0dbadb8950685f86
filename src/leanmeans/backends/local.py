"""The back end for rows that are all in this process, in memory or mapped from a file, shared by its threads."""

import copy
from functools import cached_property
from typing import Any

import numpy as np

from leanmeans.algorithms.assigner import Assigner
from leanmeans.algorithms.auto import certain_tree, make_assigner
from leanmeans.algorithms.catalogue import Algorithm
from leanmeans.algorithms.kdtree import tree_for
from leanmeans.backends.part import Part
from leanmeans.engine.dataset import GreedyPotential
from leanmeans.engine.loop import Run
from leanmeans.engine.means import Mover
from leanmeans.engine.medians import MedianMover
from leanmeans.engine.metrics import EUCLIDEAN, Metric
from leanmeans.engine.potential import ShardPotential
from leanmeans.engine.tree_potential import TreePotential, tree_potential_bytes
from leanmeans.kernels.arrays import Array
from leanmeans.kernels.costs import total_cost
from leanmeans.kernels.stage import staged_centres
from leanmeans.kernels.survey import sum_moments
from leanmeans.kernels.threads import Team


class LocalData:
    def __init__(
        self, values: Any, weights: Array | None, team: Team, metric: Metric = EUCLIDEAN, frugal: bool = False
    ) -> None:
        """With `frugal`, seeding makes no copy of the rows: a user who names an algorithm expects its memory."""
        self._frugal = frugal
        self.part, self.team = Part(values, weights, team, metric), team
        self.values, self.summary = self.part.values, self.part.summarise()
        self.summary.check()
        self.shard = self.part.shard(self.summary)

    @cached_property
    def mean_variance(self) -> float:
        summary = self.summary
        return summary.mean_variance(sum_moments(self.values, summary.reference, summary.moment_grids(), self.team))

    def take(self, rows: Array) -> Array:
        return self.shard.rows.take(rows)

    def alike(self, points: Array, weights: Array) -> "LocalData":
        return LocalData(points.astype(self.summary.dtype), weights, self.team, self.summary.metric)

    def potential(self, n_candidates: int, k: int) -> ShardPotential:
        return ShardPotential(self.shard, n_candidates, k)

    def greedy_potential(self, n_candidates: int, k: int) -> GreedyPotential:
        shard = self.shard
        tree = None if self._frugal else certain_tree(shard, k)
        if tree and shard.memory.fits(tree_potential_bytes(shard)):
            return TreePotential(shard, tree_for(shard, tree.split_rule), n_candidates)
        return self.potential(n_candidates, k)

    def check(self, k: int, algorithm: Algorithm) -> None:
        algorithm.check(self.shard, k)

    def assigner(self, k: int, algorithm: Algorithm) -> Assigner:
        return make_assigner(self.shard, k, algorithm)

    def mover(self, centres: Array, assigner: Assigner) -> Mover:
        if self.summary.metric.has_medians:
            return MedianMover(centres, self.summary, self.shard, assigner)
        return Mover(centres, self.summary, self.team)

    def spread(self, labels: Array) -> Array:
        return self.part.spread(labels, 0)

    def subset(self, rows: Array) -> "LocalData":
        """Some of the rows, copied. The summary of all serves them too."""
        subset, weights = copy.copy(self), self.part.weights
        subset.part = Part(
            self.values[rows], None if weights is None else weights[rows], self.team, self.summary.metric
        )
        subset.values, subset.shard = subset.part.values, subset.part.shard(self.summary)
        return subset

    def costs(self, run: Run) -> Array:
        """Each row's weighted cost at its centre."""
        shard, costs = self.shard, np.empty(len(run.labels))
        centres = staged_centres(shard.rows, run.centres, self.team)
        total_cost(shard.rows, shard.weights, centres, run.labels.view(np.uint32), self.team, costs)
        return costs * shard.weights if len(shard.weights) else costs
