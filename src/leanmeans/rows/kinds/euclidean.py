"""Dense rows under the Euclidean metric. The score of row x at centre c is |c|^2 - 2 x.c."""

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.rows import interface as base
from leanmeans.rows.interface import Centres, Leeway, Margin, Rows, Scratch, leeway_from, margin_of
from leanmeans.rows.kinds.dense import (
    PAIR_STEP,
    STRIP,
    DenseRows,
    add_term,
    gap_cost,
    gather_tile,
    pack_centre,
    place_centre,
    stage_values,
    staged_values,
    tied_gap_costs,
)
from leanmeans.runtime.jit import helper, implements
from leanmeans.runtime.target import LANES, TILE
from leanmeans.runtime.vector import (
    Vector,
    cast,
    full,
    known_width,
    lane_of,
    load,
    load_padded,
    minimum,
    multiply_add,
    per_cache_line,
    prefetch,
    root,
    store,
    total,
    totals,
)


def euclidean_margin(terms: int, d: int, unit: float) -> Margin:
    """The margin for scores and norms in whose sums no product is rounded more than `terms` times.

    With u = ROUNDING, staging moves x and c by at most u|x| and u|c|, and so the squared distance D by at most
    2u(|x| + |c|)^2. The sums for |x|^2 and the score, fused or not and in any order, add at most
    (terms + 2)u(|x| + |c|)^2. Since |c| <= |x| + sqrt(D), that square is at most 6|x|^2 + 3D.
    """
    return margin_of(terms + 4, per_norm=6, per_cost=3, scale=unit * unit, d=d)


