"""A lower bound for each row and *group* of nearby centres: the hybrid that ends Hamerly's paper.

Ding et al., "Yinyang k-means" (2015), named it. We leave out their local filter, which tests a group's centres one
by one. Instead the rows of a block are sorted by the groups that they fail, so that the rows of a tile need much the
same few, and the vector kernel scores the tile against just those. A row always needs its own group, which tightens
its upper bound.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.bounds.group_bounds import (
    GroupBounds,
    GroupBoundsAssigner,
    entry_for,
    fetch_entries,
    read_entries,
)
from leanmeans.algorithms.bounds.grouping import group_edges, order_by_nearness
from leanmeans.algorithms.bounds.row_bounds import Bounds, commit_tile, list_doubtful, set_bounds
from leanmeans.algorithms.ledger import Ledger, Log, close_span
from leanmeans.algorithms.lloyd import search_job
from leanmeans.core.arrays import Array, aligned
from leanmeans.core.interfaces import Tally
from leanmeans.rows.interface import INFINITY, Centres, Rows, Scratch, load_tile, lower_from_score, score_tile
from leanmeans.rows.kernels.nearest import Ranking, best_two, pad_list, record_ranking, settle_lanes
from leanmeans.rows.shard import Shard
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import LANES, PANEL, TILE
from leanmeans.runtime.threads import PerThread
from leanmeans.runtime.vector import append_set_bits, bits, full, least, load, maximum, minimum, put, store, take, where

MOST_SORTED = 32  # a row's needs are a mask of this many bits; more groups than that share the bits
_DIGIT = 9  # bits sorted in one pass
_BUCKETS = 2**_DIGIT
_ALL_GROUPS = 2**MOST_SORTED - 1


class Plan(NamedTuple):
    """Working memory for one block."""

    rows: Array  # those that need a search, and for each:
    needs: Array  # flags for the groups that it needs
    rest: Array  # a lower bound on the other groups
    keys: Array
    buckets: Array
    order: Array  # places in the arrays above, sorted by key
    groups: Array  # those that one tile needs, and for each:
    best: Array  # its `Ranking`
    second: Array
    nearest: Array


def default_groups(shard: Shard, k: int) -> int:
    """The number of groups: one for every two panels of centres, up to what sorts well and fits in memory."""
    n, wanted = shard.rows.shape[0], min(-(-k // (2 * PANEL)), MOST_SORTED)
    if wanted > LANES and wanted % LANES <= LANES // 4:  # not worth another vector for every row
        wanted -= wanted % LANES
    n_vectors = shard.memory.grant(Yinyang.bounds_bytes(n, wanted)) // Yinyang.bounds_bytes(n, LANES)
    return max(1, min(wanted, n_vectors * LANES))


class Yinyang(GroupBoundsAssigner):
    name = "yinyang"

    def __init__(self, ledger: Ledger, n_groups: int | None) -> None:
        rows, k = ledger.shard.rows, ledger.k
        n_groups = n_groups or default_groups(ledger.shard, k)
        job = search_job(rows, k, n_blocks=12)  # a long block sorts into more uniform tiles
        super().__init__(ledger, job, group_edges(k, n_groups))
        self.group_of = np.zeros(k, np.uint32)  # for each centre
        self.task = self.make_task(
            _assign, self.by_group, self.group_of, PerThread(lambda: _make_plan(job.block, n_groups))
        )

    def assign(self, centres: Array) -> Tally:
        if not self.has_bounds:
            edges = self.by_group.edges
            self.stage.reorder(order_by_nearness(centres, edges))
            self.group_of[self.centres.ids] = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        return super().assign(centres)


def _make_plan(block: int, n_groups: int) -> Plan:
    rows, needs, keys, order = np.zeros((4, block + TILE), np.uint32)
    buckets, groups = np.zeros(_BUCKETS, np.uint32), np.zeros(n_groups + MOST_SORTED, np.uint32)
    rankings = aligned((n_groups, TILE)), aligned((n_groups, TILE)), aligned((n_groups, TILE), np.uint32)
    return Plan(rows, needs, np.zeros(block + TILE, np.float32), keys, buckets, order, groups, *rankings)


@kernel
def _assign(
    queue: Queue,
    rows: Rows,
    centres: Centres,
    log: Log,
    bounds: Bounds,
    by_group: GroupBounds,
    group_of: Array,
    plan: Plan,
    scratch: Scratch,
    has_bounds: bool,
) -> tuple[int, int, int]:
    n_changed = n_distances = n_skipped = 0
    picks = scratch.picks
    for block in blocks(queue):
        count = list_doubtful(block, log.labels, bounds, has_bounds, picks)  # the global filter
        if has_bounds:
            count = _filter_groups(by_group, log.labels, bounds, group_of, picks, count, plan)
            _sort_by_needs(plan, count, len(by_group.edges) - 1, picks)
        pad_list(picks, count)
        slot = block.start
        for at in range(0, count, TILE):
            needs, rest = _ALL_GROUPS, full(INFINITY, TILE)
            if has_bounds:
                needs, rest = 0, take(plan.rest, plan.order, at, TILE)
                for lane in range(TILE):
                    needs |= plan.needs[plan.order[at + lane]]
            n_distances += minimum(count - at, TILE) * _search_groups(rows, centres, by_group, needs, at, plan, scratch)
            store(scratch.lower, 0, minimum(load(scratch.lower, 0, TILE), rest))
            slot = commit_tile(log, slot, bounds, picks, at, count, scratch)
        n_changed += close_span(log, block.number, block.start, slot)
        n_skipped += block.stop - block.start - count
    return n_changed, n_distances, n_skipped


@helper
def _filter_groups(
    by_group: GroupBounds, labels: Array, bounds: Bounds, group_of: Array, picks: Array, count: int, plan: Plan
) -> int:
    """Apply the group filter: enter in the plan the listed rows that fail any group, and return how many do."""
    pad_list(picks, count)
    kept = 0
    for i in range(count):
        fetch_entries(by_group, picks[i + 8])
        row, label = picks[i], labels[picks[i]]
        upper, failed, rest = bounds.upper[row] + bounds.rise[label], 0, full(INFINITY, LANES)
        for first in range(0, len(by_group.travel), LANES):
            lower = read_entries(by_group, row, first)
            failed |= bits(lower < upper) << first % MOST_SORTED
            rest = minimum(where(lower < upper, INFINITY, lower), rest)
        plan.rows[kept], plan.rest[kept] = row, least(rest)
        plan.needs[kept] = failed | 1 << group_of[label] % MOST_SORTED
        set_bounds(bounds, row, label, upper, plan.rest[kept])  # true if nothing failed; if not, soon overwritten
        kept += failed != 0
    return kept


@helper
def _sort_by_needs(plan: Plan, count: int, n_groups: int, picks: Array) -> None:
    """Radix-sort the plan's rows by the groups that they need, in Gray-code order, so that neighbours differ little."""
    buckets, order, spare = plan.buckets, plan.order, picks
    for i in range(count):
        key = plan.needs[i]
        for shift in (1, 2, 4, 8, 16):
            key ^= key >> shift
        plan.keys[i], order[i] = key, i
    for shift in range(0, minimum(n_groups, MOST_SORTED), _DIGIT):
        for digit in range(_BUCKETS):
            buckets[digit] = 0
        for i in range(count):
            spare[i] = order[i]
            buckets[plan.keys[i] >> shift & _BUCKETS - 1] += 1
        start = np.uint32(0)
        for digit in range(_BUCKETS):
            buckets[digit], start = start, np.uint32(start + buckets[digit])
        for i in range(count):
            digit = plan.keys[spare[i]] >> shift & _BUCKETS - 1
            order[buckets[digit]] = spare[i]
            buckets[digit] += 1
    for i in range(count):
        picks[i] = plan.rows[order[i]]
    pad_list(order, count)


