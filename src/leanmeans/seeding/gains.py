"""The kernels of k-means++, which find each candidate's *gain*: how much choosing it would lower the potential.

A round scores all of its candidates in one pass, in float32, and only on the rows that the triangle inequality
leaves within their reach. The costs that are kept are float64.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, int64
from leanmeans.rows.interface import DOWN, INFINITY, SAFE_COST, UP, Centres, Rows, Scratch, cost, fetch_ahead, score_few
from leanmeans.rows.kernels.nearest import first_lanes, list_all, pad_list
from leanmeans.rows.kinds.incomplete import NO_PATTERNS
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Block, Queue, blocks
from leanmeans.runtime.target import TILE
from leanmeans.runtime.vector import (
    append_set_bits,
    bits,
    cast,
    count_from,
    first_bit,
    full,
    load,
    maximum,
    minimum,
    multiply_add,
    prefetch,
    store,
    take,
    total,
    where,
)

BOUNDED, EXACT = range(2)


class Nearest(NamedTuple):
    """Each row's nearest among the centres chosen so far, and its cost there."""

    cost: Array  # float64; 1 before there is any, so that the first draw goes by weight
    scaled: Array  # float32: the scaled cost, rounded up
    owner: Array  # uint32; for rows with patterns, the place of the owner's limit for that pattern
    weights: Array
    block: int
    sums: Array  # (2, blocks): each block's potential, and what it was when last added up afresh
    patterns: Array = NO_PATTERNS  # uint8: which columns each row lacks
    n_patterns: int = 1


class Round(NamedTuple):
    """The rows of each block that a round's candidates might win."""

    picks: Array  # (blocks, block + padding): rows within reach
    counts: Array
    marks: Array  # (blocks, candidates, tiles): flags for the picks that may be nearer to the candidate


@kernel
def find_limits(queue: Queue, chosen: Rows, candidates: Centres, half_way: float, limits: Array, count: int) -> None:
    """Find each chosen centre's *limit*: the scaled cost up to which its rows are out of every candidate's reach.

    A row no farther from its centre than half way to a candidate cannot be nearer to that candidate.
    """
    margin = chosen.margin
    for block in blocks(queue):
        for centre in range(block.start, minimum(block.stop, count)):
            nearest = np.inf
            for candidate in range(len(candidates.ids)):
                nearest = minimum(cost(chosen, centre, candidates, candidate), nearest)
            limits[centre] = nearest * margin.scale * half_way * (DOWN - 4 * margin.close)


@helper
def list_in_reach(block: Block, nearest: Nearest, limits: Array, picks: Array) -> int:
    if len(limits) == 0:
        return list_all(picks, block.start, block.stop)
    count = 0
    for row in range(block.start, block.stop, TILE):
        safe = bits(load(nearest.scaled, row, TILE) < take(limits, nearest.owner, row, TILE))
        count = append_set_bits(picks, count, ~safe & first_lanes(block.stop - row), row, TILE)
    return count


