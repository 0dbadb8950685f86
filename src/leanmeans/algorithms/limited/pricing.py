"""Finds, for each row of a tile, the listed centre at which its cost plus the cluster's price is least."""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.rows.interface import INFINITY, ROUNDING, SAFE_COST, Centres, Scratch, defined_cost, load_tile
from leanmeans.rows.kernels.nearest import Ranking, first_lanes
from leanmeans.rows.kinds.dense import STRIP
from leanmeans.rows.kinds.euclidean import EuclideanRows
from leanmeans.runtime.jit import helper
from leanmeans.runtime.target import PANEL, TILE
from leanmeans.runtime.vector import (
    Vector,
    bits,
    first_bit,
    full,
    known_width,
    lane_of,
    load,
    magnitude,
    maximum,
    minimum,
    multiply_add,
    store,
    take,
    where,
)

_PRICE_MARGIN = np.float32(32 * ROUNDING)  # undoes the rounding down, and outweighs that of a few more sums


class Prices(NamedTuple):
    exact: Array
    rough: Array  # float32: on the scale of the scores, and rounded down by more than adding a score can round up

    def set(self, prices: Array, scale: float) -> None:
        scaled = np.clip(prices, -2 * SAFE_COST / scale, 2 * SAFE_COST / scale) * scale
        self.exact[:] = prices
        self.rough[:] = np.where(scaled < -SAFE_COST, -np.inf, scaled - 8 * ROUNDING * np.abs(scaled))


class Placed(NamedTuple):
    """What `place_tile` learns of each row, on the scale of the scores."""

    to_slack: Vector  # a priced score plus this is at most how much more the row would pay at that centre
    gap: Vector  # about how much more at the second best
    most: Vector  # at least its cost plus the price at the best


@helper
def place_tile(
    rows: EuclideanRows,
    centres: Centres,
    prices: Prices,
    picks: Array,
    at: int,
    stop: int,
    count: int,
    scratch: Scratch,
) -> Placed:
    """Find the best of the centres `scratch.candidates[:count]` for each of the rows `picks[at:stop]` in one tile.

    Leaves in `scratch` their labels, and a line of priced scores for each listed centre. The lowest centre wins a tie.
    """
    margin, leeway, listed = rows.margin, load_tile(rows, picks, at, scratch), scratch.candidates
    _score_listed(centres, count, scratch)
    ranking = _rank_with_prices(prices.rough, margin.shrink, count, scratch)
    store(scratch.label, 0, ranking.position)
    price = take(prices.rough, scratch.label, 0, TILE)
    most_cost = ((ranking.best - price) * margin.stretch + leeway.high) * margin.stretch
    is_in_range = magnitude(most_cost) + magnitude(price) < SAFE_COST
    most = where(is_in_range, most_cost + multiply_add(magnitude(price), _PRICE_MARGIN, price), INFINITY)
    to_slack = leeway.low * margin.shrink - most
    unsure = ~bits(ranking.second + to_slack > 0) & first_lanes(stop - at)
    while unsure:
        lane = first_bit(unsure)
        unsure &= unsure - 1
        best = np.inf
        for i in range(count):
            if not scratch.scores[i, lane] + lane_of(to_slack, lane) > 0:
                priced = defined_cost(rows, picks[at + lane], centres, listed[i]) + prices.exact[listed[i]]
                if priced < best or (priced == best and listed[i] < scratch.label[lane]):
                    scratch.label[lane], best = listed[i], priced
    return Placed(to_slack, ranking.second - ranking.best, most)


@helper
def _score_listed(centres: Centres, count: int, scratch: Scratch) -> None:
    """Score the tile as `dense.score_panels` does, but at the listed centres. The list is padded to a whole panel."""
    tile, scores, listed = known_width(scratch.tile, TILE), known_width(scratch.scores, TILE), scratch.candidates
    d, lines = centres.exact.shape[1], centres.lines
    for i in range(count):
        store(scores, (i, 0), full(np.float32(centres.offsets[listed[i]]), TILE))
    for start in range(0, d, STRIP):
        for i in range(0, count, PANEL):
            a = b = c = e = f = g = full(np.float32(0), TILE)
            p, q, r = lines[listed[i]], lines[listed[i + 1]], lines[listed[i + 2]]
            s, t, u = lines[listed[i + 3]], lines[listed[i + 4]], lines[listed[i + 5]]
            for j in range(start, minimum(start + STRIP, d)):
                x = load(tile, (j, 0), TILE)
                a, b, c = multiply_add(x, p[j], a), multiply_add(x, q[j], b), multiply_add(x, r[j], c)
                e, f, g = multiply_add(x, s[j], e), multiply_add(x, t[j], f), multiply_add(x, u[j], g)
            _add_scores(scores, i, a, b, c)
            _add_scores(scores, i + 3, e, f, g)


@helper
def _add_scores(scores: Array, line: int, a: Vector, b: Vector, c: Vector) -> None:
    store(scores, (line, 0), load(scores, (line, 0), TILE) + a)
    store(scores, (line + 1, 0), load(scores, (line + 1, 0), TILE) + b)
    store(scores, (line + 2, 0), load(scores, (line + 2, 0), TILE) + c)


@helper
def _rank_with_prices(prices: Array, shrink: np.float32, count: int, scratch: Scratch) -> Ranking:
    """Add the prices to the scores and rank them. The ranking's positions are centres, not places in the list."""
    scores, listed = known_width(scratch.scores, TILE), scratch.candidates
    best = second = full(INFINITY, TILE)
    position = full(listed[0], TILE)
    for i in range(count):
        score = multiply_add(load(scores, (i, 0), TILE), shrink, prices[listed[i]])
        store(scores, (i, 0), score)
        position = where(score < best, listed[i], position)
        second = minimum(maximum(best, score), second)
        best = minimum(score, best)
    return Ranking(best, second, position)
