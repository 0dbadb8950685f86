"""The definitions of costs and exact sums. Sums that round are made in the order that the kernels use."""

import math
from collections.abc import Callable

import numpy as np

from leanmeans.core.arrays import Array, round_up
from leanmeans.core.grids import summing_block

_PIECE = 2**17  # values in a temporary array
_SPLITTER = 2.0**27 + 1


def pieces(n: int, width: int, size: int = _PIECE) -> list[slice]:
    """Split n rows into slices that keep temporary arrays small."""
    step = 1 + size // width
    return [slice(start, start + step) for start in range(0, n, step)]


def in_order(terms: Array) -> Array:
    """The sum of each row's terms, one after another."""
    return np.add.accumulate(terms, axis=1)[:, -1]


def by_lanes(terms: Array, lanes: int, start: Array | None = None) -> Array:
    """Sum each row as a vector of this many lanes would: term j goes to lane j % lanes, in order."""
    n, d = terms.shape
    first = 0 if start is None else lanes
    padded = np.zeros((n, first + round_up(d, lanes)))
    padded[:, :first], padded[:, first : first + d] = 0 if start is None else start, terms
    return in_order(padded.reshape(n, -1, lanes))


def folded(lanes: Array, left: int = 1) -> Array:
    """Add the two halves of each row, until so many columns are left."""
    while (half := lanes.shape[1] // 2) >= left:
        lanes = lanes[:, :half] + lanes[:, half:]
    return lanes


def as_cost(squares: Array) -> Array:
    """Sum each row of squares in the order that `cost` uses in `rows/kinds/euclidean.py`."""
    d = squares.shape[1]
    if d < 6:
        return in_order(squares)
    start = folded(by_lanes(squares[:, : d & -32], 32), 8) if d >= 32 else None
    return folded(by_lanes(squares[:, d & -32 :], 8, start))[:, 0]


def squares_of(differences: Array) -> Array:
    """Square the differences in place. NaN gives 0: it is a missing value, or the rows would have been refused."""
    return np.fmax(np.square(differences, out=differences), 0, out=differences)


def costs_between(
    values: Array, rows: Array | None, centres: Array, labels: Array | None, add: Callable[[Array], Array]
) -> Array:
    """Return the costs of these rows (or all) at the centres that `labels` name (or at the only one).

    `add` sums a row's squares. With `in_order`, the result is the cost by definition, which settles near ties.
    """
    costs = np.empty(len(values if rows is None else rows))
    for piece in pieces(len(costs), values.shape[1]):
        differences = values[piece if rows is None else rows[piece]] - (
            centres if labels is None else centres[labels[piece]]
        )
        costs[piece] = add(squares_of(differences))
    return costs


def total_of(costs: Array, weights: Array | None, d: int) -> float:
    """Sum the weighted costs in the order that `total_cost` uses in `rows/kernels/costs.py`."""
    terms = np.zeros(round_up(len(costs), summing_block(d)))
    terms[: len(costs)] = costs * weights if weights is not None and len(weights) else costs
    return math.fsum(in_order(terms.reshape(-1, summing_block(d))).tolist())


def product_error(a: Array, b: Array) -> Array:
    """Return the exact rounding error of a * b (Dekker). It works on the mantissas, to avoid overflow and underflow."""
    (a, a_exponent), (b, b_exponent) = np.frexp(a), np.frexp(b)
    (a_high, a_low), (b_high, b_low) = _halves(a), _halves(b)
    error = ((a_high * b_high - a * b) + a_high * b_low + a_low * b_high) + a_low * b_low
    return np.ldexp(error, a_exponent + b_exponent)


def _halves(value: Array) -> tuple[Array, Array]:
    scaled = value * _SPLITTER
    high = scaled - (scaled - value)
    return high, value - high


def slices_of(values: Array, grid: Array) -> Array:
    """Cut the values into slices that add exactly (see `core/grids.py`). The result is (rows, slices, columns)."""
    slices = np.empty((len(values), *grid.shape))
    for level, constants in enumerate(grid):
        slices[:, level] = part = (values + constants) - constants
        values = values - part
    return slices


def move_rows(points: Array, weights: Array, grid: Array, sums: Array, sources: Array, targets: Array) -> None:
    """Add the points to the sums of their targets, and take them from those of their sources, unless that is k."""
    values = np.ones((len(points), grid.shape[1]))
    values[:, : points.shape[1]] = points
    if len(weights):
        weights = weights[:, None]
        slices = slices_of(values * weights, grid) + slices_of(product_error(values, weights), grid)
    else:
        slices = slices_of(values, grid)
    places, flat = np.arange(grid.size), sums.reshape(-1)
    for clusters, change in (sources, np.subtract), (targets, np.add):
        totals = np.bincount((clusters[:, None] * grid.size + places).ravel(), slices.ravel(), flat.size)
        change(flat, totals[: flat.size], out=flat)
