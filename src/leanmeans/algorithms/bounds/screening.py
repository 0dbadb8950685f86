"""Screening, for many centres of wide rows: short integer *codes* rule out all but a few centres, which are measured.

Hamerly's paper ends by projecting wide data first. Here the projection only prunes, so the answer keeps its bits.
Three tests come before the codes. Hamerly's own skips a row. If a row's lower bound still holds after the steps of the
*slow* centres, which moved least, it is screened against the fast ones alone. And a box around the leading components
of a group of centres can rule out the whole group; a block's rows are sorted by group, so that a tile needs few groups.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.bounds.centre_groups import SPREAD, CentreGroups, Groups, split_by_speed
from leanmeans.algorithms.bounds.row_bounds import BoundedAssigner, Bounds, commit_tile, list_doubtful, set_bounds
from leanmeans.algorithms.codings import encoded, fitting_trials
from leanmeans.algorithms.effort import code_score_cost, measuring_cost, most_contenders
from leanmeans.algorithms.ledger import Ledger, Log, close_span, relabel
from leanmeans.core.arrays import Array, aligned, int64
from leanmeans.core.interfaces import Work
from leanmeans.rows.copies.code_scores import (
    GROUP,
    Ahead,
    CodedCentres,
    CodeTile,
    Facts,
    can_be_screened,
    fetch_codes,
    load_codes,
    lower_from_over_limit,
    score_group,
    score_limit,
)
from leanmeans.rows.copies.codes import LEADING, N_LEADING, Codes, Coding
from leanmeans.rows.interface import (
    INFINITY,
    UP,
    Centres,
    Rows,
    Scratch,
    cost,
    fetch_ahead,
    lower_from_cost,
    upper_from_cost,
)
from leanmeans.rows.kernels.nearest import best_two, find_nearest, pad_list, settle
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Block, Queue, blocks
from leanmeans.runtime.target import LANES, TILE
from leanmeans.runtime.threads import Job, PerThread
from leanmeans.runtime.vector import (
    Vector,
    bits,
    count_from,
    first_bit,
    full,
    known_width,
    lane_of,
    least,
    load,
    maximum,
    minimum,
    multiply_add,
    store,
    take,
    where,
)

_LONGEST_BLOCK = 2**13  # rows; a long block sorts into more uniform tiles
_SLOWEST_BLOCK = 3e8  # cycles
_WELL_UP = UP * UP  # outweighs the rounding in a box's distance too


class Lists(NamedTuple):
    """Working memory for one block."""

    homes: Array  # by place in the block: the group that a row is sorted by,
    uppers: Array  # its upper bound,
    floors: Array  # and a lower bound on the centres that it will not be screened against
    buckets: Array
    rows: Array  # (2, many): those to screen against the fast centres, and against all
    least: Array  # (groups, TILE): a tile's least score in each group that it was screened against
    screened: Array  # those groups
    contenders: Array  # (TILE, many): the centres that its codes leave to each row, after its best so far
    n_contenders: Array


class Screening(BoundedAssigner):
    name = "screening"

    def __init__(self, ledger: Ledger, coding: Coding | None = None) -> None:
        shard, k = ledger.shard, ledger.k
        coding = coding or fitting_trials(shard, k)[0].coding
        n, row_cost = shard.rows.shape[0], k * code_score_cost(coding) + 2 * measuring_cost(shard.rows.shape[1])
        longest = min(_LONGEST_BLOCK, n // 4 if coding.has_boxes else n // 24, int(_SLOWEST_BLOCK / row_cost))
        super().__init__(ledger, Job(n, max(TILE, longest // TILE * TILE), row_cost))
        self.encoder, self._groups = encoded(shard, coding), CentreGroups(shard, k, coding)
        self.codes = self.encoder.codes
        n_groups = k // GROUP + 2
        lists = PerThread(partial(_make_lists, self.job.block, n_groups, most_contenders(shard.rows.shape[1], k)))
        self.task = self.make_task(
            _assign, self.codes, lists, PerThread(partial(CodeTile.of, self.codes, n_groups * GROUP))
        )
        self._last_fall = self._last_slack = np.empty(0, np.float32)

    def travel(self) -> None:
        bounds, sample = self.bounds, slice(0, self.job.size, 1 + self.job.size // 500)
        labels = self.ledger.labels[sample]
        self._last_fall = bounds.fall.copy()
        self._last_slack = bounds.lower[sample] - bounds.upper[sample] - (bounds.fall + bounds.rise)[labels]
        super().travel()

    def search(self, cost: float | None) -> Work:
        exact, steps = self.centres.exact, self.stage.steps
        n_fast, slow_step = split_by_speed(steps, self._last_slack) if self.has_bounds else (self.k, 0.0)
        groups = self._groups.arrange(exact, steps, n_fast)
        slow_fall = ((self._last_fall + slow_step) * UP).astype(np.float32)
        return Work.add(self.task.run(groups, slow_fall, self.has_bounds))


def _make_lists(block: int, n_groups: int, most: int) -> Lists:
    homes, (uppers, floors) = np.zeros(block, np.uint32), np.zeros((2, block), np.float32)
    buckets, screened = np.zeros((2, n_groups + 1), np.uint32)
    rows, least = np.zeros((2, block + 2 * TILE), np.uint32), aligned((n_groups, TILE))
    contenders, n_contenders = np.zeros((TILE, most + 2), np.uint32), np.zeros(TILE, np.uint32)
    return Lists(homes, uppers, floors, buckets, rows, least, screened, contenders, n_contenders)


@kernel
def _assign(
    queue: Queue,
    rows: Rows,
    centres: Centres,
    log: Log,
    bounds: Bounds,
    codes: Codes,
    lists: Lists,
    tile: CodeTile,
    scratch: Scratch,
    groups: Groups,
    slow_fall: Array,
    has_bounds: bool,
) -> tuple[int, int, int]:
    n_changed = n_distances = n_skipped = 0
    picks = scratch.picks
    for block in blocks(queue):
        count, slot = list_doubtful(block, log.labels, bounds, has_bounds, picks), block.start  # Hamerly's test
        _sort_by_home(block, codes, groups, log.labels, has_bounds, picks, count, lists)
        counts = _divide(block, rows, centres, log.labels, bounds, slow_fall, has_bounds, count, lists)
        n_left = 0
        for which in range(2):
            listed, n_groups = lists.rows[which], len(groups.coded.errors) if which else groups.n_fast
            pad_list(listed, counts[which])
            for at in range(0, counts[which], TILE):
                for lane in range(TILE):
                    row = listed[at + lane]
                    scratch.label[lane] = log.labels[row] * has_bounds
                    scratch.upper[lane] = lists.uppers[row - block.start]
                    scratch.lower[lane] = lists.floors[row - block.start]
                n_scored = _screen(
                    block, rows, centres, codes, groups, n_groups, listed[at:], has_bounds, lists, tile, scratch
                )
                for lane in range(minimum(counts[which] - at, TILE)):
                    row, n_contenders = listed[at + lane], lists.n_contenders[lane]
                    n_distances += n_scored
                    if n_contenders == lists.contenders.shape[1] - 1:  # too many to measure one by one
                        picks[n_left] = row
                        n_left += 1
                        continue
                    if n_contenders > 1:
                        _settle_contenders(rows, row, centres, lane, lists, scratch)
                    slot = relabel(log, slot, row, scratch.label[lane])
                    set_bounds(bounds, row, scratch.label[lane], scratch.upper[lane], scratch.lower[lane])
        pad_list(picks, n_left)
        for at in range(0, n_left, TILE):
            find_nearest(rows, picks, at, centres, scratch)
            slot = commit_tile(log, slot, bounds, picks, at, n_left, scratch)
        n_changed += close_span(log, block.number, block.start, slot)
        n_distances += n_left * len(centres.ids)
        n_skipped += block.stop - block.start - count
    return n_changed, n_distances, n_skipped


@helper
def _sort_by_home(
    block: Block, codes: Codes, groups: Groups, labels: Array, has_bounds: bool, picks: Array, count: int, lists: Lists
) -> None:
    """Counting-sort the rows into `lists.rows[0]` by *home*: their centre's group, or at first the nearest box."""
    buckets = lists.buckets
    for group in range(len(buckets)):
        buckets[group] = 0
    for i in range(count):
        row = picks[i]
        home = groups.of_centre[labels[row]] if has_bounds else _nearest_box(codes, row, groups.coded.boxes)
        lists.homes[row - block.start] = home
        buckets[home + 1] += 1
    for group in range(1, len(buckets)):
        buckets[group] += buckets[group - 1]
    for i in range(count):
        home = lists.homes[picks[i] - block.start]
        lists.rows[0, buckets[home]] = picks[i]
        buckets[home] += 1
    pad_list(lists.rows[0], count)


