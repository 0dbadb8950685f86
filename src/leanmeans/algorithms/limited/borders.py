"""The pass over all rows: it finds each row's cluster at the prices, and a lower bound on the losses along every edge.

Rows are read cluster by cluster, so that a tile's rows share their edges. A row's *slack* at another cluster is how much
more its cost plus the price would be there. Slacks are float32 lower bounds, on the scale of the scores.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.effort import search_cost
from leanmeans.core.arrays import Array, aligned, int64
from leanmeans.rows.interface import INFINITY, ROUNDING, TRUSTED, Centres, Leeway, Rows, Scratch, defined_cost, score_all
from leanmeans.rows.nearest import Ranking, first_lanes
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import TILE
from leanmeans.runtime.threads import Job, PerThread, Task, Team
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
    magnitude,
    maximum,
    minimum,
    multiply_add,
    store,
    take,
    where,
)

_NO_BOUND = -np.finfo(np.float64).max  # finite, so that adding an infinite price gives no NaN
_PRICE_MARGIN = np.float32(32 * ROUNDING)


class Groups(NamedTuple):
    """The rows in the order of their clusters. Each cluster's places start at a whole tile."""

    rows: Array  # uint32, at each place
    slacks: Array  # float32, at each place: the least at any other cluster
    starts: Array  # int64 (k,)
    stops: Array
    newcomers: Array  # where the rows begin that came from another cluster in the last pass

    @staticmethod
    def room_for(n: int, k: int) -> "Groups":
        size = n + (k + 2) * TILE
        return Groups(np.zeros(size, np.uint32), np.zeros(size, np.float32), *np.zeros((3, k), np.int64))


class Prices(NamedTuple):
    exact: Array  # float64
    rough: Array  # float32 (k,): scaled, and rounded down by more than adding a score can round up


