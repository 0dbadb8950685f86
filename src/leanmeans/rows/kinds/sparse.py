"""CSR rows under the Euclidean metric, by inner products with dense centres.

The definition is that of the dense rows, so the labels are theirs. `Centres.panels` holds the centres by column,
and `Centres.lines` lists the columns where each is not zero, ending with d.

A few *large* columns, such as a year beside one-hot columns, would swamp the inner products. They are kept apart,
and measured by their differences. That adds only roundings relative to the cost, one term for each.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from leanmeans.core.arrays import Array, aligned, read_only, round_up
from leanmeans.rows import interface as base
from leanmeans.rows.interface import Centres, Leeway, Margin, Scratch, leeway_from
from leanmeans.rows.kernels.sums import add_row, split, two_sum
from leanmeans.rows.kinds.dense import CLIP, unit_for
from leanmeans.rows.kinds.euclidean import euclidean_margin, euclidean_step
from leanmeans.rows.kinds.placement import Placement
from leanmeans.runtime.jit import helper, implements, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import LANES, TILE
from leanmeans.runtime.threads import Job, Team
from leanmeans.runtime.vector import (
    Vector,
    append_set_bits,
    bits,
    cast,
    full,
    known_width,
    lane_of,
    load,
    load_padded,
    maximum,
    minimum,
    multiply_add,
    prefetch,
    product_error,
    root,
    store,
    take,
)

_WIDE = 4 * LANES  # centres scored in one pass over a row, where there are many
_NARROW = min(LANES, 8)  # and where there are few: their columns then take half the cache

# The lines of `Centres.offsets`: a centre's squared norm outside the large columns, as it is scored and in two parts.
_SCORED, _HIGH, _LOW = range(3)


class Entries(NamedTuple):
    spans: Array  # int64 (n, 2): where each row's entries begin and end
    columns: Array  # uint32, rising within each row
    values: Array

    @classmethod
    def of(cls, starts: Array, columns: Array, values: Array) -> Self:
        columns = columns.astype(np.int32, copy=False).view(np.uint32)
        return cls(np.column_stack([starts[:-1], starts[1:]]).astype(np.int64), read_only(columns), read_only(values))


class SparseRows(NamedTuple):
    whole: Entries
    small: Entries  # those outside the large columns
    large_columns: Array  # uint32, rising, and then d
    large: Array  # float64 (large columns, n)
    norms: Array  # float32 (n,): scaled and squared, of the small entries
    d: int
    width: float
    unit: float
    margin: Margin

    @classmethod
    def of(cls, matrix: Any, placement: Placement, team: Team) -> Self:
        """`matrix` is a canonical CSR matrix."""
        (n, d), large_columns = matrix.shape, np.append(placement.large_columns, matrix.shape[1]).astype(np.uint32)
        small = whole = Entries.of(matrix.indptr, matrix.indices, matrix.data)
        large = np.zeros((len(placement.large_columns), n))
        if len(large):
            small = Entries(*map(np.empty_like, whole))
            _set_apart(whole, large_columns, small, large)
        unit = unit_for(placement.extent, np.dtype(np.float64))
        margin = euclidean_margin(int(np.diff(small.spans).max(initial=0)) + len(large), int(d), unit)
        rows = cls(whole, small, large_columns, large, np.empty(n, np.float32), int(d), matrix.nnz / n, unit, margin)
        team.run(_find_norms, Job(n, 1024, 10 + 2 * rows.width), rows)
        return rows

    @property
    def half_way(self) -> float:
        return 0.0  # a distance between two dense centres costs more than many rows

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.norms), self.d

    def scratch(self, k: int) -> Scratch:
        return base.make_scratch(0, round_up(k, _WIDE))

    def blank_centres(self, k: int) -> Centres:
        by_column = aligned((self.d, round_up(k, _WIDE if k > 2 * LANES else LANES if k > _NARROW else _NARROW)))
        supports = np.empty((k, self.d + 8), np.uint32)
        supports[:, 0] = self.d
        ids, offsets = np.arange(k, dtype=np.uint32), np.zeros((3, k))
        return Centres(np.full((k, self.d), np.nan), ids, offsets, supports, by_column)

    def room_for(self, n: int) -> Self:
        """Allocate room for n rows. They share the stored entries, so only their spans will be copied."""
        whole, small = (each._replace(spans=np.zeros((n, 2), np.int64)) for each in (self.whole, self.small))
        return self._replace(
            whole=whole, small=small, large=np.zeros((len(self.large), n)), norms=np.zeros(n, np.float32)
        )

    def copy_into(self, room: Self, indices: Array, team: Team) -> None:
        room.whole.spans[:], room.small.spans[:] = self.whole.spans[indices], self.small.spans[indices]
        room.large[:], room.norms[:] = self.large[:, indices], self.norms[indices]

    def take(self, indices: Array) -> Array:
        points, (spans, columns, values) = np.zeros((len(indices), self.d)), self.whole
        for point, (start, stop) in zip(points, spans[indices], strict=True):
            point[columns[start:stop]] = values[start:stop]
        return points


@helper
def entries_of(entries: Entries, row: int) -> range:
    return range(entries.spans[row, 0], entries.spans[row, 1])


@kernel
def _set_apart(whole: Entries, large_columns: Array, small: Entries, large: Array) -> None:
    count = 0
    for row in range(large.shape[1]):
        place, small.spans[row, 0] = 0, count
        for i in entries_of(whole, row):
            while large_columns[place] < whole.columns[i]:
                place += 1
            if large_columns[place] == whole.columns[i]:
                large[place, row] = whole.values[i]
            else:
                small.columns[count], small.values[count] = whole.columns[i], whole.values[i]
                count += 1
        small.spans[row, 1] = count


@kernel
def _find_norms(queue: Queue, rows: SparseRows) -> None:
    for block in blocks(queue):
        for row in range(block.start, block.stop):
            norm = 0.0
            for i in entries_of(rows.small, row):
                norm += np.float64(rows.small.values[i]) * rows.small.values[i]
            rows.norms[row] = norm * rows.margin.scale


@helper
def _clipped(rows: SparseRows, value: Vector) -> Vector:
    return minimum(maximum(value * rows.unit, -CLIP), CLIP)


@implements(base.stage_centre, SparseRows)
def _stage_centre(rows: SparseRows, centres: Centres, position: int) -> None:
    exact, support, count = centres.exact[position], centres.lines[position], 0
    for i in range(rows.d):  # only what the last centre here had written needs clearing
        if support[i] >= rows.d:
            break
        centres.panels[support[i], position] = 0
    for j in range(0, rows.d, 8):
        count = append_set_bits(support, count, ~bits(load_padded(exact, j, 8, 0) == 0), j, 8)
    support[count] = rows.d
    scored = high = low = 0.0
    place = 0
    for i in range(count):
        column = support[i]
        while rows.large_columns[place] < column:
            place += 1
        if rows.large_columns[place] != column:
            value = _clipped(rows, exact[column])
            centres.panels[column, position] = -2 * value
            scored += value * value
            high, error = two_sum(high, exact[column] * exact[column])
            low += error
    centres.offsets[_SCORED, position], centres.offsets[_HIGH, position] = scored, high
    centres.offsets[_LOW, position] = low


@implements(base.load_tile, SparseRows)
def _load_tile(rows: SparseRows, picks: Array, at: int, scratch: Scratch) -> Leeway:
    norms = take(rows.norms, picks, at, TILE)
    return leeway_from(rows.margin, norms, norms)


@helper
def _products(rows: SparseRows, picks: Array, by_column: Array, scores: Array, lanes: int, zeros: Vector) -> None:
    small = rows.small
    for first in range(0, by_column.shape[1], lanes):
        for lane in range(TILE):
            sums = zeros
            for i in entries_of(small, picks[lane]):
                column = load(by_column, (small.columns[i], first), zeros)
                sums = multiply_add(column, small.values[i] * rows.unit, sums)
            for seat in range(lanes):
                scores[first + seat, lane] = lane_of(sums, seat)


@implements(base.score_tile, SparseRows)
def _score_tile(
    rows: SparseRows, picks: Array, at: int, centres: Centres, span: tuple[int, int], scratch: Scratch
) -> None:
    """Score a row at a time, with the centres across the lanes; then the large columns, with the rows across them."""
    scores = scratch.scores
    if centres.panels.shape[1] >= _WIDE:
        _products(rows, picks[at:], centres.panels, scores, _WIDE, full(np.float32(0), _WIDE))
    elif centres.panels.shape[1] >= LANES:
        _products(rows, picks[at:], centres.panels, scores, LANES, full(np.float32(0), LANES))
    else:
        _products(rows, picks[at:], known_width(centres.panels, _NARROW), scores, _NARROW, full(np.float32(0), _NARROW))
    for position in range(span[1]):
        store(scores, (position, 0), load(scores, (position, 0), TILE) + centres.offsets[_SCORED, position])
    for place in range(len(rows.large)):
        values = take(rows.large[place], picks, at, TILE)
        for position in range(span[1]):
            gaps = cast(_clipped(rows, values - centres.exact[position, rows.large_columns[place]]), np.float32)
            store(scores, (position, 0), multiply_add(gaps, gaps, load(scores, (position, 0), TILE)))


@implements(base.stage_row, SparseRows)
def _stage_row(rows: SparseRows, row: int, following: int, staged: Array) -> Leeway:
    base.fetch_ahead(rows, following)
    return leeway_from(rows.margin, rows.norms[row], rows.norms[row])


@implements(base.score_pair, SparseRows)
def _score_pair(rows: SparseRows, row: int, staged: Array, centres: Centres, position: int) -> np.float32:
    product = 0.0
    for i in entries_of(rows.small, row):
        product += np.float64(rows.small.values[i]) * centres.panels[rows.small.columns[i], position]
    score = product * rows.unit + centres.offsets[_SCORED, position]
    for place in range(len(rows.large)):
        gap = _clipped(rows, rows.large[place, row] - centres.exact[position, rows.large_columns[place]])
        score += gap * gap
    return np.float32(score)


@implements(base.cost, SparseRows)
def _cost(rows: SparseRows, row: int, centres: Centres, centre: int) -> float:
    """Add the squared differences in the row's own columns to the centre's squared norm outside them.

    Both sums of squares are kept in two parts, which are out by at most (d * 2**-53)**2 of the norm. If that could
    show in the 13th digit of what is left, the row lies on the centre, and the definition is as quick.
    """
    exact, norm = centres.exact[centre], centres.offsets[_HIGH, centre]
    inside = high = low = 0.0
    for i in entries_of(rows.small, row):
        value = exact[rows.small.columns[i]]
        difference = rows.small.values[i] - value
        high, error = two_sum(high, value * value)
        inside, low = inside + difference * difference, low + error
    for place in range(len(rows.large)):
        difference = rows.large[place, row] - exact[rows.large_columns[place]]
        inside += difference * difference
    result = inside + ((norm - high) + (centres.offsets[_LOW, centre] - low))
    is_sound = result > norm * (2.0**-60 * rows.d * rows.d) + 2.0**-900
    return result if is_sound else base.defined_cost(rows, row, centres, centre)


@implements(base.defined_cost, SparseRows)
def _defined_cost(rows: SparseRows, row: int, centres: Centres, centre: int) -> float:
    """Add up, in order, the columns where the row or the centre is not zero. The others add exactly nothing."""
    exact, support = centres.exact[centre], centres.lines[centre]
    result, place = 0.0, 0
    for i in entries_of(rows.whole, row):
        column = rows.whole.columns[i]
        while support[place] < column:
            result += exact[support[place]] * exact[support[place]]
            place += 1
        place += support[place] == column
        difference = rows.whole.values[i] - exact[column]
        result += difference * difference
    while support[place] < rows.d:
        result += exact[support[place]] * exact[support[place]]
        place += 1
    return result


@implements(add_row, SparseRows)
def _add_row(rows: SparseRows, row: int, weights: Array, grid: Array, sums: Array, source: int, target: int) -> None:
    weight = weights[row] if len(weights) else 1.0
    for i in entries_of(rows.whole, row):
        _add_value(np.float64(rows.whole.values[i]), weight, rows.whole.columns[i], grid, sums, source, target)
    for column in range(rows.d, grid.shape[1]):
        _add_value(1.0, weight, column, grid, sums, source, target)


@helper
def _add_value(value: float, weight: float, column: int, grid: Array, sums: Array, source: int, target: int) -> None:
    value, error = value * weight, product_error(value, weight)
    for level in range(len(grid)):
        piece, value = split(value, grid[level, column])
        if weight != 1:
            more, error = split(error, grid[level, column])
            piece += more
        sums[target, level, column] += piece
        if source < len(sums):
            sums[source, level, column] -= piece


@implements(base.fetch_ahead, SparseRows)
def _fetch_ahead(rows: SparseRows, row: int) -> None:
    prefetch(rows.whole.spans, (row, 0))


@implements(base.step_length, SparseRows)
def _step_length(rows: SparseRows, old: Array, new: Array) -> float:
    return euclidean_step(old, new) * rows.unit


@implements(base.length, SparseRows)
def _length(rows: SparseRows, scaled_cost: Vector) -> Vector:
    return root(scaled_cost)
