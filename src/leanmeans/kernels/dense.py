"""Dense rows under the Euclidean metric, and the tile product that is our inner loop.

The score of row x at centre c is |c|^2 - 2 x.c, on float32 copies that are centred and scaled as they are read.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from leanmeans.kernels import rows as base
from leanmeans.kernels.arrays import Array, read_only, round_up
from leanmeans.kernels.host import LANES, PANEL, TILE
from leanmeans.kernels.jit import helper, implements, kernel
from leanmeans.kernels.rows import INFINITY, ROUNDING, TRUSTED, UP, Centres, Margin, Reading, Rows, Scratch
from leanmeans.kernels.vector import (
    Vector,
    cast,
    full,
    load,
    load_padded,
    maximum,
    minimum,
    multiply_add,
    prefetch,
    root,
    store,
    take,
    total,
    transpose,
    where,
)

# Data are scaled to about 2**20. A centre's coordinates are clipped to a box around every trusted row, which can
# only shorten its distances: lower bounds stay true, and upper ones land above TRUSTED.
EXTENT_EXPONENT = 20
CLIP = 2.0**48


def unit_for(extent: float, dtype: np.dtype) -> float:
    """The power of two that scales data of this extent.

    It is capped for tiny data, so that the filter sees no difference that underflows in the definition.
    """
    return 2.0 ** min(EXTENT_EXPONENT - math.frexp(extent)[1], 126 if dtype == np.float32 else 400)


def euclidean_margin(terms: int, d: int, unit: float) -> Margin:
    """The margin for scores and norms that are sums of `terms` products.

    With u = ROUNDING, staging moves x and c by at most u|x| and u|c|, and so the squared distance D by at most
    2u(|x| + |c|)^2. The sums for |x|^2 and the score, fused or not and in any order, add at most
    (terms + 2)u(|x| + |c|)^2. Ten more u pay for turning scores into bounds, and a tenth more for products of errors.
    So the error is at most g(|x| + |c|)^2, and since |c| <= |x| + sqrt(D), at most g(6|x|^2 + 3D).
    """
    g = 1.1 * (terms + 14) * ROUNDING
    if g > 0.05:  # a million columns: first-order analysis no longer holds
        g, per_norm = 0.0, math.inf
    else:
        per_norm = 6 * g * (1 + 2 * g)
    return Margin(
        scale=unit * unit,
        close=max(2.0**-22, d * 2.0**-40),
        per_norm=np.float32(per_norm),
        floor=np.float32((terms + 14) * 2.0**-120),
        shrink=np.float32(1 - 3 * g),
        stretch=np.float32(1 / (1 - 3 * g)),
    )


class DenseRows(NamedTuple):
    """The fields and helpers that dense rows have under every metric."""

    values: Array  # (n, d), read-only
    origin: Array  # (d,), padded with zeros, in the working dtype
    unit: np.floating  # staged = (value - origin) * unit
    margin: Margin

    @classmethod
    def around(cls, values: Array, origin: Array, extent: float) -> Self:
        """Rows that lie within about `extent` of `origin`. A poor guess costs time, never a wrong answer."""
        dtype = np.dtype(np.float32 if values.dtype == np.float32 else np.float64)
        d, unit = len(origin), unit_for(extent, dtype)
        padded = np.zeros(round_up(d, TILE), dtype)
        padded[:d] = origin
        return cls(read_only(values), padded, dtype.type(unit), cls.margin_for(d, unit))

    @staticmethod
    def margin_for(d: int, unit: float) -> Margin:
        raise NotImplementedError

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    @property
    def width(self) -> float:
        return self.values.shape[1]

    def scratch(self, k: int) -> Scratch:
        return base.make_scratch(self.values.shape[1], k)

    def holding(self, points: Array) -> Self:
        return type(self)(read_only(points.astype(self.origin.dtype, copy=False)), *self[1:])

    def take(self, indices: Array) -> Array:
        return self.values[indices].astype(np.float64, order="C")

    def stage_scaled(self, centres: Array, ids: Array | None, factor: float) -> Centres:
        k, d = centres.shape
        ids = np.arange(k, dtype=np.uint32) if ids is None else ids
        staged = Centres(centres, np.zeros((k + PANEL, round_up(d, 4)), np.float32), np.zeros(k + PANEL), ids)
        _stage_centres(self.origin, float(self.unit), factor, staged)
        return staged


class EuclideanRows(DenseRows):
    half_way = 0.25  # the cost at half a length, as a share of that at the whole

    @staticmethod
    def margin_for(d: int, unit: float) -> Margin:
        return euclidean_margin(d, d, unit)

    def stage(self, centres: Array, ids: Array | None = None) -> Centres:
        return self.stage_scaled(centres, ids, -2.0)

    def lengths(self, steps: Array) -> Array:
        return (np.sqrt(np.einsum("ij,ij->i", steps, steps)) + 2.0**-500) * (float(self.unit) * UP)


@kernel
def _stage_centres(origin: Array, unit: float, factor: float, centres: Centres) -> None:
    for position in range(len(centres.ids)):
        norm = full(0.0, 4)
        for j in range(0, centres.exact.shape[1], 4):
            value = load_padded(centres.exact, (centres.ids[position], j), 4, 0)
            value = minimum(maximum((value - cast(load(origin, j, 4), np.float64)) * unit, -CLIP), CLIP)
            norm = multiply_add(value, value, norm)
            store(centres.staged, (position, j), cast(value * factor, np.float32))
        centres.offsets[position] = total(norm)


@helper
def staged_values(rows: DenseRows, values: Vector, origin: Vector) -> Vector:
    return cast((cast(values, rows.origin.dtype) - origin) * rows.unit, np.float32)


@helper
def gather_tile(rows: DenseRows, picks: Array, at: int, scratch: Scratch) -> None:
    """Stage the rows `picks[at : at + TILE]` into the lanes of `scratch.tile`."""
    values = rows.values
    d = values.shape[1]
    whole = d & -LANES
    for first in range(0, TILE, LANES):
        for j in range(0, whole, LANES):
            origin = load(rows.origin, j, LANES)
            for lane in range(LANES):
                part = load(values, (picks[at + first + lane], j), LANES)
                store(scratch.square, (lane, 0), staged_values(rows, part, origin))
            transpose(scratch.square, (0, 0), scratch.tile, (j, first), LANES)
    for j in range(whole, d):
        column = take(values[:, j], picks, at, TILE)
        store(scratch.tile, (j, 0), staged_values(rows, column, full(rows.origin[j], TILE)))
    for lane in range(TILE):
        base.fetch_ahead(rows, picks[at + TILE + lane])


def add_term(rows: DenseRows, column: Vector, centre: np.float32, score: Vector) -> Vector:
    """Add one column's share to the scores of a tile."""
    raise NotImplementedError


