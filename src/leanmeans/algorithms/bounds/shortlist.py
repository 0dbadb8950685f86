"""Yinyang with one group, and a local filter after Drake and Hamerly, "Accelerated k-means with adaptive distance
bounds" (2012): each row keeps a shortlist of the four centres that were nearest at its last full search.

    rest[row] - travel <= the row's length to each centre that is not on its list

A row that fails Hamerly's test is measured against its list alone, in the sketch. That settles it unless the rest
have caught up. The fifth centre is seldom as near as the first, so this bound lasts far longer than one on the second.

Centres are ranked as *keys*: float32 costs whose low bits are replaced by the centre's number.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.bounds.row_bounds import BoundedAssigner, Bounds, commit_tile, list_doubtful
from leanmeans.algorithms.bounds.sketcher import Sketcher, may_sketch
from leanmeans.algorithms.ledger import Ledger, Log, close_span
from leanmeans.algorithms.lloyd import search_job
from leanmeans.core.arrays import Array
from leanmeans.core.interfaces import Work
from leanmeans.rows.interface import DOWN, UP, Centres, Leeway, Rows, Scratch, lower_from_score, score_all
from leanmeans.rows.nearest import Ranking, best_two, first_lanes, keep_lanes, pad_list, record_ranking, settle_lanes
from leanmeans.rows.shard import Shard
from leanmeans.rows.sketch import Sketch, four_costs, lower_from_sketch, upper_from_sketch
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import TILE
from leanmeans.runtime.vector import (
    Vector,
    bits,
    cast,
    full,
    known_width,
    load,
    maximum,
    minimum,
    put,
    reinterpret,
    store,
    take,
    transpose,
    where,
)

_LISTED = 4
_MOST_CENTRES = 2**12  # more would leave a key too few bits for its cost


class Shortlists(NamedTuple):
    members: Array  # uint16 (n, _LISTED)
    pairs: Array  # the same memory as int32, which takes half as many writes
    rest: Array  # float32 (n,)
    travel: Array  # float32 (1,): adds up the longest step of each iteration
    tag: np.int32  # the bits of a key that hold its centre


class Shortlist(BoundedAssigner):
    name = "yinyang"

    @staticmethod
    def can_serve(shard: Shard, k: int) -> bool:
        return _LISTED < k <= _MOST_CENTRES and may_sketch(shard)

    def __init__(self, ledger: Ledger) -> None:
        n, k = ledger.shard.rows.shape[0], ledger.k
        super().__init__(ledger, search_job(ledger.shard.rows, k))
        members, tag = np.empty((n, _LISTED), np.uint16), np.int32(2 ** (k - 1).bit_length() - 1)
        self.lists = Shortlists(members, members.view(np.int32), np.empty(n, np.float32), np.zeros(1, np.float32), tag)
        self.task = self.make_task(_assign, self.lists)
        self._sketcher = Sketcher(self.shard, k)

    def search(self, cost: float | None) -> Work:
        travel = self.lists.travel
        travel[0] = (travel[0] + self.stage.steps.max()) * UP if self.trusted else 0
        return Work.add(self.task.run(self._sketcher.at(self.centres.exact), self.trusted, cost=cost))


@kernel
def _assign(
    queue: Queue,
    rows: Rows,
    centres: Centres,
    log: Log,
    bounds: Bounds,
    lists: Shortlists,
    scratch: Scratch,
    sketch: Sketch,
    trusted: bool,
) -> tuple[int, int, int]:
    n_changed = n_distances = n_skipped = 0
    picks = scratch.picks
    for block in blocks(queue):
        count, slot = list_doubtful(block, log.labels, bounds, trusted, picks), block.start  # the global filter
        n_skipped += block.stop - block.start - count
        if trusted:
            listed, count = count, 0
            pad_list(picks, listed)
            for at in range(0, listed, TILE):
                unsure = _search_lists(sketch, log.labels, lists, at, scratch)
                slot = commit_tile(log, slot, bounds, picks, at, listed, scratch)
                count = keep_lanes(picks, count, at, unsure & first_lanes(listed - at), scratch)
            n_distances += listed * _LISTED
        pad_list(picks, count)
        for at in range(0, count, TILE):
            _search_all(rows, centres, lists, at, scratch)
            slot = commit_tile(log, slot, bounds, picks, at, count, scratch)
        n_changed += close_span(log, block.number, block.start, slot)
        n_distances += count * len(centres.ids)
    return n_changed, n_distances, n_skipped


@helper
def _keys(costs: Vector, centres: Vector, tag: np.int32) -> Vector:
    return reinterpret(costs, np.int32) & ~tag | centres


@helper
def _least_cost(keys: Vector, tag: np.int32) -> Vector:
    return reinterpret(keys & ~tag, np.float32)


@helper
def _most_cost(keys: Vector, tag: np.int32) -> Vector:
    return maximum(0, reinterpret(keys | tag, np.float32))  # in this order, an overflow stays NaN


@helper
def _search_lists(sketch: Sketch, labels: Array, lists: Shortlists, at: int, scratch: Scratch) -> int:
    """`find_nearest` among each row's list. Flag the rows that this does not settle, which keep their labels."""
    picks, members, tag = scratch.picks, known_width(lists.members, _LISTED), lists.tag
    square, scores = known_width(scratch.square, TILE), known_width(scratch.scores, TILE)
    for first in range(0, TILE, _LISTED):
        for lane in range(_LISTED):
            row, following = picks[at + first + lane], picks[at + first + lane + TILE]
            listed = cast(load(members, (row, 0), _LISTED), np.int32)
            keys = _keys(four_costs(sketch, row, following, members[row]), listed, tag)
            store(square, (lane, 0), reinterpret(keys, np.float32))
        transpose(square, (0, 0), scores, (0, first), _LISTED)
    ranking = best_two(scores, 0, _LISTED)
    best, second = reinterpret(ranking.best, np.int32), reinterpret(ranking.second, np.int32)
    rest = take(lists.rest, picks, at, TILE) - lists.travel[0]
    upper = upper_from_sketch(sketch, _most_cost(best, tag))
    lower = minimum(lower_from_sketch(sketch, _least_cost(second, tag)), rest)
    store(scratch.upper, 0, upper)
    store(scratch.lower, 0, lower)
    store(scratch.label, 0, where(upper < lower, reinterpret(best & tag, np.uint32), take(labels, picks, at, TILE)))
    return ~bits(upper < lower)


