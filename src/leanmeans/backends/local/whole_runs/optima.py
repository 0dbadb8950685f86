"""The optimal centres of many problems of one column, each in one thread. `core/optimal.py` explains the method.

A *run* is a cluster, as a stretch of the sorted values, and its *stop* is where it ends.

Short problems allow two savings. All layers are kept, so nothing is solved twice. And the divide and conquer is over
vectors of eight stops, so that it needs no comparisons across lanes. This rounds differently from `core/optimal.py`,
so a problem is solved here only if its optimum beats every other partition by more than rounding.

The error of a partition is the values' sum of squares less its *gain*: the sum over its runs of total^2 / weight.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, int64
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.threads import Job, PerThread, Team
from leanmeans.runtime.vector import (
    Vector,
    cast,
    count_from,
    full,
    greatest,
    load,
    maximum,
    minimum,
    root,
    store,
    where,
)

_LANES, _PADDING = 8, 16
_WEIGHT, _TOTAL = range(2)


class _Tables(NamedTuple):
    points: Array  # (2, n): the weight of each different value, and the value
    sums: Array  # (2, padded): running sums of the weights, and of the weighted offsets from the middle value
    gains: Array  # (k, padded): line q has the greatest gain of the first i values in q + 1 runs
    starts: Array  # (2, padded), as floats: where the last of those runs starts, in this layer and the one before


def optimal_starts(column: Array, weights: Array, spans: Array, k: int, team: Team) -> Array:
    """Return the optimal centres, (problems, k), with a NaN first for a problem whose optimum is in doubt."""
    column, weights = _sorted_within(column, weights, spans)
    centres, n = np.empty((len(spans), k)), int(spans[:, 1].max())
    padded, cycles = n + _PADDING, 20 * k * len(column) / len(spans)
    tables = PerThread(lambda: _Tables(np.empty((2, n)), *(np.zeros((lines, padded)) for lines in (2, k, 2))))
    team.run(_solve_each, Job(len(spans), 1 + int(1e5 / cycles), cycles), column, weights, spans, tables, centres)
    return centres


def _sorted_within(column: Array, weights: Array, spans: Array) -> tuple[Array, Array]:
    n = int(spans[0, 1])
    if len(column) == n * len(spans) and (spans[:, 1] == n).all() and not len(weights):
        return np.sort(column.reshape(-1, n)).ravel(), weights
    order = np.arange(len(column))
    for first, n in spans.tolist():
        np.add(column[first : first + n].argsort(), first, out=order[first : first + n])
    return column.take(order), weights.take(order) if len(weights) else weights


@kernel
def _solve_each(queue: Queue, column: Array, weights: Array, spans: Array, tables: _Tables, centres: Array) -> None:
    for block in blocks(queue):
        for problem in range(block.start, block.stop):
            first, k = spans[problem, 0], centres.shape[1]
            n = _merge_equal_values(column, weights, first, first + spans[problem, 1], tables.points)
            centres[problem, 0] = np.nan
            if n >= k:
                rounding = _add_up(tables, n, len(weights) > 0)
                for layer in range(k - 1):
                    _fill_layer(tables, n, layer)
                _walk_back(tables, n, rounding, centres[problem])


@helper
def _merge_equal_values(column: Array, weights: Array, first: int, last: int, points: Array) -> int:
    n, previous, weight = 0, np.nan, 0.0
    for row in range(first, last):
        more = weights[row] if len(weights) else 1.0
        if more > 0:
            is_new = column[row] != previous
            n, previous, weight = n + is_new, np.float64(column[row]), where(is_new, more, weight + more)
            points[0, n - 1], points[1, n - 1] = weight, previous
    return n


@helper
def _add_up(tables: _Tables, n: int, is_weighted: bool) -> float:
    """Fill the running sums. Return a lead in gain that rounding could not give, here or in `core/optimal.py`.

    Rounding moves a running total by about sqrt(n) 2**-53 of the sum of its terms' sizes, and a run's gain by twice
    that times the run's mean. Counts add exactly, but weights do not. The factor leaves room for many runs.
    """
    points, sums, middle = tables.points, tables.sums, tables.points[1, n >> 1]
    weight = total = squares = 0.0
    for i in range(n):
        offset = points[1, i] - middle
        weight, total = weight + points[0, i], total + points[0, i] * offset
        squares += points[0, i] * offset * offset
        sums[_WEIGHT, i + 1], sums[_TOTAL, i + 1] = weight, total
    store(sums, (_WEIGHT, n), full(weight, _PADDING))
    store(sums, (_TOTAL, n), full(total, _PADDING))
    reach = maximum(middle - points[1, 0], points[1, n - 1] - middle)
    return root(np.float64(n)) * 2.0**-44 * reach * (weight * reach if is_weighted else root(weight * squares))


@helper
def _gain(weight: Vector, total: Vector) -> Vector:
    return where(weight > 0, total * total / weight, -np.inf)


@helper
def _fill_layer(tables: _Tables, n: int, layer: int) -> None:
    """Fill one layer of `tables.gains` and `tables.starts`, by divide and conquer.

    Vector v, from 1 on, holds the stops from 8v - 7 to 8v. Its starts lie between those of its neighbours.
    """
    sums, starts, floors = tables.sums, tables.starts[layer & 1], tables.starts[~layer & 1]
    n_vectors, stride = (n + _LANES - 1) // _LANES, 1
    while 2 * stride <= n_vectors:
        stride *= 2
    while stride:
        for vector in range(stride, n_vectors + 1, 2 * stride):
            first, low, high = _LANES * (vector - 1) + 1, 0, 0
            if layer:
                high = minimum(first + _LANES - 1, n) - 1
                if vector + stride <= n_vectors:
                    high = minimum(high, int64(starts[first + _LANES * stride]))
                low = minimum(int64(maximum(starts[_LANES * (vector - stride)], floors[first])), high)
            weights, totals = load(sums, (_WEIGHT, first), _LANES), load(sums, (_TOTAL, first), _LANES)
            best, places = full(-np.inf, _LANES), full(np.float64(low), _LANES)
            for start in range(low, high + 1):
                before = tables.gains[layer - 1, start] if layer else 0.0
                gain = _gain(weights - sums[_WEIGHT, start], totals - sums[_TOTAL, start]) + before
                best, places = maximum(gain, best), where(gain > best, np.float64(start), places)
            store(tables.gains, (layer, first), best)
            store(starts, first, places)
        stride >>= 1


@helper
def _walk_back(tables: _Tables, n: int, rounding: float, centres: Array) -> None:
    """Find each run's start again, among all that it could have. Leave the first centre NaN if two come close."""
    sums, points, stop = tables.sums, tables.points, n
    for layer in range(len(centres) - 1, -1, -1):
        start = 0
        if layer:
            best = second = places = full(-np.inf, _LANES)
            for at in range(layer, stop, _LANES):
                weights = sums[_WEIGHT, stop] - load(sums, (_WEIGHT, at), _LANES)
                gain = _gain(weights, sums[_TOTAL, stop] - load(sums, (_TOTAL, at), _LANES))
                gain += load(tables.gains, (layer - 1, at), _LANES)
                places = where(gain > best, cast(count_from(at, _LANES), np.float64), places)
                best, second = maximum(gain, best), maximum(minimum(gain, best), second)
            place = greatest(where(best == greatest(best), places, -1))
            if not greatest(best) - greatest(where(places == place, second, best)) > rounding:
                return
            start = int64(place)
        weight = total = 0.0
        for i in range(start, stop):
            weight, total = weight + points[0, i], total + points[0, i] * (points[1, i] - points[1, start])
        centres[layer], stop = points[1, start] + total / weight, start
