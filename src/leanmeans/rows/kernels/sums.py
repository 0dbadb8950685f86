"""Exact sums of rows, on the grids of `core/grids.py`.

Sums have the shape (..., slices, columns). The weight is summed as column d, and again in any padding after it.
"""

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.grids import WIDTH
from leanmeans.rows.interface import Rows
from leanmeans.rows.kinds.dense import DenseRows
from leanmeans.runtime.jit import helper, implements, kernel
from leanmeans.runtime.vector import Vector, bits, cast, full, load, load_padded, magnitude, product_error, store

_LONG_WIDTH = 16  # columns summed at once while an unweighted row has so many left
_MANY_SLICES = 6  # with more, it pays to skip those that a row does not reach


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
    while (
        is_deep
        and len(weights)
        and first < len(grid)
        and split(8 * weights[row], grid[first, grid.shape[1] - 1])[0] == 0
    ):
        first += 1  # the weight is so small that every product rounds to 0 in this slice
    for j in range(n_long, grid.shape[1], WIDTH):
        value = cast(load_padded(points, (row, j), WIDTH, 1), np.float64)
        add_columns(value, weights, row, grid, first, j, sums, source, target)


@helper
def add_columns(
    value: Vector, weights: Array, row: int, grid: Array, first: int, j: int, sums: Array, source: int, target: int
) -> None:
    """Do as `add_row` for the row's WIDTH columns from j on, whose slices before `first` are known to be 0."""
    error = full(0.0, WIDTH)
    if len(weights):
        value, error = value * weights[row], product_error(value, weights[row])
    for level in range(first, len(grid)):
        constant = load(grid, (level, j), WIDTH)
        piece, value = split(value, constant)
        if len(weights):
            more, error = split(error, constant)
            piece += more
        transfer(piece, sums, level, j, source, target)
        if len(grid) > _MANY_SLICES and not bits(magnitude(value) + magnitude(error) > 0):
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