@helper
def _search_all(rows: Rows, centres: Centres, lists: Shortlists, at: int, scratch: Scratch) -> None:
    """`find_nearest`, which also renews the rows' lists."""
    picks, k, tag = scratch.picks, len(centres.ids), lists.tag
    leeway = score_all(rows, picks, at, centres, scratch)
    keys = _best_five(scratch.scores[:k], leeway.low, tag)
    of_keys = Leeway(full(np.float32(0), TILE), leeway.high - leeway.low)
    ranking = Ranking(_most_cost(keys[0], tag), _least_cost(keys[1], tag), reinterpret(keys[0] & tag, np.uint32))
    settle_lanes(rows, picks, at, centres, record_ranking(rows, centres, ranking, of_keys, scratch), leeway, scratch)
    rest = lower_from_score(rows, _least_cost(keys[_LISTED], tag), of_keys)
    put(lists.rest, picks, at, (rest + lists.travel[0]) * DOWN)
    for half in range(2):
        put(lists.pairs[:, half], picks, at, keys[2 * half] & tag | (keys[2 * half + 1] & tag) * 2**16)


@helper
def _best_five(scores: Array, low: Vector, tag: np.int32) -> tuple[Vector, ...]:
    """The least keys of `scores + low`. As integers they sort like floats, but for negative ones, which all mean 0."""
    scores = known_width(scores, TILE)
    a = b = c = d = e = full(np.int32(2**31 - 1), TILE)
    centre = full(np.int32(0), TILE)
    for line in range(len(scores)):
        key = _keys(load(scores, (line, 0), TILE) + low, centre, tag)
        a, key = minimum(a, key), maximum(a, key)
        b, key = minimum(b, key), maximum(b, key)
        c, key = minimum(c, key), maximum(c, key)
        d, key = minimum(d, key), maximum(d, key)
        e = minimum(e, key)
        centre += 1
    return a, b, c, d, e
