"""Dense rows under the Euclidean metric, and the tile product that is our inner loop.

The score of row x at centre c is |c|^2 - 2 x.c, on float32 copies that are centred and scaled as they are read.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from leanmeans.kernels import rows as base
from leanmeans.kernels.arrays import Array, aligned, read_only, round_up
from leanmeans.kernels.host import LANES, PANEL, TILE
from leanmeans.kernels.jit import helper, implements
from leanmeans.kernels.rows import INFINITY, ROUNDING, TRUSTED, Centres, Margin, Reading, Rows, Scratch
from leanmeans.kernels.vector import (
    Vector,
    cast,
    full,
    known_width,
    load,
    load_padded,
    maximum,
    minimum,
    multiply_add,
    per_cache_line,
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

PAIR_STEP = 2 * TILE  # columns that `score_pair` takes at once: four sums, to hide their latency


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
        padded = np.zeros(round_up(d, PAIR_STEP), dtype)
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
        """Other points of the working dtype, such as the centres, as rows with the same metric and scale."""
        return type(self)(read_only(points), *self[1:])

    def take(self, indices: Array) -> Array:
        return self.values[indices].astype(np.float64, order="C")

    def blank_centres(self, k: int) -> Centres:
        """A panel holds PANEL centres side by side: their offsets, then each of their columns."""
        d = self.values.shape[1]
        lines, panels = aligned((k, round_up(d, PAIR_STEP))), np.zeros((-(-k // PANEL), 1 + d, PANEL), np.float32)
        return Centres(np.full((k, d), np.nan), np.arange(k, dtype=np.uint32), np.zeros(k), lines, panels)


class EuclideanRows(DenseRows):
    description = "Euclidean distance"
    algorithms = ("lloyd", "hamerly", "elkan", "yinyang", "filtering", "alsabti")
    half_way = 0.25  # the cost at half a length, as a share of that at the whole

    @staticmethod
    def margin_for(d: int, unit: float) -> Margin:
        return euclidean_margin(d, d, unit)


@helper
def place_centre(rows: DenseRows, centres: Centres, position: int, factor: float) -> float:
    """Centre, scale and clip a centre, and write it times `factor` as its line. Return its squared norm."""
    norm = full(0.0, 4)
    for j in range(0, centres.exact.shape[1], 4):
        value = load_padded(centres.exact, (centres.ids[position], j), 4, 0)
        value = minimum(maximum((value - cast(load(rows.origin, j, 4), np.float64)) * rows.unit, -CLIP), CLIP)
        norm = multiply_add(value, value, norm)
        store(centres.lines, (position, j), cast(value * factor, np.float32))
    return total(norm)


@helper
def pack_centre(centres: Centres, position: int, offset: float) -> None:
    panel, seat = centres.panels[position // PANEL], position % PANEL
    centres.offsets[position] = panel[0, seat] = offset
    for j in range(1, len(panel)):
        panel[j, seat] = centres.lines[position, j - 1]


@helper
def staged_values(rows: DenseRows, values: Vector, origin: Vector) -> Vector:
    return cast((cast(values, rows.origin.dtype) - origin) * rows.unit, np.float32)


@helper
def gather_tile(rows: DenseRows, picks: Array, at: int, scratch: Scratch) -> None:
    """Stage the rows `picks[at : at + TILE]` into the lanes of `scratch.tile`."""
    values, tile, square = rows.values, known_width(scratch.tile, TILE), known_width(scratch.square, TILE)
    d = values.shape[1]
    whole = d & -LANES
    for first in range(0, TILE, LANES):
        here, next_tile = picks[at + first :], picks[at + first + TILE :]
        for j in range(0, whole, LANES):
            origin = load(rows.origin, j, LANES)
            for lane in range(LANES):
                prefetch(values, (next_tile[lane], j))
                store(square, (lane, 0), staged_values(rows, load(values, (here[lane], j), LANES), origin))
            transpose(square, (0, 0), tile, (j, first), LANES)
        for lane in range(LANES):
            prefetch(values, (next_tile[lane], d - 1))
    for j in range(whole, d):
        store(tile, (j, 0), staged_values(rows, take(values[:, j], picks, at, TILE), full(rows.origin[j], TILE)))


def add_term(rows: DenseRows, column: Vector, centre: np.float32, score: Vector) -> Vector:
    """Add one column's share to the scores of a tile."""
    raise NotImplementedError