class Borders:
    """`bounds` is a table with a line and a column for each cluster, and perhaps more that it leaves alone."""

    def __init__(self, rows: Rows, centres: Centres, bounds: Array, team: Team) -> None:
        n, k = rows.shape[0], len(centres.ids)
        self.groups, self._spare = Groups.room_for(n, k), Groups.room_for(n, k)
        self.prices = Prices(np.zeros(k), np.zeros(k, np.float32))
        self.homes = (np.arange(n) * k // n).astype(np.uint32)  # each row's group; any will do for the first pass
        self._found, self._scale = np.zeros(len(self.groups.rows), np.uint32), rows.margin.scale
        sizes = np.bincount(self.homes, minlength=k)
        _lay_out(self.groups, sizes, sizes)
        self.groups.rows[np.arange(n) + np.repeat(self.groups.starts - (sizes.cumsum() - sizes), sizes)] = np.arange(n)
        job = Job(k, 1, max(n / k, TILE) * search_cost(rows, k))
        scratch = PerThread(lambda: rows.scratch(k)), PerThread(lambda: aligned((k, TILE)))
        self._task = Task(team, _measure, job, rows, centres, self.prices, self._found, bounds, *scratch)

    def place_rows(self, prices: Array) -> None:
        """Group the rows at these prices. The bounds then cover all rows but those that changed group."""
        self.prices.exact[:] = prices
        scaled = np.clip(prices, -2 * TRUSTED / self._scale, 2 * TRUSTED / self._scale) * self._scale
        self.prices.rough[:] = np.where(scaled < -TRUSTED, -np.inf, scaled - 8 * ROUNDING * np.abs(scaled))
        self._task.run(self.groups, False)
        _regroup(self.groups, self._found, self.homes, self._spare)
        self.groups, self._spare = self._spare, self.groups

    def cover_newcomers(self) -> None:
        share = (self.groups.stops - self.groups.newcomers).sum() / len(self.homes)
        job = self._task.job
        self._task.run(self.groups, True, cost=share * job.size * job.item_cost)


@kernel
def _measure(
    queue: Queue,
    rows: Rows,
    centres: Centres,
    prices: Prices,
    found: Array,
    bounds: Array,
    scratch: Scratch,
    least_slacks: Array,
    groups: Groups,
    only_newcomers: bool,
) -> None:
    k, scores, least_slacks = len(centres.ids), known_width(scratch.scores, TILE), known_width(least_slacks, TILE)
    for block in blocks(queue):
        home, stop, are_finite = block.number, groups.stops[block.number], True
        if only_newcomers and groups.newcomers[home] == stop:
            continue
        for other in range(k):
            store(least_slacks, (other, 0), full(INFINITY, TILE))
        for at in range(groups.newcomers[home] & -TILE if only_newcomers else groups.starts[home], stop, TILE):
            leeway = score_all(rows, groups.rows, at, centres, scratch)
            to_slack = _place_tile(rows, centres, prices, groups, at, stop, leeway, scratch)
            labels = load(scratch.label, 0, TILE)
            store(found, at, labels)
            stays = (labels == np.uint32(home)) & (count_from(at, TILE) < np.uint32(stop))
            are_finite &= bits(stays) & ~bits(magnitude(to_slack) < INFINITY) == 0
            to_slack = where(stays, to_slack, INFINITY)
            for other in range(k):
                slack = load(scores, (other, 0), TILE) + to_slack
                store(least_slacks, (other, 0), minimum(slack, load(least_slacks, (other, 0), TILE)))
        for other in range(k):
            gap = np.float64(least(load(least_slacks, (other, 0), TILE))) / rows.margin.scale
            bound = maximum(gap + prices.exact[home] - prices.exact[other], _NO_BOUND) if are_finite else _NO_BOUND
            bounds[home, other] = minimum(bound, bounds[home, other]) if only_newcomers else bound


@helper
def _place_tile(
    rows: Rows, centres: Centres, prices: Prices, groups: Groups, at: int, stop: int, leeway: Leeway, scratch: Scratch
) -> Vector:
    """Add the prices to the scores, and write the labels and slacks. Return what turns a score into a slack."""
    margin, ranking = rows.margin, _rank_with_prices(scratch.scores, prices.rough, rows.margin.shrink)
    store(scratch.label, 0, ranking.position)
    price = take(prices.rough, scratch.label, 0, TILE)
    most_cost = ((ranking.best - price) * margin.stretch + leeway.high) * margin.stretch
    most = where(magnitude(most_cost) + magnitude(price) < TRUSTED, most_cost + price, INFINITY)
    to_slack = leeway.low * margin.shrink - (most + magnitude(price) * _PRICE_MARGIN)
    slack = ranking.second + to_slack
    store(groups.slacks, at, maximum(slack, 0))
    unsure = ~bits(slack > 0) & first_lanes(stop - at)
    while unsure:
        lane = first_bit(unsure)
        unsure &= unsure - 1
        row, shift, cheapest = groups.rows[at + lane], lane_of(to_slack, lane), np.inf
        for centre in range(len(centres.ids)):
            if not scratch.scores[centre, lane] + shift > 0:
                priced = defined_cost(rows, row, centres, centre) + prices.exact[centre]
                if priced < cheapest:
                    scratch.label[lane], cheapest = centre, priced
    return to_slack


@helper
def _rank_with_prices(scores: Array, prices: Array, shrink: np.float32) -> Ranking:
    scores = known_width(scores, TILE)
    best = second = full(INFINITY, TILE)
    position = candidate = full(np.uint32(0), TILE)
    for centre in range(len(prices)):
        score = multiply_add(load(scores, (centre, 0), TILE), shrink, prices[centre])
        store(scores, (centre, 0), score)
        position = where(score < best, candidate, position)
        second = minimum(maximum(best, score), second)
        best = minimum(score, best)
        candidate += 1
    return Ranking(best, second, position)


@helper
def _lay_out(groups: Groups, sizes: Array, n_newcomers: Array) -> None:
    start = 0
    for cluster in range(len(sizes)):
        stop = start + sizes[cluster]
        groups.newcomers[cluster], groups.stops[cluster] = stop - n_newcomers[cluster], stop
        groups.starts[cluster], start = start, (stop + TILE - 1) & -TILE


@kernel
def _regroup(old: Groups, found: Array, homes: Array, new: Groups) -> None:
    """A counting sort that is quick when most rows stay."""
    k, sizes, n_newcomers = len(old.starts), new.stops, new.newcomers
    for home in range(k):
        sizes[home], n_newcomers[home] = old.stops[home] - old.starts[home], 0
    for home in range(k):
        for at in range(old.starts[home], old.stops[home], TILE):
            leavers = ~bits(load(found, at, TILE) == np.uint32(home)) & first_lanes(old.stops[home] - at)
            while leavers:
                label = found[at + first_bit(leavers)]
                leavers &= leavers - 1
                sizes[home] -= 1
                sizes[label] += 1
                n_newcomers[label] += 1
    _lay_out(new, sizes, n_newcomers)
    cursors = old.newcomers
    for home in range(k):
        cursors[home] = new.newcomers[home]
    for home in range(k):
        kept = new.starts[home]
        for place in range(old.starts[home], old.stops[home]):
            row, label = old.rows[place], int64(found[place])
            if label == home:
                new.rows[kept], new.slacks[kept] = row, old.slacks[place]
                kept += 1
            else:
                new.rows[cursors[label]], homes[row] = row, label
                cursors[label] += 1
