"""What dense rows have in common under every metric, and the tile product that is our inner loop.

Scores are computed on float32 copies that are centred and scaled as they are read, so the data are never copied.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from leanmeans.core.arrays import Array, aligned, read_only, round_up, working_dtype
from leanmeans.rows import interface as base
from leanmeans.rows.interface import TIES, Centres, Margin, Scratch
from leanmeans.rows.kernels.gathering import gather
from leanmeans.runtime.jit import helper, implements
from leanmeans.runtime.target import LANES, PANEL, TILE
from leanmeans.runtime.threads import Team
from leanmeans.runtime.vector import (
    Vector,
    add_in_order,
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
    store,
    take,
    total,
    transpose,
)

# Data are scaled to about 2**20. A centre's coordinates are clipped to a box around every row in range, which can
# only shorten its distances: lower bounds stay true, and upper ones land above SAFE_COST.
EXTENT_EXPONENT = 20
CLIP = 2.0**48

PAIR_STEP = 2 * TILE  # columns that `score_pair` takes at once: four sums, to hide their latency

STRIP = 1024  # columns that a tile adds up at once: sums in two stages have a smaller margin, and stay in the cache

_SMALL_SQUARE = min(LANES, 8)
_NO_TERMS = np.empty((2, 0), np.float32)


def unit_for(extent: float, dtype: np.dtype) -> float:
    """The power of two that scales data of this extent.

    It is capped for tiny data, so that the filter sees no difference that underflows in the definition.
    """
    return 2.0 ** min(EXTENT_EXPONENT - math.frexp(extent)[1], 126 if dtype == np.float32 else 400)


class DenseRows(NamedTuple):
    """The fields and helpers that dense rows have under every metric."""

    values: Array  # (n, d), read-only
    origin: Array  # (d,), padded with zeros, in the working dtype
    unit: Any  # in the working dtype: staged = (value - origin) * unit
    margin: Margin
    row_terms: Array = _NO_TERMS  # float32 (2, n), for a metric that prepares something for each row

    @classmethod
    def around(cls, values: Array, origin: Array, extent: float, team: Team) -> Self:
        """Rows that lie within about `extent` of `origin`. A poor guess costs time, never a wrong answer."""
        dtype = working_dtype(values)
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
        d = self.values.shape[1]
        return base.make_scratch(max(d, _transposed_columns(d)), k)

    def holding(self, points: Array) -> Self:
        """Wrap other points, such as centres, as rows with the same metric and scale. `row_terms` is not renewed."""
        return type(self)(read_only(points), *self[1:])

    def room_for(self, n: int) -> Self:
        return self._replace(values=np.zeros((n, self.values.shape[1]), self.values.dtype))

    def copy_into(self, room: Self, indices: Array, team: Team) -> None:
        """Copy the values of these rows into `room`. `row_terms` is not copied."""
        gather(self.values, indices, room.values, team)

    def take(self, indices: Array) -> Array:
        return self.values[indices].astype(np.float64, order="C")

    def blank_centres(self, k: int) -> Centres:
        return blank_centres(k, self.values.shape[1])


def blank_centres(k: int, d: int) -> Centres:
    """Allocate room for k centres. A *panel* holds PANEL of them side by side: offsets, each column, and zeros."""
    lines = aligned((round_up(k, 4), round_up(d, PAIR_STEP)))
    panels = np.zeros((-(-k // PANEL), d + 2, PANEL), np.float32)
    return Centres(np.full((k, d), np.nan), np.arange(k, dtype=np.uint32), np.zeros(k), lines, panels)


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
    for j in range(1, len(panel) - 1):
        panel[j, seat] = centres.lines[position, j - 1]


@helper
def staged_values(rows: DenseRows, values: Vector, origin: Vector) -> Vector:
    return cast((cast(values, rows.origin.dtype) - origin) * rows.unit, np.float32)


@helper
def _transposed_columns(d: int) -> int:
    """How many columns, padding included, are transposed in squares. Up to three more are quicker to pick singly."""
    return (d + _SMALL_SQUARE - 4) & -_SMALL_SQUARE


@helper
def _fetch_columns(values: Array, row: int, first: int, last: int) -> None:
    for j in range(first, last, per_cache_line(values)):
        prefetch(values, (row, j))
    prefetch(values, (row, last))


@helper
def gather_tile(rows: DenseRows, picks: Array, at: int, scratch: Scratch) -> None:
    """Stage the rows `picks[at : at + TILE]` into the lanes of `scratch.tile`, and prefetch the next tile's."""
    values, tile, square = rows.values, known_width(scratch.tile, TILE), known_width(scratch.square, TILE)
    d = values.shape[1]
    whole, transposed = d & -LANES, _transposed_columns(d)
    for first in range(0, TILE, LANES):
        here, next_tile = picks[at + first :], picks[at + first + TILE :]
        for j in range(0, whole, LANES):
            origin = load(rows.origin, j, LANES)
            for lane in range(LANES):
                for offset in range(0, LANES, per_cache_line(values)):
                    prefetch(values, (next_tile[lane], j + offset))
                store(square, (lane, 0), staged_values(rows, load(values, (here[lane], j), LANES), origin))
            transpose(square, (0, 0), tile, (j, first), LANES)
        for lane in range(LANES):
            _fetch_columns(values, next_tile[lane], whole, maximum(d, transposed) - 1)
    for j in range(whole, transposed, _SMALL_SQUARE):
        short_origin = load(rows.origin, j, _SMALL_SQUARE)
        for first in range(0, TILE, _SMALL_SQUARE):
            for lane in range(_SMALL_SQUARE):
                part = load_padded(values, (picks[at + first + lane], j), _SMALL_SQUARE, 0)
                store(square, (lane, 0), staged_values(rows, part, short_origin))
            transpose(square, (0, 0), tile, (j, first), _SMALL_SQUARE)
    for j in range(transposed, d):
        store(tile, (j, 0), staged_values(rows, take(values[:, j], picks, at, TILE), full(rows.origin[j], TILE)))


