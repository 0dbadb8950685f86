"""A lower bound for each row and *group* of nearby centres: the hybrid that ends Hamerly's paper.

Ding et al., "Yinyang k-means" (2015), named it. We leave out their local filter, which tests a group's centres one
by one: here all the rows that fail a group are scored against it together, in the vector kernel.
"""

from typing import NamedTuple, Self

import numpy as np

from leanmeans.algorithms.assigner import Work
from leanmeans.algorithms.bounds import Bounds, commit_tile, list_doubtful, set_bounds
from leanmeans.algorithms.ledger import Ledger, Log, close_span, relabel
from leanmeans.algorithms.table import (
    Table,
    TableAssigner,
    consult_table,
    fill_entries,
    least_entry,
    set_entry,
    table_budget,
    table_bytes,
)
from leanmeans.kernels.arrays import Array, round_up
from leanmeans.kernels.host import LANES, PANEL, TILE
from leanmeans.kernels.jit import helper, kernel
from leanmeans.kernels.nearest import best_two, find_nearest, pad_list
from leanmeans.kernels.queue import Queue, blocks
from leanmeans.kernels.rows import (
    INFINITY,
    Centres,
    Rows,
    Scratch,
    cost,
    fetch_ahead,
    lower_from_cost,
    lower_from_score,
    score_tile,
    upper_from_cost,
    upper_from_score,
)
from leanmeans.kernels.threads import PerThread
from leanmeans.kernels.vector import bits, count_bits, first_bit, lane_of, load, minimum, store, take, where


class Contest(NamedTuple):
    """Working memory for one block. All but the first two arrays are indexed by a row's place in the block."""

    waiting: Array  # (groups, block): the rows that failed each group
    n_waiting: Array
    upper: Array  # bounds on the length to the row's own centre
    own_lower: Array
    rival: Array  # the position of the best other centre so far
    rival_upper: Array
    rival_rest: Array  # a lower bound on the rest of that centre's group


class Groups(NamedTuple):
    of_position: Array
    of_centre: Array


