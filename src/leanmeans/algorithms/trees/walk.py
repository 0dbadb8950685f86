"""The walk that both kd-tree algorithms share: carry the candidate centres down, and prune them at each node.

A node left with one candidate goes to it whole. Each node remembers that owner, so only changes reach the ledger,
and the labels of rows below an owned node are not kept up.
"""

from abc import abstractmethod
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from leanmeans.algorithms.assigner import ShardAssigner
from leanmeans.algorithms.effort import search_cost
from leanmeans.algorithms.ledger import Ledger, Log, close_span, log_move
from leanmeans.algorithms.trees.kdtree import CHILD, HIGH, LOW, START, STOP, SplitRule, Tree, tree_for
from leanmeans.core.arrays import Array, int64
from leanmeans.core.interfaces import Work
from leanmeans.rows.interface import INFINITY, ROUNDING, SAFE_COST, Centres, Rows
from leanmeans.rows.kernels.nearest import first_lanes, settle
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import LANES, TILE
from leanmeans.runtime.threads import Job, PerThread, Task
from leanmeans.runtime.vector import (
    append_set_bits,
    bits,
    first_bit,
    full,
    lane_of,
    load,
    maximum,
    minimum,
    multiply_add,
    prefetch,
    root,
    store,
    take,
    where,
)

SHARED = np.uint32(2**32 - 1)  # the owner of a node whose children, or rows, each know their own


class Trail(NamedTuple):
    """One thread's working memory for walking down a subtree."""

    pending: Array  # (depth + 1, 2): a stack of nodes with their depths
    candidates: Array  # (depth + 1, k): those that reach a node at each depth
    counts: Array


class Visit(NamedTuple):
    """What a pruning rule works on."""

    node: int
    depth: int
    box: Array  # (2, d)
    columns: Array  # float32 (d, k): the centres, placed like the tree's points
    candidates: Array  # past their number come other centres, which can do no harm
    n_candidates: int
    survivors: Array


def prune(rule: Any, visit: Visit) -> tuple[int, np.float32]:
    """List in `visit.survivors` all candidates that may own a row in the box. Return how many, and `box_margin`."""
    raise NotImplementedError


@helper
def keep_candidates(visit: Visit, first: int, flags: int, count: int) -> int:
    """Add to the `count` survivors the flagged ones among the vector of candidates from `first`. Return the count."""
    flags &= first_lanes(minimum(visit.n_candidates - first, LANES))
    new_count = append_set_bits(visit.survivors, count, flags, first, LANES)
    store(visit.survivors, count, take(visit.candidates, visit.survivors, count, LANES))  # from places to centres
    return new_count


@helper
def box_margin(box: Array, reach: np.float32) -> np.float32:
    """The lead in float32 squared distance that proves a centre nearer than another by the defined cost too.

    It holds at any point in a box whose farthest corner is at squared distance R^2 = `reach` from the leader. With
    u = ROUNDING, staging moves a row x by u|x| and a centre by at most u(|x| + distance). So a lead of
    e = 5u|x| + 4uR in distance is safe, and 2eR + e^2 in its square ensures that. Computing two squares adds
    2(d + 3)uR^2. A tenth more covers products of errors, and the last term underflow.
    """
    d, norm = box.shape[1], np.float32(0)
    for j in range(d):
        norm += maximum(box[LOW, j] * box[LOW, j], box[HIGH, j] * box[HIGH, j])
    u = np.float32(1.1 * ROUNDING)
    margin = u * (np.float32(10) * root(norm * reach) + np.float32(2 * d + 14) * reach + np.float32(25) * u * norm)
    return where((maximum(norm, reach) < np.float32(SAFE_COST)) & (d < 2**18), margin + np.float32(2.0**-84), INFINITY)


class TreeAssigner(ShardAssigner):
    @staticmethod
    @abstractmethod
    def make_rule(tree: Tree, k: int) -> Any:
        """Make one thread's state for `prune`."""

    def __init__(self, ledger: Ledger, split_rule: SplitRule) -> None:
        super().__init__(ledger)
        k, n = self.k, self.shard.rows.shape[0]
        self.tree = tree = tree_for(self.shard, split_rule)
        self.owners = np.full(len(tree.nodes), k if ledger.is_blank else SHARED, np.uint32)
        labels = np.empty(n + TILE, np.uint32) if ledger.is_blank else ledger.labels[tree.row_at]
        self.log = ledger.open_log(len(tree.roots), labels, tree.sums)
        rows, self.trail = self.shard.rows, PerThread(lambda: _make_trail(tree, k))
        self.columns = np.empty((rows.shape[1], k), np.float32)
        job = Job(len(tree.roots), 1, search_cost(rows, k) * n / len(tree.roots))
        state = tree, self.owners, self.log, PerThread(partial(self.make_rule, tree, k)), self.trail
        self.task = Task(self.shard.team, _walk, job, rows, self.centres, self.columns, *state)
        self._cost: float | None = None
        self._labels_are_stale = False

    def update_ledger(self) -> Work:
        d = len(self.columns)
        np.multiply(self.centres.lines[: self.k, :d].T, -0.5, out=self.columns)
        work = Work.add(self.task.run(cost=self._cost))
        self._cost = work.n_distances * (8 + d)
        self.ledger.post(work.n_changed)
        self._labels_are_stale = True
        return work

    def release(self) -> Ledger:
        if self._labels_are_stale:
            tree, by_position = self.tree, self.log.labels
            job = Job(len(tree.roots), 1, 8 * len(tree.row_at) / len(tree.roots))
            self.shard.team.run(_spell_out, job, tree, self.owners, by_position, self.ledger.labels, self.trail)
            self._labels_are_stale = False
        return self.ledger


