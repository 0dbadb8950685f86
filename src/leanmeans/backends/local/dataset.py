"""The compiled `InProcessDataset`: all the rows as one `Shard`, which the threads share."""

from dataclasses import replace
from typing import Any

import numpy as np

from leanmeans.algorithms.auto import certain_tree, make_assigner, tiles_win
from leanmeans.algorithms.catalogue import check_room, split_rule
from leanmeans.algorithms.codings import codings_for_seeding
from leanmeans.algorithms.labelling import nearest_centres
from leanmeans.algorithms.last_runs import next_layer
from leanmeans.algorithms.lloyd import search_job
from leanmeans.algorithms.trees.kdtree import tree_for
from leanmeans.backends.in_process import InProcessData
from leanmeans.backends.local.batches import LocalBatches
from leanmeans.backends.local.input import LocalInput
from leanmeans.backends.local.means import LocalMover
from leanmeans.backends.local.medians import MedianMover
from leanmeans.backends.local.whole_runs.of_dataset import LocalWholeRuns
from leanmeans.backends.local.whole_runs.runner import LEAST_EXTENT, MOST_EXTENT, suits_whole_runs
from leanmeans.backends.local.wide_centres import wide_neighbours
from leanmeans.core.algorithm import Algorithm
from leanmeans.core.arrays import Array, is_sparse, read_only
from leanmeans.core.interfaces import Assigner, GreedyPotential, Mover
from leanmeans.core.metrics import EUCLIDEAN, Metric
from leanmeans.rows.kernels.costs import total_cost
from leanmeans.rows.kernels.gathering import gather
from leanmeans.rows.kernels.runners_up import runners_up
from leanmeans.rows.kernels.stage import staged_centres
from leanmeans.rows.kernels.survey import sum_moments
from leanmeans.rows.kinds.euclidean import EuclideanRows
from leanmeans.rows.shard import Shard
from leanmeans.runtime.threads import Team
from leanmeans.seeding.potential import ShardPotential
from leanmeans.seeding.tree_potential import TreePotential, tree_potential_bytes

_WIDE = 64  # columns for each centre, from which it takes longer to stage centres than to compare them all


class LocalDataset(InProcessData[LocalInput]):
    _shard: Shard | None = None

    def __init__(
        self, values: Any, weights: Array | None, team: Team, metric: Metric = EUCLIDEAN, frugal: bool = False
    ) -> None:
        """With `frugal`, seeding makes no copy of the rows: a user who names an algorithm expects its memory."""
        self.team, self._frugal = team, frugal
        super().__init__(LocalInput(values, weights, team, metric))

    def _adopt(self, checked: LocalInput) -> None:
        super()._adopt(checked)
        self._whole_runs: LocalWholeRuns | None = None
        # A subset keeps the origin and scale of the whole.
        shard, self._shard = self._shard, None
        if shard and isinstance(rows := shard.rows, EuclideanRows):
            self._shard = replace(shard, rows=rows.holding(self.values), weights=self.weights, may_copy=True, copies={})

    @property
    def shard(self) -> Shard:
        """The rows as the kernels read them. They are prepared on demand, since `whole_runs` does not need them."""
        self._shard = self._shard or self.checked.shard(self.summary, self.weights)
        return self._shard

    def whole_runs(self, k: int, n_runs: int) -> LocalWholeRuns | None:
        values, summary = self.values, self.summary
        if is_sparse(values) or not suits_whole_runs(self.n_rows, values.shape[1], k, n_runs, self.team):
            return None
        if self._whole_runs is None and summary.metric.cost == "euclidean":
            is_plain = values.dtype == summary.dtype and values.flags.c_contiguous
            if is_plain and LEAST_EXTENT < summary.extent < MOST_EXTENT:
                self._whole_runs = LocalWholeRuns(values, self.weights, summary, self.team)
        return self._whole_runs

    def _copy_of(self, rows: Array) -> Any:
        if is_sparse(self.values):
            return super()._copy_of(rows)
        copy = np.empty((len(rows), self.summary.d), self.values.dtype)
        gather(self.values, rows.astype(np.int64, copy=False), copy, self.team)
        return read_only(copy)

    def sum_moments(self) -> Array:
        return sum_moments(self.values, self.summary.reference, self.summary.moment_grids(), self.team)

    def fetch(self, rows: Array) -> Array:
        return self.shard.rows.take(rows) if is_sparse(self.values) else self.values[rows].astype(np.float64, order="C")

    def alike(self, points: Array, weights: Array | None) -> "LocalDataset":
        return LocalDataset(points, weights, self.team, self.summary.metric)

    def potential(self, n_candidates: int, k: int) -> ShardPotential:
        return ShardPotential(self.shard, n_candidates, k)

    def greedy_potential(self, n_candidates: int, k: int) -> GreedyPotential:
        shard = self.shard
        if self._frugal:
            return ShardPotential(shard, n_candidates, k)
        if (tree := certain_tree(shard, k)) and shard.memory.fits(tree_potential_bytes(shard)):
            return TreePotential(shard, tree_for(shard, split_rule(tree)), n_candidates)
        return ShardPotential(shard, n_candidates, k, codings_for_seeding(shard, k), tiles_win(shard, k))

    def check(self, k: int, algorithm: Algorithm) -> None:
        algorithm.check(self.summary.metric, is_sparse(self.values), k)
        if algorithm.limits and self.checked.kept is not None:
            raise ValueError(
                f"Row {self.checked.kept.argmin()} has no direction, so under metric={self.metric.name!r} it belongs "
                "to no cluster, and limits on size cannot count it. Leave such rows out."
            )
        if algorithm.name != "auto":
            check_room(algorithm, self.shard, k)

    def assigner(self, k: int, algorithm: Algorithm) -> Assigner:
        return make_assigner(self.shard, k, algorithm)

    def mover(self, centres: Array, assigner: Assigner) -> Mover:
        if self.summary.metric.has_medians:
            return MedianMover(centres, self.summary, self.shard, assigner)
        return LocalMover(centres, self.summary, self.team)

    def costs(self, centres: Array, labels: Array) -> Array:
        rows, costs = self.shard.rows, np.empty(len(labels))
        staged = staged_centres(rows, centres, self.team)
        total_cost(rows, self.weights, staged, labels.view(np.uint32), self.team, costs)
        return costs

    def runners_up(self, centres: Array, labels: Array) -> Array:
        rows = self.shard.rows
        staged, job = staged_centres(rows, centres, self.team), search_job(rows, len(centres))
        return runners_up(rows, staged, labels.view(np.uint32), self.team, job)

    def nearest(self, centres: Array, costs: Array | None = None) -> tuple[Array, float]:
        rows, staged = self.shard.rows, staged_centres(self.shard.rows, centres, self.team)
        labels = nearest_centres(rows, staged, self.team)[0]
        return labels.view(np.int32), total_cost(rows, self.weights, staged, labels, self.team, costs)

    def neighbours(self, centres: Array) -> tuple[Array, Array]:
        is_wide = is_sparse(self.values) and centres.shape[1] > _WIDE * len(centres)
        return wide_neighbours(centres, self.team) if is_wide else super().neighbours(centres)

    def batches(self, size: int, k: int) -> LocalBatches:
        return LocalBatches(self.shard, self.summary.batch_grid(size), size, k)

    def next_layer(self, sums: Array, errors: Array, starts: Array) -> tuple[Array, Array]:
        return next_layer(self.team, sums, errors, starts)
