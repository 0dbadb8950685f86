"""Checked input and an `InProcessDataset`, in NumPy."""

import numpy as np

from leanmeans.backends.checked_input import CheckedInput
from leanmeans.backends.in_process import InProcessData
from leanmeans.backends.plain.arithmetic import as_cost, costs_between, pieces, slices_of, total_of
from leanmeans.backends.plain.assigner import PlainAssigner
from leanmeans.backends.plain.last_runs import next_layer
from leanmeans.backends.plain.means import PlainMover
from leanmeans.backends.plain.potential import PlainPotential
from leanmeans.backends.plain.search import Search
from leanmeans.core.algorithm import Algorithm
from leanmeans.core.arrays import UNWEIGHTED, Array
from leanmeans.core.directions import unit_rows
from leanmeans.core.interfaces import Assigner, Batch
from leanmeans.core.means import blend
from leanmeans.core.metrics import Metric
from leanmeans.core.missing import REFUSE_NAN, NanPolicy
from leanmeans.core.summary import Ranges


class PlainInput(CheckedInput):
    def survey(self, values: Array, nan: NanPolicy = REFUSE_NAN) -> tuple[Ranges, None]:
        found = [Ranges(*np.repeat([[np.inf], [-np.inf], [np.inf]], values.shape[1], axis=1))]
        for piece in pieces(*values.shape):
            columns = values[piece].T.astype(np.float64, order="C")
            sizes = np.abs(columns)
            bits = sizes.view(np.int64)
            resolution = np.where(sizes > 0, sizes - (bits & (bits - 1)).view(np.float64), np.inf)
            high = np.where(np.isnan(columns), nan.nan_as_highest, columns).max(axis=1)
            low = np.fmin.reduce(columns, axis=1, initial=np.inf)
            found = [Ranges.merge([*found, Ranges(low, high, resolution.min(axis=1))])]
        return found[0], None

    def find_directions(self, out: Array) -> Array:
        aimed = np.empty(len(out), bool)
        for piece in pieces(*out.shape):
            out[piece], aimed[piece] = unit_rows(self.values[piece], self.metric.centres_rows)
        return aimed


class PlainDataset(InProcessData[PlainInput]):
    def __init__(self, values: Array, weights: Array | None, n_threads: int | None, metric: Metric) -> None:
        self._n_threads = n_threads
        super().__init__(PlainInput(values, weights, metric))

    def _adopt(self, checked: PlainInput) -> None:
        super()._adopt(checked)
        self._search = Search(self.values, self._n_threads)

    def sum_moments(self) -> Array:
        grids = self.summary.moment_grids()[..., : self.summary.d]
        moments = np.zeros((3, *grids.shape[1:]))
        for piece in pieces(*self.values.shape):
            differences = self.values[piece] - self.summary.reference
            moments[2, 0] += np.isnan(differences).sum(axis=0)
            differences = np.nan_to_num(differences)
            moments[:2] += [
                slices_of(each, grid).sum(axis=0)
                for each, grid in zip((differences, differences**2), grids, strict=True)
            ]
        return moments

    def fetch(self, rows: Array) -> Array:
        return self.values[rows].astype(np.float64, order="C")

    def alike(self, points: Array, weights: Array | None) -> "PlainDataset":
        return PlainDataset(points, weights, self._n_threads, self.summary.metric)

    def potential(self, n_candidates: int, k: int) -> PlainPotential:
        return PlainPotential(self._search, self.weights)

    greedy_potential = potential

    def check(self, k: int, algorithm: Algorithm) -> None:
        algorithm.check(self.summary.metric, False, k)

    def assigner(self, k: int, algorithm: Algorithm) -> PlainAssigner:
        return PlainAssigner(self._search, self.weights, self.summary.grid, k, self.summary.metric.nan)

    def mover(self, centres: Array, assigner: Assigner) -> PlainMover:
        return PlainMover(centres, self.summary)

    def costs(self, centres: Array, labels: Array) -> Array:
        return costs_between(self.values, None, centres, labels, as_cost)

    def runners_up(self, centres: Array, labels: Array) -> Array:
        return self._search.nearest(centres, barred=labels)[0]

    def nearest(self, centres: Array, costs: Array | None = None) -> tuple[Array, float]:
        labels = self._search.nearest(centres)[0]
        found = costs_between(self.values, None, centres, labels, as_cost)
        if costs is not None:
            costs[:] = found
        return labels.astype(np.int32), total_of(found, self.weights, self.summary.d)

    def batches(self, size: int, k: int) -> "PlainBatches":
        return PlainBatches(self.values, self.summary.batch_grid(size), self._n_threads)

    next_layer = staticmethod(next_layer)


class PlainBatches:
    def __init__(self, values: Array, grid: Array, n_threads: int | None) -> None:
        self._values, self._grid, self._n_threads = values, grid, n_threads

    def assign(self, rows: Array, centres: Array) -> Batch:
        values, centres = self._values[rows], centres.astype(np.float64)
        assigner = PlainAssigner(Search(values, self._n_threads), UNWEIGHTED, self._grid, len(centres))
        sums, labels = assigner.assign(centres).sums, assigner.labels()
        return Batch(sums.sum(axis=1), labels, costs_between(values, None, centres, labels, as_cost))

    blend = staticmethod(blend)
