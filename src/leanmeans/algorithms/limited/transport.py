"""Solves the assignment within limits again and again as the centres move, each time from the last prices."""

import math

import numpy as np

from leanmeans.algorithms.limited.borders import Borders
from leanmeans.algorithms.limited.edges import Edges, Graph
from leanmeans.algorithms.limited.holdings import Holdings
from leanmeans.algorithms.limited.paths import OVERFLOWED, PAUSED, Nodes, balance
from leanmeans.core.arrays import UNWEIGHTED
from leanmeans.core.limits import Limits
from leanmeans.core.progress import watcher
from leanmeans.rows.interface import Centres
from leanmeans.rows.kernels.costs import total_cost
from leanmeans.rows.kinds.euclidean import EuclideanRows
from leanmeans.runtime.threads import Team

_STRIDE = 6  # a sample has one row in so many
_LEAST_SAMPLED = 4  # rows for each cluster
_SAFE_SPREAD = 16  # of the prices, as a multiple of the whole cost
_BETWEEN_INTERRUPTS = 1e8  # cycles


class Transport:
    """The solver. `centres` change in place. After `solve`, `labels` is optimal but for making split rows whole."""

    def __init__(self, rows: EuclideanRows, centres: Centres, limits: Limits, team: Team) -> None:
        (n, d), k = rows.shape, len(centres.ids)
        self._rows, self._centres, self._limits, self._team = rows, centres, limits, team
        self._edges, self._nodes = Edges.room_for(n, d, k), Nodes.within(limits.least, limits.most)
        self._borders = Borders(rows, centres, team)
        self._held = Holdings.room_for(self._borders.homes, limits.amounts, k)
        self.labels, self.prices = self._held.labels, self._nodes.prices[: k + 1]
        self._sample: Transport | None = None
        self._worth_a_sample = _worth_a_sample(limits, n, k)

    @property
    def n_distances(self) -> int:
        """The number of distances computed in all passes so far."""
        return self._borders.n_distances + (self._sample.n_distances if self._sample else 0)

    def solve(self) -> bool:
        """Assign the rows to the current centres. Return whether no row had to be split."""
        self._solve_from_prices(may_sample=True)
        if self._prices_swamp_the_costs():
            self.prices[:] = 0
            self._solve_from_prices(may_sample=False)
        return not self._held.n_parts[0]

    def _prices_swamp_the_costs(self) -> bool:
        """A start that sent rows to a remote cluster leaves huge prices, which wipe out the digits of the other costs.

        From zero, prices never spread by more than the optimum's whole cost. A few rows usually show that all is well.
        """
        rows, spread = self._rows, np.ptp(self.prices) / _SAFE_SPREAD
        few = slice(None, None, 1 + rows.shape[0] // 16)
        if spread <= np.square(rows.values[few] - self._centres.exact[self.labels[few]]).sum():
            return False
        return bool(spread > total_cost(rows, UNWEIGHTED, self._centres, self.labels, self._team))

    def _solve_from_prices(self, may_sample: bool) -> None:
        excess = self._place_rows()
        if may_sample and excess > self._worth_a_sample:
            self._borders.forget()
            self._take_prices_from_a_sample()
            excess = self._place_rows()
        self._held.send_home()
        self._move_rows(excess)
        if self._held.n_parts[0]:
            self._held.join_parts()

    def _place_rows(self) -> int:
        borders, prices, k = self._borders, self.prices, len(self._limits.least)
        prices -= np.partition(prices, k // 2)[k // 2]  # only their differences count, and small ones keep more digits
        borders.place_rows(prices[:k])
        is_weighted = len(self._limits.amounts)
        sizes = self._limits.sizes(borders.homes) if is_weighted else borders.groups.stops - borders.groups.starts
        return self._nodes.set_quotas(sizes)

    def _take_prices_from_a_sample(self) -> None:
        if self._sample is None:
            rows, count = self._rows, self._rows.shape[0] // _STRIDE
            chosen = np.arange(count) * _STRIDE + np.random.RandomState(0).randint(_STRIDE, size=count)
            sample = rows.holding(np.ascontiguousarray(rows.values[chosen]))
            self._sample = Transport(sample, self._centres, self._limits.for_sample(chosen), self._team)
        self._sample.prices[:] = self.prices
        self._sample._solve_from_prices(may_sample=True)
        self.prices[:] = self._sample.prices

    def _move_rows(self, excess: int) -> None:
        borders, edges, (k, d) = self._borders, self._edges, self._centres.exact.shape
        borders.cover_newcomers()
        if excess:
            edges.begin(borders.extents.bounds, self._centres)
        most_steps = int(_BETWEEN_INTERRUPTS / (k * (d + 4) + 100 * d))
        while excess:
            marking = borders.prices.exact, borders.extents.nearness
            graph = Graph(self._rows, self._centres, borders.groups, *marking, self._held, edges)
            outcome = balance(graph, self._nodes, most_steps)
            if outcome == OVERFLOWED:
                raise ValueError("The costs of moving rows between clusters overflow float64. Scale X down.")
            if outcome != PAUSED:
                return
            watcher.progress.within_step(1 - np.maximum(self._nodes.excess, 0).sum() / excess)
            self._held = self._held.with_room()


def _worth_a_sample(limits: Limits, n: int, k: int) -> float:
    """The excess above which it pays to find the prices on a sample first.

    Each row of excess takes a path. A sample's prices leave only sampling noise, which grows as the root of a size.
    """
    if n < _STRIDE * _LEAST_SAMPLED * k:
        return math.inf
    amounts = limits.amounts.astype(np.float64)
    squares = math.fsum(amounts * amounts) if len(amounts) else n
    return 0.7 * math.sqrt(_STRIDE * k * squares)
