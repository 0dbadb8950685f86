"""A problem's rows, transposed into tiles once for all of its runs, and the search for their nearest centres."""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, aligned
from leanmeans.rows.interface import INFINITY, SAFE_COST, Centres, leeway_from
from leanmeans.rows.kernels.nearest import best_two, first_lanes, settle
from leanmeans.rows.kinds.dense import score_panels, staged_values
from leanmeans.rows.kinds.euclidean import EuclideanRows
from leanmeans.runtime.jit import helper
from leanmeans.runtime.target import PANEL, TILE
from leanmeans.runtime.vector import (
    Vector,
    bits,
    cast,
    count_from,
    first_bit,
    full,
    known_width,
    lane_of,
    load,
    load_padded,
    magnitude,
    maximum,
    minimum,
    multiply_add,
    store,
    where,
)


class Span(NamedTuple):
    """Where one problem's rows lie in the matrix that holds all the problems."""

    first: int
    n: int


class Tiles(NamedTuple):
    staged: Array  # float32 (tiles, d + 2, TILE): the centred and scaled columns, then both ends of the `Leeway`
    exact: Array  # (tiles, d, TILE): the columns as they are, for seeding
    weights: Array  # float64, in whole tiles; 0 past the last row
    scores: Array  # float32 (k and a panel more, TILE)
    candidates: Array  # uint32 (k,)

    @staticmethod
    def room_for(n: int, d: int, k: int, dtype: np.dtype) -> "Tiles":
        n_tiles = -(-n // TILE)
        floats = aligned((n_tiles * (d + 2) + k + PANEL, TILE))
        staged, scores = floats[k + PANEL :].reshape(n_tiles, d + 2, TILE), floats[: k + PANEL]
        exact = aligned((n_tiles, d, TILE), dtype)
        return Tiles(staged, exact, np.empty(n_tiles * TILE), scores, np.empty(k, np.uint32))


@helper
def stage_tiles(rows: EuclideanRows, weights: Array, span: Span, tiles: Tiles) -> None:
    """Centre the rows on the medians of three of them, and fill the tiles."""
    values, n, d = rows.values[span.first : span.first + span.n], span.n, rows.values.shape[1]
    for j in range(d):
        a, b, c = values[n // 6, j], values[n // 2, j], values[5 * n // 6, j]
        rows.origin[j] = maximum(minimum(a, b), minimum(maximum(a, b), c))
    for at in range(0, n, TILE):
        tile, norms = known_width(tiles.staged[at // TILE], TILE), full(0.0, TILE)
        for j in range(d):
            column = load_padded(values[:, j], at, TILE, rows.origin[j])
            store(tiles.exact, (at // TILE, j, 0), column)
            store(tile, (j, 0), staged_values(rows, column, full(rows.origin[j], TILE)))
            offsets = cast(column, np.float64) - rows.origin[j]
            norms = multiply_add(offsets, offsets, norms)
        scaled_norms = cast(norms * rows.margin.scale, np.float32)
        leeway = leeway_from(rows.margin, scaled_norms, scaled_norms)
        store(tile, (d, 0), leeway.low)
        store(tile, (d + 1, 0), leeway.high)
        lane_weights = load_padded(weights, span.first + at, TILE, 0) if len(weights) else full(1.0, TILE)
        store(tiles.weights, at, where(count_from(at, TILE) < n, lane_weights, 0))


@helper
def label_tile(
    rows: EuclideanRows, span: Span, at: int, tiles: Tiles, centres: Centres, k: int, barred: Array, labels: Array
) -> Vector:
    """Write and return the nearest centres of the rows from `at` on, other than their `barred` ones, if any."""
    tile, scores, d = known_width(tiles.staged[at // TILE], TILE), known_width(tiles.scores, TILE), rows.values.shape[1]
    score_panels(rows, tile, centres, (0, k), scores)
    for lane in range(minimum(len(barred) - at, TILE)):
        scores[barred[at + lane], lane] = INFINITY
    ranking, low, margin = best_two(scores, 0, k), load(tile, (d, 0), TILE), rows.margin
    reach = (ranking.best + load(tile, (d + 1, 0), TILE)) * margin.stretch
    reach = where(magnitude(reach) < SAFE_COST, reach, INFINITY)
    unsure = ~bits(reach < (ranking.second + low) * margin.shrink) & first_lanes(span.n - at)
    store(labels, at, ranking.position)
    while unsure:
        lane, count = first_bit(unsure), 0
        unsure &= unsure - 1
        for centre in range(k):
            is_out = lane_of(reach, lane) < (scores[centre, lane] + tile[d, lane]) * margin.shrink
            if not (is_out or (len(barred) > 0 and barred[at + lane] == centre)):
                tiles.candidates[count] = centre
                count += 1
        labels[at + lane] = settle(rows, span.first + at + lane, centres, tiles.candidates, count)[0]
    return load(labels, at, TILE)