@helper
def score_panels(rows: DenseRows, centres: Centres, span: tuple[int, int], scratch: Scratch) -> None:
    """Score the gathered tile against PANEL centres at a time. The six sums stay in registers."""
    staged, offsets, scores = centres.staged, centres.offsets, scratch.scores
    for p in range(maximum(span[0], 0), span[1], PANEL):
        a, b = full(np.float32(offsets[p]), TILE), full(np.float32(offsets[p + 1]), TILE)
        c, d = full(np.float32(offsets[p + 2]), TILE), full(np.float32(offsets[p + 3]), TILE)
        e, f = full(np.float32(offsets[p + 4]), TILE), full(np.float32(offsets[p + 5]), TILE)
        panel = staged[p:]
        for j in range(len(scratch.tile)):
            column = load(scratch.tile, (j, 0), TILE)
            a, b = add_term(rows, column, panel[0, j], a), add_term(rows, column, panel[1, j], b)
            c, d = add_term(rows, column, panel[2, j], c), add_term(rows, column, panel[3, j], d)
            e, f = add_term(rows, column, panel[4, j], e), add_term(rows, column, panel[5, j], f)
        store(scores, (p, 0), a)
        store(scores, (p + 1, 0), b)
        store(scores, (p + 2, 0), c)
        store(scores, (p + 3, 0), d)
        store(scores, (p + 4, 0), e)
        store(scores, (p + 5, 0), f)


