"""The silhouette's mean distances in NumPy, for dense or sparse rows. See `core/silhouette.py`.

Squared distances come from inner products. With u = 2**-53, those are out by at most 2(d + 4)u(|x|^2 + |y|^2), and
|y|^2 is at most 2|x|^2 + 2D. So a pair is *close*, and measured by its differences, if D is a small share of |x|^2.
"""

from typing import Any

import numpy as np

from leanmeans.backends.plain.arithmetic import pieces
from leanmeans.core.arrays import Array, dense, is_sparse
from leanmeans.core.directions import unit_rows
from leanmeans.core.silhouette import (
    LINEAR_METRICS,
    Grouping,
    by_strips,
    centred_where_full,
    compacted,
    linear_terms,
    middle_of,
    unit_for,
)

_CLOSE_A_TERM = 2.0**-17  # of |x|^2, for each term of a product; it keeps D within 1e-10 of itself
_IN_CACHE, _DENSE_MEANS = 2**17, 2**23  # values
_SPARSE_STRIP = 8  # rows


def mean_distances(values: Any, grouping: Grouping, metric: str) -> tuple[Array, Array]:
    rows, aimed = compacted(values[grouping.order]).astype(np.float64, copy=False), np.ones(values.shape[0], bool)
    rows *= unit_for(rows.data if is_sparse(rows) else rows, 400)
    if metric in ("cosine", "correlation"):
        rows, aimed = _sparse_unit_rows(rows) if is_sparse(rows) else unit_rows(rows, metric == "correlation")
    if metric in LINEAR_METRICS:
        return _from_means(rows, aimed, grouping, metric)
    n, products = len(aimed), _Products(rows, rows) if metric == "euclidean" else None

    def sums_of(start: int, stop: int, cuts: Array) -> tuple[Array, Array]:
        if products:
            distances, close = products.squares(start, stop, start)
            if close:
                distances[np.ix_(*close)] = _exact(rows[start + close[0]], rows[start + close[1]], "sqeuclidean")
            np.fill_diagonal(distances, 0)
            np.sqrt(distances, out=distances)
        else:
            distances = _exact(rows[start:stop], rows[start:], "cityblock")
        parts = np.split(distances[:, stop - start :], cuts[1:][cuts[1:] < stop] - start)
        return np.add.reduceat(distances, cuts - start, axis=1), np.array([part.sum(axis=0) for part in parts])

    most_rows = max(_IN_CACHE // n, min(rows.shape[1], 256), 16)  # a product of wide rows is quicker in a larger strip
    return by_strips(grouping, sums_of, min(most_rows, max(n // 4, 64)), most_rows)


class _Products:
    """Squared distances from rows to points, by inner products."""

    def __init__(self, rows: Any, points: Any) -> None:
        self._are_same = rows is points
        if is_sparse(rows):
            rows, points = [centred_where_full(rows)] * 2 if self._are_same else (rows, points)
            n_terms = int(np.diff(rows.indptr).max())
        else:
            origin, n_terms = middle_of(rows), rows.shape[1]
            rows, points = [rows - origin] * 2 if self._are_same else (rows - origin, points - origin)
        self._norms, self._point_norms = _squared_norms(rows), _squared_norms(points)
        self._rows, self._points, self._close = rows, points, (n_terms + 4) * _CLOSE_A_TERM * self._norms

    def squares(self, start: int, stop: int, first_point: int) -> tuple[Array, tuple[Array, Array] | None]:
        """Return the squared distances from these rows to the points from `first_point` on, and where they are close.

        The second result is the lines and columns that have a close pair, or None. A row is at infinity from itself.
        """
        points = self._points[first_point:] if first_point else self._points
        squares = np.ascontiguousarray(dense((-2 * self._rows[start:stop]) @ points.T))
        squares += self._point_norms[first_point:]
        squares += self._norms[start:stop, None]
        if self._are_same:
            np.fill_diagonal(squares, np.inf)
        close = self._close[start:stop]
        if not len(lines := np.flatnonzero(squares.min(axis=1) < close)):
            return squares, None
        return squares, (lines, np.flatnonzero((squares[lines] < close[lines, None]).any(axis=0)))


def _squared_norms(rows: Any) -> Array:
    return rows.multiply(rows).sum(axis=1) if is_sparse(rows) else np.einsum("ij,ij->i", rows, rows)


def _exact(rows: Any, others: Any, metric: str) -> Array:
    """Return all the distances between two sets of rows, from their differences rather than inner products.

    Sparse rows go a few at a time: differences are taken in the columns that those use, and the rest is added on.
    """
    from scipy.spatial.distance import cdist

    if not is_sparse(rows):
        return cdist(rows, others, metric)
    found, by_column = np.empty((rows.shape[0], others.shape[0])), others.tocsc()
    terms = abs(others) if metric == "cityblock" else others.multiply(others)
    for start in range(0, rows.shape[0], _SPARSE_STRIP):
        few, is_unused = rows[start : start + _SPARSE_STRIP], np.ones(rows.shape[1])
        is_unused[used := np.union1d(few.indices, [0])] = 0
        inside = cdist(few[:, used].toarray(), by_column[:, used].toarray(order="C"), metric)
        found[start : start + _SPARSE_STRIP] = inside + terms @ is_unused
    return found


def _sparse_unit_rows(rows: Any) -> tuple[Any, Array]:
    largest = abs(rows).max(axis=1).toarray().ravel()
    rows.data /= np.where(largest > 0, largest, 1).repeat(np.diff(rows.indptr))  # so that no square overflows
    rows.data /= np.where(largest > 0, np.sqrt(_squared_norms(rows)), 1).repeat(np.diff(rows.indptr))
    return rows, largest > 0


def _from_means(rows: Any, aimed: Array, grouping: Grouping, metric: str) -> tuple[Array, Array]:
    """Find the mean distances from each cluster's mean and variance.

    A mean is kept as one of its rows plus an offset, so that a tight cluster far from the origin keeps its precision.
    """
    (n, d), labels, starts = rows.shape, grouping.labels, grouping.edges[:-1]
    lengths = np.diff(rows.indptr) if is_sparse(rows) else np.zeros(n)
    anchors = rows[np.lexsort((lengths, ~aimed, labels))[starts]]  # the shortest, since each row gets its columns
    n_aimed = np.add.reduceat(aimed, starts, dtype=np.int64)
    spread, shares = rows - anchors[labels], aimed / np.maximum(n_aimed, 1)[labels]
    if is_sparse(rows):
        offsets = type(rows)((shares, np.arange(n), grouping.edges)) @ spread
    else:
        offsets = np.add.reduceat(spread * shares[:, None], starts)
    variances = np.maximum(np.add.reduceat(_squared_norms(spread) * shares, starts) - _squared_norms(offsets), 0)
    slopes, bases = linear_terms(grouping, n_aimed, variances, metric)
    means = anchors + offsets
    products = _Products(rows, dense(means) if len(starts) * d <= _DENSE_MEANS else means)
    # Rounding moves a mean by up to 2**-53 of its length, which must not show either.
    blurs, own, nearest = 2.0**-30 * _squared_norms(means), np.empty(n), np.empty(n)
    for piece in pieces(n, len(starts), max(_IN_CACHE, 256 * len(starts))):
        squares, close = products.squares(piece.start, piece.stop, 0)
        is_doubtful = squares + variances < blurs
        if close:
            is_doubtful[np.ix_(*close)] = True
        for cluster in np.flatnonzero(is_doubtful.any(axis=0)).tolist():
            lines = np.flatnonzero(is_doubtful[:, cluster])
            for some in pieces(len(lines), offsets[[cluster]].size + 1):
                same = np.full(len(lines[some]), cluster)
                squares[lines[some], cluster] = _squared_norms(
                    rows[piece.start + lines[some]] - anchors[same] - offsets[same]
                )
        distances = np.where(aimed[piece, None], squares * slopes + bases, 1)
        own_places = np.arange(len(squares)), labels[piece]
        own[piece], distances[own_places] = distances[own_places], np.inf
        nearest[piece] = distances.min(axis=1)
    return np.where(aimed, grouping.among_others(own * grouping.sizes[labels]), 1), nearest
