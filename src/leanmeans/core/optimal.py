"""The true optimum for one column, which is also Jenks's natural breaks (Fisher, 1958; Wang and Song, 2011).

Clusters are runs of the sorted values. Layer q holds, for each i, the least error of the first i values in q clusters,
and where the last of those starts. That start never falls as i or q grows, so a back end finds a layer by divide
and conquer. Only a few layers' starts are kept, and the stretches between them are solved again, so memory does not
grow with k.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.progress import Progress

PADDING = 8  # after each array that a layer reads, for whole vectors

# From the running sums (weights, values, squares) and a layer's errors and starts, to the next layer's.
NextLayer = Callable[[Array, Array, Array], tuple[Array, Array]]

_KEPT_LAYERS = 12


def optimal_centres(column: Array, weights: Array, k: int, next_layer: NextLayer, progress: Progress) -> Array:
    """Return the optimal centres in rising order. With fewer than k different values, the last is repeated."""
    if len(weights):
        values, places = np.unique(column[weights > 0], return_inverse=True)
        weights = np.bincount(places, weights[weights > 0]) / weights.max()
    else:
        values, counts = np.unique(column, return_counts=True)
        weights = counts.astype(np.float64)
    if len(values) <= k:
        return np.pad(values, (0, k - len(values)), "edge")
    starts = _starts(values, weights, k, next_layer, progress.step)
    return _means(values, weights, np.array(starts))


def _starts(values: Array, weights: Array, k: int, next_layer: NextLayer, step: Callable[[], None]) -> list[int]:
    n = len(values)
    if k in (1, n):
        return list(range(k))
    sums = _running_sums(_with_gaps_narrowed(values, weights, k), weights)
    errors, starts = run_errors(sums[:, :1], sums), np.zeros(sums.shape[1], np.int32)
    marks = np.linspace(0, k, min(k, _KEPT_LAYERS) + 1).round().astype(int).tolist()
    # For each i and each mark, where the clusters since the mark before begin.
    kept, since_mark = [], starts
    for layer in range(2, k):
        if layer - 1 in marks:
            kept.append(since_mark)
        errors, starts = next_layer(sums, errors, starts)
        since_mark = starts if layer - 1 in marks else since_mark.take(starts)
        step()
    last = int(np.argmin((errors[:n] + run_errors(sums[:, :n], sums[:, n : n + 1]))[1:])) + 1
    edges = [n, last] if k - 1 in marks else [n]
    edges.append(int(since_mark[last]))
    for each in reversed(kept):
        edges.append(int(each[edges[-1]]))
    found = []
    for (low, high), count in zip(pairwise(edges[::-1]), np.diff(marks).tolist(), strict=True):
        inner = _starts(values[low:high], weights[low:high], min(count, high - low), next_layer, lambda: None)
        found += [low + start for start in inner]
    # Rounding can hide what a last cut would save, and leave a stretch with fewer values than clusters.
    return sorted(found + np.setdiff1d(np.arange(k), found)[: k - len(found)].tolist())


def run_errors(before: Array, after: Array) -> Array:
    """The squared error of each run, from the sums at its ends. `algorithms/last_runs.py` has the same steps."""
    weight, total, squares = after - before
    has_weight = weight > 0
    np.divide(np.square(total, out=total), weight, out=total, where=has_weight)
    return np.subtract(squares, total, out=np.zeros(len(weight)), where=has_weight)


def _running_sums(values: Array, weights: Array) -> Array:
    """Return running sums of the weights, the weighted values and the weighted squares.

    They run outwards from the middle, so that a far value spoils the precision of no cluster that it is not in.
    """
    middle = len(values) // 2
    offsets = (values - values[middle]) / (values[-1] - values[0])
    sums, terms = np.zeros((3, len(values) + 1 + PADDING)), weights
    for power, line in enumerate(sums):
        terms = terms * offsets if power else terms
        np.cumsum(-terms[:middle][::-1], out=line[:middle][::-1])
        np.cumsum(terms[middle:], out=line[middle + 1 : -PADDING])
    return sums


def _with_gaps_narrowed(values: Array, weights: Array, k: int) -> Array:
    """Shorten the gaps that no good cluster spans, or tight clusters far apart would lose precision in the sums."""
    gaps = np.diff(values)
    if (k - 1) * gaps.max() < 0.9 * (values[-1] - values[0]):  # some cluster is wide
        return values
    starts = np.sort(np.append(np.argpartition(gaps, -(k - 1))[-(k - 1) :] + 1, 0))
    offsets = values - np.repeat(_means(values, weights, starts), np.diff(starts, append=len(values)))
    size = np.abs(offsets).max()
    with np.errstate(over="ignore", divide="ignore"):
        enough = 2 * size * np.sqrt(np.sum(weights * np.square(offsets / size)) / weights.min())
    return np.cumsum(np.append(0, gaps.clip(max=enough))) if gaps.max() > enough else values


def _means(values: Array, weights: Array, starts: Array) -> Array:
    firsts = np.repeat(values[starts], np.diff(starts, append=len(values)))
    totals = np.add.reduceat(weights, starts)
    return values[starts] + np.add.reduceat(weights * (values - firsts), starts) / np.where(totals > 0, totals, 1)
