"""Distances from a tile of rows to a few others at a time, for each metric and storage.

A tile has the same rows on every processor, whatever its vectors hold, so that sums are made in the same order.

Very narrow rows, and all under the Manhattan metric, are measured by their differences. Most others are measured
by inner products, which lose digits if a pair is *close* beside its norms. Such a pair is measured again.
"""

from typing import Any, NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, aligned, int64, is_sparse
from leanmeans.core.silhouette import centred_where_full, middle_of, unit_for
from leanmeans.rows.kinds.sparse import Entries, entries_of
from leanmeans.runtime.jit import helper, implements
from leanmeans.runtime.target import LANES
from leanmeans.runtime.vector import (
    Vector,
    bits,
    cast,
    first_bit,
    full,
    known_width,
    load,
    load_padded,
    magnitude,
    minimum,
    multiply_add,
    per_cache_line,
    root,
    store,
    total,
    two_registers,
)

ROWS, FEW = 32, 6  # the rows in a tile, and the points that are measured against it at once
_STRIP = 128  # columns that are added up at once, so that rounding grows with this and not with d
_NARROW = 24  # with more columns, inner products are quicker than differences even if many pairs are close,
_LEAST_PRODUCT_COLUMNS = 6  # and from this many columns on if few pairs are close

# A cost is close if it is under this share of its two norms. Above that, rounding keeps a float64 cost within 1e-11 of
# itself. A float32 one is within 1e-5 even if roundings lean one way, and typically within 1e-6.
_CLOSE = {np.float32: 2.0**-3, np.float64: 2.0**-9}
_CLOSE_IF_NARROW = 2.0**-12  # for float64; short sums are rounded less
_CLOSE_A_SPARSE_TERM = 2.0**-17


class Points(NamedTuple):
    """Rows in the order of their clusters, and then any means. They are scaled, and for products centred."""

    values: Array  # dense: (points, d). Sparse: the stored values.
    norms: Array  # of each point, squared unless the metric is Manhattan's; empty if they go by differences
    close: Any  # in the dtype of the values
    source: Any  # what close pairs are measured in: the user's rows, or the sparse `Entries`
    order: Array  # the user's row of each point
    unit: float  # from the user's scale to that of the values
    is_manhattan: bool


class Differences(Points):
    pass


class Manhattan(Points):
    pass


class Products(Points):
    pass


class SparsePoints(Points):
    pass


class Tile(NamedTuple):
    """One thread's working memory."""

    members: Array  # uint32 (ROWS,): the point in each lane
    columns: Array  # (d, ROWS). For sparse rows, a line of zeros and then one for each column that the tile uses.
    norms: Array  # (ROWS,)
    costs: Array  # (FEW, ROWS)
    lines: Array  # uint32: for sparse rows, the line of each column


def points_of(values: Any, order: Array, n_means: int, metric: str) -> Points:
    """Copy the rows in this order, with room after dense ones for `n_means` means. Dense norms are left unset."""
    is_manhattan = metric == "manhattan"
    if is_sparse(values):
        rows = centred_where_full(values[order] * unit_for(values.data, 400))
        rows.sort_indices()
        norms = (abs(rows) if is_manhattan else rows.multiply(rows)).sum(axis=1)
        close = (int(np.diff(rows.indptr).max()) + 4) * _CLOSE_A_SPARSE_TERM
        entries = Entries.of(rows.indptr, rows.indices, rows.data)
        return SparsePoints(rows.data, norms, close, entries, order, 1.0, is_manhattan)
    (n, d), dtype = values.shape, np.float32 if values.dtype == np.float32 and _suits_float32(values) else np.float64
    unit = unit_for(values, 45 if dtype is np.float32 else 400)
    copy: Array = np.empty((n + n_means, d), dtype)
    values = np.ascontiguousarray(values, dtype)
    values.take(order, axis=0, out=copy[:n], mode="clip")
    copy[:n] *= unit
    close = _CLOSE_IF_NARROW if dtype is np.float64 and d <= _NARROW else _CLOSE[dtype]
    takes_products = d > _NARROW or (d >= _LEAST_PRODUCT_COLUMNS and _are_seldom_close(copy[:n], close))
    kind = Manhattan if is_manhattan else Products if takes_products else Differences
    if kind is Products:
        copy[:n] -= middle_of(copy[:n])
    norms = np.empty(len(copy) if kind is Products else 0, dtype)
    return kind(copy, norms, dtype(close), values, order, unit, is_manhattan)


