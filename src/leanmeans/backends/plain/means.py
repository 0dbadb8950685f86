"""Moves centres to their clusters' means in NumPy, with the arithmetic of `backends/local/means.py` step for step."""

import numpy as np

from leanmeans.backends.plain.arithmetic import by_lanes, folded, move_rows, product_error
from leanmeans.core.arrays import Array
from leanmeans.core.grids import WIDTH
from leanmeans.core.interfaces import FarRows
from leanmeans.core.means import MeanMover


class PlainMover(MeanMover):
    def divide(self, sums: Array) -> int:
        means, d = self.means, self.old.shape[1]
        width = means.old.shape[1]
        high, low = _joined(sums[:, :, :width])
        is_filled = high[:, d] > 0
        weight = np.where(is_filled, high[:, d], 1)[:, None]
        held, held_rest = _joined(self.summary.metric.nan.weight_present(sums, d))
        divisor = np.where(held > 0, held, 1)
        mean = high / divisor
        correction = ((high - mean * held) - product_error(mean, held) + low - mean * held_rest) / divisor
        mean, correction = np.where(held > 0, mean, means.old), np.where(held > 0, correction, 0)
        to_old, to_reference = (mean - means.old) + correction, (mean - means.reference) + correction
        new, moves = mean + correction, is_filled
        if means.on_sphere:
            norms = np.sqrt(_total(np.square(mean[:, :d])))
            new[:, :d] /= norms[:, None]
            moves = is_filled & (norms > 1e-100)
        if means.is_float32:
            new = new.astype(np.float32)
        means.new[:] = np.where(moves[:, None], new, means.old)
        means.measures[0] = _total(np.square(means.new - means.old))
        means.measures[1] = np.where(
            is_filled, weight[:, 0] * _total((to_old * to_old - to_reference * to_reference) * (held / weight)), 0
        )
        means.weights[:] = high[:, d] + low[:, d]
        return len(is_filled) - int(np.count_nonzero(is_filled))

    def move_rows(self, sums: Array, far: FarRows, targets: Array) -> None:
        points = self.summary.metric.nan.summands(far.values)
        move_rows(points, far.weights, self.summary.grid, sums, far.labels, targets)


def _joined(sums: Array) -> tuple[Array, Array]:
    high, low = sums[:, 0], np.zeros_like(sums[:, 0])
    for level in range(1, sums.shape[1]):
        joined = high + sums[:, level]
        taken = joined - high
        high, low = joined, low + ((high - (joined - taken)) + (sums[:, level] - taken))
    return high, low


def _total(terms: Array) -> Array:
    return folded(by_lanes(terms, WIDTH))[:, 0]