@helper
def reading_from(margin: Margin, base_cost: Vector, norm: Vector) -> Reading:
    """The reading of rows whose cost is about `score + base_cost`. An overflowed or NaN row gets no limits."""
    error = where(norm < TRUSTED, multiply_add(norm, margin.per_norm, margin.floor), INFINITY)
    return Reading(base_cost - error, base_cost + error)


@implements(base.fetch_ahead, DenseRows)
def _fetch_ahead(rows: DenseRows, row: int) -> None:
    d, line = rows.values.shape[1], 64 // rows.values.itemsize
    for j in range(0, minimum(d, 8 * line), line):  # the processor follows a longer row by itself
        prefetch(rows.values, (row, j))
    prefetch(rows.values, (row, d - 1))


@implements(add_term, EuclideanRows)
def _add_product(rows: EuclideanRows, column: Vector, centre: np.float32, score: Vector) -> Vector:
    return multiply_add(column, centre, score)


@implements(base.score_tile, EuclideanRows)
def _score_tile(
    rows: EuclideanRows, picks: Array, at: int, centres: Centres, span: tuple[int, int], scratch: Scratch
) -> Reading:
    gather_tile(rows, picks, at, scratch)
    norm = full(np.float32(0), TILE)
    for j in range(len(scratch.tile)):
        column = load(scratch.tile, (j, 0), TILE)
        norm = multiply_add(column, column, norm)
    score_panels(rows, centres, span, scratch)
    return reading_from(rows.margin, norm, norm)


@implements(base.stage_row, EuclideanRows)
def _stage_row(rows: EuclideanRows, row: int, staged: Array) -> Reading:
    squares = full(np.float32(0), TILE)
    for j in range(0, rows.values.shape[1], TILE):
        part = staged_values(rows, load_padded(rows.values, (row, j), TILE, 0), load(rows.origin, j, TILE))
        store(staged, j, part)
        squares = multiply_add(part, part, squares)
    norm = total(squares)
    return reading_from(rows.margin, norm, norm)


@implements(base.score_pair, EuclideanRows)
def _score_pair(rows: EuclideanRows, row: int, staged: Array, centres: Centres, position: int) -> np.float32:
    products = full(np.float32(0), TILE)
    for j in range(0, rows.values.shape[1], TILE):
        products = multiply_add(load(staged, j, TILE), load_padded(centres.staged, (position, j), TILE, 0), products)
    return total(products) + np.float32(centres.offsets[position])


@implements(base.defined_cost, EuclideanRows)
def _defined_cost(rows: EuclideanRows, row: int, centres: Centres, centre: int) -> float:
    result = 0.0
    for j in range(rows.values.shape[1]):
        difference = np.float64(rows.values[row, j]) - centres.exact[centre, j]
        result += difference * difference
    return result


@implements(base.cost, EuclideanRows)
def _cost(rows: EuclideanRows, row: int, centres: Centres, centre: int) -> float:
    """The definition's terms in another order. It is eight lanes wide everywhere, so that hosts agree."""
    d = rows.values.shape[1]
    if d < 6:
        return base.defined_cost(rows, row, centres, centre)
    squares = full(0.0, 8)
    for j in range(0, d, 8):
        value = cast(load_padded(rows.values, (row, j), 8, 0), np.float64)
        difference = value - load_padded(centres.exact, (centre, j), 8, 0)
        squares += difference * difference
    return total(squares)


@implements(base.length, EuclideanRows)
def _length(rows: Rows, scaled_cost: Vector) -> Vector:
    return root(scaled_cost)
