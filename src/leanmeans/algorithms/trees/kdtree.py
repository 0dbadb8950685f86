"""One kd-tree over the rows, in flat arrays, for `alsabti` and `filtering`.

It holds a float32 copy of the rows, centred and scaled like any tile, and each node's tight box and exact sums. It is
built a level at a time, so nothing recurses and the threads share each level's nodes.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, int64, round_up
from leanmeans.core.grids import WIDTH
from leanmeans.rows.interface import BLOCK, Rows, Scratch, fetch_ahead
from leanmeans.rows.kernels.nearest import first_lanes, list_all, pad_list
from leanmeans.rows.kernels.sums import add_row
from leanmeans.rows.kinds.dense import DenseRows, gather_tile
from leanmeans.rows.shard import Shard
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import TILE
from leanmeans.runtime.threads import Job, PerThread
from leanmeans.runtime.vector import (
    append_set_bits,
    bits,
    count_bits,
    count_from,
    full,
    greatest,
    least,
    load,
    maximum,
    minimum,
    store,
    where,
)

START, STOP, CHILD = range(3)
LOW, HIGH = range(2)

# Skewed data can make each midpoint split peel off a single row. From this depth on, medians end that.
_MIDPOINT_DEPTH = 40
_SWAPS = 512  # rows examined between rounds of swapping


class SplitRule(NamedTuple):
    leaf_size: int
    cycle: bool  # take the axes in turn, rather than the longest side
    median: bool  # split at the median, rather than the midpoint


class Tree(NamedTuple):
    points: Array  # float32 (d, n): each node's rows lie together
    row_at: Array  # uint32 (n,): the row at each position
    nodes: Array  # uint32 (nodes, 3): START, STOP, and the first of two adjacent CHILDren, or 0 for a leaf
    boxes: Array  # float32 (nodes, 2, d): LOW and HIGH
    sums: Array  # (nodes, slices, columns)
    roots: Array  # subtrees that cover the rows, each a block of work
    depth: int


def tree_bytes(n: int, d: int, leaf_size: int, n_slices: int) -> int:
    """Estimate a tree's size. Leaves are about half full, and there are as many inner nodes."""
    return n * (4 * d + 8) + 4 * n // leaf_size * 8 * n_slices * round_up(d + 1, WIDTH)


def tree_for(shard: Shard, rule: SplitRule) -> Tree:
    """The shard's tree, which is built once."""
    if rule not in shard.copies:
        shard.copies[rule] = _build(shard, rule)
    return shard.copies[rule]


def _build(shard: Shard, rule: SplitRule) -> Tree:
    rows, team = shard.rows, shard.team
    n, d = rows.shape
    points, index = np.zeros((d, n + TILE), np.float32), np.arange(n + TILE, dtype=np.uint32)
    team.run(_copy_rows, Job(n, BLOCK, 3 * d), rows, points, PerThread(lambda: rows.scratch(1)))

    levels: list[Array] = []
    boxes: list[Array] = []
    level, n_nodes = np.array([[0, n, 0]], np.uint32), 0
    misplaced = PerThread(lambda: np.zeros((2, _SWAPS + 2 * TILE), np.uint32))
    while len(level):
        depth, n_nodes = len(levels), n_nodes + len(level)
        levels.append(level)
        boxes.append(np.empty((len(level), 2, d), np.float32))
        middles = np.zeros(len(level), np.uint32)
        node_cost = 100 + 2 * (d + 1) * float((level[:, STOP] - level[:, START]).mean())
        level_rule = rule._replace(median=rule.median or depth >= _MIDPOINT_DEPTH)
        job = Job(len(level), 1 + int(1e5 / node_cost), node_cost)
        team.run(_split_level, job, points, index, level, boxes[-1], middles, level_rule, depth % d, misplaced)
        level = _children(level, middles, n_nodes)

    nodes = np.concatenate(levels)
    tree = Tree(
        points, index, nodes, np.concatenate(boxes), np.zeros((n_nodes, *shard.grid.shape)), _roots(nodes), len(levels)
    )
    leaf_cost = (30 + 2 * d * len(shard.grid)) * n / n_nodes
    team.run(_sum_leaves, Job(n_nodes, 1 + int(1e5 / leaf_cost), leaf_cost), rows, shard.weights, shard.grid, tree)
    for level in reversed(levels):
        n_nodes -= len(level)
        parents = np.flatnonzero(level[:, CHILD])
        children = tree.sums[n_nodes + len(level) :][: 2 * len(parents)]
        tree.sums[n_nodes + parents] = children[::2] + children[1::2]
    return tree


def _children(level: Array, middles: Array, first_child: int) -> Array:
    """Link the nodes that were split to their children, and return those."""
    parents = np.flatnonzero(middles)
    level[parents, CHILD] = first_child + 2 * np.arange(len(parents))
    children = np.zeros((2 * len(parents), 3), np.uint32)
    children[::2, START], children[1::2, STOP] = level[parents, START], level[parents, STOP]
    children[::2, STOP] = children[1::2, START] = middles[parents]
    return children