@helper
def _nearest_box(codes: Codes, row: int, boxes: Array) -> int:
    best, nearest = full(INFINITY, LANES), full(np.uint32(0), LANES)
    for first in range(0, boxes.shape[2], LANES):
        squares = full(np.float32(0), LANES)
        for j in range(N_LEADING):
            gap = (
                load(boxes, (0, j, first), LANES)
                + load(boxes, (1, j, first), LANES)
                - 2 * codes.facts[LEADING + j, row]
            )
            squares = multiply_add(gap, gap, squares)
        nearest, best = where(squares < best, count_from(first, LANES), nearest), minimum(squares, best)
    return lane_of(nearest, first_bit(bits(best == least(best))))


@helper
def _divide(
    block: Block,
    rows: Rows,
    centres: Centres,
    labels: Array,
    bounds: Bounds,
    slow_fall: Array,
    has_bounds: bool,
    count: int,
    lists: Lists,
) -> tuple[int, int]:
    """Move to the second list the rows that a slow centre might win. Return the lengths of both."""
    n_safe = n_others = 0
    for i in range(count):
        row, upper, floor = lists.rows[0, i], INFINITY, np.float32(0)
        if has_bounds:
            label = labels[row]
            upper, floor = bounds.upper[row] + bounds.rise[label], bounds.lower[row] - slow_fall[label]
            if not upper < floor:
                fetch_ahead(rows, lists.rows[0, i + 3])
                upper = np.float32(upper_from_cost(rows, cost(rows, row, centres, label)))
        is_safe = upper < floor
        lists.uppers[row - block.start], lists.floors[row - block.start] = upper, floor if is_safe else INFINITY
        lists.rows[0, n_safe] = lists.rows[1, n_others] = row
        n_safe, n_others = n_safe + int64(is_safe), n_others + (not is_safe)
    return n_safe, n_others