@kernel
def estimate_gains(
    queue: Queue,
    rows: Rows,
    candidates: Centres,
    nearest: Nearest,
    round_: Round,
    limits: Array,
    weight_scale: float,
    lane_gains: Array,
    sums: Array,
    scratch: Scratch,
    n_limits: int,
) -> int:
    """Add upper bounds on the candidates' scaled gains to `sums[BOUNDED]`, whose last entry gets their error bound.

    A gain that the scores cannot tell from none is found at once, while the row is at hand, and goes to `sums[EXACT]`.
    """
    n_candidates, n_picked, stretch = len(candidates.ids), 0, rows.margin.stretch
    for block in blocks(queue):
        picks, marks = round_.picks[block.number], round_.marks[block.number]
        round_.counts[block.number] = count = list_in_reach(block, nearest, limits[:n_limits], picks)
        pad_list(picks, count)
        for at in range(0, count, TILE):
            leeway = score_few(rows, picks, at, candidates, scratch)
            current, weight = take(nearest.scaled, picks, at, TILE) * stretch, full(np.float32(1), TILE)
            if len(nearest.weights):
                weight = cast(take(nearest.weights, picks, at, TILE) * weight_scale, np.float32)
            weight, real = where(count_from(at, TILE) < count, weight, 0), first_lanes(count - at)
            error = (leeway.high - leeway.low + current * (3 * (stretch - 1) + 4 * rows.margin.close)) * stretch
            error = where(current < SAFE_COST, error, INFINITY)
            to_beat, worst_error, any_doubtful = current - leeway.low, full(np.float32(0), TILE), 0
            for candidate in range(n_candidates):
                gain = to_beat - load(scratch.scores, (candidate, 0), TILE)
                is_clear = (gain > error) & (gain < SAFE_COST)
                accumulate(lane_gains, candidate, where(is_clear, gain, 0), weight)
                worst_error = where(is_clear, error, worst_error)
                marks[candidate, at // TILE] = clear = bits(is_clear) & real
                scratch.candidates[candidate] = doubtful = real & ~(clear | bits(gain < 0))
                any_doubtful |= doubtful
            accumulate(lane_gains, n_candidates, worst_error, weight)
            while any_doubtful:
                lane = first_bit(any_doubtful)
                any_doubtful &= any_doubtful - 1
                for candidate in range(n_candidates):
                    if scratch.candidates[candidate] >> lane & 1:
                        row = picks[at + lane]
                        exact = nearest.cost[row] - cost(rows, row, candidates, candidate)
                        sums[EXACT, candidate] += maximum(exact, 0) * _weight(nearest, row)
                        marks[candidate, at // TILE] |= (exact > 0) << lane
        for candidate in range(n_candidates + 1):
            sums[BOUNDED, candidate] += total(load(lane_gains, (candidate, 0), TILE))
            store(lane_gains, (candidate, 0), full(np.float32(0), TILE))
        n_picked += count
    return n_picked


@helper
def accumulate(lane_gains: Array, candidate: int, gain: Array, weight: Array) -> None:
    store(lane_gains, (candidate, 0), multiply_add(gain, weight, load(lane_gains, (candidate, 0), TILE)))


@helper
def _list_marked(block: Block, round_: Round, candidate: int, marked: Array) -> int:
    picks, count = round_.picks[block.number], 0
    for at in range(0, round_.counts[block.number], TILE):
        flags = int64(round_.marks[block.number, candidate, at // TILE])
        if flags:
            count = append_set_bits(marked, count, flags, at, TILE)
    for i in range(count):
        marked[i] = picks[marked[i]]
    return count


@kernel
def offer(
    queue: Queue,
    rows: Rows,
    candidates: Centres,
    nearest: Nearest,
    round_: Round,
    gains: Array,
    scratch: Scratch,
    candidate: int,
    owner: int,
    accept: bool,
) -> None:
    """Find each block's exact gain from the candidate, and if it is accepted let it take its rows."""
    marked, ahead = scratch.picks, TILE // 2 if candidates.exact.shape[1] < 64 else 4
    for block in blocks(queue):
        is_first = owner == 0
        count = (
            list_all(marked, block.start, block.stop) if is_first else _list_marked(block, round_, candidate, marked)
        )
        pad_list(marked, count)
        gain = 0.0
        for i in range(count):
            if not is_first:  # rows in order are fetched by the processor
                fetch_ahead(rows, marked[i + ahead])
                prefetch(nearest.cost, marked[i + ahead])
            row = marked[i]
            value = cost(rows, row, candidates, candidate)
            if is_first or value < nearest.cost[row]:
                gain += (nearest.cost[row] - value) * _weight(nearest, row)
                if accept:
                    pattern = int64(nearest.patterns[row]) if len(nearest.patterns) else 0
                    nearest.cost[row], nearest.owner[row] = value, owner * nearest.n_patterns + pattern
                    nearest.scaled[row] = value * rows.margin.scale * UP + rows.margin.floor
        gains[block.number] = gain
        if accept:
            nearest.sums[0, block.number] -= gain
            if is_first or nearest.sums[0, block.number] < nearest.sums[1, block.number] / 64:  # before digits cancel
                _add_up(nearest, block.number)


@helper
def _weight(nearest: Nearest, row: int) -> float:
    return nearest.weights[row] if len(nearest.weights) else 1.0


@helper
def _add_up(nearest: Nearest, block: int) -> None:
    potential = 0.0
    for row in range(block * nearest.block, minimum((block + 1) * nearest.block, len(nearest.cost))):
        potential += nearest.cost[row] * _weight(nearest, row)
    nearest.sums[0, block] = nearest.sums[1, block] = potential


@kernel
def retire_rows(nearest: Nearest, rows: Array) -> None:
    for i in range(len(rows)):
        nearest.cost[rows[i]] = 0
        _add_up(nearest, rows[i] // nearest.block)