def _roots(nodes: Array) -> Array:
    """The highest nodes small enough to be a block. They depend on the tree alone, so counts of work do too."""
    sizes = nodes[:, STOP] - nodes[:, START]
    too_large = (sizes > np.clip(sizes[0] // 32, 4096, 65536)) & (nodes[:, CHILD] > 0)
    left = nodes[too_large, CHILD]
    reached = np.concatenate([np.zeros(1, np.uint32), left, left + 1])
    roots = reached[~too_large[reached]]
    return roots[np.argsort(nodes[roots, START])]


@kernel
def _copy_rows(queue: Queue, rows: DenseRows, points: Array, scratch: Scratch) -> None:
    for block in blocks(queue):
        count = list_all(scratch.picks, block.start, block.stop)
        pad_list(scratch.picks, count)
        for at in range(0, count, TILE):
            gather_tile(rows, scratch.picks, at, scratch)
            for j in range(len(points)):
                store(points, (j, block.start + at), load(scratch.tile, (j, 0), TILE))


@kernel
def _split_level(
    queue: Queue,
    points: Array,
    index: Array,
    level: Array,
    boxes: Array,
    middles: Array,
    rule: SplitRule,
    turn: int,
    misplaced: Array,
) -> None:
    """Find each node's box, and split those that are too large. `middles` gets where their second child starts."""
    for block in blocks(queue):
        for node in range(block.start, block.stop):
            start, stop, box = int64(level[node, START]), int64(level[node, STOP]), boxes[node]
            axis = 0
            for j in range(len(points)):
                box[LOW, j], box[HIGH, j] = _extent(points[j], start, stop)
                if box[HIGH, j] - box[LOW, j] > box[HIGH, axis] - box[LOW, axis]:
                    axis = j
            if rule.cycle and box[HIGH, turn] > box[LOW, turn]:
                axis = turn
            if stop - start > rule.leaf_size and box[HIGH, axis] > box[LOW, axis]:  # equal rows stay one leaf
                cut, middle = _choose_cut(points[axis], start, stop, box[LOW, axis], box[HIGH, axis], rule.median)
                _partition(points, index, axis, cut, start, middle, misplaced)
                middles[node] = middle


@helper
def _extent(column: Array, start: int, stop: int) -> tuple[np.float32, np.float32]:
    low = high = full(column[start], TILE)
    whole = start + ((stop - start) & -TILE)
    for position in range(start, whole, TILE):
        values = load(column, position, TILE)
        low, high = minimum(values, low), maximum(values, high)
    values = where(count_from(whole, TILE) < stop, load(column, whole, TILE), column[start])
    return least(minimum(values, low)), greatest(maximum(values, high))


@helper
def _choose_cut(
    column: Array, start: int, stop: int, low: np.float32, high: np.float32, median: bool
) -> tuple[np.float32, int]:
    """Return a cut with rows on both sides of it, and the position at which the two sides will meet.

    The median is found by bisection, as counting is far cheaper than moving rows.
    """
    half = (start + stop) // 2
    while True:
        cut = np.float32(0.5 * (np.float64(low) + high))
        is_last = not low < cut < high
        cut = high if is_last else cut
        middle = start
        for position in range(start, stop, TILE):
            middle += count_bits(bits(load(column, position, TILE) < cut) & first_lanes(stop - position))
        if is_last or not median or middle == half:
            return cut, middle
        low, high = (cut, high) if middle < half else (low, cut)


@helper
def _partition(
    points: Array, index: Array, axis: int, cut: np.float32, start: int, middle: int, misplaced: Array
) -> None:
    """List the rows on the wrong side of `middle` with no branch, then swap them in pairs."""
    column, lefts, rights = points[axis], misplaced[0], misplaced[1]
    right, n_rights = middle, 0
    for chunk in range(start, middle, _SWAPS):
        n_lefts = 0
        for left in range(chunk, minimum(chunk + _SWAPS, middle), TILE):
            wrong = ~bits(load(column, left, TILE) < cut) & first_lanes(middle - left)
            n_lefts = append_set_bits(lefts, n_lefts, wrong, left, TILE)
        while n_rights < n_lefts:  # this may list rows past the node, but only after all that are needed
            n_rights = append_set_bits(rights, n_rights, bits(load(column, right, TILE) < cut), right, TILE)
            right += TILE
        for j in range(len(points)):
            _swap(points[j], lefts, rights, n_lefts)
        _swap(index, lefts, rights, n_lefts)
        store(rights, 0, load(rights, n_lefts, TILE))
        n_rights -= n_lefts


@helper
def _swap(values: Array, lefts: Array, rights: Array, count: int) -> None:
    for i in range(count):
        left, right = lefts[i], rights[i]
        values[left], values[right] = values[right], values[left]


@kernel
def _sum_leaves(queue: Queue, rows: Rows, weights: Array, grid: Array, tree: Tree) -> None:
    for block in blocks(queue):
        for node in range(block.start, block.stop):
            if tree.nodes[node, CHILD] == 0:
                for position in range(tree.nodes[node, START], tree.nodes[node, STOP]):
                    fetch_ahead(rows, tree.row_at[position + TILE])
                    add_row(rows, tree.row_at[position], weights, grid, tree.sums, len(tree.sums), node)
