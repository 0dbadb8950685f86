"""Decides whether a shard's rows suit a *sketch* (a 16-bit copy), and keeps the centres' sketch up to date."""

import math

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.rows.copies.sketch import Lattice, Rounding, Sketch, sketch_bytes
from leanmeans.rows.interface import SAFE_COST
from leanmeans.rows.kinds.euclidean import EuclideanRows
from leanmeans.rows.shard import Shard

_SAMPLE = 9
_MOST_BLUR = 1e-3  # as a share of a typical length; with more, a sketch leaves too many rows in doubt


def may_sketch(shard: Shard) -> bool:
    n, d = shard.rows.shape
    if not isinstance(shard.rows, EuclideanRows) or shard.ranges is None or d >= 2**16:
        return False
    is_in_range = float((shard.ranges.high - shard.ranges.low).max()) * float(shard.rows.unit) < math.sqrt(SAFE_COST)
    return is_in_range and shard.may_copy and (Sketch in shard.copies or shard.memory.fits(sketch_bytes(n, d)))


def sample_costs(shard: Shard, centres: Array) -> Array:
    """The costs of a few Euclidean rows at all centres, each row's in rising order: (rows, k)."""
    sample = shard.rows.take(np.arange(_SAMPLE) * shard.rows.shape[0] // _SAMPLE)
    return np.sort([np.square(centres - row).sum(axis=1) for row in sample])


def is_sharp(shard: Shard, costs: Array) -> bool:
    """Whether a sketch is fine enough for these `sample_costs`. Outliers or very tight clusters make it too coarse."""
    assert shard.ranges is not None
    return Lattice.usual_blur(shard.ranges) < _MOST_BLUR * math.sqrt(np.sort(costs[:, 0])[_SAMPLE // 2])


class Sketcher:
    """Sketches the centres in each iteration. The sketch of the rows is made once for a shard."""

    def __init__(self, shard: Shard, k: int) -> None:
        rows = shard.rows
        assert isinstance(rows, EuclideanRows)
        assert shard.ranges is not None
        lattice = Lattice.over(rows, shard.ranges)
        if Sketch not in shard.copies:
            rounding = Rounding(rows, lattice, shard.team)
            shard.copies[Sketch] = rounding.nodes, rounding.run()
        nodes, self._row_blur = shard.copies[Sketch]
        self._points = np.empty((k, rows.shape[1]), rows.origin.dtype)
        self._rounding = Rounding(rows.holding(self._points), lattice, shard.team)
        # The margin of a score also covers a sum of squares, and the roundings that make a bound of it.
        least, most = (np.float32(lattice.spacing * math.sqrt(f)) for f in (rows.margin.shrink, rows.margin.stretch))
        self._fixed = nodes, self._rounding.nodes, least, most

    def at(self, centres: Array) -> Sketch:
        self._points[:] = centres
        return Sketch(*self._fixed, np.float32(self._row_blur + self._rounding.run()))
