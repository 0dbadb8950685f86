"""Estimates the origin and scale of the rows, for the float32 scores. A poor guess costs time, never a label.

They are judged from a sample's medians, so that a fill value or an outlier does not spoil them for the other rows.
"""

from typing import Any, NamedTuple

import numpy as np

from leanmeans.core.arrays import Array

_SAMPLE, _SPARSE_SAMPLE = 32, 512  # rows
_HEADROOM = 2.0**8  # the extent is at most this many typical distances from the origin
_NUDGE = 2.0**-30  # keeps the origin this share of the extent from zero, or tiny values make slow subnormal products
_SWAMPED = 16  # large columns are set apart if they make squared norms this many times greater


class Placement(NamedTuple):
    origin: Array  # (d,); sparse rows are not centred
    extent: float
    large_columns: Array  # of sparse rows: those that would swamp the others in an inner product


def place_dense(points: Array, extent: float | None = None, stand_ins: Array | None = None) -> Placement:
    """Place dense rows. `extent` is the greatest range of a column, where that is known.

    `stand_ins` gives the origin in columns where the sample has only NaN.
    """
    sample = points[:: 1 + len(points) // _SAMPLE].astype(np.float64)
    ordered = np.sort(sample, axis=0)
    origin = ordered[len(sample) // 2]
    if stand_ins is not None and (is_missing := np.isnan(sample)).any():  # NaN sorts last
        origin = ordered[np.sum(~is_missing, axis=0) // 2, np.arange(len(origin))]
        origin = np.where(np.isnan(origin), stand_ins, origin)
        sample = np.where(is_missing, origin, sample)
    with np.errstate(over="ignore"):
        extent = float((ordered[-1] - ordered[0]).max()) if extent is None else extent
        extent = _typical(np.abs(sample - origin).max(axis=1), extent)
    nudge = extent * _NUDGE
    return Placement(np.where(np.abs(origin) < nudge, nudge, origin), extent, np.empty(0, np.intp))


def place_sparse(matrix: Any, extent: float) -> Placement:
    n, d = matrix.shape
    sample = matrix[:: 1 + n // _SPARSE_SAMPLE]
    sizes = np.abs(sample.data, dtype=np.float64)
    if d <= 4 * len(sizes):  # counting is then quicker than sorting
        squares = np.bincount(sample.indices, sizes * sizes)
        columns = np.flatnonzero(squares)
        squares = squares[columns]
    else:
        columns, places = np.unique(sample.indices, return_inverse=True)
        squares = np.bincount(places, sizes * sizes)
    large = columns[_large_columns(squares, matrix.nnz / n)]
    if len(large) == 0:
        return Placement(np.empty(0), _sparse_extent(np.empty(0), sizes, extent), large)
    by_column = sample[:, large].toarray().astype(np.float64)
    small = sizes[~np.isin(sample.indices, large)]
    return Placement(np.empty(0), _sparse_extent(by_column, small, extent), large)


def place_sparse_by_centres(centres: Array, width: float) -> Placement:
    """Place sparse rows of about `width` entries each, when only their centres are known."""
    sample = centres[:: 1 + len(centres) // _SAMPLE]
    sizes = np.minimum(np.abs(sample), 1e150)
    large = _large_columns(np.square(sizes).sum(axis=0), width)
    extent, sizes[:, large] = float(sizes.max()), 0
    return Placement(np.empty(0), _sparse_extent(sample[:, large], sizes.max(axis=1), extent), large)


def _sparse_extent(large_values: Array, small_sizes: Array, extent: float) -> float:
    spread = place_dense(large_values).extent if large_values.size else 0.0
    return max(spread, _typical(small_sizes, float(small_sizes.max(initial=0)))) or extent


def _typical(sizes: Array, most: float) -> float:
    sizes = sizes[sizes > 0]
    sizes = np.sort(sizes[:: 1 + len(sizes) // _SPARSE_SAMPLE])
    return min(most, _HEADROOM * float(sizes[(len(sizes) - 1) // 2])) if len(sizes) else most


def _large_columns(squares: Array, width: float) -> Array:
    """Pick the fewest columns whose removal brings the rest's sum of squares near to the least that it could be.

    Each one costs every row as much time as a stored entry does.
    """
    most = min(4 + int(width), len(squares) - 1)
    if most < 1:
        return np.empty(0, np.intp)
    order = np.argpartition(-squares, most)
    top = order[:most][np.argsort(-squares[order[:most]])]
    rests = squares[order[most:]].sum() + np.append(np.cumsum(squares[top[::-1]])[::-1], 0)
    return np.sort(top[: np.argmax(rests <= 2 * rests[-1]) if rests[0] > _SWAMPED * rests[-1] else 0])