def default_groups(rows: Rows, k: int) -> int:
    """Groups of whole panels, large enough to repay gathering a row, and few enough for the memory budget."""
    wanted = -(-k // (2 * PANEL))
    return max(1, min(wanted, 64, table_budget() // table_bytes(rows.shape[0], LANES) * LANES))


def group_edges(k: int, n_groups: int) -> Array:
    """Even groups, in whole panels where there are enough centres."""
    unit = PANEL if n_groups * PANEL <= round_up(k, PANEL) else 1
    return np.minimum(np.arange(n_groups + 1) * -(-k // unit) // n_groups * unit, k)


def order_by_nearness(centres: Array, edges: Array) -> Array:
    """Order the centres so that each group is compact: halve them along their principal direction, and repeat."""
    order = np.arange(len(centres), dtype=np.uint32)
    pending = [edges]
    while pending:
        if len(part := pending.pop()) > 2:
            members = order[part[0] : part[-1]]
            spread = centres[members] - centres[members].mean(axis=0)
            spread /= np.abs(spread).max() or 1
            along = np.einsum("ij,j->i", spread, spread[np.einsum("ij,ij->i", spread, spread).argmax()])
            for _ in range(3):  # power iteration
                along = np.einsum("ij,j->i", spread, np.einsum("i,ij->j", along, spread))
            members[:] = members[np.argsort(along, kind="stable")]
            pending += part[: len(part) // 2 + 1], part[len(part) // 2 :]
    return order


class Yinyang(TableAssigner):
    name = "yinyang"

    def __init__(self, ledger: Ledger, n_groups: int | None) -> None:
        if n_groups is None:
            n_groups = default_groups(ledger.shard.rows, ledger.k)
        elif n_groups > ledger.k:
            raise ValueError(f"n_groups={n_groups} is more than the {ledger.k} centres that there are to group.")
        edges = group_edges(ledger.k, n_groups)
        super().__init__(ledger, edges)
        of_position = np.repeat(np.arange(n_groups, dtype=np.uint32), np.diff(edges))
        self.groups = Groups(of_position, of_position.copy())
        block = self.job.block

        def make_contest() -> Contest:
            waiting, n_waiting = np.zeros((n_groups, block + 2 * TILE), np.uint32), np.zeros(n_groups, np.int64)
            upper, own_lower, rival_upper, rival_rest = np.empty((4, block))
            return Contest(waiting, n_waiting, upper, own_lower, np.empty(block, np.uint32), rival_upper, rival_rest)

        self.contest = PerThread(make_contest)

    def update_ledger(self, centres: Array) -> Work:
        if not self.bounds.valid:
            self.order = order_by_nearness(centres, self.table.edges)
            self.groups.of_centre[self.order] = self.groups.of_position
        return super().update_ledger(centres)

    def twin(self, ledger: Ledger) -> Self:
        twin = type(self)(ledger, len(self.table.edges) - 1)
        twin.groups = self.groups
        return twin

    def search(self) -> Work:
        return self.run(_assign, self.table, self.groups, self.contest)


@kernel
def _assign(
    queue: Queue,
    rows: Rows,
    centres: Centres,
    log: Log,
    bounds: Bounds,
    table: Table,
    groups: Groups,
    contest: Contest,
    scratch: Scratch,
) -> tuple[int, int, int]:
    n_changed = n_distances = n_skipped = 0
    picks, edges = scratch.picks, table.edges
    for block in blocks(queue):
        count = list_doubtful(block, log.labels, bounds, picks)
        slot = block.start
        if bounds.valid:
            listed, count = consult_table(table, log.labels, bounds, picks, count), 0  # the global filter
            pad_list(picks, listed)
            n_skipped += block.stop - block.start - listed
            n_distances += listed
            for i in range(listed):
                fetch_ahead(rows, picks[i + 8])
                own_cost = cost(rows, picks[i], centres, log.labels[picks[i]])
                n_skipped += _enter(rows, table, picks[i], block.start, own_cost, contest) == 0
            for group in range(len(contest.waiting)):
                n_distances += contest.n_waiting[group] * (edges[group + 1] - edges[group])
                _search_group(rows, centres, log.labels, table, group, block.start, contest, scratch)
            for i in range(listed):
                row = picks[i]
                label, upper = _crown(centres, table, groups, row, log.labels[row], row - block.start, contest)
                lower = least_entry(table, row)
                if upper < lower:
                    slot = relabel(log, slot, row, label)
                    set_bounds(bounds, row, label, upper, lower)
                else:  # too close to call, or never entered
                    picks[count] = row
                    count += 1
        pad_list(picks, count)
        for at in range(0, count, TILE):
            reading = find_nearest(rows, picks, at, centres, scratch)
            _reduce_to_groups(centres, edges, scratch)
            fill_entries(rows, table, picks, at, reading, scratch)
            slot = commit_tile(log, slot, bounds, picks, at, count, scratch)
        n_changed += close_span(log, block.number, block.start, slot)
        n_distances += count * len(centres.ids)
    return n_changed, n_distances, n_skipped


@helper
def _enter(rows: Rows, table: Table, row: int, first_row: int, own_cost: float, contest: Contest) -> int:
    """The group filter: queue the row for each group whose bound fails, and return how many do.

    A row that fails most is left out, for one search of all centres.
    """
    place, upper = row - first_row, upper_from_cost(rows, own_cost)
    contest.upper[place], contest.own_lower[place] = upper, lower_from_cost(rows, own_cost)
    contest.rival_upper[place] = np.inf
    n_failed = 0
    for first in range(0, len(table.travel), LANES):
        n_failed += count_bits(_failing(table, row, first, upper))
    if 2 * n_failed <= len(contest.waiting):
        for first in range(0, len(table.travel), LANES):
            failing = _failing(table, row, first, upper)
            while failing:
                group = first + first_bit(failing)
                failing &= failing - 1
                contest.waiting[group, contest.n_waiting[group]] = row
                contest.n_waiting[group] += 1
    return n_failed


@helper
def _failing(table: Table, row: int, first: int, upper: float) -> int:
    return bits(load(table.values, (row, first), LANES) - load(table.travel, first, LANES) < upper)


@helper
def _search_group(
    rows: Rows,
    centres: Centres,
    labels: Array,
    table: Table,
    group: int,
    first_row: int,
    contest: Contest,
    scratch: Scratch,
) -> None:
    """Renew the group's bound for the rows that wait on it, and note any better rival."""
    waiting, count = contest.waiting[group], contest.n_waiting[group]
    first, last = table.edges[group], table.edges[group + 1]
    pad_list(waiting, count)
    for at in range(0, count, TILE):
        reading = score_tile(rows, waiting, at, centres, (first, last), scratch)
        best, second, position = best_two(scratch.scores, first, last)
        store(scratch.label, 0, position)
        is_own = take(centres.ids, scratch.label, 0, TILE) == take(labels, waiting, at, TILE)
        rest = lower_from_score(rows, second, reading)
        store(scratch.lower, 0, where(is_own, rest, lower_from_score(rows, best, reading)))
        store(scratch.upper, 0, where(is_own, INFINITY, upper_from_score(rows, best, reading)))
        for lane in range(minimum(count - at, TILE)):
            row = waiting[at + lane]
            place = row - first_row
            set_entry(table, row, group, scratch.lower[lane])
            if scratch.upper[lane] < minimum(contest.rival_upper[place], contest.upper[place]):
                contest.rival[place], contest.rival_upper[place] = scratch.label[lane], scratch.upper[lane]
                contest.rival_rest[place] = lane_of(rest, lane)
    contest.n_waiting[group] = 0


@helper
def _crown(
    centres: Centres, table: Table, groups: Groups, row: int, label: int, place: int, contest: Contest
) -> tuple[int, float]:
    """Return the row's likely centre and its upper bound, and make the row's entries fit that centre."""
    if contest.rival_upper[place] == np.inf:
        return label, contest.upper[place]
    set_entry(table, row, groups.of_position[contest.rival[place]], contest.rival_rest[place])
    old_group = groups.of_centre[label]
    without_own = table.values[row, old_group]
    set_entry(table, row, old_group, contest.own_lower[place])
    table.values[row, old_group] = minimum(table.values[row, old_group], without_own)
    return centres.ids[contest.rival[place]], contest.rival_upper[place]


@helper
def _reduce_to_groups(centres: Centres, edges: Array, scratch: Scratch) -> None:
    """Replace the scores of the centres by the least in each group, the row's own centre aside."""
    for group in range(len(edges) - 1):
        best, second, position = best_two(scratch.scores, edges[group], edges[group + 1])
        store(scratch.candidates, 0, position)
        is_own = take(centres.ids, scratch.candidates, 0, TILE) == load(scratch.label, 0, TILE)
        store(scratch.scores, (group, 0), where(is_own, second, best))
