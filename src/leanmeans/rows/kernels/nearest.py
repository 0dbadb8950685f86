"""Finds the nearest centre for a tile of rows: float32 scores rank the centres, and exact costs settle near ties."""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.rows.interface import (
    INFINITY,
    TIES,
    Centres,
    Leeway,
    Rows,
    Scratch,
    cost,
    lower_from_cost,
    lower_from_score,
    score_all,
    tied_costs,
    upper_from_cost,
    upper_from_score,
)
from leanmeans.runtime.jit import helper
from leanmeans.runtime.target import TILE
from leanmeans.runtime.vector import (
    Vector,
    append_set_bits,
    bits,
    count_from,
    first_bit,
    full,
    known_width,
    lane_of,
    load,
    maximum,
    minimum,
    store,
    take,
    where,
)


@helper
def first_lanes(count: int) -> int:
    """Flags for the lanes of a tile that hold the first `count` items."""
    return (1 << minimum(count, TILE)) - 1


@helper
def list_all(picks: Array, start: int, stop: int) -> int:
    for row in range(start, stop, TILE):
        store(picks, row - start, count_from(row, TILE))
    return stop - start


@helper
def pad_list(picks: Array, count: int) -> None:
    """Repeat the last entry, so that a partly filled tile reads only real rows."""
    store(picks, count, full(picks[maximum(count - 1, 0)], TILE))


@helper
def keep_lanes(picks: Array, kept: int, at: int, flags: int, scratch: Scratch) -> int:
    """Move the flagged rows of the tile at `at` up behind the first `kept` of the list. Return how many that makes."""
    count = append_set_bits(scratch.candidates, 0, flags, at, TILE)
    for i in range(count):
        picks[kept + i] = picks[scratch.candidates[i]]
    return kept + count


class Ranking(NamedTuple):
    """The two least scores in each lane, and the position of the least."""

    best: Vector
    second: Vector
    position: Vector


@helper
def best_two(scores: Array, first: int, last: int) -> Ranking:
    scores = known_width(scores, TILE)
    best = second = full(INFINITY, TILE)
    position = candidate = full(np.uint32(first), TILE)
    for line in range(first, last):
        score = load(scores, (line, 0), TILE)
        position = where(score < best, candidate, position)
        second = minimum(maximum(best, score), second)
        best = minimum(score, best)
        candidate += 1
    return Ranking(best, second, position)


@helper
def settle(rows: Rows, row: int, centres: Centres, candidates: Array, count: int) -> tuple[int, float, float]:
    """The row's centre among `candidates[:count]`, its cost there, and its least cost at any other of them.

    The label is a centre whatever the values are, so it is safe as an index. It is 0 if no cost is finite.
    """
    verdict = 0, np.inf, np.inf
    for i in range(count):
        verdict = _consider(verdict, candidates[i], cost(rows, row, centres, candidates[i]))
    tied = verdict[1] * (1 + 4 * rows.margin.close)
    if tied < verdict[2]:
        return verdict
    verdict = 0, np.inf, np.inf
    for first in range(0, count, TIES):
        costs = tied_costs(rows, row, centres, candidates[first:count], tied)
        for i in range(minimum(count - first, TIES)):
            verdict = _consider(verdict, candidates[first + i], lane_of(costs, i))
    return verdict


@helper
def _consider(verdict: tuple[int, float, float], centre: int, value: float) -> tuple[int, float, float]:
    label, best, second = verdict
    wins = (value < best) | ((value == best) & (centre < label))
    return where(wins, centre, label), minimum(value, best), minimum(maximum(best, value), second)


@helper
def find_nearest(rows: Rows, picks: Array, at: int, centres: Centres, scratch: Scratch) -> Leeway:
    """Search all centres for the rows `picks[at : at + TILE]`.

    Leaves in `scratch` each row's label, an upper bound on its length to that centre, a lower bound on its length
    to any other, and all the scores.
    """
    k = len(centres.ids)
    leeway = score_all(rows, picks, at, centres, scratch)
    unsure = record_ranking(rows, centres, best_two(scratch.scores, 0, k), leeway, scratch)
    settle_lanes(rows, picks, at, centres, unsure, leeway, scratch)
    return leeway


@helper
def record_ranking(rows: Rows, centres: Centres, ranking: Ranking, leeway: Leeway, scratch: Scratch) -> int:
    """Write the labels and bounds that the scores give, and flag the lanes where they prove nothing."""
    upper, lower = upper_from_score(rows, ranking.best, leeway), lower_from_score(rows, ranking.second, leeway)
    store(scratch.label, 0, ranking.position)
    store(scratch.label, 0, take(centres.ids, scratch.label, 0, TILE))
    store(scratch.upper, 0, upper)
    store(scratch.lower, 0, lower)
    return ~bits(upper < lower) & first_lanes(TILE)


@helper
def settle_lanes(
    rows: Rows, picks: Array, at: int, centres: Centres, unsure: int, leeway: Leeway, scratch: Scratch
) -> None:
    while unsure:
        lane = first_bit(unsure)
        unsure &= unsure - 1
        _settle_lane(rows, picks[at + lane], lane, centres, lane_of(leeway.low, lane), scratch)


@helper
def list_contenders(rows: Rows, lane: int, centres: Centres, low: np.float32, barred: int, scratch: Scratch) -> int:
    """List the centres, other than `barred`, that the scores leave within the lane's upper bound."""
    count = 0
    for position in range(len(centres.ids)):
        lower = lower_from_score(rows, scratch.scores[position, lane], Leeway(low, low))
        if not scratch.upper[lane] < lower and centres.ids[position] != barred:
            scratch.candidates[count] = centres.ids[position]
            count += 1
    return count


@helper
def _settle_lane(rows: Rows, row: int, lane: int, centres: Centres, low: np.float32, scratch: Scratch) -> None:
    reach, count = scratch.upper[lane], list_contenders(rows, lane, centres, low, -1, scratch)
    label, best, second = settle(rows, row, centres, scratch.candidates, count)
    scratch.label[lane] = label
    scratch.n_lost[0] += not best < np.inf
    scratch.upper[lane] = upper_from_cost(rows, best)
    scratch.lower[lane] = minimum(lower_from_cost(rows, second), reach)  # the rest are beyond `reach`