def _are_seldom_close(points: Array, close: float) -> bool:
    """Whether few pairs of a sample are close. Measuring a pair again takes as long as some fifty products."""
    sample = (points[:: 1 + len(points) // 100] - middle_of(points)).astype(np.float64)
    norms = np.square(sample).sum(axis=1)
    are_close = np.square(sample[:, None] - sample).sum(axis=2) <= close * (norms[:, None] + norms)
    return bool(are_close.sum() - len(sample) <= len(sample) ** 2 / 1000)


def _suits_float32(values: Array) -> bool:
    """Whether the square of the least difference will be clear of underflow. A fill value such as 1e37 prevents it."""
    unit = unit_for(values, 45)
    if not 2.0**-120 < unit < 2.0**120:
        return False
    tiny = np.float32(2.0**-35 / unit)
    parts = (values[start : start + 4096] for start in range(0, len(values), 4096))
    return not any(((np.abs(part) < tiny) & (part != 0)).any() for part in parts)


def blank_tile(points: Points) -> Tile:
    depth, lines = points.values.shape[-1], np.empty(0, np.uint32)
    if isinstance(points, SparsePoints):
        lines = np.zeros(int(points.source.columns.max(initial=0)) + 1, np.uint32)
        depth = 1 + min(len(lines), int(np.sort(np.diff(points.source.spans)[:, 0])[-ROWS:].sum()))
    floats = aligned((depth + FEW + 1, ROWS), points.values.dtype)
    return Tile(np.zeros(ROWS, np.uint32), floats[FEW + 1 :], floats[FEW], floats[:FEW], lines)


def fill_tile(points: Points, tile: Tile, members: Array) -> None:
    """Put up to ROWS points into the lanes. The last is repeated in any that are left."""
    raise NotImplementedError


def find_costs(points: Points, tile: Tile, first: int, last: int) -> None:
    """Fill `tile.costs` for the points from `first` on, as far as `last`. Any norms are yet to be added."""
    raise NotImplementedError


def add_term(points: Points, column: Vector, value: float, costs: Vector) -> Vector:
    raise NotImplementedError


def cost_by_differences(points: Points, first: int, second: int) -> float:
    raise NotImplementedError


@helper
def distances_to(points: Points, tile: Tile, line: int, point: int) -> Vector:
    """Return the distances from the tile's rows to the point whose costs are in this line of `tile.costs`.

    A close pair is measured again, but a close mean counts as 0, which is a lower bound.
    """
    costs = load(known_width(tile.costs, ROWS), (line, 0), ROWS)
    if len(points.norms):
        norms = load(tile.norms, 0, ROWS) + points.norms[point]
        costs = costs + norms if points.is_manhattan else multiply_add(costs, -2, norms)
        close = bits(costs < norms * points.close)
        if close:
            store(tile.costs, (line, 0), costs)
            while close:
                lane, is_row = first_bit(close), point < len(points.order)
                close &= close - 1
                tile.costs[line, lane] = cost_by_differences(points, tile.members[lane], point) if is_row else 0.0
            costs = load(tile.costs, (line, 0), ROWS)
    return costs if points.is_manhattan else root(costs)


# Dense rows


@implements(fill_tile, Points)
def _fill_tile(points: Points, tile: Tile, members: Array) -> None:
    columns = known_width(tile.columns, ROWS)
    for lane in range(ROWS):
        tile.members[lane] = point = members[minimum(lane, len(members) - 1)]
        tile.norms[lane] = points.norms[point] if len(points.norms) else 0
    for start in range(0, len(columns), _STRIP):
        for lane in range(ROWS):
            row = points.values[tile.members[lane]]
            for j in range(start, minimum(start + _STRIP, len(columns))):
                columns[j, lane] = row[j]


@implements(find_costs, Points)
def _find_costs(points: Points, tile: Tile, first: int, last: int) -> None:
    values, columns, costs = points.values, known_width(tile.columns, ROWS), known_width(tile.costs, ROWS)
    p, q, r = values[first], values[minimum(first + 1, last)], values[minimum(first + 2, last)]
    s, t, u = values[minimum(first + 3, last)], values[minimum(first + 4, last)], values[minimum(first + 5, last)]
    for lane in range(0, ROWS, per_cache_line(values) * LANES >> 3):
        for start in range(0, len(p), _STRIP):
            a = b = c = d = e = f = two_registers(values)
            for j in range(start, minimum(start + _STRIP, len(p))):
                column = load(columns, (j, lane), a)
                a, b = add_term(points, column, p[j], a), add_term(points, column, q[j], b)
                c, d = add_term(points, column, r[j], c), add_term(points, column, s[j], d)
                e, f = add_term(points, column, t[j], e), add_term(points, column, u[j], f)
            _keep(costs, 0, lane, start, a, b)
            _keep(costs, 2, lane, start, c, d)
            _keep(costs, 4, lane, start, e, f)


@helper
def _keep(costs: Array, line: int, lane: int, start: int, a: Vector, b: Vector) -> None:
    if start:
        a, b = a + load(costs, (line, lane), a), b + load(costs, (line + 1, lane), b)
    store(costs, (line, lane), a)
    store(costs, (line + 1, lane), b)


@implements(add_term, Differences)
def _add_square(points: Points, column: Vector, value: float, costs: Vector) -> Vector:
    return multiply_add(column - value, column - value, costs)


@implements(add_term, Manhattan)
def _add_magnitude(points: Points, column: Vector, value: float, costs: Vector) -> Vector:
    return costs + magnitude(column - value)


@implements(add_term, Products)
def _add_product(points: Points, column: Vector, value: float, costs: Vector) -> Vector:
    return multiply_add(column, value, costs)


@implements(cost_by_differences, Points)
def _cost_by_differences(points: Points, first: int, second: int) -> float:
    x, y, cost = points.source[points.order[first]], points.source[points.order[second]], 0.0
    for start in range(0, len(x), _STRIP * ROWS):
        squares = cast(full(0.0, ROWS), x.dtype)
        for j in range(start, minimum(start + _STRIP * ROWS, len(x)), ROWS):
            differences = load_padded(x, j, ROWS, 0) * points.unit - load_padded(y, j, ROWS, 0) * points.unit
            squares = multiply_add(differences, differences, squares)
        cost += total(squares)
    return cost


# Sparse rows


@implements(fill_tile, SparsePoints)
def _fill_sparse_tile(points: SparsePoints, tile: Tile, members: Array) -> None:
    entries, columns, n_lines = points.source, known_width(tile.columns, ROWS), 1
    for lane in range(ROWS):
        for i in entries_of(entries, tile.members[lane]):
            tile.lines[entries.columns[i]] = 0
    for lane in range(ROWS):
        tile.members[lane] = point = members[minimum(lane, len(members) - 1)]
        tile.norms[lane] = points.norms[point]
        for i in entries_of(entries, point):
            if not tile.lines[entries.columns[i]]:
                tile.lines[entries.columns[i]] = n_lines
                store(columns, (n_lines, 0), full(0.0, ROWS))
                n_lines += 1
            columns[tile.lines[entries.columns[i]], lane] = entries.values[i]


@implements(find_costs, SparsePoints)
def _find_sparse_costs(points: SparsePoints, tile: Tile, first: int, last: int) -> None:
    entries, columns = points.source, known_width(tile.columns, ROWS)
    for point in range(first, minimum(first + FEW, last + 1)):
        costs = full(0.0, ROWS)
        for i in entries_of(entries, point):
            column, value = load(columns, (tile.lines[entries.columns[i]], 0), ROWS), entries.values[i]
            if points.is_manhattan:
                costs += magnitude(column - value) - (magnitude(column) + magnitude(value))
            else:
                costs = multiply_add(column, value, costs)
        store(tile.costs, (point - first, 0), costs)


@implements(cost_by_differences, SparsePoints)
def _sparse_cost_by_differences(points: SparsePoints, first: int, second: int) -> float:
    entries, cost = points.source, 0.0
    i, j, i_stop, j_stop = (
        entries.spans[first, 0],
        entries.spans[second, 0],
        entries.spans[first, 1],
        entries.spans[second, 1],
    )
    while i < i_stop or j < j_stop:
        x_column = int64(entries.columns[i]) if i < i_stop else 1 << 32
        y_column = int64(entries.columns[j]) if j < j_stop else 1 << 32
        has_x, has_y = x_column <= y_column, y_column <= x_column
        difference = (entries.values[i] if has_x else 0.0) - (entries.values[j] if has_y else 0.0)
        cost += magnitude(difference) if points.is_manhattan else difference * difference
        i, j = i + has_x, j + has_y
    return cost
