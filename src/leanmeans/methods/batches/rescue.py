"""Mends what batches miss: a few far rows that hold most of the error, which most batches do not contain.

The last pass sees every row's cost. If far rows hold much of the error, rows are drawn by their importance (Bachem,
Lucic and Krause, "Practical coreset constructions for machine learning", 2017) and clustered by Lloyd's loop.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, rows_of
from leanmeans.core.interfaces import InProcessDataset
from leanmeans.core.progress import SILENT
from leanmeans.core.runs import Stopping, best_of
from leanmeans.core.seedings import SEEDINGS
from leanmeans.methods.runs import Runs

_FAR = 10  # a far row costs so many times the mean
_FAR_SHARE = 0.3  # of the error. With less, even a centre on every far row would gain little.
_IDLE_SHARE = 0.05  # of the centres, which may be left with no rows
_ROWS_A_CENTRE, _LEAST_ROWS = 60, 20_000  # that are drawn
_STOPPING = Stopping(30, 1e-4, 0, per_variance=True)
_ROUNDS, _WORTH_ANOTHER = 4, 0.5  # the farthest rows can hide others, so a round that halves the error is repeated


class Labelled(NamedTuple):
    centres: Array  # float64, though rounded to the working dtype
    labels: Array
    costs: Array  # weighted
    inertia: float

    @staticmethod
    def at(centres: Array, data: InProcessDataset) -> "Labelled":
        costs = np.empty(data.n_rows)
        labels, inertia = data.nearest(centres, costs)
        return Labelled(centres, labels, data.weighted(costs), inertia)


def rescued(data: InProcessDataset, found: Labelled, start: Array, random: np.random.RandomState) -> Labelled:
    """Return `found`, or better centres if far rows or empty clusters call for them. Training began at `start`."""
    k = len(start)
    for _ in range(_ROUNDS):
        sizes = np.bincount(found.labels, data.weights if len(data.weights) else None, k)
        far_costs = data.weighted(np.float64(_FAR * found.inertia / sizes.sum()))
        has_far_rows = found.costs.sum(where=found.costs > far_costs) > _FAR_SHARE * found.inertia
        if not (found.inertia and (has_far_rows or np.count_nonzero(sizes == 0) > _IDLE_SHARE * k)):
            break
        sample = _important_rows(data, found, sizes, random)
        starts = found.centres, start, SEEDINGS["k-means++"](sample, k, random, SILENT)
        best = best_of(map(Runs(sample, _STOPPING).from_start, starts))
        before, other = found, Labelled.at(best.centres, data)
        found = other if other.inertia < found.inertia else found
        if found.inertia > _WORTH_ANOTHER * before.inertia:
            break
    return found


def _important_rows(
    data: InProcessDataset, found: Labelled, sizes: Array, random: np.random.RandomState
) -> InProcessDataset:
    """Draw a weighted sample: half by cost, and half evenly among the clusters. The weights undo the bias."""
    n_draws = max(_ROWS_A_CENTRE * len(sizes), _LEAST_ROWS)
    if data.n_rows <= 2 * n_draws:
        return data
    shares = data.weighted(1 / np.where(sizes > 0, sizes * np.count_nonzero(sizes), np.inf)[found.labels])
    chances = np.minimum(n_draws / 2 * (found.costs / found.inertia + shares), 1)
    rows = np.flatnonzero(np.random.default_rng(random.randint(2**31)).random(len(chances)) < chances)
    weights = (data.weights[rows] if len(data.weights) else 1) / chances[rows]
    # Rounded, since weights with fewer digits make shorter exact sums.
    weights = (weights / weights.max()).astype(np.float32).astype(np.float64)
    return data.alike(rows_of(data.values, rows), weights)
