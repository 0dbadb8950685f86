"""One pass over all rows finds each one's cluster at the current prices, and bounds the losses on every edge.

A row's *slack* at another cluster is how much more its cost plus the price would be there. The row is *near* that
border if the slack is within its group's `nearness`. The bounds carry over to the next pass, less what the centres'
steps could take from them, so that a group is scored only against the centres that one of its rows could be near.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.effort import search_cost
from leanmeans.algorithms.limited.groups import MARK_BITS, Groups, regroup
from leanmeans.algorithms.limited.pricing import Prices, place_tile
from leanmeans.core.arrays import Array, aligned
from leanmeans.rows.interface import INFINITY, Centres, Scratch
from leanmeans.rows.kinds.euclidean import EuclideanRows
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import PANEL, TILE
from leanmeans.runtime.threads import Job, PerThread, Task, Team
from leanmeans.runtime.vector import (
    bits,
    count_from,
    full,
    greatest,
    known_width,
    least,
    load,
    magnitude,
    maximum,
    minimum,
    root,
    store,
    total,
    where,
)

_NO_BOUND = -np.finfo(np.float64).max  # finite, so that adding an infinite price gives no NaN
_NEAR = 0.3  # of a group's mean slack at the second best cluster
_ROUNDING = 1e-9  # far more than float64 loses in carrying a bound over


class Extents(NamedTuple):
    """What is known of each *group*: the rows that the last pass placed in one cluster."""

    bounds: Array  # (k, k): at most the least loss on each edge
    radii: Array  # at least the distance of each row from its centre
    steps: Array  # at least how far the centre has moved since
    nearness: Array
    next_nearness: Array


class Borders:
    def __init__(self, rows: EuclideanRows, centres: Centres, team: Team) -> None:
        n, k = rows.shape[0], len(centres.ids)
        self.groups, self.homes = Groups.arbitrary(n, k)
        self._spare, self._labels = Groups(*map(np.zeros_like, self.groups)), np.zeros_like(self.groups.rows)
        self.prices = Prices(np.zeros(k), np.zeros(k, np.float32))
        self.extents = Extents(np.zeros((k, k)), *np.full((4, k), np.inf))
        self._centres, self._last_centres, self._scale = centres.exact, np.zeros_like(centres.exact), rows.margin.scale
        job = Job(k, 1, max(n / k, TILE) * search_cost(rows, k))
        scratch = PerThread(lambda: rows.scratch(k)), PerThread(lambda: aligned((k, TILE)))
        self._task = Task(team, _measure, job, rows, centres, self.prices, self.extents, self._labels, *scratch)
        self.n_distances = 0

    def place_rows(self, prices: Array) -> None:
        """Group the rows at these prices. Bounds and marks then cover all rows but those that changed group."""
        extents, moves = self.extents, self._centres - self._last_centres
        extents.steps[:] = np.sqrt(np.einsum("ij,ij->i", moves, moves)) * (1 + _ROUNDING) + 1e-150  # squares underflow
        extents.nearness[:], self._last_centres[:] = extents.next_nearness, self._centres
        self.prices.set(prices, self._scale)
        self.n_distances += sum(self._task.run(self.groups, False))
        np.minimum(extents.nearness, extents.next_nearness, out=extents.nearness)
        regroup(self.groups, self._labels, self.homes, self._spare)
        self.groups, self._spare = self._spare, self.groups

    def forget(self) -> None:
        """Drop the bounds. This replaces `cover_newcomers` when the next pass will be at very different prices."""
        self.extents.radii[:] = np.inf

    def cover_newcomers(self) -> None:
        counts, job = self.groups.stops - self.groups.newcomers, self._task.job
        share = (counts.sum() + TILE * np.count_nonzero(counts) / 2) / len(self.homes)
        self.n_distances += sum(self._task.run(self.groups, True, cost=share * job.size * job.item_cost))


@kernel
def _measure(
    queue: Queue,
    rows: EuclideanRows,
    centres: Centres,
    prices: Prices,
    extents: Extents,
    labels: Array,
    scratch: Scratch,
    least_slacks: Array,
    groups: Groups,
    only_newcomers: bool,
) -> int:
    scores, least_slacks = known_width(scratch.scores, TILE), known_width(least_slacks, TILE)
    scale, listed, n_distances = rows.margin.scale, scratch.candidates, 0
    for block in blocks(queue):
        home, stop = block.number, groups.stops[block.number]
        start = groups.newcomers[home] if only_newcomers else groups.starts[home]
        if only_newcomers and start == stop:
            continue
        count = _list_centres(extents, prices.exact, home, only_newcomers, listed)
        for i in range(count):
            store(least_slacks, (i, 0), full(INFINITY, TILE))
        near, are_finite = np.float32(extents.nearness[home] * scale * (1 + 1e-6)), True
        most, gaps = full(-INFINITY, TILE), full(np.float32(0), TILE)
        for at in range(start, stop, TILE):
            placed = place_tile(rows, centres, prices, groups.rows, at, stop, count, scratch)
            store(labels, at, load(scratch.label, 0, TILE))
            stays = (load(scratch.label, 0, TILE) == np.uint32(home)) & (count_from(0, TILE) < np.uint32(stop - at))
            are_finite &= bits(stays) & ~bits(magnitude(placed.to_slack) < INFINITY) == 0
            most = maximum(where(stays, placed.most, -INFINITY), most)
            gaps += where((count_from(0, TILE) < np.uint32(stop - at)) & (placed.gap < INFINITY), placed.gap, 0)
            to_slack, marks = where(stays, placed.to_slack, INFINITY), full(np.uint32(0), TILE)
            for i in range(1, count):
                slack = load(scores, (i, 0), TILE) + to_slack
                store(least_slacks, (i, 0), minimum(slack, load(least_slacks, (i, 0), TILE)))
                marks = where(slack > near, marks, marks | np.uint32(1 << (listed[i] & (MARK_BITS - 1))))
            store(groups.marks, at, marks)
        for i in range(1, count):
            slack_in_all = np.float64(least(load(least_slacks, (i, 0), TILE))) / scale if are_finite else -np.inf
            bound = maximum(slack_in_all + prices.exact[home] - prices.exact[listed[i]], _NO_BOUND)
            bounds = extents.bounds[home]
            bounds[listed[i]] = minimum(bound, bounds[listed[i]]) if only_newcomers else bound
        radius = root(maximum(np.float64(greatest(most)) / scale - prices.exact[home], 0.0))
        extents.radii[home] = maximum(radius, extents.radii[home]) if only_newcomers else radius
        if 2 * (stop - start) > stop - groups.starts[home]:
            extents.next_nearness[home] = _NEAR * np.float64(total(gaps)) / (stop - start) / scale
        n_distances += count * (stop - start)
    return n_distances


@helper
def _list_centres(extents: Extents, prices: Array, home: int, is_all: bool, listed: Array) -> int:
    """List the group's own centre, and those that one of its rows could be near. Update the bounds of the others.

    A row at distance r from its centre, with loss L, is at sqrt(L + r^2) from the other. The steps take most from the
    loss if r is the radius.
    """
    bounds, radius, count = extents.bounds[home], extents.radii[home], 1
    most_cost = (radius + extents.steps[home]) * (radius + extents.steps[home]) * (1 + _ROUNDING)
    threshold = extents.nearness[home] + prices[home] + magnitude(prices[home]) * _ROUNDING
    listed[0] = home
    for other in range(len(bounds)):
        is_far = False
        if not is_all:
            distance = maximum(root(maximum(bounds[other] + radius * radius, 0.0)) - extents.steps[other], 0.0)
            bounds[other] = maximum(distance * distance * (1 - _ROUNDING) - most_cost, _NO_BOUND)
            is_far = bounds[other] + prices[other] > threshold
        listed[count] = other
        count += (other != home) & (not is_far)
    for i in range(PANEL):
        listed[count + i] = home
    return count