@helper
def _search_groups(
    rows: Rows, centres: Centres, by_group: GroupBounds, needs: int, at: int, plan: Plan, scratch: Scratch
) -> int:
    """Do as `find_nearest` among the needed groups, and renew their entries. Return how many centres they hold."""
    picks, edges = scratch.picks, by_group.edges
    n_groups = n_centres = 0
    for first in range(0, len(edges) - 1, MOST_SORTED):
        flags = needs & (1 << minimum(len(edges) - 1 - first, MOST_SORTED)) - 1
        n_groups = append_set_bits(plan.groups, n_groups, flags, first, MOST_SORTED)
    leeway = load_tile(rows, picks, at, scratch)
    overall = Ranking(full(INFINITY, TILE), full(INFINITY, TILE), full(np.uint32(0), TILE))
    for i in range(n_groups):
        first, last = edges[plan.groups[i]], edges[plan.groups[i] + 1]
        score_tile(rows, picks, at, centres, (first, last), scratch)
        ranking = best_two(scratch.scores, first, last)
        store(plan.best, (i, 0), ranking.best)
        store(plan.second, (i, 0), ranking.second)
        store(plan.nearest, (i, 0), ranking.position)
        overall = _merge(overall, ranking)
        n_centres += last - first
    winner = overall.position
    unsure = record_ranking(rows, centres, overall, leeway, scratch)
    if unsure:
        _hide_other_groups(edges, needs, scratch.scores)
        settle_lanes(rows, picks, at, centres, unsure, leeway, scratch)
        # Where the exact costs overruled the scores, every group's entry comes from its best score, not its second.
        store(scratch.candidates, 0, winner)
        confirmed = take(centres.ids, scratch.candidates, 0, TILE) == load(scratch.label, 0, TILE)
        winner = where(confirmed, winner, len(centres.ids))
    for i in range(n_groups):
        is_own = load(plan.nearest, (i, 0), TILE) == winner
        score = where(is_own, load(plan.second, (i, 0), TILE), load(plan.best, (i, 0), TILE))
        group = plan.groups[i]
        put(by_group.values[:, group], picks, at, entry_for(by_group, group, lower_from_score(rows, score, leeway)))
    return n_centres


@helper
def _hide_other_groups(edges: Array, needs: int, scores: Array) -> None:
    for group in range(len(edges) - 1):
        if not needs >> group % MOST_SORTED & 1:
            for position in range(edges[group], edges[group + 1]):
                store(scores, (position, 0), full(INFINITY, TILE))


@helper
def _merge(a: Ranking, b: Ranking) -> Ranking:
    second = minimum(maximum(a.best, b.best), minimum(a.second, b.second))
    return Ranking(minimum(b.best, a.best), second, where(b.best < a.best, b.position, a.position))
