"""One layer of the dynamic programme in `core/optimal.py`, in NumPy.

It takes the steps of `algorithms/last_runs.py`, with one pass for each level of the divide and conquer.
"""

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.optimal import PADDING, run_errors


def next_layer(sums: Array, errors: Array, floors: Array) -> tuple[Array, Array]:
    n = len(errors) - 1 - PADDING
    least, starts = np.zeros_like(errors), np.zeros_like(floors)
    for level in reversed(range(n.bit_length())):
        stops = np.arange(stride := 1 << level, n + 1, 2 * stride)
        highs = np.minimum(np.where(stops + stride <= n, starts[np.minimum(stops + stride, n)], n), stops - 1)
        lows = np.minimum(np.maximum(starts[stops - stride], floors[stops]), highs)
        counts = highs + 1 - lows
        firsts = np.cumsum(counts) - counts
        tried = np.arange(counts.sum()) + np.repeat(lows - firsts, counts)
        totals = errors[tried] + run_errors(sums.take(tried, axis=1), sums.take(np.repeat(stops, counts), axis=1))
        least[stops] = np.minimum.reduceat(totals, firsts)
        starts[stops] = np.minimum.reduceat(np.where(totals == np.repeat(least[stops], counts), tried, n), firsts)
    return least, starts
