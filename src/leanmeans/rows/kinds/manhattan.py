"""Dense rows under the Manhattan metric. A cost is already a length, and a score is the cost itself."""

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.rows import interface as base
from leanmeans.rows.interface import INFINITY, UNSCORED, Centres, Leeway, Margin, Scratch, leeway_from, margin_of
from leanmeans.rows.kinds.dense import (
    CLIP,
    DenseRows,
    add_term,
    gap_cost,
    gather_tile,
    pack_centre,
    place_centre,
    tied_gap_costs,
)
from leanmeans.runtime.jit import implements
from leanmeans.runtime.target import TILE
from leanmeans.runtime.vector import Vector, cast, full, load, load_padded, magnitude, total, where


class ManhattanRows(DenseRows):
    half_way = 0.5

    @staticmethod
    def margin_for(d: int, unit: float) -> Margin:
        """Staging moves the distance D by at most u(|x| + |c|) <= u(2|x| + D), and the sum by (d + 1)uD."""
        return margin_of(d + 2, per_norm=2 / (d + 2), per_cost=1, scale=unit, d=d)


@implements(add_term, ManhattanRows)
def _add_term(rows: ManhattanRows, column: Vector, centre: np.float32, score: Vector) -> Vector:
    return score + magnitude(column - centre)


@implements(base.stage_centre, ManhattanRows)
def _stage_centre(rows: ManhattanRows, centres: Centres, position: int) -> None:
    may_be_clipped = place_centre(rows, centres, position, 1.0) >= CLIP * CLIP
    pack_centre(centres, position, UNSCORED if may_be_clipped else 0.0)


@implements(base.load_tile, ManhattanRows)
def _load_tile(rows: ManhattanRows, picks: Array, at: int, scratch: Scratch) -> Leeway:
    gather_tile(rows, picks, at, scratch)
    norm = zero = full(np.float32(0), TILE)
    for j in range(len(scratch.tile)):
        norm += magnitude(load(scratch.tile, (j, 0), TILE))
    return leeway_from(rows.margin, zero, where(norm < CLIP, norm, INFINITY))


@implements(gap_cost, ManhattanRows)
def _gap_cost(rows: ManhattanRows, difference: Vector) -> Vector:
    return magnitude(difference)


implements(base.tied_costs, ManhattanRows)(tied_gap_costs)


@implements(base.defined_cost, ManhattanRows)
def _defined_cost(rows: ManhattanRows, row: int, centres: Centres, centre: int) -> float:
    result = 0.0
    for j in range(rows.values.shape[1]):
        result += magnitude(np.float64(rows.values[row, j]) - centres.exact[centre, j])
    return result


@implements(base.cost, ManhattanRows)
def _cost(rows: ManhattanRows, row: int, centres: Centres, centre: int) -> float:
    sums = full(0.0, 8)
    for j in range(0, rows.values.shape[1], 8):
        value = cast(load_padded(rows.values, (row, j), 8, 0), np.float64)
        sums += magnitude(value - load_padded(centres.exact, (centre, j), 8, 0))
    return total(sums)


@implements(base.step_length, ManhattanRows)
def _step_length(rows: ManhattanRows, old: Array, new: Array) -> float:
    result = 0.0
    for j in range(len(old)):
        result += magnitude(old[j] - new[j])
    return result * rows.unit


@implements(base.length, ManhattanRows)
def _length(rows: ManhattanRows, scaled_cost: Vector) -> Vector:
    return scaled_cost