class EuclideanRows(DenseRows):
    half_way = 0.25

    @staticmethod
    def margin_for(d: int, unit: float) -> Margin:
        """A term is rounded in its strip's sum and the sum of the strips, or in its lane's and the sum of the lanes."""
        return euclidean_margin(min(d, max(STRIP + d // STRIP + 1, d // LANES + 8)), d, unit)


@implements(add_term, EuclideanRows)
def _add_term(rows: EuclideanRows, column: Vector, centre: np.float32, score: Vector) -> Vector:
    return multiply_add(column, centre, score)


@implements(base.stage_centre, EuclideanRows)
def _stage_centre(rows: EuclideanRows, centres: Centres, position: int) -> None:
    pack_centre(centres, position, place_centre(rows, centres, position, -2.0))


@implements(base.step_length, EuclideanRows)
def _step_length(rows: EuclideanRows, old: Array, new: Array) -> float:
    return euclidean_step(old, new) * rows.unit


@helper
def euclidean_step(old: Array, new: Array) -> float:
    squares = full(0.0, 8)
    for j in range(0, len(old), 8):
        difference = load_padded(old, j, 8, 0) - load_padded(new, j, 8, 0)
        squares = multiply_add(difference, difference, squares)
    return root(total(squares))


@implements(base.load_tile, EuclideanRows)
def _load_tile(rows: EuclideanRows, picks: Array, at: int, scratch: Scratch) -> Leeway:
    gather_tile(rows, picks, at, scratch)
    tile = known_width(scratch.tile, TILE)
    norm = full(np.float32(0), TILE)
    for start in range(0, len(tile), STRIP):
        even = odd = full(np.float32(0), TILE)
        for j in range(start, minimum(start + STRIP, len(tile)), 2):
            first, second = load(tile, (j, 0), TILE), load(tile, (j + 1, 0), TILE)
            even, odd = multiply_add(first, first, even), multiply_add(second, second, odd)
        norm += even + odd
    return leeway_from(rows.margin, norm, norm)


@implements(base.score_few, EuclideanRows)
def _score_few(rows: EuclideanRows, picks: Array, at: int, centres: Centres, scratch: Scratch) -> Leeway:
    """Score wide rows two at a time, where they lie, since transposing them into a tile would take longer."""
    k = len(centres.ids)
    if rows.values.shape[1] < 16 * LANES:
        return base.score_all(rows, picks, at, centres, scratch)
    scores, tile_norms = scratch.scores, scratch.square[0]
    for lane in range(0, TILE, 2):
        with_x, with_y, norms = _stage_pair(rows, picks[at + lane :], scratch.pair, centres.lines)
        tile_norms[lane], tile_norms[lane + 1] = lane_of(norms, 0), lane_of(norms, 1)
        for first in range(0, k, 4):
            if first:
                with_x, with_y = _products(scratch.pair, centres.lines[first:])
            for i in range(4):
                scores[first + i, lane], scores[first + i, lane + 1] = lane_of(with_x, i), lane_of(with_y, i)
    for position in range(k):
        store(scores, (position, 0), load(scores, (position, 0), TILE) + centres.offsets[position])
    return leeway_from(rows.margin, load(tile_norms, 0, TILE), load(tile_norms, 0, TILE))


@helper
def _stage_pair(rows: EuclideanRows, picks: Array, pair: Array, lines: Array) -> tuple[Vector, Vector, Vector]:
    """Stage the first two picks, and give their `_products` and norms. In one loop, sums and fetching overlap."""
    a = b = c = d = e = f = g = h = xx = yy = full(np.float32(0), LANES)
    first, second, third, fourth = picks[0], picks[1], picks[2], picks[3]
    for j in range(0, lines.shape[1], LANES):
        for line in range(0, LANES, per_cache_line(rows.values)):
            prefetch(rows.values, (third, j + line))
            prefetch(rows.values, (fourth, j + line))
        origin = load(rows.origin, j, LANES)
        x = staged_values(rows, load_padded(rows.values, (first, j), LANES, 0), origin)
        y = staged_values(rows, load_padded(rows.values, (second, j), LANES, 0), origin)
        store(pair, (0, j), x)
        store(pair, (1, j), y)
        p, q = load(lines, (0, j), LANES), load(lines, (1, j), LANES)
        r, s = load(lines, (2, j), LANES), load(lines, (3, j), LANES)
        a, b, c, d = multiply_add(x, p, a), multiply_add(x, q, b), multiply_add(x, r, c), multiply_add(x, s, d)
        e, f, g, h = multiply_add(y, p, e), multiply_add(y, q, f), multiply_add(y, r, g), multiply_add(y, s, h)
        xx, yy = multiply_add(x, x, xx), multiply_add(y, y, yy)
    return totals(a, b, c, d), totals(e, f, g, h), totals(xx, yy, xx, yy)


@helper
def _products(pair: Array, lines: Array) -> tuple[Vector, Vector]:
    """The dot products of each row of the pair with the first four centres in `lines`."""
    a = b = c = d = e = f = g = h = full(np.float32(0), LANES)
    for j in range(0, lines.shape[1], LANES):
        x, y = load(pair, (0, j), LANES), load(pair, (1, j), LANES)
        p, q = load(lines, (0, j), LANES), load(lines, (1, j), LANES)
        r, s = load(lines, (2, j), LANES), load(lines, (3, j), LANES)
        a, b, c, d = multiply_add(x, p, a), multiply_add(x, q, b), multiply_add(x, r, c), multiply_add(x, s, d)
        e, f, g, h = multiply_add(y, p, e), multiply_add(y, q, f), multiply_add(y, r, g), multiply_add(y, s, h)
    return totals(a, b, c, d), totals(e, f, g, h)


@implements(base.stage_row, EuclideanRows)
def _stage_row(rows: EuclideanRows, row: int, following: int, staged: Array) -> Leeway:
    norm = stage_values(rows, row, following, staged)
    return leeway_from(rows.margin, norm, norm)


@implements(base.score_pair, EuclideanRows)
def _score_pair(rows: EuclideanRows, row: int, staged: Array, centres: Centres, position: int) -> np.float32:
    products = full(np.float32(0), PAIR_STEP)
    for j in range(0, centres.lines.shape[1], PAIR_STEP):
        products = multiply_add(load(staged, j, PAIR_STEP), load(centres.lines, (position, j), PAIR_STEP), products)
    return total(products) + np.float32(centres.offsets[position])


@implements(gap_cost, EuclideanRows)
def _gap_cost(rows: EuclideanRows, difference: Vector) -> Vector:
    return difference * difference


implements(base.tied_costs, EuclideanRows)(tied_gap_costs)


@helper
@implements(base.defined_cost, EuclideanRows)
def defined_squares(rows: DenseRows, row: int, centres: Centres, centre: int) -> float:
    result = 0.0
    for j in range(rows.values.shape[1]):
        result += gap_cost(rows, np.float64(rows.values[row, j]) - centres.exact[centre, j])
    return result


@implements(base.cost, EuclideanRows)
def summed_squares(rows: DenseRows, row: int, centres: Centres, centre: int) -> float:
    """Add the defined cost's terms in a quicker order. The vectors have a fixed width, so that all hosts agree."""
    d = rows.values.shape[1]
    if d < 6:
        return defined_squares(rows, row, centres, centre)
    a = b = c = e = full(0.0, 8)
    for j in range(0, d & -32, 32):
        a, b = a + _squares(rows, row, centres, centre, j), b + _squares(rows, row, centres, centre, j + 8)
        c, e = c + _squares(rows, row, centres, centre, j + 16), e + _squares(rows, row, centres, centre, j + 24)
    squares = (a + c) + (b + e)
    for j in range(d & -32, d, 8):
        value = cast(load_padded(rows.values, (row, j), 8, 0), np.float64)
        squares += gap_cost(rows, value - load_padded(centres.exact, (centre, j), 8, 0))
    return total(squares)


@helper
def _squares(rows: DenseRows, row: int, centres: Centres, centre: int, j: int) -> Vector:
    return gap_cost(rows, cast(load(rows.values, (row, j), 8), np.float64) - load(centres.exact, (centre, j), 8))


@implements(base.length, EuclideanRows)
def _length(rows: Rows, scaled_cost: Vector) -> Vector:
    return root(scaled_cost)