@implements(base.score_tile, DenseRows)
def _score_tile(
    rows: DenseRows, picks: Array, at: int, centres: Centres, span: tuple[int, int], scratch: Scratch
) -> None:
    """The inner loop: a tile against a panel at a time, with the six sums in registers."""
    tile, scores = known_width(scratch.tile, TILE), known_width(scratch.scores, TILE)
    for number in range(np.uint32(span[0]) // np.uint32(PANEL), np.uint32(span[1] + PANEL - 1) // np.uint32(PANEL)):
        panel, first = known_width(centres.panels[number], PANEL), number * PANEL
        a, b = full(panel[0, 0], TILE), full(panel[0, 1], TILE)
        if span[1] - first <= 2:
            for j in range(1, len(panel)):
                column = load(tile, (j - 1, 0), TILE)
                a, b = add_term(rows, column, panel[j, 0], a), add_term(rows, column, panel[j, 1], b)
        else:
            c, d = full(panel[0, 2], TILE), full(panel[0, 3], TILE)
            e, f = full(panel[0, 4], TILE), full(panel[0, 5], TILE)
            for j in range(1, len(panel)):
                column = load(tile, (j - 1, 0), TILE)
                a, b = add_term(rows, column, panel[j, 0], a), add_term(rows, column, panel[j, 1], b)
                c, d = add_term(rows, column, panel[j, 2], c), add_term(rows, column, panel[j, 3], d)
                e, f = add_term(rows, column, panel[j, 4], e), add_term(rows, column, panel[j, 5], f)
            store(scores, (first + 2, 0), c)
            store(scores, (first + 3, 0), d)
            store(scores, (first + 4, 0), e)
            store(scores, (first + 5, 0), f)
        store(scores, (first, 0), a)
        store(scores, (first + 1, 0), b)


@helper
def reading_from(margin: Margin, base_cost: Vector, norm: Vector) -> Reading:
    """The reading of rows whose cost is about `score + base_cost`. An overflowed or NaN row gets no limits."""
    error = where(norm < TRUSTED, multiply_add(norm, margin.per_norm, margin.floor), INFINITY)
    return Reading(base_cost - error, base_cost + error)


@implements(base.fetch_ahead, DenseRows)
def _fetch_ahead(rows: DenseRows, row: int) -> None:
    d, line = rows.values.shape[1], per_cache_line(rows.values)
    prefetch(rows.values, (row, d - 1))
    if 2 * d > line:
        for j in range(0, minimum(d, 8 * line), line):  # the processor follows a longer row by itself
            prefetch(rows.values, (row, j))


@implements(add_term, EuclideanRows)
def _add_product(rows: EuclideanRows, column: Vector, centre: np.float32, score: Vector) -> Vector:
    return multiply_add(column, centre, score)


@implements(base.stage_centre, EuclideanRows)
def _stage_centre(rows: EuclideanRows, centres: Centres, position: int) -> None:
    pack_centre(centres, position, place_centre(rows, centres, position, -2.0))


@implements(base.step_length, EuclideanRows)
def euclidean_step(rows: EuclideanRows, old: Array, new: Array) -> float:
    squares = full(0.0, 8)
    for j in range(0, len(old), 8):
        difference = load_padded(old, j, 8, 0) - load_padded(new, j, 8, 0)
        squares = multiply_add(difference, difference, squares)
    return root(total(squares)) * rows.unit


@implements(base.load_tile, EuclideanRows)
def _load_tile(rows: EuclideanRows, picks: Array, at: int, scratch: Scratch) -> Reading:
    gather_tile(rows, picks, at, scratch)
    tile = known_width(scratch.tile, TILE)
    even = odd = full(np.float32(0), TILE)
    for j in range(0, len(tile), 2):
        first, second = load(tile, (j, 0), TILE), load(tile, (j + 1, 0), TILE)
        even, odd = multiply_add(first, first, even), multiply_add(second, second, odd)
    return reading_from(rows.margin, even + odd, even + odd)


@implements(base.stage_row, EuclideanRows)
def _stage_row(rows: EuclideanRows, row: int, following: int, staged: Array) -> Reading:
    squares = full(np.float32(0), PAIR_STEP)
    for j in range(0, rows.values.shape[1], PAIR_STEP):
        for line in range(0, PAIR_STEP, per_cache_line(rows.values)):
            prefetch(rows.values, (following, j + line))
        part = staged_values(rows, load_padded(rows.values, (row, j), PAIR_STEP, 0), load(rows.origin, j, PAIR_STEP))
        store(staged, j, part)
        squares = multiply_add(part, part, squares)
    norm = total(squares)
    return reading_from(rows.margin, norm, norm)


@implements(base.score_pair, EuclideanRows)
def _score_pair(rows: EuclideanRows, row: int, staged: Array, centres: Centres, position: int) -> np.float32:
    products = full(np.float32(0), PAIR_STEP)
    for j in range(0, centres.lines.shape[1], PAIR_STEP):
        products = multiply_add(load(staged, j, PAIR_STEP), load(centres.lines, (position, j), PAIR_STEP), products)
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
