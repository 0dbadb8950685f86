"""Bounds the gains of k-means++ from the codes of `rows/copies/codes.py`, which are far less to read than wide rows.

Codes bound a gain from above only, so the leading candidates are then measured, on the rows that they might win.
Codes may be *stacked*: a short one first rules out most rows, and only the rest are read in a longer one.
"""

from functools import partial

import numpy as np

from leanmeans.algorithms.bounds.centre_groups import CentreGroups
from leanmeans.algorithms.codings import encoded
from leanmeans.algorithms.effort import code_score_cost
from leanmeans.core.arrays import Array, round_up
from leanmeans.rows.copies.code_scores import (
    GROUP,
    Ahead,
    CodedCentres,
    CodeTile,
    blank_groups,
    can_be_screened,
    lay_out,
    load_codes,
    lower_from_over_limit,
    padded,
    score_group,
    score_limit,
)
from leanmeans.rows.copies.codes import Codes, Coding
from leanmeans.rows.interface import INFINITY, Scratch
from leanmeans.rows.kernels.nearest import first_lanes, list_all, pad_list
from leanmeans.rows.shard import Shard
from leanmeans.runtime.jit import entry_point, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import TILE
from leanmeans.runtime.threads import Job, PerThread, Task
from leanmeans.runtime.vector import (
    bits,
    cast,
    count_from,
    first_bit,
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
from leanmeans.seeding.gain_estimator import GainEstimator
from leanmeans.seeding.gains import BOUNDED, Nearest, Round, accumulate, list_in_reach

_HALF_WAY = np.float32(0.25 * (1 - 2.0**-16))  # the cost at half a length, less any rounding


class ScreenedGains(GainEstimator):
    """Estimates gains in one pass for each of the stacked codes. The first code also gives the limits."""

    bounds_from_below = False

    def __init__(
        self, shard: Shard, job: Job, nearest: Nearest, round_: Round, k: int, codings: tuple[Coding, ...]
    ) -> None:
        n_candidates, team = round_.marks.shape[1], shard.team
        super().__init__(shard, n_candidates, k)
        # A shard keeps the codes that it made last, and the iterations are likelier to want the short ones.
        self._levels = [_CodedCandidates(shard, coding, n_candidates) for coding in reversed(codings)][::-1]
        self._shard, self._first, self.passes = shard, self._levels[0], []
        for level in self._levels:
            cost = round_up(n_candidates, GROUP) * code_score_cost(level.coding) + level.coding.n_words
            ends = level is self._first, level is self._levels[-1]
            arguments = level.rows, nearest, round_, *self.shared_arguments, level.groups, level.tile, *ends
            self.passes.append(Task(team, screen_gains, job._replace(item_cost=cost), *arguments))
        rows, scratch = self._first.rows, PerThread(lambda: shard.rows.scratch(n_candidates))
        words, facts = np.empty((k, rows.words.shape[1]), np.int32), np.empty((len(rows.facts), k), np.float32)
        self._chosen = Codes(words, facts, self._first.coding.is_fine)
        arguments = self._chosen, self._first.groups, self.limits, self._first.tile, scratch
        self.find_limits = Task(team, screen_limits, Job(k, 512, self.passes[0].job.item_cost), *arguments)

    def begin_round(self, candidates: Array, drawn: Array) -> None:
        are_drawn = len(drawn) == len(candidates) and np.array_equal(self._shard.rows.take(drawn), candidates)
        for level in self._levels:
            level.encode(candidates, drawn if are_drawn else None)

    def remember(self, candidate: int, place: int) -> None:
        codes, point, chosen = self._first.source, self._first.ids[candidate], self._chosen
        chosen.words[place], chosen.facts[:, place] = codes.words[point], codes.facts[:, point]

    def remember_all(self, points: Array) -> None:
        codes = CentreGroups(self._shard, len(points), self._first.coding, like_rows=True).encode(points)
        self._chosen.words[: len(points)], self._chosen.facts[:, : len(points)] = codes.words, codes.facts


class _CodedCandidates:
    """The rows and a round's candidates, in one coding."""

    def __init__(self, shard: Shard, coding: Coding, n_candidates: int) -> None:
        self.coding, self.rows = coding, encoded(shard, coding).codes
        self._encoder = CentreGroups(shard, n_candidates, coding, like_rows=True)
        self.source, self.ids = self.rows, padded(np.arange(n_candidates))  # where the candidates' codes are
        self.groups = blank_groups(len(self.ids), coding, with_boxes=False)
        self.tile = PerThread(partial(CodeTile.of, self.rows, len(self.ids)))
        self._lay_out = entry_point(lay_out, (self.rows, self.ids, self.groups))

    def encode(self, candidates: Array, rows: Array | None) -> None:
        """Lay out the candidates' codes. If they are known `rows` of this shard, they need no encoding."""
        self.source = self._encoder.encode(candidates) if rows is None else self.rows
        self.ids[: len(candidates)] = np.arange(len(candidates)) if rows is None else rows
        self._lay_out(self.source, self.ids, self.groups)


@kernel
def screen_limits(
    queue: Queue, chosen: Codes, candidates: CodedCentres, limits: Array, tile: CodeTile, scratch: Scratch, count: int
) -> None:
    """Find each chosen centre's limit as `gains.find_limits` does, but from codes."""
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
                    lower_from_over_limit(facts, error, zero, least - score_limit(facts, error, zero)), nearest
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
    is_first: bool,
    is_last: bool,
    n_limits: int,
) -> int:
    """Add upper bounds on the candidates' scaled gains to `sums[BOUNDED]`.

    A code that is not the last of its stack adds nothing. It only drops from the list the rows that none can win.

    For a row at length R from its centre, codes at distance C and errors e, the gain is at most R^2 - (C - e)^2.
    Where C < R + e, that is less than (R + e)^2 - C^2, by which the score is under its limit.
    """
    n_candidates, n_picked = round_.marks.shape[1], 0
    for block in blocks(queue):
        picks, marks = round_.picks[block.number], round_.marks[block.number]
        count = list_in_reach(block, nearest, limits[:n_limits], picks) if is_first else round_.counts[block.number]
        pad_list(picks, count)
        n_kept = 0
        for at in range(0, count, TILE):
            facts, real = load_codes(codes, picks, at, tile), first_lanes(count - at)
            current = take(nearest.scaled, picks, at, TILE)
            length = root(current)
            is_screened = can_be_screened(facts, length)
            unscreened = kept = ~bits(is_screened) & real
            for group in range(len(candidates.errors)):
                limit = score_limit(facts, candidates.errors[group], length)
                is_contested = unscreened | bits(
                    score_group(candidates, group, facts, tile, Ahead(True, codes.words, picks[at + TILE :])) < limit
                )
                kept |= is_contested & real
                if not is_last:
                    continue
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
            while kept and not is_last:
                picks[n_kept] = picks[at + first_bit(kept)]
                n_kept, kept = n_kept + 1, kept & (kept - 1)
        round_.counts[block.number] = count if is_last else n_kept
        for candidate in range(n_candidates):
            sums[BOUNDED, candidate] += total(load(lane_gains, (candidate, 0), TILE))
            store(lane_gains, (candidate, 0), full(np.float32(0), TILE))
        n_picked += count
    return n_picked
