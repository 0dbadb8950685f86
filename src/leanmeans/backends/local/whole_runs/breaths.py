"""Compiled forms of the two steps of breathing k-means in `methods/refine.py`: adding centres and removing them.

They round as that file does, and serve runs so short that NumPy's overhead would dominate.
"""

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.vector import magnitude, maximum, minimum, per_cache_line

_NEARLY_TIED = 1 + 1e-12  # NumPy adds up a gap's terms in another order


@helper
def _weighted(value: float, weights: Array, row: int) -> float:
    return value * weights[row] if len(weights) else value


@helper
def _round_for_ranking(scores: Array) -> None:
    """Round the scores in place, as `core.arrays.ranked` does before it sorts."""
    largest = 0.0
    for cluster in range(len(scores)):
        largest = maximum(magnitude(scores[cluster]), largest)
    for cluster in range(len(scores)):
        scores[cluster] = np.float32(scores[cluster] / (largest if largest else 1.0))


@helper
def _pop_least(scores: Array) -> int:
    least = 0
    for cluster in range(len(scores)):
        least = cluster if scores[cluster] < scores[least] else least
    scores[least] = np.inf
    return least


@kernel
def add_centres(
    values: Array,
    weights: Array,
    centres: Array,
    labels: Array,
    costs: Array,
    fractions: Array,
    scores: Array,
    out: Array,
) -> None:
    """Copy the centres to `out`, and add one for each fraction, in the clusters with most error.

    `scores` is working memory, with a zero for each centre.
    """
    k, is_float32 = len(centres), per_cache_line(values) == 16
    for cluster in range(k):
        for j in range(centres.shape[1]):
            out[cluster, j] = centres[cluster, j]
    for row in range(len(labels)):
        scores[labels[row]] -= _weighted(costs[row], weights, row)
    _round_for_ranking(scores)
    for i in range(len(fractions)):
        cluster, error, running, towards = _pop_least(scores), 0.0, 0.0, 0
        for row in range(len(labels)):
            error += _weighted(costs[row], weights, row) if labels[row] == cluster else 0.0
        for row in range(len(labels)):
            if labels[row] == cluster:
                running, towards = running + _weighted(costs[row], weights, row), row
                if running >= fractions[i] * error:
                    break
        for j in range(centres.shape[1]):
            beside = 0.99 * centres[cluster, j] + 0.01 * np.float64(values[towards, j])
            out[k + i, j] = np.float64(np.float32(beside)) if is_float32 else beside


@kernel
def drop_centres(weights: Array, centres: Array, labels: Array, costs: Array, marks: Array, out: Array) -> bool:
    """Write the centres that are most needed to `out`. Return False, if rounding could decide which those are.

    `marks` is zeros of shape (3, centres).
    """
    losses, is_dropped, is_spared, n_kept = marks[0], marks[1], marks[2], len(centres)
    for row in range(len(labels)):
        losses[labels[row]] += _weighted(costs[1, row], weights, row) - _weighted(costs[0, row], weights, row)
    _round_for_ranking(losses)
    for _ in range(len(centres)):
        centre = _pop_least(losses)
        if is_spared[centre] or n_kept == len(out):
            continue
        is_dropped[centre], n_kept = 1, n_kept - 1
        neighbour, least, second = 0, np.inf, np.inf
        for other in range(len(centres)):
            gap = np.inf if is_dropped[other] else 0.0
            for j in range(centres.shape[1]):
                gap += (centres[other, j] - centres[centre, j]) * (centres[other, j] - centres[centre, j])
            neighbour = other if gap < least else neighbour
            least, second = minimum(gap, least), minimum(maximum(gap, least), second)
        if not least * _NEARLY_TIED < second:
            return False
        is_spared[neighbour] = 1
    if n_kept > len(out):
        return False
    n_kept = 0
    for centre in range(len(centres)):
        for j in range(0 if is_dropped[centre] else centres.shape[1]):
            out[n_kept, j] = centres[centre, j]
        n_kept += not is_dropped[centre]
    return True
