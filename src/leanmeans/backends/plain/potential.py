"""A seeding's state in NumPy: a `Potential` that keeps each row's cost at the nearest point chosen so far."""

import numpy as np

from leanmeans.backends.plain.arithmetic import as_cost, costs_between
from leanmeans.backends.plain.search import Search
from leanmeans.core.arrays import Array
from leanmeans.core.interfaces import TIED, Estimate, first_farthest


class PlainPotential:
    def __init__(self, search: Search, weights: Array) -> None:
        n = len(search.values)
        self._search, self._weights = search, weights if len(weights) else np.ones(n)
        self._costs, self._owners, self._n_chosen = np.ones(n), np.zeros(n, np.intp), 0

    def draw(self, fractions: Array) -> Array:
        masses = self._weights * self._costs
        running = np.cumsum(masses)
        if not running[-1] > 0:
            return np.full(len(fractions), -1)
        last = len(masses) - 1 - int(np.argmax(masses[::-1] > 0))
        return np.minimum(np.searchsorted(running, fractions * running[-1], "right"), last)

    def retire(self, rows: Array) -> None:
        self._costs[rows] = 0

    def estimate(self, candidates: Array) -> Estimate:
        self._candidates, gains, error = candidates, np.zeros(len(candidates)), 0.0
        for piece, scores, norms in self._search.scores(candidates) if self._n_chosen else ():
            savings = np.subtract(self._costs[piece] - norms, scores, out=scores).clip(min=0)
            gains += np.einsum("ij,j->i", savings, self._weights[piece])
            error += float(np.sum(self._search.error(norms, self._costs[piece]) * self._weights[piece]))
        error += 1e-8 * gains.max()  # for rounding in the sums, and for ties
        return Estimate(gains + error, 2 * error)

    def gain(self, candidate: int) -> float:
        return float(np.sum((self._costs - self._costs_at(candidate)).clip(min=0) * self._weights))

    def choose(self, candidate: int) -> None:
        costs = self._costs_at(candidate)
        self._costs = np.minimum(costs, self._costs) if self._n_chosen else costs
        self._n_chosen += 1

    def absorb(self, points: Array) -> None:
        labels = self._search.nearest(points)[0]
        costs = costs_between(self._search.values, None, points, labels, as_cost)
        nearer = costs < (self._costs * (1 - TIED) if self._n_chosen else np.inf)
        self._costs[nearer], self._owners[nearer] = costs[nearer], labels[nearer] + self._n_chosen
        self._n_chosen += len(points)

    def masses(self) -> Array:
        return np.bincount(self._owners, self._weights, self._n_chosen)

    def farthest(self) -> tuple[int, float]:
        return first_farthest(self._costs, self._weights)

    def _costs_at(self, candidate: int) -> Array:
        return costs_between(self._search.values, None, self._candidates[candidate], None, _in_any_order)


def _in_any_order(squares: Array) -> Array:
    return np.einsum("ij->i", squares)
