"""Elkan, "Using the triangle inequality to accelerate k-means" (2003): a lower bound for each row and centre.

The bounds, or *entries*, are 16-bit `GroupBounds` with one centre in each group; a row's own centre has the greatest
entry. A row's *rivals* are the other centres that its bounds cannot rule out.

We depart from the paper in three ways. Hamerly's single bound is tested first, so that many rows never read their k
entries. Reading a row costs more than a distance, so while we have it we also renew the bounds that would soon fail.
And a row with many rivals goes through the vector kernel, which finds all k distances sooner than a few singly.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.bounds.gaps import CentreSearch
from leanmeans.algorithms.bounds.group_bounds import GroupBounds, fetch_entries
from leanmeans.algorithms.bounds.packed_bounds import (
    FARTHEST,
    FIRST_TRAVEL,
    PackedBoundsAssigner,
    pack,
    read_packed,
    unpack,
)
from leanmeans.algorithms.bounds.row_bounds import Bounds, commit_tile, list_doubtful, set_bounds
from leanmeans.algorithms.bounds.sketcher import Sketcher, is_sharp, may_sketch, sample_costs
from leanmeans.algorithms.effort import rivals_worth_a_search
from leanmeans.algorithms.ledger import Ledger, Log, close_span, relabel
from leanmeans.algorithms.lloyd import search_job
from leanmeans.core.arrays import Array, aligned, int64
from leanmeans.core.interfaces import Work
from leanmeans.rows.copies.sketch import NO_SKETCH, Sketch, four_costs, lower_from_sketch, upper_from_sketch
from leanmeans.rows.interface import (
    DOWN,
    INFINITY,
    Centres,
    Leeway,
    Rows,
    Scratch,
    lower_from_score,
    score_pair,
    stage_row,
    upper_from_cost,
    upper_from_score,
)
from leanmeans.rows.kernels.nearest import find_nearest, pad_list, settle
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import LANES, TILE
from leanmeans.runtime.threads import PerThread
from leanmeans.runtime.vector import (
    bits,
    first_bit,
    full,
    least,
    load,
    maximum,
    minimum,
    put,
    store,
    take,
    transpose,
    where,
)

_LOOK_AHEAD = 4  # a bound is renewed early if this many more steps of its centre would break it,
_NEARLY = np.float32(0.03)  # and it is within this share of the upper bound
_IN_CACHE = 2**16  # entries that are still in the cache when they are read again
_FLAGS = 48  # centres flagged at once: whole vectors of them, whose bits fit in a signed integer


class Duel(NamedTuple):
    """Working memory for measuring rows against their rivals, one row at a time."""

    rows: Array
    staged: Array
    lower: Array  # bounds on the length to each candidate
    upper: Array


def _make_duel(centres: Centres, block: int) -> Duel:
    k = len(centres.ids)
    batch = np.zeros(max(TILE, min(_IN_CACHE // k, block)) + TILE, np.uint32)
    return Duel(batch, aligned(centres.lines.shape[1:]), *np.empty((2, k + 4), np.float32))


class Hints(NamedTuple):
    """What one iteration knows of the centres."""

    sketch: Sketch
    gaps: Array  # packed lower bounds between them; empty where they would not pay
    leads: Array  # how far each may soon move
    most_rivals: int  # with more, the vector kernel is faster
    few_rivals: int  # with more, it pays to tighten the upper bound first


class Elkan(PackedBoundsAssigner):
    name = "elkan"

    def __init__(self, ledger: Ledger) -> None:
        k, rows = ledger.k, ledger.shard.rows
        super().__init__(ledger, search_job(rows, k), np.arange(k + 1))
        self._leads = np.zeros_like(self.by_group.travel)
        self.task = self.make_task(_assign, self.by_group, PerThread(partial(_make_duel, self.centres, self.job.block)))
        self._centre_search = CentreSearch(Elkan)

    @cached_property
    def _sketcher(self) -> Sketcher | None:
        suits = may_sketch(self.shard) and is_sharp(self.shard, sample_costs(self.shard, self.centres.exact))
        return Sketcher(self.shard, self.k) if suits else None

    def _find_gaps(self) -> Array:
        rivals_are_many = self.has_bounds and self.last_work.n_distances > 2 * self.job.size
        among_centres = self._centre_search.run(self) if rivals_are_many else None
        if among_centres is None:
            return self.by_group.values[:0]
        gaps = among_centres.by_group.values
        gaps[np.arange(self.k), among_centres.labels()] = 0  # of two equal centres, one owns both
        return gaps

    def search(self, cost: float | None) -> Work:
        sketch = self._sketcher.at(self.centres.exact) if self.has_bounds and self._sketcher else NO_SKETCH
        np.multiply(self.stage.steps.clip(max=2.0**100), _LOOK_AHEAD, out=self._leads[: self.k])
        most_rivals = rivals_worth_a_search(self.shard.rows, self.k, in_sketch=len(sketch.rows) > 0)
        hints = Hints(sketch, self._find_gaps(), self._leads, most_rivals, 4 + most_rivals // 4)
        return Work.add(self.task.run(hints, self.has_bounds, cost=cost))


@kernel
def _assign(
    queue: Queue,
    rows: Rows,
    centres: Centres,
    log: Log,
    bounds: Bounds,
    by_group: GroupBounds,
    duel: Duel,
    scratch: Scratch,
    hints: Hints,
    has_bounds: bool,
) -> tuple[int, int, int]:
    n_changed = n_distances = n_skipped = 0
    picks = scratch.picks
    for block in blocks(queue):
        count = list_doubtful(block, log.labels, bounds, has_bounds, picks)  # Hamerly's test
        slot = block.start
        if has_bounds:
            duels = _hold_duels(rows, centres, log, slot, bounds, by_group, hints, count, duel, scratch)
            count, slot = duels.n_left, duels.slot
            n_distances += duels.n_distances
            n_skipped -= duels.n_contested
        pad_list(picks, count)
        for at in range(0, count, TILE):
            leeway = find_nearest(rows, picks, at, centres, scratch)
            _fill_entries(rows, by_group, picks, at, leeway, scratch)
            slot = commit_tile(log, slot, bounds, picks, at, count, scratch)
        n_changed += close_span(log, block.number, block.start, slot)
        n_distances += count * len(centres.ids)
        n_skipped += block.stop - block.start - count
    return n_changed, n_distances, n_skipped


class Outcome(NamedTuple):
    n_left: int  # rows with too many rivals, which are now the first of the list
    slot: int  # the next free slot of the log
    n_distances: int
    n_contested: int  # rows that were measured against any rival


@helper
def _hold_duels(
    rows: Rows,
    centres: Centres,
    log: Log,
    slot: int,
    bounds: Bounds,
    by_group: GroupBounds,
    hints: Hints,
    count: int,
    duel: Duel,
    scratch: Scratch,
) -> Outcome:
    """Elkan's step 3 for the listed rows: measure each against the centres that its bounds cannot rule out."""
    picks, candidates, batch = scratch.picks, scratch.candidates, len(duel.rows) - TILE
    n_left = n_distances = n_contested = 0
    for first in range(0, count, batch):
        n_failing = _consult_entries(by_group, log.labels, bounds, picks[first:], minimum(count - first, batch), duel)
        for place in range(n_failing):
            row, label = duel.rows[place], int64(log.labels[duel.rows[place]])
            upper = bounds.upper[row] + bounds.rise[label]
            n_candidates = _list_candidates(by_group, hints, row, label, upper, candidates)
            if n_candidates > hints.few_rivals:  # step 3a
                _measure(rows, centres, hints.sketch, place, candidates, 1, duel)
                upper = minimum(duel.upper[0], upper)
                n_candidates = _list_candidates(by_group, hints, row, label, upper, candidates)
            if n_candidates > hints.most_rivals:
                picks[n_left] = row
                n_left += 1
                continue
            _measure(rows, centres, hints.sketch, place, candidates, n_candidates, duel)  # step 3b
            label, tight, lower = _fight(rows, row, centres, by_group, candidates, n_candidates, duel)
            slot = relabel(log, slot, row, label)
            set_bounds(bounds, row, label, tight, minimum(lower, upper))  # the unlisted are beyond `upper`
            n_distances += n_candidates
            n_contested += n_candidates > 1
    return Outcome(n_left, slot, n_distances, n_contested)


