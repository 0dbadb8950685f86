"""Improves a converged clustering by moving centres from where they are least needed to where the error is largest.

This is Fritzke's breathing k-means (2020). A *breath* adds a few centres, converges, removes as many and converges
again. Its *depth*, the number of centres, falls by one whenever a breath does not help. We depart from the paper by
splitting a cluster towards one of its own rows, which suits every metric.

With hundreds of centres the depth starts higher, and is halved instead. If the rows also have many columns, adding and
removing a few centres gains little, since the gain lies in small moves of many. Euclidean fits then use the mini-batch
annealing of `batches/` instead.
"""

from collections.abc import Callable
from contextlib import nullcontext
from typing import cast

import numpy as np

from leanmeans.core.arrays import Array, ranked
from leanmeans.core.interfaces import InProcessDataset
from leanmeans.core.progress import Progress
from leanmeans.core.runs import Run, best_of
from leanmeans.methods.batches.training import anneal
from leanmeans.methods.runs import Runs

_DEPTH = 5  # centres in the first breath
_WORTHWHILE = 1e-4  # a smaller relative gain makes the next breath shallower
_MANY_CENTRES, _WIDE = 256, 16
_CENTRES_A_BREATH, _WORTHWHILE_AMONG_MANY = 24, 3e-3


def refine(runs: Runs, start: Run, random: np.random.RandomState, progress: Progress) -> Run:
    """Return the best run found, or `start` if none is better. `start.costs` must hold each row's cost."""
    data, k = cast(InProcessDataset, runs.data), len(start.centres)
    are_many = k >= _MANY_CENTRES
    if are_many and data.summary.d >= _WIDE and data.summary.metric.cost == "euclidean" and start.inertia:
        return best_of([start, runs.from_start(anneal(data, start.centres, random, progress))])
    depth = min(k // _CENTRES_A_BREATH if are_many else _DEPTH, k, data.summary.n - k) if k > 1 else 0
    progress.begin("Refining", depth.bit_length() if are_many else depth)
    best = current = start
    whole = runs.whole_runs(k + depth, 1) if depth else None
    with whole.breathing(k + depth, runs.stopping) if whole else nullcontext() as compiled:
        while depth and best.inertia:
            if compiled and current.weights.all():
                fractions = random.random_sample(depth)
                current = compiled(current, fractions) or _breathe(runs, current, depth, iter(fractions).__next__)
            else:
                current = _breathe(runs, current, depth, random.random_sample)
            if current.inertia >= best.inertia * (1 - (_WORTHWHILE_AMONG_MANY if are_many else _WORTHWHILE)):
                depth = depth // 2 if are_many else depth - 1
                progress.step()
            if current.beats(best):
                best = current
    return best


def _breathe(runs: Runs, run: Run, depth: int, draw: Callable[[], float]) -> Run:
    """Add `depth` centres and remove as many. `backends/local/whole_runs/breaths.py` must make the same choices."""
    data = cast(InProcessDataset, runs.data)
    swollen = runs.from_start(np.concatenate([run.centres, _new_centres(data, run, depth, draw)]), n_costs=2)
    return runs.from_start(swollen.centres[_most_needed(data, swollen, len(run.centres))], n_costs=1)


def _new_centres(data: InProcessDataset, run: Run, count: int, draw: Callable[[], float]) -> Array:
    """Place a new centre beside that of each of the `count` clusters with the largest error."""
    labels, costs = run.labels, data.weighted(run.costs[0])
    worst = ranked(-np.bincount(labels, costs, len(run.centres)))[:count]
    towards = np.zeros(count, np.int64)
    for i, cluster in enumerate(worst.tolist()):
        if len(members := (labels == cluster).nonzero()[0]):
            running = costs.take(members).cumsum()
            towards[i] = members[running.searchsorted(draw() * running[-1])]
    return (0.99 * run.centres.take(worst, axis=0) + 0.01 * data.take(towards)).astype(data.summary.dtype)


def _most_needed(data: InProcessDataset, run: Run, k: int) -> list[int]:
    """Return the k centres left after dropping those whose loss would raise the error least.

    The nearest neighbour of a dropped centre takes over its rows, so it is never dropped too.
    """
    centres, losses = run.centres, data.weighted(run.costs[1]) - data.weighted(run.costs[0])
    kept, spared = list(range(len(centres))), set()
    for centre in ranked(np.bincount(run.labels, losses, len(centres))).tolist():
        if centre not in spared and len(kept) > k:
            kept.remove(centre)
            gaps = np.add.reduce(np.square(centres - centres[centre]), axis=1).tolist()
            spared.add(min(kept, key=gaps.__getitem__))
    return kept
