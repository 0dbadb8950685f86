"""The `Backend` of compiled kernels."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from leanmeans.algorithms.labelling import nearest_centres
from leanmeans.backends.in_process import InProcessBackend
from leanmeans.backends.local.dataset import LocalDataset
from leanmeans.backends.local.fitted_centres import staged_for
from leanmeans.backends.local.head_start import with_head_start
from leanmeans.backends.local.input import LocalInput
from leanmeans.backends.local.silhouette.means import linear_means
from leanmeans.backends.local.silhouette.pairs import pairwise_means
from leanmeans.backends.local.whole_runs.together import fit_together
from leanmeans.backends.local.wide_centres import LocalWideBatch
from leanmeans.core.arrays import UNWEIGHTED, Array, is_sparse, read_only
from leanmeans.core.interfaces import Fits, Purpose, Stack
from leanmeans.core.metrics import Metric
from leanmeans.core.runs import Stopping
from leanmeans.core.silhouette import LINEAR_METRICS, Grouping
from leanmeans.rows.interface import Centres, Rows
from leanmeans.rows.kernels.costs import total_cost
from leanmeans.rows.kernels.descent import find_leaves
from leanmeans.rows.kernels.pairwise import all_costs, euclidean_distances
from leanmeans.runtime import jit
from leanmeans.runtime.threads import Team


class LocalBackend(InProcessBackend[LocalInput]):
    def dataset(self, values: Any, weights: Array | None, purpose: Purpose) -> AbstractContextManager[LocalDataset]:
        frugal = purpose.algorithm.name not in ("auto", "screening", "transport")
        n_before, data = jit.n_compiled(), LocalDataset(values, weights, Team(self.n_threads), purpose.metric, frugal)
        is_cache_empty = jit.n_compiled() > n_before  # even the check of the values had to be compiled
        return with_head_start(data, purpose) if is_cache_empty and data.team.n_threads > 1 else nullcontext(data)

    def fit_together(self, stack: Stack, k: int, metric: Metric, stopping: Stopping) -> Fits:
        with np.errstate(all="ignore"):  # a problem with odd values is left to the loop
            return fit_together(stack, k, metric, stopping, Team(self.n_threads))

    def wide_batch(self, values: Any, weights: Array | None, metric: Metric) -> LocalWideBatch:
        return LocalWideBatch(self.check_input(values, weights, metric))

    def mean_distances(self, values: Any, grouping: Grouping, metric: str) -> tuple[Array, Array]:
        find = linear_means if metric in LINEAR_METRICS else pairwise_means
        return find(values, grouping, metric, Team(self.n_threads))

    def check_input(self, values: Any, weights: Array | None, metric: Metric) -> LocalInput:
        return LocalInput(values, weights, Team(self.n_threads), metric, self.first_row)

    def find_labels(self, checked: LocalInput, centres: Array) -> Array:
        return _labels(checked, *staged_for(checked, centres)).view(np.int32)

    def find_inertia(self, checked: LocalInput, centres: Array) -> float:
        rows, staged = staged_for(checked, centres)
        weights = UNWEIGHTED if checked.weights is None else read_only(checked.weights)
        return total_cost(rows, weights, staged, _labels(checked, rows, staged), checked.team)

    def find_distances(self, checked: LocalInput, centres: Array, out: Array) -> None:
        is_euclidean = checked.metric.cost == "euclidean"
        if is_euclidean and not is_sparse(checked.values):
            euclidean_distances(checked.values, checked.comparable(centres), checked.team, out)
        else:
            all_costs(
                *staged_for(checked, centres), checked.team, checked.metric.name == "euclidean" or is_euclidean, out
            )

    def find_leaves(self, checked: LocalInput, centres: Array, children: Array) -> Array:
        leaves, are_finite = find_leaves(*staged_for(checked, centres), children, checked.team)
        if not are_finite:
            checked.refuse_infinite_costs()
        return leaves


def _labels(checked: LocalInput, rows: Rows, centres: Centres) -> Array:
    labels, are_finite = nearest_centres(rows, centres, checked.team)
    if not are_finite:
        checked.refuse_infinite_costs()
    return labels