@helper
def _consult_entries(by_group: GroupBounds, labels: Array, bounds: Bounds, picks: Array, count: int, duel: Duel) -> int:
    """Renew the listed rows' single lower bound from their entries, and pass on those that still fail.

    This reads no data.
    """
    kept = 0
    for i in range(count):
        fetch_entries(by_group, picks[i + 4])
        row, label, lowest = picks[i], labels[picks[i]], full(INFINITY, LANES)
        for first in range(0, len(by_group.travel), LANES):
            lowest = minimum(read_packed(by_group, row, first), lowest)
        upper, lower = bounds.upper[row] + bounds.rise[label], least(lowest)
        set_bounds(bounds, row, label, upper, lower)
        duel.rows[kept] = row
        kept += not upper < lower
    pad_list(duel.rows, kept)
    return kept


@helper
def _list_candidates(
    by_group: GroupBounds, hints: Hints, row: int, label: int, upper: np.float32, candidates: Array
) -> int:
    """List the row's own centre, then those that neither of Elkan's tests rules out for long. Stop at too many."""
    if len(hints.gaps):  # the centre-to-centre test, which we fold into the entries
        for first in range(0, len(by_group.travel), LANES):
            lower = (unpack(hints.gaps, label, first) - FIRST_TRAVEL) * DOWN - upper
            entries, held = pack(lower, load(by_group.travel, first, LANES)), load(by_group.values, (row, first), LANES)
            store(by_group.values, (row, first), where(held < entries, entries, held))
    candidates[0], count = label, 1
    for word in range(0, len(by_group.travel), _FLAGS):
        rivals = 0
        for first in range(word, minimum(word + _FLAGS, len(by_group.travel)), LANES):
            reach = upper + minimum(load(hints.leads, first, LANES), upper * _NEARLY)
            rivals |= bits(read_packed(by_group, row, first) < reach) << first - word
        while rivals:
            candidates[count] = word + first_bit(rivals)
            rivals &= rivals - 1
            count += candidates[count] != label  # an upper bound can pass even the greatest entry
        if count > hints.most_rivals:
            break
    store(candidates, count, full(candidates[0], 4))
    return count


