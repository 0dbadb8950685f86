"""Moves rows from clusters that have too many to those that have too few, by successive shortest paths.

Each cluster has a *quota* within its limits: the size that its price calls for. One more node, the *spare*, trades
quota among them at no loss. An edge's length is its least loss plus the price at its end, less that at its start. That
is never negative, so Dijkstra's search applies, and raising the prices of the nodes that it reached keeps it so.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.limited.edges import STEP, Graph, cheapest_row, welcome
from leanmeans.algorithms.limited.holdings import amount_in, move
from leanmeans.core.arrays import Array, aligned, round_up
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.vector import bits, first_bit, full, least, load, maximum, minimum, store, where

BALANCED, PAUSED, OVERFLOWED = range(3)


class Nodes(NamedTuple):
    """The state of the graph's nodes, with an entry for each cluster, then the spare, then padding."""

    least: Array  # int64 (k,): the limits
    most: Array
    quotas: Array
    excess: Array  # int64: a cluster's size less its quota; for the spare, all quotas less all sizes
    turn: Array  # (1,): the node that sends next. Taking turns keeps the paths shorter than emptying one node does.
    prices: Array
    open_prices: Array  # infinite once the search has reached the node
    guesses: Array  # the shortest way known to each node that is not yet reached
    distances: Array  # the shortest way to each node that is reached
    losses: Array  # of the row that would come from a node's parent
    parents: Array  # int64: the node before it on its way
    movers: Array  # int64: the row that would come from its parent
    reached: Array  # int64: the nodes in the order of the search
    path: Array  # int64: the nodes from the end back to the source

    @staticmethod
    def within(least: Array, most: Array) -> "Nodes":
        k, size = len(least), round_up(len(least) + 1, STEP)
        counts = np.zeros(k, np.int64), np.zeros(k + 1, np.int64), np.zeros(1, np.int64)
        return Nodes(least, most, *counts, *aligned((5, size), np.float64), *aligned((4, size), np.int64))

    def set_quotas(self, sizes: Array) -> int:
        """Set the quotas that the prices call for. Return the total excess, which is the least that must move."""
        k = len(sizes)
        prices, spare_price = self.prices[:k], self.prices[k]
        free = np.minimum(np.maximum(sizes, self.least), self.most)
        self.quotas[:] = np.where(prices > spare_price, self.most, np.where(prices < spare_price, self.least, free))
        self.excess[:k], self.excess[k] = sizes - self.quotas, self.quotas.sum() - sizes.sum()
        return int(np.maximum(self.excess, 0).sum())


@kernel
def balance(graph: Graph, nodes: Nodes, most_steps: int) -> int:
    """Move rows until no node has any excess. Return BALANCED, PAUSED, or OVERFLOWED if no path is finite.

    It pauses after about `most_steps` steps, or if a path could make more parts than there is room for.
    """
    k, held, n_steps = len(nodes.quotas), graph.held, 0
    for cluster in range(k):
        _open_spare_edges(graph, nodes, cluster)
    source, n_idle, length = nodes.turn[0], 0, 0
    while n_idle <= k + 1:
        if nodes.excess[source] > 0:
            if n_steps > most_steps or held.n_parts[0] + k + 2 > len(held.part_keys):
                nodes.turn[0] = source
                return PAUSED
            if not length:
                count = _search(graph, nodes, source)
                if not count:
                    return OVERFLOWED
                length, n_steps = _take_path(nodes, count), n_steps + count
            _send(graph, nodes, length)
            n_steps, n_idle = n_steps + length, 0
            if _has_tied_rows(graph, nodes, length):
                continue
        source, n_idle, length = source + 1 if source < k else 0, n_idle + 1, 0
    nodes.turn[0] = 0
    for cluster in range(k):
        if nodes.least[cluster] < nodes.quotas[cluster] < nodes.most[cluster]:
            nodes.prices[cluster] = nodes.prices[k]  # they differ only by rounding
    return BALANCED


@helper
def _open_spare_edges(graph: Graph, nodes: Nodes, cluster: int) -> None:
    spare, bounds = len(nodes.quotas), graph.edges.bounds
    bounds[cluster, spare] = 0.0 if nodes.quotas[cluster] < nodes.most[cluster] else np.inf
    bounds[spare, cluster] = 0.0 if nodes.quotas[cluster] > nodes.least[cluster] else np.inf


@helper
def _search(graph: Graph, nodes: Nodes, source: int) -> int:
    """Run Dijkstra's search up to a node of negative excess. Return how many it reached, or 0 if no way is finite.

    An edge's bound is made exact before a node is reached by it, so the search goes as if all were exact.
    """
    spare, count, node, distance = len(nodes.quotas), 0, source, 0.0
    for first in range(0, len(nodes.prices), STEP):
        store(nodes.open_prices, first, load(nodes.prices, first, STEP))
        store(nodes.guesses, first, full(np.inf, STEP))
    while True:
        nodes.reached[count], nodes.distances[node] = node, distance
        nodes.open_prices[node] = nodes.guesses[node] = np.inf
        count += 1
        if nodes.excess[node] < 0:
            return count
        distance = _relax(graph.edges.bounds[node], nodes, node)
        while True:
            if not distance < np.inf:
                return 0
            node = _first_at(nodes.guesses, distance)
            if node == spare or nodes.parents[node] == spare:
                break
            nodes.movers[node] = cheapest_row(graph, nodes.parents[node], node)
            if nodes.movers[node] >= 0:
                nodes.losses[node] = graph.edges.bounds[nodes.parents[node], node]
                break
            distance = _guess_again(graph.edges.bounds, nodes, node, count)


