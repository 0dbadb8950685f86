"""The candidates' gains from the codes of `rows/codes.py`, which are far less to read than wide rows.

Codes bound a gain from above only, so the leading candidates are then measured, on the rows that they might win.
"""

from functools import partial

import numpy as np

from leanmeans.algorithms.bounds.centre_groups import CentreGroups
from leanmeans.algorithms.codings import encoded
from leanmeans.core.arrays import Array
from leanmeans.rows.code_scores import (
    GROUP,
    Ahead,
    CodedCentres,
    CodeTile,
    blank_groups,
    can_be_screened,
    lay_out,
    load_codes,
    lower_from_excess,
    padded,
    score_group,
    score_limit,
)
from leanmeans.rows.codes import Codes, Coding
from leanmeans.rows.interface import INFINITY, Scratch
from leanmeans.rows.nearest import first_lanes, list_all, pad_list
from leanmeans.rows.shard import Shard
from leanmeans.runtime.jit import entry_point, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import TILE
from leanmeans.runtime.threads import PerThread
from leanmeans.runtime.vector import (
    bits,
    cast,
    count_from,
    full,
    load,
    maximum,
    minimum,
    put,
    root,
    store,
    take,
    total,
    where,
)
from leanmeans.seeding.gains import BOUNDED, Nearest, Round, accumulate, list_in_reach

_HALF_WAY = np.float32(0.25 * (1 - 2.0**-16))  # the cost at half a length, less any rounding


class CodedCandidates:
    """Each round's candidates and the centres chosen so far, as codes."""

    def __init__(self, shard: Shard, coding: Coding, n_candidates: int, k: int) -> None:
        self.rows, self._shard, self._coding = encoded(shard, coding).codes, shard, coding
        self._encoder = CentreGroups(shard, n_candidates, coding, like_rows=True)
        self._ids = padded(np.arange(n_candidates))
        self.groups = blank_groups(len(self._ids), coding, with_boxes=False)
        words, facts = (
            np.empty((k, self.rows.words.shape[1]), np.int32),
            np.empty((len(self.rows.facts), k), np.float32),
        )
        self.chosen = Codes(words, facts, coding.is_fine)
        self.tile = PerThread(partial(CodeTile.of, self.rows, len(self._ids)))
        self._lay_out = entry_point(lay_out, (self.rows, self._ids, self.groups))

    def begin_round(self, points: Array, drawn: Array) -> None:
        """If the points are the rows that this shard last drew, they have codes already."""
        n = len(points)
        is_own = len(drawn) == n and np.array_equal(self._shard.rows.take(drawn), points)
        self._source, self._ids[:n] = (self.rows, drawn) if is_own else (self._encoder.encode(points), np.arange(n))
        self._lay_out(self._source, self._ids, self.groups)

    def choose(self, candidate: int, place: int) -> None:
        point, chosen = self._ids[candidate], self.chosen
        chosen.words[place], chosen.facts[:, place] = self._source.words[point], self._source.facts[:, point]

    def resume(self, points: Array) -> None:
        codes = CentreGroups(self._shard, len(points), self._coding, like_rows=True).encode(points)
        self.chosen.words[: len(points)], self.chosen.facts[:, : len(points)] = codes.words, codes.facts


@kernel
def screen_limits(
    queue: Queue, chosen: Codes, candidates: CodedCentres, limits: Array, tile: CodeTile, scratch: Scratch, count: int
) -> None:
    """`find_limits`, from codes."""
    picks, zero = scratch.picks, full(np.float32(0), TILE)
    for block in blocks(queue):
        n_listed = list_all(picks, block.start, maximum(minimum(block.stop, count), block.start))
        pad_list(picks, n_listed)
        for at in range(0, n_listed, TILE):
            facts, nearest = load_codes(chosen, picks, at, tile), full(INFINITY, TILE)
            for group in range(len(candidates.errors)):
                least, error = (
                    score_group(candidates, group, facts, tile, Ahead(False, chosen.words, picks)),
                    candidates.errors[group],
                )
                nearest = minimum(
                    lower_from_excess(facts, error, zero, least - score_limit(facts, error, zero)), nearest
                )
            put(limits, picks, at, nearest * nearest * _HALF_WAY)


@kernel
def screen_gains(
    queue: Queue,
    codes: Codes,
    nearest: Nearest,
    round_: Round,
    limits: Array,
    weight_scale: float,
    lane_gains: Array,
    sums: Array,
    candidates: CodedCentres,
    tile: CodeTile,
    n_limits: int,
) -> int:
    """Add upper bounds on the candidates' scaled gains to `sums[BOUNDED]`.

    For a row at length R from its centre, codes at distance C and errors e, the gain is at most R^2 - (C - e)^2.
    Where C < R + e, that is less than (R + e)^2 - C^2, by which the score is under its limit.
    """
    n_candidates, n_picked = round_.marks.shape[1], 0
    for block in blocks(queue):
        picks, marks = round_.picks[block.number], round_.marks[block.number]
        round_.counts[block.number] = count = list_in_reach(block, nearest, limits[:n_limits], picks)
        pad_list(picks, count)
        for at in range(0, count, TILE):
            facts, real = load_codes(codes, picks, at, tile), first_lanes(count - at)
            current = take(nearest.scaled, picks, at, TILE)
            length = root(current)
            is_screened = can_be_screened(facts, length)
            unscreened = ~bits(is_screened) & real
            for group in range(len(candidates.errors)):
                limit = score_limit(facts, candidates.errors[group], length)
                is_contested = unscreened | bits(
                    score_group(candidates, group, facts, tile, Ahead(True, codes.words, picks[at + TILE :])) < limit
                )
                weight = full(np.float32(1), TILE)
                if is_contested and len(nearest.weights):
                    weight = cast(take(nearest.weights, picks, at, TILE) * weight_scale, np.float32)
                weight = where(count_from(at, TILE) < count, weight, 0)
                for candidate in range(group * GROUP, minimum((group + 1) * GROUP, n_candidates)):
                    marks[candidate, at // TILE] = 0
                    if is_contested:
                        score = load(tile.scores, (candidate, 0), TILE)
                        marks[candidate, at // TILE] = bits(score < limit) & real | unscreened
                        gain = where(is_screened, minimum(maximum(limit - score, 0), current), current)
                        accumulate(lane_gains, candidate, gain, weight)
        for candidate in range(n_candidates):
            sums[BOUNDED, candidate] += total(load(lane_gains, (candidate, 0), TILE))
            store(lane_gains, (candidate, 0), full(np.float32(0), TILE))
        n_picked += count
    return n_picked
