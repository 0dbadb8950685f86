"""Finds the row that loses least by moving along each edge, from one cluster to another; the lowest row on a tie.

Most edges never get more than a lower bound. When a path needs one, its cluster is scanned, and the cheapest few rows
go into a heap. Rows that have left stay in the heap until they reach its top.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.limited.groups import MARK_BITS, Groups
from leanmeans.algorithms.limited.holdings import Holdings, amount_in, list_guests
from leanmeans.core.arrays import Array, aligned, int64, round_up
from leanmeans.rows.interface import Centres, cost, fetch_ahead, stage_row
from leanmeans.rows.kernels.nearest import first_lanes
from leanmeans.rows.kinds.dense import PAIR_STEP, STRIP
from leanmeans.rows.kinds.euclidean import EuclideanRows
from leanmeans.runtime.jit import helper
from leanmeans.runtime.target import TILE
from leanmeans.runtime.vector import (
    append_set_bits,
    bits,
    cast,
    count_from,
    first_bit,
    full,
    known_width,
    load,
    maximum,
    minimum,
    multiply_add,
    store,
    where,
)

STEP = 16  # clusters that a vector takes at once
BYTES_AN_EDGE = 32  # with the bound that `borders.py` keeps
_ROW, _LEFT, _RIGHT = range(3)  # the fields of a heap's entry
_SCORED = 64  # centres that a row is scored against at once
_SHARE = 16  # a scan lists about one row in so many, so that its cost for each row that moves is constant
_AHEAD = 6  # rows
_UNDERFLOW = 1e-300


class Edges(NamedTuple):
    """The state of all edges, in matrices indexed by [source, target]. Node k is the spare of `paths.py`."""

    bounds: Array  # float64: at most the least loss
    tops: Array  # int32: the first entry of the heap, or 0
    rest_losses: Array  # where there is a heap: its entries come before this loss and row, and no other row does
    rest_rows: Array
    losses: Array  # float64, of each entry
    entries: Array  # int32 (many, 3); the first is not used
    n_entries: Array  # (1,)
    columns: Array  # float32 (d + 1, many): the centres' lines, transposed, and their offsets
    staged: Array  # one row
    scores: Array  # that row's scores
    picked: Array  # uint32: a scan's rows
    picked_losses: Array

    @staticmethod
    def room_for(n: int, d: int, k: int) -> "Edges":
        shape, n_entries = (k + 1, round_up(k + 1, STEP)), min(2 * n + 128 * k, 2**31 - 1)
        bounds, width = aligned(shape, np.float64), round_up(k, _SCORED)
        bounds[:] = np.inf
        tables = bounds, np.zeros(shape, np.int32), aligned(shape, np.float64), np.zeros(shape, np.int32)
        pool = np.empty(n_entries), np.zeros((n_entries, 3), np.int32), np.ones(1, np.int64)
        scoring = aligned((d + 1, width)), aligned((round_up(d, PAIR_STEP),)), aligned((width,))
        return Edges(*tables, *pool, *scoring, np.zeros(n + 2 * TILE, np.uint32), np.empty(n))

    def begin(self, bounds: Array, centres: Centres) -> None:
        k, d = centres.exact.shape
        self.bounds[:k, :k], self.tops[:], self.n_entries[0] = bounds, 0, 1
        self.columns[:d, :k], self.columns[d, :k] = centres.lines[:k, :d].T, centres.offsets


class Graph(NamedTuple):
    rows: EuclideanRows
    centres: Centres
    groups: Groups
    marking_prices: Array  # the prices at which `groups.marks` were set
    nearness: Array  # for each group, the slack up to which a row is marked as near another cluster
    held: Holdings
    edges: Edges


@helper
def cheapest_row(graph: Graph, source: int, target: int) -> int:
    """Return the edge's row of least loss, if the edge's bound was exact. Otherwise raise the bound and return -1."""
    edges = graph.edges
    top, bound = int64(edges.tops[source, target]), edges.bounds[source, target]
    if top:
        while top and not amount_in(graph.held, int64(edges.entries[top, _ROW]), source):
            top = _merge(edges, int64(edges.entries[top, _LEFT]), int64(edges.entries[top, _RIGHT]))
    else:
        top = _scan(graph, source, target)
    edges.tops[source, target] = top
    edges.bounds[source, target] = edges.losses[top] if top else edges.rest_losses[source, target]
    return int64(edges.entries[top, _ROW]) if top and edges.losses[top] == bound else -1


@helper
def welcome(graph: Graph, row: int, cluster: int) -> None:
    """Add a row that has just joined a cluster to the bounds and heaps of all edges from that cluster."""
    rows, centres, edges = graph.rows, graph.centres, graph.edges
    k, own, margin = len(centres.ids), cost(rows, row, centres, cluster), rows.margin
    low = np.float64(_score_row(rows, row, edges))
    _make_room(edges, k)
    for first in range(0, k, STEP):
        scores = cast(load(edges.scores, first, STEP), np.float64)
        costs = maximum((scores + low) * (np.float64(margin.shrink) / margin.scale), 0.0)
        bounds = where(count_from(first, STEP) < np.uint32(k), costs - (own * (1 + margin.close) + _UNDERFLOW), np.inf)
        store(edges.bounds, (cluster, first), minimum(bounds, load(edges.bounds, (cluster, first), STEP)))
        flags = bits(load(edges.tops, (cluster, first), STEP) > 0)
        if flags:
            flags &= bits(bounds < load(edges.rest_losses, (cluster, first), STEP))
        while flags:
            target = first + first_bit(flags)
            flags &= flags - 1
            loss = cost(rows, row, centres, target) - own
            if _precedes(loss, row, edges.rest_losses[cluster, target], edges.rest_rows[cluster, target]):
                edges.tops[cluster, target] = _push(edges, int64(edges.tops[cluster, target]), loss, row)


@helper
def _score_row(rows: EuclideanRows, row: int, edges: Edges) -> np.float32:
    """Fill `edges.scores`, with a centre in each lane. Return the low end of their leeway."""
    d, leeway = rows.values.shape[1], stage_row(rows, row, row, edges.staged)
    for first in range(0, len(edges.scores), _SCORED):
        scores = load(edges.columns, (d, first), _SCORED)
        for start in range(0, d, STRIP):
            products = full(np.float32(0), _SCORED)
            for j in range(start, minimum(start + STRIP, d)):
                products = multiply_add(load(edges.columns, (j, first), _SCORED), edges.staged[j], products)
            scores += products
        store(edges.scores, first, scores)
    return leeway.low


@helper
def _precedes(loss: float, row: int, other_loss: float, other_row: int) -> bool:
    return (loss < other_loss) | ((loss == other_loss) & (row < other_row))


@helper
def _scan(graph: Graph, source: int, target: int) -> int:
    """Make the edge's heap: from the rows near the border, or if those are used up, from all."""
    groups, edges, prices = graph.groups, graph.edges, graph.marking_prices
    rest, rest_row = graph.nearness[source] + prices[source] - prices[target], 0
    if not edges.bounds[source, target] < rest:
        rest = np.inf
    count = _pick(graph, source, target, rest)
    # One search may need a heap for each cluster, and all of those must fit.
    stride = 8 + minimum(
        (groups.stops[source] - groups.starts[source]) // _SHARE, len(edges.picked) // len(prices) // 4
    )
    if count > 2 * stride:
        for i in range(stride // 2, count, stride):
            if _precedes(edges.picked_losses[i], edges.picked[i] + 1, rest, rest_row):
                rest, rest_row = edges.picked_losses[i], int64(edges.picked[i]) + 1
    _make_room(edges, count)
    top = 0
    for i in range(count):
        if _precedes(edges.picked_losses[i], edges.picked[i], rest, rest_row):
            top = _push(edges, top, edges.picked_losses[i], int64(edges.picked[i]))
    edges.rest_losses[source, target], edges.rest_rows[source, target] = rest, rest_row
    return top


@helper
def _pick(graph: Graph, source: int, target: int, ceiling: float) -> int:
    """List the rows whose loss is under the ceiling. If that is finite, only marked rows can be among them."""
    rows, groups, held, picked = graph.rows, graph.groups, graph.held, graph.edges.picked
    n_near = n_held = count = 0
    mark = np.uint32(1 << (target & (MARK_BITS - 1)))
    for at in range(groups.starts[source], groups.stops[source], TILE):
        is_near = bits(load(groups.marks, at, TILE) & mark == mark) if ceiling < np.inf else -1
        n_near = append_set_bits(picked, n_near, is_near & first_lanes(groups.stops[source] - at), at, TILE)
    for i in range(n_near):
        picked[n_held] = groups.rows[picked[i]]
        n_held += held.labels[picked[n_held]] == source
    n_held = list_guests(held, source, picked, n_held)
    for i in range(n_held):
        fetch_ahead(rows, picked[minimum(i + _AHEAD, n_held - 1)])
        row = picked[i]
        loss = cost(rows, row, graph.centres, target) - cost(rows, row, graph.centres, source)
        picked[count], graph.edges.picked_losses[count] = row, loss
        count += (loss < ceiling) & (not len(held.amounts) or held.amounts[row] > 0)
    return count


@helper
def _make_room(edges: Edges, count: int) -> None:
    """When the entries run out, all heaps are dropped. The bounds still hold."""
    if edges.n_entries[0] + count > len(edges.losses):
        edges.n_entries[0] = 1
        for source in range(len(edges.tops)):
            for first in range(0, edges.tops.shape[1], STEP):
                store(edges.tops, (source, first), full(np.int32(0), STEP))


@helper
def _push(edges: Edges, top: int, loss: float, row: int) -> int:
    entries, entry = edges.entries, edges.n_entries[0]
    edges.n_entries[0] += 1
    edges.losses[entry], entries[entry, _ROW], entries[entry, _LEFT], entries[entry, _RIGHT] = loss, row, 0, 0
    return _merge(edges, top, entry)


@helper
def _merge(edges: Edges, first: int, second: int) -> int:
    """Two skew heaps (Sleator and Tarjan, 1986) as one. Entry 0 stands in for the parent of the result."""
    entries, losses, parent = known_width(edges.entries, 3), edges.losses, 0
    while first and second:
        if _precedes(losses[second], entries[second, _ROW], losses[first], entries[first, _ROW]):
            first, second = second, first
        entries[parent, _LEFT], parent = first, first
        first = int64(entries[parent, _RIGHT])
        entries[parent, _RIGHT] = entries[parent, _LEFT]
    entries[parent, _LEFT] = first + second
    return int64(entries[0, _LEFT])