@helper
def _screen(
    block: Block,
    rows: Rows,
    centres: Centres,
    codes: Codes,
    groups: Groups,
    n_groups: int,
    picks: Array,
    has_bounds: bool,
    lists: Lists,
    tile: CodeTile,
    scratch: Scratch,
) -> int:
    """List each lane's contenders, and bring its lower bound down to the other centres. Return how many were scored.

    A row with no centre yet gets one first. With boxes, a search of its home group gives them a bound to beat.
    """
    facts, coded, count = load_codes(codes, picks, 0, tile), groups.coded, 0
    fetch_codes(codes, picks[TILE:])
    for is_full in range(has_bounds or coded.boxes.shape[2] == 0, 2):
        first, last = 0, n_groups
        if not is_full:
            first, last = lists.homes[picks[0] - block.start], lists.homes[picks[TILE - 1] - block.start] + 1
        count = _score_groups(codes, groups, (first, last), facts, picks, lists, tile, scratch)
        if not has_bounds:
            _take_leaders(rows, centres, coded, picks, count, lists, tile, scratch)
    _list_contenders(coded, count, facts, lists, tile, scratch)
    return count * GROUP


@helper
def _score_groups(
    codes: Codes,
    groups: Groups,
    span: tuple[int, int],
    facts: Facts,
    picks: Array,
    lists: Lists,
    tile: CodeTile,
    scratch: Scratch,
) -> int:
    """Score and list the groups whose box is within some row's upper bound. Return how many they are."""
    coded, count = groups.coded, 0
    has_boxes = coded.boxes.shape[2] > 0
    upper, over_limit, most_error = load(scratch.upper, 0, TILE), full(INFINITY, TILE), np.float32(0)
    leading = known_width(scratch.square, TILE)
    for j in range(N_LEADING * has_boxes):
        store(leading, (j, 0), take(codes.facts[LEADING + j], picks, 0, TILE))
    group = span[0]
    while group < span[1]:
        n_beyond = 0
        for is_single in range(group % SPREAD > 0, 2 * has_boxes):  # a box around several groups is tried first
            boxes, errors = (coded.boxes, coded.errors) if is_single else (groups.boxes, groups.errors)
            place = group if is_single else group // SPREAD
            beyond = _beyond_box(boxes, place, leading, upper + facts.error + errors[place])
            if not bits(beyond < 0):
                over_limit, most_error = minimum(beyond, over_limit), maximum(errors[place], most_error)
                n_beyond = 1 if is_single else SPREAD
                break
        if not n_beyond:
            store(lists.least, (count, 0), score_group(coded, group, facts, tile, Ahead(False, codes.words, picks)))
            lists.screened[count] = group
            count += 1
        group += maximum(n_beyond, 1)
    lower = lower_from_over_limit(facts, most_error, upper, over_limit)
    store(scratch.lower, 0, minimum(where(over_limit < INFINITY, lower, INFINITY), load(scratch.lower, 0, TILE)))
    return count


