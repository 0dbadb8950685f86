"""Improves a converged clustering by moving centres from where they are least needed to where the error is largest.

This is Fritzke's breathing k-means (2020): add a few centres, converge, remove as many, converge, and take shallower
breaths as they stop helping. We split a cluster towards one of its own rows, which suits every metric.

Among hundreds of centres the breaths are deeper, and halve. Wide rows get the annealing of `batches/` instead: there
most of the gain is in moving many rows a little, which no breath does.
"""

from collections.abc import Callable

import numpy as np

from leanmeans.core.arrays import Array, ranked
from leanmeans.core.interfaces import InProcessDataset
from leanmeans.core.loop import Run, best_of
from leanmeans.core.progress import Progress
from leanmeans.methods.batches.training import anneal

_DEPTH = 5  # centres in the first breath
_WORTHWHILE = 1e-4  # a smaller relative gain makes the next breath shallower
_MANY_CENTRES, _WIDE = 256, 16
_CENTRES_A_BREATH, _WORTHWHILE_AMONG_MANY = 24, 3e-3


def refine(
    data: InProcessDataset,
    start: Run,
    converge: Callable[[Array], Run],
    random: np.random.RandomState,
    progress: Progress,
) -> Run:
    """The best run found, which is `start` if none is better."""
    k = len(start.centres)
    are_many = k >= _MANY_CENTRES
    if are_many and data.summary.d >= _WIDE and data.summary.metric.cost == "euclidean" and start.inertia:
        return best_of([start, converge(anneal(data, start.centres, random, progress))])
    depth = min(k // _CENTRES_A_BREATH if are_many else _DEPTH, k, data.summary.n - k) if k > 1 else 0
    progress.begin("Refining", depth.bit_length() if are_many else depth)
    best = current = start
    while depth and best.inertia:
        swollen = converge(np.vstack([current.centres, _new_centres(data, current, depth, random)]))
        current = converge(np.delete(swollen.centres, _least_needed(data, swollen, depth), axis=0))
        if current.inertia >= best.inertia * (1 - (_WORTHWHILE_AMONG_MANY if are_many else _WORTHWHILE)):
            depth = depth // 2 if are_many else depth - 1
            progress.step()
        if current.beats(best):
            best = current
    return best


def _new_centres(data: InProcessDataset, run: Run, count: int, random: np.random.RandomState) -> Array:
    """One beside the centre of each of the clusters with the largest error."""
    labels, costs = run.labels, data.costs(run.centres, run.labels)
    worst = ranked(-np.bincount(labels, costs, len(run.centres)))[:count]
    towards = np.zeros(count, np.int64)
    for i, cluster in enumerate(worst):
        if len(members := np.flatnonzero(labels == cluster)):
            running = np.cumsum(costs[members])
            towards[i] = members[np.searchsorted(running, random.random_sample() * running[-1])]
    return (0.99 * run.centres[worst] + 0.01 * data.take(towards)).astype(data.summary.dtype)


def _least_needed(data: InProcessDataset, run: Run, count: int) -> list[int]:
    """The centres whose loss would raise the error least. Each spares its nearest neighbour, who takes its rows."""
    centres, labels = run.centres, run.labels
    costs, fallback = data.costs(centres, labels), data.costs(centres, data.runners_up(centres, labels))
    removed: list[int] = []
    spared: set[int] = set()
    for centre in ranked(np.bincount(labels, fallback - costs, len(centres))).tolist():
        if centre not in spared and len(removed) < count:
            removed.append(centre)
            gaps = np.square(centres - centres[centre]).sum(axis=1)
            gaps[removed] = np.inf
            spared.add(int(gaps.argmin()))
    return removed
