"""Brings whole rows with weights back within the limits. That is as hard as bin packing, so this search can fail.

A cluster's *breach* is how far its size is outside its limits. Such a cluster gives a row to a neighbour, takes one,
or swaps two. If that breaks the neighbour's limits, the neighbour does the same with the next, and so on. The cheapest
such chain is found as by Dijkstra's search, with costs that include the prices, so that none is negative.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, int64
from leanmeans.core.limits import Limits
from leanmeans.rows.interface import Centres, Rows, cost
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.vector import maximum, minimum

_NEIGHBOURS = 8
_FEW_ROWS, _MANY_ROWS = 12, 64  # the nearest to the border on each side of an edge, among which exchanges are sought
_FAIR_CURE = 0.1
_PARENT, _CLUSTER, _GIVEN, _TAKEN, _NET = range(5)  # an exchange: its two clusters, its rows or -1, and what it moves
_NONE = -1


class Search(NamedTuple):
    limits: Limits
    prices: Array
    labels: Array
    sizes: Array
    members: Array  # the rows by cluster, when this round began
    starts: Array  # (k + 1,)
    neighbours: Array  # (k, k): the nearest first
    n_first: int  # how many of them the chain's first cluster tries
    least_cure: float  # a chain must mend more than this share of the breach
    offers: Array  # (2, many): no row, and then the rows nearest to the border, from each side of an edge
    slacks: Array  # how much more cost plus price each would have on the other side
    costs: Array  # (k + 1,): of the cheapest chain to each cluster; last, of the cheapest that is complete
    exchanges: Array  # (k + 1, 5): the last of each of those chains
    is_reached: Array


def repair(rows: Rows, centres: Centres, limits: Limits, prices: Array, labels: Array) -> None:
    """Change the labels so as to leave as little breach as can be found."""
    k, sizes, is_thorough = len(prices), limits.sizes(labels), False
    neighbours = _neighbours(centres.exact, prices)
    while len(broken := np.flatnonzero(limits.breaches(sizes))):
        members = np.argsort(labels, kind="stable")
        groups = members, np.searchsorted(labels[members], np.arange(k + 1))
        n_first, cure, n_offers = (k, 0.0, _MANY_ROWS) if is_thorough else (min(_NEIGHBOURS, k), _FAIR_CURE, _FEW_ROWS)
        offers = np.empty((2, n_offers + 1), np.int64), np.empty((2, n_offers + 1))
        chains = np.empty(k + 1), np.empty((k + 1, 5), np.int64), np.empty(k, np.uint8)
        search = Search(limits, prices, labels, sizes, *groups, neighbours, n_first, cure, *offers, *chains)
        has_gained = False
        for cluster in broken.tolist():
            while _mend(rows, centres, search, cluster):
                has_gained = True
        if is_thorough and not has_gained:
            return
        is_thorough = not has_gained


def _neighbours(centres: Array, prices: Array) -> Array:
    """Order all clusters, for each cluster, by the distance from its centre to their common border."""
    squares = np.array([np.square(centres - centre).sum(axis=1) for centre in centres])
    with np.errstate(all="ignore"):
        distances = np.where(squares > 0, (squares + prices - prices[:, None]) / np.sqrt(squares), -np.inf)
    return np.argsort(distances, axis=1, kind="stable")


@kernel
def _mend(rows: Rows, centres: Centres, search: Search, source: int) -> bool:
    """Make the cheapest chain that lessens this cluster's breach and adds to no other, if there is one."""
    k, costs, exchanges = len(search.sizes), search.costs, search.exchanges
    if _breach(search, source, 0) == 0:
        return False
    for cluster in range(k):
        costs[cluster], search.is_reached[cluster] = np.inf, 0
    costs[k], costs[source], cluster = np.inf, 0.0, source
    exchanges[source, _PARENT], exchanges[source, _TAKEN], exchanges[source, _NET] = _NONE, _NONE, 0
    while cluster != k:
        search.is_reached[cluster] = 1
        for i in range(search.n_first if cluster == source else minimum(_NEIGHBOURS, k)):
            if not search.is_reached[search.neighbours[cluster, i]]:
                _try_exchanges(rows, centres, search, cluster, search.neighbours[cluster, i])
        cluster = k
        for other in range(k):
            if not search.is_reached[other] and costs[other] < costs[cluster]:
                cluster = other
    if costs[k] == np.inf:
        return False
    while cluster != source:
        exchange = exchanges[cluster]
        search.sizes[exchange[_PARENT]] -= exchange[_NET]
        search.sizes[exchange[_CLUSTER]] += exchange[_NET]
        if exchange[_GIVEN] != _NONE:
            search.labels[exchange[_GIVEN]] = exchange[_CLUSTER]
        if exchange[_TAKEN] != _NONE:
            search.labels[exchange[_TAKEN]] = exchange[_PARENT]
        cluster = exchange[_PARENT]
    return True


@helper
def _breach(search: Search, cluster: int, change: int) -> int:
    size = search.sizes[cluster] + change
    return maximum(maximum(size - search.limits.most[cluster], search.limits.least[cluster] - size), 0)


@helper
def _try_exchanges(rows: Rows, centres: Centres, search: Search, cluster: int, other: int) -> None:
    k, costs, amounts, last = len(search.sizes), search.costs, search.limits.amounts, search.exchanges[cluster]
    n_given = _list_offers(rows, centres, search, 0, cluster, other, last[_TAKEN])
    n_taken = _list_offers(rows, centres, search, 1, other, cluster, _NONE)
    breach, is_first = _breach(search, cluster, 0), last[_PARENT] == _NONE
    least_gain = 1 + int64(breach * search.least_cure) if is_first else 0
    unit = 1 / search.limits.total  # so that no product overflows
    for i in range(n_given):
        for j in range(n_taken):
            given, taken = search.offers[0, i], search.offers[1, j]
            out, back = amounts[given] if i else 0, amounts[taken] if j else 0
            net, paid = out - back, search.slacks[0, i] * (out * unit) + search.slacks[1, j] * (back * unit)
            gain = breach - _breach(search, cluster, last[_NET] - net)
            if gain < least_gain or costs[cluster] + paid >= costs[k]:
                continue
            total = paid * (breach / gain) if is_first else costs[cluster] + paid  # a partial cure must be repeated
            end = k if _breach(search, other, net) <= _breach(search, other, 0) else other
            if total < costs[end]:
                exchange, costs[end] = search.exchanges[end], total
                exchange[_PARENT], exchange[_CLUSTER], exchange[_NET] = cluster, other, net
                exchange[_GIVEN], exchange[_TAKEN] = given, taken


@helper
def _list_offers(rows: Rows, centres: Centres, search: Search, side: int, source: int, target: int, barred: int) -> int:
    """Sort the source's rows with the least slack into one side's offers. Return how many offers that makes."""
    offers, slacks, count = search.offers[side], search.slacks[side], 1
    offers[0], slacks[0] = _NONE, 0.0
    for place in range(search.starts[source], search.starts[source + 1]):
        row = search.members[place]
        if search.labels[row] != source or row == barred or search.limits.amounts[row] == 0:
            continue
        loss = cost(rows, row, centres, target) - cost(rows, row, centres, source)
        slack = maximum(loss + search.prices[target] - search.prices[source], 0.0)
        if count == len(offers) and not slack < slacks[count - 1]:
            continue
        count = minimum(count + 1, len(offers))
        seat = count - 1
        while slacks[seat - 1] > slack:
            offers[seat], slacks[seat] = offers[seat - 1], slacks[seat - 1]
            seat -= 1
        offers[seat], slacks[seat] = row, slack
    return count
