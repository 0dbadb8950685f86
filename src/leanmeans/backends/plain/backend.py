"""The `Backend` in NumPy, and how long it takes."""

import math
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from leanmeans.backends.in_process import InProcessBackend
from leanmeans.backends.plain.arithmetic import as_cost, costs_between, in_order, pieces, squares_of, total_of
from leanmeans.backends.plain.dataset import PlainDataset, PlainInput
from leanmeans.backends.plain.search import Search
from leanmeans.backends.plain.silhouette import mean_distances
from leanmeans.core.arrays import Array, is_sparse
from leanmeans.core.interfaces import Purpose
from leanmeans.core.metrics import Metric

# Seconds that each of these takes on a middling processor.
_A_CALL, _A_ROUND, _AN_ITERATION = 2e-4, 1e-4, 2.5e-4
_A_ROW, _A_SCORE, _A_PRODUCT, _A_DIFFERENCE, _A_SUMMED_VALUE = 1.5e-8, 2e-9, 5e-11, 5e-9, 5e-8


def can_serve(values: Any, metric: Metric) -> bool:
    return metric.cost in ("euclidean", "incomplete") and not is_sparse(values)


def expected_seconds(shape: tuple[int, int], purpose: Purpose) -> float:
    (n, d), k = shape, purpose.k
    a_pass, a_search = n * d * _A_DIFFERENCE, n * (_A_ROW + k * (_A_SCORE + d * _A_PRODUCT))
    if purpose.task == "batches":
        return 10 * _AN_ITERATION + purpose.n_runs * (a_search + 2 * a_pass + n * d * _A_SUMMED_VALUE)
    if purpose.task not in ("fit", "many"):
        return _A_CALL + k * d * _A_DIFFERENCE + (k * a_pass if purpose.task == "distances" else a_pass + a_search)
    n_iter = min(purpose.max_iter, 5 + math.sqrt(n) / 3) if k > 1 else 2  # as on rows with little structure
    seeding = 0 if purpose.seeding in (None, "random") else k * (_A_ROUND + a_pass + 4 * n * _A_ROW)
    if purpose.seeding == "optimal":
        seeding, n_iter = k * math.log2(n + 1) * (_A_ROUND + 2 * n * _A_ROW), 1
    return purpose.n_runs * (seeding + n * d * _A_SUMMED_VALUE + n_iter * (_AN_ITERATION + a_search + a_pass / 3))


class PlainBackend(InProcessBackend[PlainInput]):
    def dataset(self, values: Array, weights: Array | None, purpose: Purpose) -> AbstractContextManager[PlainDataset]:
        return nullcontext(PlainDataset(values, weights, self.n_threads, purpose.metric))

    mean_distances = staticmethod(mean_distances)

    def check_input(self, values: Array, weights: Array | None, metric: Metric) -> PlainInput:
        checked = PlainInput(values, weights, metric, self.first_row)
        if not (metric.nan.allows_nan or np.isfinite(checked.values.sum())):
            checked.refuse_bad_values()
        return checked

    def find_labels(self, checked: PlainInput, centres: Array) -> Array:
        centres = checked.comparable(centres)
        labels, are_finite = Search(checked.values, self.n_threads).nearest(centres)
        if not are_finite:
            checked.refuse_infinite_costs()
        return labels.astype(np.int32)

    def find_inertia(self, checked: PlainInput, centres: Array) -> float:
        labels = self.find_labels(checked, centres)
        costs = costs_between(checked.values, None, checked.comparable(centres), labels, as_cost)
        return total_of(costs, checked.weights, centres.shape[1])

    def find_distances(self, checked: PlainInput, centres: Array, out: Array) -> None:
        centres = checked.comparable(centres)
        for piece in pieces(len(out), centres.size):
            squares = squares_of(checked.values[piece, None] - centres).reshape(-1, centres.shape[1])
            out[piece] = np.sqrt(in_order(squares)).reshape(-1, len(centres))

    def find_leaves(self, checked: PlainInput, centres: Array, children: Array) -> Array:
        centres, nodes = checked.comparable(centres), np.zeros(len(checked.values), np.intp)
        while len(rows := np.flatnonzero(children[nodes, 0])):
            first, second = np.sort(children[nodes[rows]], axis=1).T
            costs = [costs_between(checked.values, rows, centres, child, in_order) for child in (first, second)]
            if not np.minimum(*costs).max() < np.inf:
                checked.refuse_infinite_costs()
            nodes[rows] = np.where(costs[1] < costs[0], second, first)
        return nodes
