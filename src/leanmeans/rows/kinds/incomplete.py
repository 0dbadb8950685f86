"""Dense rows with NaN for missing values. A row's cost is the Euclidean one over the columns that it has.

A centre moves no farther in a row's columns than in all, so the row's bounds move as usual. But centres that are far
apart may be near in those columns, so a test between centres must know the row's *pattern*: which columns it lacks.
A score estimates the whole cost, with no term left out. `core/missing.py` has the rules for missing values.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, spans
from leanmeans.core.grids import WIDTH
from leanmeans.rows import interface as base
from leanmeans.rows.interface import Centres, Leeway, Margin, Rows, Scratch, leeway_from, margin_of
from leanmeans.rows.kernels.sums import add_columns, add_row
from leanmeans.rows.kinds.dense import (
    PAIR_STEP,
    DenseRows,
    add_term,
    gap_cost,
    gather_tile,
    pack_centre,
    place_centre,
    stage_values,
    tied_gap_costs,
)
from leanmeans.rows.kinds.euclidean import EuclideanRows, defined_squares, euclidean_step, summed_squares
from leanmeans.runtime.jit import helper, implements
from leanmeans.runtime.target import TILE
from leanmeans.runtime.vector import (
    Vector,
    bits,
    cast,
    full,
    load,
    load_padded,
    multiply_add,
    root,
    total,
    where,
)

_PATTERNED_COLUMNS = 4  # with more, a row is only complete or not
NO_PATTERNS = np.empty(0, np.uint8)


class Patterns(NamedTuple):
    """Which columns the rows lack, so that k-means++ can compare centres in just the columns that a row has."""

    of_row: Array  # uint8 (n,): each row's pattern; empty if all have the first
    masks: Array  # (patterns, d): NaN in each column that such a row may lack, and 0 elsewhere
    half_way: float  # `Rows.half_way`, for lengths from a centre plus a mask


def patterns_of(rows: Rows, is_worth_a_pass: bool) -> Patterns:
    n, d = rows.shape
    if not (isinstance(rows, IncompleteRows) and is_worth_a_pass):
        return Patterns(NO_PATTERNS, np.zeros((1, d)), rows.half_way)
    numbers = np.zeros(n, np.uint8)
    if d > _PATTERNED_COLUMNS:
        for span in spans(rows.values):
            numbers[span] = np.isnan(rows.values[span]).any(axis=1)
        return Patterns(numbers, np.repeat([[0], [np.nan]], d, axis=1), EuclideanRows.half_way)
    for j in range(d):
        numbers |= np.isnan(rows.values[:, j]).view(np.uint8) << j
    masks = np.where(np.arange(2**d)[:, None] >> np.arange(d) & 1, np.nan, 0)
    return Patterns(numbers, masks, EuclideanRows.half_way)


class IncompleteRows(DenseRows):
    half_way = 0.0

    @staticmethod
    def margin_for(d: int, unit: float) -> Margin:
        """Staging moves the cost D by at most 2u(|x| + |c|)sqrt(D) <= 2u(|x|^2 + 2D), and the sum by (d + 3)uD."""
        return margin_of(d + 7, per_norm=2 / (d + 7), per_cost=1, scale=unit * unit, d=d)


@helper
def _plus_square(value: Vector, gap: Vector, squares: Vector) -> Vector:
    return where(value == value, multiply_add(gap, gap, squares), squares)


@implements(add_term, IncompleteRows)
def _add_term(rows: IncompleteRows, column: Vector, centre: np.float32, score: Vector) -> Vector:
    return _plus_square(column, column - centre, score)


@implements(base.stage_centre, IncompleteRows)
def _stage_centre(rows: IncompleteRows, centres: Centres, position: int) -> None:
    place_centre(rows, centres, position, 1.0)
    pack_centre(centres, position, 0.0)


@implements(base.load_tile, IncompleteRows)
def _load_tile(rows: IncompleteRows, picks: Array, at: int, scratch: Scratch) -> Leeway:
    gather_tile(rows, picks, at, scratch)
    norm = zero = full(np.float32(0), TILE)
    for j in range(rows.values.shape[1]):
        column = load(scratch.tile, (j, 0), TILE)
        norm = _plus_square(column, column, norm)
    return leeway_from(rows.margin, zero, norm)


@implements(base.stage_row, IncompleteRows)
def _stage_row(rows: IncompleteRows, row: int, following: int, staged: Array) -> Leeway:
    return leeway_from(rows.margin, np.float32(0), stage_values(rows, row, following, staged))


@implements(base.score_pair, IncompleteRows)
def _score_pair(rows: IncompleteRows, row: int, staged: Array, centres: Centres, position: int) -> np.float32:
    squares = full(np.float32(0), PAIR_STEP)
    for j in range(0, centres.lines.shape[1], PAIR_STEP):
        part = load(staged, j, PAIR_STEP)
        squares = _plus_square(part, part - load(centres.lines, (position, j), PAIR_STEP), squares)
    return total(squares)


@implements(gap_cost, IncompleteRows)
def _gap_cost(rows: IncompleteRows, difference: Vector) -> Vector:
    return where(difference == difference, difference * difference, 0.0)


implements(base.tied_costs, IncompleteRows)(tied_gap_costs)
implements(base.defined_cost, IncompleteRows)(defined_squares)
implements(base.cost, IncompleteRows)(summed_squares)


@implements(base.step_length, IncompleteRows)
def _step_length(rows: IncompleteRows, old: Array, new: Array) -> float:
    return euclidean_step(old, new) * rows.unit


@implements(base.length, IncompleteRows)
def _length(rows: IncompleteRows, scaled_cost: Vector) -> Vector:
    return root(scaled_cost)


@implements(add_row, IncompleteRows)
def _add_row(
    rows: IncompleteRows, row: int, weights: Array, grid: Array, sums: Array, source: int, target: int
) -> None:
    """The sums have the columns that `core/missing.py` lists."""
    width = rows.values.shape[1] + WIDTH & -WIDTH
    for j in range(0, width, WIDTH):
        given = cast(load_padded(rows.values, (row, j), WIDTH, 1), np.float64)
        is_present = given == given
        add_columns(where(is_present, given, 0), weights, row, grid, 0, j, sums, source, target)
        if bits(is_present) != (1 << WIDTH) - 1:
            lacked = where(is_present, 0, full(1.0, WIDTH))
            add_columns(lacked, weights, row, grid, 0, width + j, sums, source, target)
