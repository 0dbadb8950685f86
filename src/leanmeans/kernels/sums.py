"""Exact sums, which are the same in any order.

Each weighted value is cut into slices on a binary grid that is fixed for its column. A slice is a whole number of
its grid's units, and so short that n of them add up in float64 with no rounding.

Sums have the shape (..., slices, columns). The weight is summed as column d, and again in any padding after it.
"""

import numpy as np

from leanmeans.kernels.arrays import Array, round_up
from leanmeans.kernels.dense import DenseRows
from leanmeans.kernels.jit import helper, implements, kernel
from leanmeans.kernels.rows import Rows
from leanmeans.kernels.vector import Vector, bits, cast, full, load, load_padded, magnitude, product_error, store

WIDTH = 4  # columns summed at once
_LONG_WIDTH = 16  # and while an unweighted row has so many left
_MANY_SLICES = 6  # with more, it pays to skip those that a row does not reach


def exact_grid(largest: Array, grain: Array, n: int) -> Array:
    """The grid for n terms of at most 2**largest that are multiples of 2**grain."""
    n_bits = int((largest - grain).max())
    return make_grid(largest, n, max(1, -(-n_bits // _slice_bits(n))))


def make_grid(largest: Array, n: int, n_slices: int) -> Array:
    """Constants, (slices, columns). Adding and subtracting 1.5 * 2**52 units rounds a value to whole units."""
    top = np.full(round_up(len(largest), WIDTH), largest[-1])
    top[: len(largest)] = largest
    units = top - _slice_bits(n) * np.arange(1, n_slices + 1)[:, None]
    return np.ldexp(1.5, (np.maximum(units, -1074) + 52).astype(np.intc))


def _slice_bits(n: int) -> int:
    return 52 - max(1, (n - 1).bit_length())


def add_row(rows: Rows, row: int, weights: Array, grid: Array, sums: Array, source: int, target: int) -> None:
    """Add a row to `sums[target]`, and take it from `sums[source]` unless that is past the end."""
    raise NotImplementedError


@helper
def split(value: Vector, constant: Vector) -> tuple[Vector, Vector]:
    """The value's slice and what is left of it."""
    piece = (value + constant) - constant
    return piece, value - piece


@implements(add_row, DenseRows)
def _add_dense_row(
    rows: DenseRows, row: int, weights: Array, grid: Array, sums: Array, source: int, target: int
) -> None:
    _add_point(rows.values, row, weights, grid, sums, source, target)


@helper
def _add_point(points: Array, row: int, weights: Array, grid: Array, sums: Array, source: int, target: int) -> None:
    n_long = 0 if len(weights) else points.shape[1] & -_LONG_WIDTH
    for j in range(0, n_long, _LONG_WIDTH):
        values = cast(load(points, (row, j), _LONG_WIDTH), np.float64)
        for level in range(len(grid)):
            pieces, values = split(values, load(grid, (level, j), _LONG_WIDTH))
            transfer(pieces, sums, level, j, source, target)
    is_deep, first = len(grid) > _MANY_SLICES, 0
    while is_deep and len(weights) and first < len(grid) and split(8 * weights[row], grid[first, -1])[0] == 0:
        first += 1  # a weight this far under its own unit leaves every product under half of its column's
    for j in range(n_long, grid.shape[1], WIDTH):
        value, error = cast(load_padded(points, (row, j), WIDTH, 1), np.float64), full(0.0, WIDTH)
        if len(weights):
            value, error = value * weights[row], product_error(value, weights[row])
        for level in range(first, len(grid)):
            constant = load(grid, (level, j), WIDTH)
            piece, value = split(value, constant)
            if len(weights):
                more, error = split(error, constant)
                piece += more
            transfer(piece, sums, level, j, source, target)
            if is_deep and not bits(magnitude(value) + magnitude(error) > 0):
                break


@kernel
def move_points(points: Array, weights: Array, grid: Array, sums: Array, sources: Array, targets: Array) -> None:
    for i in range(len(points)):
        _add_point(points, i, weights, grid, sums, sources[i], targets[i])


@helper
def two_sum(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    """The rounded sum, and exactly what the rounding took (Knuth)."""
    joined = a + b
    taken = joined - a
    return joined, (a - (joined - taken)) + (b - taken)


@helper
def join(sums: Array, cluster: int, j: int) -> tuple[Vector, Vector]:
    """Add up the slices in twice the precision of float64."""
    high, low = load(sums, (cluster, 0, j), WIDTH), full(0.0, WIDTH)
    for level in range(1, sums.shape[1]):
        high, error = two_sum(high, load(sums, (cluster, level, j), WIDTH))
        low += error
    return high, low


@helper
def transfer(piece: Vector, sums: Array, level: int, j: int, source: int, target: int) -> None:
    store(sums, (target, level, j), load(sums, (target, level, j), piece) + piece)
    if source < len(sums):
        store(sums, (source, level, j), load(sums, (source, level, j), piece) - piece)