@helper
def _beyond_box(boxes: Array, place: int, leading: Array, reach: Vector) -> Vector:
    """Each row's squared distance to a box, less the square of its `reach`."""
    squares = full(np.float32(0), TILE)
    for j in range(N_LEADING):
        values = load(leading, (j, 0), TILE)
        gap = values - minimum(maximum(values, boxes[0, j, place]), boxes[1, j, place])
        squares = multiply_add(gap, gap, squares)
    return squares - reach * reach * _WELL_UP


@helper
def _take_leaders(
    rows: Rows,
    centres: Centres,
    coded: CodedCentres,
    picks: Array,
    count: int,
    lists: Lists,
    tile: CodeTile,
    scratch: Scratch,
) -> None:
    """Measure each row against the centre that scored least, and keep that if it is the best so far."""
    places = best_two(lists.least, 0, count).position
    for lane in range(TILE * (count > 0)):
        leader = first = lists.screened[lane_of(places, lane)] * GROUP
        for position in range(first + 1, first + GROUP):
            leader = where(tile.scores[position, lane] < tile.scores[leader, lane], position, leader)
        if coded.ids[leader] != scratch.label[lane] or scratch.upper[lane] == INFINITY:
            fetch_ahead(rows, picks[lane + 2])
            upper = upper_from_cost(rows, cost(rows, picks[lane], centres, coded.ids[leader]))
            if upper < scratch.upper[lane]:
                scratch.label[lane], scratch.upper[lane] = coded.ids[leader], upper


@helper
def _list_contenders(
    coded: CodedCentres, count: int, facts: Facts, lists: Lists, tile: CodeTile, scratch: Scratch
) -> None:
    upper, lower, labels = load(scratch.upper, 0, TILE), load(scratch.lower, 0, TILE), load(scratch.label, 0, TILE)
    most, over_limit, most_error = lists.contenders.shape[1] - 1, full(INFINITY, TILE), np.float32(0)
    for lane in range(TILE):
        lists.contenders[lane, 0] = scratch.label[lane]
    store(lists.n_contenders, 0, where(can_be_screened(facts, upper), full(np.uint32(1), TILE), most))
    for place in range(count):
        group, rest = lists.screened[place], load(lists.least, (place, 0), TILE)
        limit = score_limit(facts, coded.errors[group], upper)
        if bits(rest < limit):
            rest = full(INFINITY, TILE)
            for position in range(group * GROUP, (group + 1) * GROUP):
                score = load(tile.scores, (position, 0), TILE)
                rest = minimum(where(score < limit, INFINITY, score), rest)
                lanes = bits(score < limit) & ~bits(labels == coded.ids[position])
                while lanes:
                    lane = first_bit(lanes)
                    lanes &= lanes - 1
                    lists.contenders[lane, lists.n_contenders[lane]] = coded.ids[position]
                    lists.n_contenders[lane] = minimum(int64(lists.n_contenders[lane]) + 1, most)
        over_limit = minimum(rest - limit, over_limit)
        most_error = maximum(coded.errors[group], most_error)
    store(scratch.lower, 0, minimum(lower_from_over_limit(facts, most_error, upper, over_limit), lower))


@helper
def _settle_contenders(rows: Rows, row: int, centres: Centres, lane: int, lists: Lists, scratch: Scratch) -> None:
    label, best, second = settle(rows, row, centres, lists.contenders[lane], lists.n_contenders[lane])
    scratch.label[lane], scratch.upper[lane] = label, upper_from_cost(rows, best)
    scratch.lower[lane] = minimum(lower_from_cost(rows, second), scratch.lower[lane])
