"""Improves a converged clustering by moving centres from where they are least needed to where the error is largest.

This is Fritzke's breathing k-means (2020): add a few centres, converge, remove as many, converge, and take shallower
breaths as they stop helping. We split a cluster towards one of its own rows, which suits every metric.
"""

from collections.abc import Callable

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.interfaces import InProcessDataset
from leanmeans.core.loop import Run
from leanmeans.core.progress import Progress

_DEPTH = 5  # centres in the first breath
_WORTHWHILE = 1e-4  # a smaller relative gain makes the next breath shallower


def refine(
    data: InProcessDataset,
    start: Run,
    converge: Callable[[Array], Run],
    random: np.random.RandomState,
    progress: Progress,
) -> Run:
    """The best run found, which is `start` if none is better."""
    k = len(start.centres)
    depth = min(_DEPTH, k, data.summary.n - k) if k > 1 else 0
    progress.begin("Refining", depth)
    best = current = start
    while depth and best.inertia:
        swollen = converge(np.vstack([current.centres, _new_centres(data, current, depth, random)]))
        current = converge(np.delete(swollen.centres, _least_needed(data, swollen, depth), axis=0))
        if current.inertia >= best.inertia * (1 - _WORTHWHILE):
            depth -= 1
            progress.step()
        if current.beats(best):
            best = current
    return best


def _ranked(scores: Array) -> Array:
    """In rising order. Rounded first, so that equal scores rank alike for dense and sparse rows."""
    return np.argsort((scores / (np.abs(scores).max() or 1)).astype(np.float32), kind="stable")


def _new_centres(data: InProcessDataset, run: Run, count: int, random: np.random.RandomState) -> Array:
    """One beside the centre of each of the clusters with the largest error."""
    labels, costs = run.labels, data.costs(run.centres, run.labels)
    worst = _ranked(-np.bincount(labels, costs, len(run.centres)))[:count]
    towards = np.zeros(count, np.int64)
    for i, cluster in enumerate(worst):
        if len(members := np.flatnonzero(labels == cluster)):
            running = np.cumsum(costs[members])
            towards[i] = members[np.searchsorted(running, random.random_sample() * running[-1])]
    return (0.99 * run.centres[worst] + 0.01 * data.take(towards)).astype(data.summary.dtype)


def _least_needed(data: InProcessDataset, run: Run, count: int) -> list[int]:
    """The centres whose loss would raise the error least. Each spares its nearest neighbour, who takes its rows."""
    centres, labels = run.centres, run.labels
    costs, fallback = data.costs(centres, labels), data.runner_up_costs(centres, labels)
    removed: list[int] = []
    spared: set[int] = set()
    for centre in _ranked(np.bincount(labels, fallback - costs, len(centres))).tolist():
        if centre not in spared and len(removed) < count:
            removed.append(centre)
            gaps = np.square(centres - centres[centre]).sum(axis=1)
            gaps[removed] = np.inf
            spared.add(int(gaps.argmin()))
    return removed
