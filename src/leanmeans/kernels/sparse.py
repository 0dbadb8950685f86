"""CSR rows under the Euclidean metric, by inner products with dense centres.

The definition is that of the dense rows, so the labels are theirs. `Centres.panels` holds the centres by column,
and `Centres.lines` lists the columns where each is not zero, ending with d.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from leanmeans.kernels import rows as base
from leanmeans.kernels.arrays import Array, aligned, read_only, round_up
from leanmeans.kernels.dense import CLIP, unit_for
from leanmeans.kernels.euclidean import euclidean_margin, euclidean_step
from leanmeans.kernels.host import LANES, TILE
from leanmeans.kernels.jit import helper, implements
from leanmeans.kernels.rows import Centres, Margin, Reading, Scratch, reading_from
from leanmeans.kernels.sums import add_row, split
from leanmeans.kernels.vector import (
    Vector,
    full,
    lane_of,
    load,
    maximum,
    minimum,
    multiply_add,
    prefetch,
    product_error,
    root,
    store,
)

_WIDE = 4 * LANES  # centres scored in one pass over a row, where there are many


class SparseRows(NamedTuple):
    starts: Array  # uint64 (n + 1,)
    columns: Array  # uint32, rising within each row
    values: Array
    d: int
    unit: float
    margin: Margin

    @classmethod
    def of(cls, matrix: Any, extent: float) -> Self:
        """`matrix` is a canonical CSR matrix, whose values are at most about `extent` in size."""
        starts, d = matrix.indptr.astype(np.uint64), int(matrix.shape[1])
        columns = matrix.indices.astype(np.int32, copy=False).view(np.uint32)
        unit = unit_for(extent, np.dtype(np.float64))
        margin = euclidean_margin(int(np.diff(matrix.indptr).max(initial=0)), d, unit)
        return cls(starts, read_only(columns), read_only(matrix.data), d, unit, margin)

    @property
    def description(self) -> str:
        return "sparse input"

    @property
    def algorithms(self) -> tuple[str, ...]:
        return "lloyd", "hamerly", "elkan"

    @property
    def half_way(self) -> float:
        return 0.0  # a distance between two dense centres costs more than many rows

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.starts) - 1, self.d

    @property
    def width(self) -> float:
        return len(self.values) / self.shape[0]

    def scratch(self, k: int) -> Scratch:
        return base.make_scratch(0, round_up(k, _WIDE))

    def blank_centres(self, k: int) -> Centres:
        by_column = aligned((self.d, round_up(k, _WIDE if k > 2 * LANES else LANES)))
        supports = np.empty((k, self.d + 1), np.uint32)
        return Centres(np.full((k, self.d), np.nan), np.arange(k, dtype=np.uint32), np.zeros(k), supports, by_column)

    def take(self, indices: Array) -> Array:
        points = np.zeros((len(indices), self.d))
        for point, start, stop in zip(points, self.starts[indices], self.starts[indices + 1], strict=True):
            point[self.columns[start:stop]] = self.values[start:stop]
        return points


@helper
def entries(rows: SparseRows, row: int) -> range:
    return range(rows.starts[row], rows.starts[row + 1])


@implements(base.stage_centre, SparseRows)
def _stage_centre(rows: SparseRows, centres: Centres, position: int) -> None:
    """The offset is left unscaled and unclipped: it is the defined cost of an empty row."""
    exact, support, count = centres.exact[position], centres.lines[position], 0
    for j in range(rows.d):
        centres.panels[j, position] = -2 * minimum(maximum(exact[j] * rows.unit, -CLIP), CLIP)
        support[count] = j
        count += exact[j] != 0
    support[count] = rows.d
    norm = 0.0
    for i in range(count):
        norm += exact[support[i]] * exact[support[i]]
    centres.offsets[position] = norm


@helper
def _scaled_offset(rows: SparseRows, centres: Centres, position: int) -> np.float32:
    return np.float32(minimum(centres.offsets[position] * rows.margin.scale, CLIP * CLIP))


@helper
def _norm(rows: SparseRows, row: int) -> np.float32:
    norm = 0.0
    for i in entries(rows, row):
        norm += np.float64(rows.values[i]) * rows.values[i]
    return np.float32(norm * rows.margin.scale)


@implements(base.load_tile, SparseRows)
def _load_tile(rows: SparseRows, picks: Array, at: int, scratch: Scratch) -> Reading:
    for lane in range(TILE):
        scratch.square[0, lane] = _norm(rows, picks[at + lane])
    norms = load(scratch.square, (0, 0), TILE)
    return reading_from(rows.margin, norms, norms)


@helper
def _products(rows: SparseRows, picks: Array, by_column: Array, scores: Array, lanes: int, zeros: Vector) -> None:
    for first in range(0, by_column.shape[1], lanes):
        for lane in range(TILE):
            sums = zeros
            for i in entries(rows, picks[lane]):
                sums = multiply_add(load(by_column, (rows.columns[i], first), zeros), rows.values[i] * rows.unit, sums)
            for seat in range(lanes):
                scores[first + seat, lane] = lane_of(sums, seat)


@implements(base.score_tile, SparseRows)
def _score_tile(
    rows: SparseRows, picks: Array, at: int, centres: Centres, span: tuple[int, int], scratch: Scratch
) -> None:
    """A row at a time, with all the centres across the lanes."""
    scores = scratch.scores
    if centres.panels.shape[1] >= _WIDE:
        _products(rows, picks[at:], centres.panels, scores, _WIDE, full(np.float32(0), _WIDE))
    else:
        _products(rows, picks[at:], centres.panels, scores, LANES, full(np.float32(0), LANES))
    for position in range(span[1]):
        store(scores, (position, 0), load(scores, (position, 0), TILE) + _scaled_offset(rows, centres, position))


@implements(base.stage_row, SparseRows)
def _stage_row(rows: SparseRows, row: int, following: int, staged: Array) -> Reading:
    base.fetch_ahead(rows, following)
    norm = _norm(rows, row)
    return reading_from(rows.margin, norm, norm)


@implements(base.score_pair, SparseRows)
def _score_pair(rows: SparseRows, row: int, staged: Array, centres: Centres, position: int) -> np.float32:
    product = 0.0
    for i in entries(rows, row):
        product += np.float64(rows.values[i]) * centres.panels[rows.columns[i], position]
    return np.float32(product * rows.unit) + _scaled_offset(rows, centres, position)


@implements(base.cost, SparseRows)
def _cost(rows: SparseRows, row: int, centres: Centres, centre: int) -> float:
    """The centre's norm, corrected in the row's columns. Where that would cancel, the definition."""
    inside = covered = 0.0
    for i in entries(rows, row):
        value = centres.exact[centre, rows.columns[i]]
        difference = rows.values[i] - value
        inside, covered = inside + difference * difference, covered + value * value
    result = inside + (centres.offsets[centre] - covered)
    return result if result > covered / 64 + 2.0**-900 else base.defined_cost(rows, row, centres, centre)


@implements(base.defined_cost, SparseRows)
def _defined_cost(rows: SparseRows, row: int, centres: Centres, centre: int) -> float:
    """Columns where both are zero add exactly nothing, so it walks the others, in order."""
    exact, support = centres.exact[centre], centres.lines[centre]
    result, place = 0.0, 0
    for i in entries(rows, row):
        column = rows.columns[i]
        while support[place] < column:
            result += exact[support[place]] * exact[support[place]]
            place += 1
        place += support[place] == column
        difference = rows.values[i] - exact[column]
        result += difference * difference
    while support[place] < rows.d:
        result += exact[support[place]] * exact[support[place]]
        place += 1
    return result


@implements(add_row, SparseRows)
def _add_row(rows: SparseRows, row: int, weights: Array, grid: Array, sums: Array, source: int, target: int) -> None:
    weight = weights[row] if len(weights) else 1.0
    for i in entries(rows, row):
        _add_value(np.float64(rows.values[i]), weight, rows.columns[i], grid, sums, source, target)
    for column in range(rows.d, grid.shape[1]):
        _add_value(1.0, weight, column, grid, sums, source, target)


@helper
def _add_value(value: float, weight: float, column: int, grid: Array, sums: Array, source: int, target: int) -> None:
    value, error = value * weight, product_error(value, weight)
    for level in range(len(grid)):
        piece, value = split(value, grid[level, column])
        more, error = split(error, grid[level, column])
        sums[target, level, column] += piece + more
        if source < len(sums):
            sums[source, level, column] -= piece + more


@implements(base.fetch_ahead, SparseRows)
def _fetch_ahead(rows: SparseRows, row: int) -> None:
    prefetch(rows.starts, row)


@implements(base.step_length, SparseRows)
def _step_length(rows: SparseRows, old: Array, new: Array) -> float:
    return euclidean_step(old, new) * rows.unit


@implements(base.length, SparseRows)
def _length(rows: SparseRows, scaled_cost: Vector) -> Vector:
    return root(scaled_cost)