@helper
def _measure(
    rows: Rows, centres: Centres, sketch: Sketch, place: int, candidates: Array, count: int, duel: Duel
) -> None:
    """Bound the lengths from row `duel.rows[place]` to the candidates, in `duel.lower` and `duel.upper`."""
    row, following = duel.rows[place], duel.rows[place + 2]
    if len(sketch.rows):
        for i in range(0, count, 4):
            costs = four_costs(sketch, row, following, candidates[i:])
            store(duel.lower, i, lower_from_sketch(sketch, costs))
            store(duel.upper, i, upper_from_sketch(sketch, costs))
    else:
        leeway = stage_row(rows, row, following, duel.staged)
        for i in range(count):
            score = score_pair(rows, row, duel.staged, centres, candidates[i])
            duel.lower[i] = lower_from_score(rows, score, leeway)
            duel.upper[i] = upper_from_score(rows, score, leeway)
        store(duel.lower, count, full(duel.lower[0], 4))  # like the list's padding


@helper
def _fight(
    rows: Rows, row: int, centres: Centres, by_group: GroupBounds, candidates: Array, count: int, duel: Duel
) -> tuple[int, np.float32, np.float32]:
    """Renew the candidates' entries. Return the nearest, an upper bound for it, and a lower bound for the others."""
    for i in range(0, count, 4):
        put(by_group.values[row], candidates, i, pack(load(duel.lower, i, 4), take(by_group.travel, candidates, i, 4)))
    winner, best, lower = 0, INFINITY, INFINITY
    for i in range(count):
        winner = where(duel.lower[i] < best, i, winner)
        lower = minimum(maximum(best, duel.lower[i]), lower)
        best = minimum(duel.lower[i], best)
    label, upper = int64(candidates[winner]), duel.upper[winner]
    if not upper < lower:
        n_close = 0
        for i in range(count):
            candidates[n_close] = candidates[i]
            n_close += not upper < duel.lower[i]
        label, best_cost, _ = settle(rows, row, centres, candidates, n_close)
        upper, lower = np.float32(upper_from_cost(rows, best_cost)), best
    by_group.values[row, label] = FARTHEST
    return label, upper, lower


@helper
def _fill_entries(rows: Rows, by_group: GroupBounds, picks: Array, at: int, leeway: Leeway, scratch: Scratch) -> None:
    """Write the entries for a tile that `find_nearest` has searched."""
    for first in range(0, len(by_group.travel), LANES):
        for centre in range(first, first + LANES):
            store(scratch.scores, (centre, 0), lower_from_score(rows, load(scratch.scores, (centre, 0), TILE), leeway))
        for lanes in range(0, TILE, LANES):
            transpose(scratch.scores, (first, lanes), scratch.square, (0, 0), LANES)
            for lane in range(LANES):
                entries = pack(load(scratch.square, (lane, 0), LANES), load(by_group.travel, first, LANES))
                store(by_group.values, (picks[at + lanes + lane], first), entries)
    for lane in range(TILE):
        by_group.values[picks[at + lane], scratch.label[lane]] = FARTHEST