def _make_trail(tree: Tree, k: int) -> Trail:
    levels = tree.depth + 1
    trail = Trail(np.zeros((levels, 2), np.int64), np.zeros((levels, k + 2 * TILE), np.uint32), np.full(levels, k))
    trail.candidates[0, :k] = np.arange(k)
    return trail


@kernel
def _walk(
    queue: Queue,
    rows: Rows,
    centres: Centres,
    columns: Array,
    tree: Tree,
    owners: Array,
    log: Log,
    rule: Any,
    trail: Trail,
) -> tuple[int, int, int]:
    n_changed = n_distances = n_skipped = 0
    pending = trail.pending
    for block in blocks(queue):
        pending[0, 0], pending[0, 1], height = tree.roots[block.number], 0, 1
        slot = first_slot = int64(tree.nodes[pending[0, 0], START])
        while height:
            height -= 1
            node, depth = pending[height, 0], pending[height, 1]
            child, owner = int64(tree.nodes[node, CHILD]), owners[node]
            size = int64(tree.nodes[node, STOP]) - tree.nodes[node, START]
            prefetch(tree.boxes, (child, 0, 0))
            prefetch(tree.nodes, (child, 0))
            if child == 0:
                _fetch_leaf(tree, log.labels, node)
            survivors = trail.candidates[depth + 1]
            visit = Visit(
                node, depth, tree.boxes[node], columns, trail.candidates[depth], trail.counts[depth], survivors
            )
            count, margin = prune(rule, visit)
            n_distances += visit.n_candidates
            owners[node] = survivors[0] if count == 1 else SHARED
            if count == 1 and owner != SHARED:
                slot = log_move(log, slot, len(log.moves) + node, owner, survivors[0])
                n_changed += size * (owner != survivors[0])
                n_skipped += size
            elif child:
                if owner != SHARED:
                    owners[child] = owners[child + 1] = owner
                trail.counts[depth + 1] = count
                pending[height, 0], pending[height + 1, 0] = child + 1, child
                pending[height, 1] = pending[height + 1, 1] = depth + 1
                height += 2
            else:
                if owner != SHARED:
                    for position in range(tree.nodes[node, START], tree.nodes[node, STOP]):
                        log.labels[position] = owner
                n_moves = _search_leaf(rows, centres, tree, visit, count, margin, log, slot) - slot
                slot += n_moves
                n_changed += n_moves
                n_distances += size * count
        for move in range(first_slot, slot):  # from positions to rows, in a loop where the cache misses overlap
            if log.moves[move, 0] < len(log.moves):
                log.moves[move, 0] = tree.row_at[log.moves[move, 0]]
        close_span(log, block.number, first_slot, slot)
    return n_changed, n_distances, n_skipped


@helper
def _fetch_leaf(tree: Tree, labels: Array, node: int) -> None:
    """Start loading a leaf while it is pruned. Most that are reached must be searched."""
    start = int64(tree.nodes[node, START])
    for position in range(start, minimum(int64(tree.nodes[node, STOP]), start + 128), 16):
        prefetch(labels, position)
        for j in range(minimum(len(tree.points), 4)):
            prefetch(tree.points, (j, position))


@helper
def _search_leaf(
    rows: Rows, centres: Centres, tree: Tree, visit: Visit, count: int, margin: np.float32, log: Log, slot: int
) -> int:
    """Give each row of a leaf to the nearest survivor, logging its position. Return the log's next slot."""
    stop = int64(tree.nodes[visit.node, STOP])
    for at in range(int64(tree.nodes[visit.node, START]), stop, TILE):
        best = second = full(INFINITY, TILE)
        nearest = full(visit.survivors[0], TILE)
        for i in range(count):
            centre, squares = visit.survivors[i], full(np.float32(0), TILE)
            for j in range(len(tree.points)):
                difference = load(tree.points, (j, at), TILE) - visit.columns[j, centre]
                squares = multiply_add(difference, difference, squares)
            nearest = where(squares < best, centre, nearest)
            second = minimum(maximum(best, squares), second)
            best = minimum(squares, best)
        sure = bits(second - best > margin)
        busy = ~(sure & bits(nearest == load(log.labels, at, TILE))) & first_lanes(stop - at)
        while busy:
            lane = first_bit(busy)
            busy &= busy - 1
            label = lane_of(nearest, lane)
            if not sure >> lane & 1:
                label = np.uint32(settle(rows, tree.row_at[at + lane], centres, visit.survivors, count)[0])
            slot = log_move(log, slot, at + lane, log.labels[at + lane], label)
            log.labels[at + lane] = label
    return slot


@kernel
def _spell_out(queue: Queue, tree: Tree, owners: Array, by_position: Array, labels: Array, trail: Trail) -> None:
    """Write every row's label."""
    pending = trail.pending
    for block in blocks(queue):
        pending[0, 0], height = tree.roots[block.number], 1
        while height:
            height -= 1
            node = pending[height, 0]
            child, owner = tree.nodes[node, CHILD], owners[node]
            if child and owner == SHARED:
                pending[height, 0], pending[height + 1, 0] = child + 1, child
                height += 2
            else:
                for position in range(tree.nodes[node, START], tree.nodes[node, STOP]):
                    labels[tree.row_at[position]] = by_position[position] if owner == SHARED else owner