def gap_cost(rows: DenseRows, difference: Vector) -> Vector:
    """A column's share of the defined cost, for a metric where that depends on the difference alone."""
    raise NotImplementedError


@helper
def stage_values(rows: DenseRows, row: int, following: int, staged: Array) -> np.float32:
    """Stage one row and return its cost at the origin. Row `following` is prefetched."""
    squares = full(np.float32(0), PAIR_STEP)
    for j in range(0, rows.values.shape[1], PAIR_STEP):
        for line in range(0, PAIR_STEP, per_cache_line(rows.values)):
            prefetch(rows.values, (following, j + line))
        part = staged_values(rows, load_padded(rows.values, (row, j), PAIR_STEP, 0), load(rows.origin, j, PAIR_STEP))
        store(staged, j, part)
        squares += gap_cost(rows, part)
    return total(squares)


@helper
def _gap_costs(rows: DenseRows, values: Vector, centres: Centres, candidates: Array, i: int, j: int) -> Vector:
    centre = candidates[minimum(i, len(candidates) - 1)]
    return gap_cost(rows, values - load_padded(centres.exact, (centre, j), TIES, 0))


def tied_gap_costs(rows: DenseRows, row: int, centres: Centres, candidates: Array, tied: float) -> Vector:
    """Implement `tied_costs` with a centre in each lane, so that each sum keeps the definition's order."""
    costs = full(0.0, TIES)
    for j in range(0, rows.values.shape[1], TIES):
        x = cast(load_padded(rows.values, (row, j), TIES, 0), np.float64)
        a, b = _gap_costs(rows, x, centres, candidates, 0, j), _gap_costs(rows, x, centres, candidates, 1, j)
        c, d = _gap_costs(rows, x, centres, candidates, 2, j), _gap_costs(rows, x, centres, candidates, 3, j)
        e, f = _gap_costs(rows, x, centres, candidates, 4, j), _gap_costs(rows, x, centres, candidates, 5, j)
        g, h = _gap_costs(rows, x, centres, candidates, 6, j), _gap_costs(rows, x, centres, candidates, 7, j)
        costs = add_in_order(costs, (a, b, c, d, e, f, g, h))
    return costs


def add_term(rows: DenseRows, column: Vector, centre: np.float32, score: Vector) -> Vector:
    """Add one column's share to the scores of a tile."""
    raise NotImplementedError


@implements(base.score_tile, DenseRows)
def _score_tile(
    rows: DenseRows, picks: Array, at: int, centres: Centres, span: tuple[int, int], scratch: Scratch
) -> None:
    score_panels(rows, known_width(scratch.tile, TILE), centres, span, known_width(scratch.scores, TILE))


@helper
def score_panels(rows: DenseRows, tile: Array, centres: Centres, span: tuple[int, int], scores: Array) -> None:
    """The inner loop: a tile against a panel at a time, with the six sums in registers."""
    d = rows.values.shape[1]
    panels = np.uint32(span[0]) // np.uint32(PANEL), np.uint32(span[1] + PANEL - 1) // np.uint32(PANEL)
    for start in range(0, d, STRIP):
        for number in range(panels[0], panels[1]):
            panel, first = known_width(centres.panels[number], PANEL), number * PANEL
            begun = (1 + d) * (start > 0)  # the offsets, or zeros
            a, b = full(panel[begun, 0], TILE), full(panel[begun, 1], TILE)
            if span[1] - first <= 2:
                for j in range(start + 1, minimum(start + STRIP, d) + 1):
                    column = load(tile, (j - 1, 0), TILE)
                    a, b = add_term(rows, column, panel[j, 0], a), add_term(rows, column, panel[j, 1], b)
            else:
                c, e = full(panel[begun, 2], TILE), full(panel[begun, 3], TILE)
                f, g = full(panel[begun, 4], TILE), full(panel[begun, 5], TILE)
                for j in range(start + 1, minimum(start + STRIP, d) + 1):
                    column = load(tile, (j - 1, 0), TILE)
                    a, b = add_term(rows, column, panel[j, 0], a), add_term(rows, column, panel[j, 1], b)
                    c, e = add_term(rows, column, panel[j, 2], c), add_term(rows, column, panel[j, 3], e)
                    f, g = add_term(rows, column, panel[j, 4], f), add_term(rows, column, panel[j, 5], g)
                _keep_scores(scores, first + 2, start, c, e)
                _keep_scores(scores, first + 4, start, f, g)
            _keep_scores(scores, first, start, a, b)


@helper
def _keep_scores(scores: Array, line: int, start: int, a: Vector, b: Vector) -> None:
    if start:
        a, b = a + load(scores, (line, 0), TILE), b + load(scores, (line + 1, 0), TILE)
    store(scores, (line, 0), a)
    store(scores, (line + 1, 0), b)


@implements(base.fetch_ahead, DenseRows)
def _fetch_ahead(rows: DenseRows, row: int) -> None:
    """Prefetch a row and its padding, which a padded load also waits for. The processor follows a long row itself."""
    d = rows.values.shape[1]
    _fetch_columns(rows.values, row, 0, d | 3 if d < 6 else minimum(d | 7, 12 * per_cache_line(rows.values)))