@helper
def _relax(bounds: Array, nodes: Nodes, node: int) -> float:
    """Try the edges from a node that was just reached. Return the least guess."""
    nearest, price, distance = full(np.inf, STEP), nodes.prices[node], nodes.distances[node]
    for first in range(0, len(nodes.prices), STEP):
        old = load(nodes.guesses, first, STEP)
        new = maximum(load(bounds, first, STEP) + load(nodes.open_prices, first, STEP) - price, 0.0) + distance
        store(nodes.parents, first, where(new < old, node, load(nodes.parents, first, STEP)))
        new = minimum(new, old)
        store(nodes.guesses, first, new)
        nearest = minimum(new, nearest)
    return least(nearest)


@helper
def _guess_again(bounds: Array, nodes: Nodes, node: int, count: int) -> float:
    """Find the node's best parent again, as its edge's bound rose. Return the least guess of all nodes."""
    nodes.guesses[node] = np.inf
    for i in range(count):
        parent = nodes.reached[i]
        guess = maximum(bounds[parent, node] + nodes.prices[node] - nodes.prices[parent], 0.0) + nodes.distances[parent]
        if guess < nodes.guesses[node]:
            nodes.guesses[node], nodes.parents[node] = guess, parent
    nearest = full(np.inf, STEP)
    for first in range(0, len(nodes.prices), STEP):
        nearest = minimum(load(nodes.guesses, first, STEP), nearest)
    return least(nearest)


@helper
def _first_at(guesses: Array, distance: float) -> int:
    first = 0
    while not bits(load(guesses, first, STEP) == distance):
        first += STEP
    return first + first_bit(bits(load(guesses, first, STEP) == distance))


@helper
def _take_path(nodes: Nodes, count: int) -> int:
    """Raise the prices so that the search's paths have length 0. List the path to its end, and count its edges."""
    end, length = nodes.reached[count - 1], 0
    for i in range(count):
        nodes.prices[nodes.reached[i]] += nodes.distances[end] - nodes.distances[nodes.reached[i]]
    nodes.path[0] = end
    while nodes.path[length] != nodes.reached[0]:
        nodes.path[length + 1] = nodes.parents[nodes.path[length]]
        length += 1
    return length


@helper
def _send(graph: Graph, nodes: Nodes, length: int) -> None:
    """Move as much as every edge of the path can take."""
    spare, path, passing = len(nodes.quotas), nodes.path, -1
    amount = minimum(nodes.excess[path[length]], -nodes.excess[path[0]])
    for i in range(length, 0, -1):
        parent, node, row = path[i], path[i - 1], -1
        if node == spare:
            amount = minimum(nodes.most[parent] - nodes.quotas[parent], amount)
        elif parent == spare:
            amount = minimum(nodes.quotas[node] - nodes.least[node], amount)
        else:
            row = nodes.movers[node]
            if row != passing:  # what has just come can go on, however little of the row was there
                amount = minimum(amount_in(graph.held, row, parent), amount)
        passing = row
    nodes.excess[path[length]] -= amount
    nodes.excess[path[0]] += amount
    for i in range(length, 0, -1):
        parent, node, row = path[i], path[i - 1], nodes.movers[path[i - 1]]
        if node == spare or parent == spare:
            cluster = minimum(node, parent)
            nodes.quotas[cluster] += amount if node == spare else -amount
            _open_spare_edges(graph, nodes, cluster)
        else:
            is_new = amount_in(graph.held, row, node) == 0
            move(graph.held, row, parent, node, amount)
            if is_new:
                welcome(graph, row, node)


@helper
def _has_tied_rows(graph: Graph, nodes: Nodes, length: int) -> bool:
    """Whether the path can take more at the same losses; if so, its movers are renewed.

    That saves searches, and keeps equal rows with weights from being cut into ever smaller parts.
    """
    spare, path, bounds = len(nodes.quotas), nodes.path, graph.edges.bounds
    if nodes.excess[path[length]] == 0 or nodes.excess[path[0]] == 0:
        return False
    for i in range(length):
        parent, node = path[i + 1], path[i]
        if node == spare or parent == spare:
            if bounds[parent, node] > 0:
                return False
            continue
        nodes.movers[node] = -1
        while nodes.movers[node] < 0:
            if bounds[parent, node] > nodes.losses[node]:
                return False
            nodes.movers[node] = cheapest_row(graph, parent, node)
    return True
