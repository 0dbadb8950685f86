"""What mini-batch k-means remembers of each cluster, and how a batch changes that.

The update is Sculley's, "Web-scale k-means clustering" (2010). Forgetting, and moving the centres that are least
needed, follow e-means (Bessa et al., 2026). We price a removal by Ward's merge with the nearest centre, and a split by
the cluster's error, so that a batch needs no second distances and no axes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, ranked
from leanmeans.core.directions import unit_rows
from leanmeans.core.interfaces import RowSource
from leanmeans.core.means import blend
from leanmeans.core.metrics import Metric

_SURE_GAIN = 4  # a move must promise this many times its price, both relative to the median cluster
_CAUTION = 1  # standard errors by which a price is raised and a gain lowered
_MOST_GAIN = 0.5  # the share of its error that splitting a cluster is hoped to save
_MOST_MOVED = 0.15  # of the centres, at once
_TOWARDS_A_ROW = 0.05  # a moved centre starts this share of the way from the split cluster's centre to one of its rows
_KEPT_BY_HALVES = 0.25  # of a split cluster's weight, so that both halves soon find their places


@dataclass(eq=False)
class Memory:
    """The weight, mass and error that each cluster remembers from past batches.

    A *mass* is what a centre weighs against new rows. On the sphere, it is the length of its rows' sum.
    """

    weights: Array
    masses: Array
    errors: Array

    @staticmethod
    def blank(k: int) -> "Memory":
        return Memory(*np.zeros((3, k)))

    def fade(self, kept: float | Array) -> None:
        for each in self.weights, self.masses, self.errors:
            each *= kept

    def absorb(self, weights: Array, errors: Array) -> tuple[Array, Array]:
        """Count a batch in. Return the share that each old centre has in its new one, and the mass to divide by."""
        self.weights += weights
        self.errors += errors
        before, self.masses = self.masses, self.masses + weights
        divisors = np.where(self.masses > 0, self.masses, 1)
        return np.where(self.masses > 0, before / divisors, 1), divisors


@dataclass(eq=False)
class Stream:
    """All that `partial_fit` needs beside the centres."""

    memory: Memory
    seed: int  # with the number of a step, it gives that step's draws
    n_steps: int = 0
    rows_since_moves: int = 0

    def copy(self) -> "Stream":
        memory = self.memory
        return replace(self, memory=Memory(memory.weights.copy(), memory.masses.copy(), memory.errors.copy()))


class Learnt(NamedTuple):
    centres: Array  # in the working dtype
    labels: Array | None
    inertia: float
    n_iter: int
    stream: Stream


class Assignment(NamedTuple):
    """The rows of a batch that have weight, at their nearest centres."""

    rows: Array
    labels: Array
    costs: Array
    weight: float  # of all of them
    # The least weight at which a cluster's removal is priced. A stream uses one row's, as its latest batches may have
    # missed a rare cluster for good. A whole fit uses 0: it can mend such a loss in its last pass.
    least_weight: float = 0.0

    @staticmethod
    def of(weights: Array, labels: Array, costs: Array, weight: float) -> "Assignment":
        rows = np.flatnonzero(weights) if len(weights) else np.arange(len(labels))
        return Assignment(rows, labels[rows], costs[rows], weight, weight / max(len(rows), 1))


def learn(
    centres: Array, memory: Memory, sums: Array, errors: Array, metric: Metric, blend: Callable[..., None] = blend
) -> None:
    """Move the float64 centres in place, by the sums of a `Batch`."""
    weights = sums[:, centres.shape[1]]
    shares, masses = memory.absorb(weights, errors)
    means = np.empty_like(centres) if metric.on_sphere else centres
    blend(centres, shares, sums, masses, means)
    if metric.on_sphere:
        lengths = np.sqrt(np.square(means).sum(axis=1))
        np.divide(means, lengths[:, None], out=centres, where=((lengths > 1e-100) & (weights > 0))[:, None])
        memory.masses *= lengths


def relocate(source: RowSource, centres: Array, memory: Memory, seen: Assignment, random: np.random.RandomState) -> int:
    """Move the centres that are least needed into the clusters with most error. Return how many moved."""
    k, weights, errors, rows = len(centres), memory.weights, memory.errors, seen.rows
    if k < 3:
        return 0
    neighbours, gaps = source.neighbours(centres)
    priced = np.maximum(weights, seen.least_weight)
    both = priced + priced[neighbours]
    prices = gaps * priced * np.divide(priced[neighbours], both, out=np.zeros(k), where=both > 0)
    pair_weights = weights + weights[neighbours]
    usual = float(np.median(errors))
    gains = errors * (min(_MOST_GAIN, float(np.median(prices)) / usual / _SURE_GAIN) if usual else _MOST_GAIN)
    counts = weights * (len(rows) / seen.weight)  # about the rows that each remembers
    doubt = 1 + _CAUTION / np.sqrt(np.maximum(counts, 1))
    prices, gains = prices * doubt, gains / doubt
    order = random.permutation(len(rows))
    members = np.full(k, -1)
    order = order[seen.costs[order] > 0]
    members[seen.labels[order]] = rows[order]
    donors = iter([donor for donor in ranked(-gains).tolist() if members[donor] >= 0])
    moves: list[tuple[int, int, int]] = []
    is_taken, is_gone = np.zeros((2, k), bool)
    for centre in ranked(prices).tolist():
        if is_taken[centre] or is_gone[neighbours[centre]]:
            continue
        pair = centre, neighbours[centre]
        donor = next((each for each in donors if not is_taken[each] and each not in pair), None)
        if donor is None or gains[donor] <= prices[centre] or len(moves) > _MOST_MOVED * k:
            break
        is_taken[[*pair, donor]] = is_gone[centre] = True
        moves.append((*pair, donor))
    for centre, heir, donor in moves:
        if weights[centre] > 0:
            centres[heir] += (centres[centre] - centres[heir]) * (weights[centre] / pair_weights[centre])
        centres[centre] = centres[donor] + _TOWARDS_A_ROW * (source.take(members[[donor]])[0] - centres[donor])
        for each in memory.weights, memory.masses, memory.errors:
            each[heir] += each[centre]
            each[centre] = each[donor] = each[donor] * _KEPT_BY_HALVES
    if source.metric.on_sphere and moves:
        changed = np.array(moves)[:, :2].ravel()
        centres[changed] = unit_rows(centres[changed], centred=False)[0]
    return len(moves)


def reassign(
    source: RowSource, centres: Array, memory: Memory, rows: Array, ratio: float, random: np.random.RandomState
) -> int:
    """scikit-learn's rule: centres with little weight go to random rows, up to half of the batch."""
    light = np.flatnonzero(memory.weights < ratio * memory.weights.max())
    light = light[np.argsort(memory.weights[light], kind="stable")][: min(len(rows) // 2, len(centres) - 1)]
    centres[light] = source.take(random.choice(rows, len(light), replace=False))
    for each in memory.weights, memory.masses, memory.errors:
        each[light] = np.delete(each, light).min()
    return len(light)
