"""Dense rows under two Bregman divergences. Each is a term of the row, one of the centre, and a dot product.

    kl:             sum of  x log(x / c) - x + c   =  (x log x - x)  +  c      +  x * (-log c)
    itakura-saito:  sum of  x / c - log(x / c) - 1 =  (-log x - 1)   +  log c  +  x * (1 / c)

Neither obeys the triangle inequality, so there are no bounds.

The margin. Let m be x for kl and 1 for itakura-saito, D a column's cost, and t its term c or x / c. As the logarithm
lies under its tangents, t <= 2D + 1.4m, and so m|log(x / c)| <= D + m + t <= 3D + 2.4m. The magnitudes of the
score's terms then add up to at most 5D + m(|log x| + 4). The sum of the latter is the row's norm.
"""

import math
from typing import Self

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.metrics import SMALLEST_CENTRE
from leanmeans.rows import interface as base
from leanmeans.rows.interface import UNSCORED, Centres, Leeway, Margin, Scratch, leeway_from, margin_of
from leanmeans.rows.kinds.dense import EXTENT_EXPONENT, DenseRows, add_term, gather_tile, pack_centre
from leanmeans.runtime.jit import implements, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import TILE
from leanmeans.runtime.threads import Job, Team
from leanmeans.runtime.vector import Vector, magnitude, maximum, multiply_add, take

_RANGE = 2.0**60  # scaled values that float32 can multiply


class BregmanRows(DenseRows):
    half_way = 0.0

    @classmethod
    def around(cls, values: Array, origin: Array, extent: float, team: Team) -> Self:
        """Make the rows without centring, which these metrics forbid. Scaling to about 1 keeps the logarithms small."""
        size = (float(origin.max()) or extent) * 2.0**EXTENT_EXPONENT
        n, d = values.shape
        rows = super().around(values, np.zeros(d), size, team)._replace(row_terms=np.empty((2, n), np.float32))
        team.run(_prepare, Job(n, 256, 30 * d), rows)
        return rows


class KullbackLeiblerRows(BregmanRows):
    @staticmethod
    def margin_for(d: int, unit: float) -> Margin:
        return margin_of(d + 5, per_norm=2, per_cost=5, scale=unit, d=d)


class ItakuraSaitoRows(BregmanRows):
    @staticmethod
    def margin_for(d: int, unit: float) -> Margin:
        return margin_of(d + 5, per_norm=2, per_cost=5, scale=1.0, d=d)


def row_terms(rows: BregmanRows, x: float) -> tuple[float, float]:
    """A scaled value's share of the row's own term, and of its norm."""
    raise NotImplementedError


def centre_terms(rows: BregmanRows, c: float) -> tuple[float, float]:
    """A value's share of the centre's scaled term, and its factor in the dot product."""
    raise NotImplementedError


def divergence(rows: BregmanRows, x: float, c: float) -> float:
    raise NotImplementedError


@implements(row_terms, KullbackLeiblerRows)
def _kl_row(rows: BregmanRows, x: float) -> tuple[float, float]:
    log = math.log(x) if x else 0.0
    return x * (log - 1), x * (magnitude(log) + 4) if x < _RANGE else np.inf


@implements(centre_terms, KullbackLeiblerRows)
def _kl_centre(rows: BregmanRows, c: float) -> tuple[float, float]:
    scaled = c * rows.unit
    return scaled if scaled < _RANGE else np.inf, -math.log(maximum(c, SMALLEST_CENTRE)) - math.log(
        np.float64(rows.unit)
    )


@implements(divergence, KullbackLeiblerRows)
def _kl(rows: BregmanRows, x: float, c: float) -> float:
    return x * (math.log(x) - math.log(maximum(c, SMALLEST_CENTRE))) + (c - x) if x else c


@implements(row_terms, ItakuraSaitoRows)
def _itakura_saito_row(rows: BregmanRows, x: float) -> tuple[float, float]:
    log = math.log(x)
    return -log - 1, magnitude(log) + 4 if 1 / _RANGE < x < _RANGE else np.inf


@implements(centre_terms, ItakuraSaitoRows)
def _itakura_saito_centre(rows: BregmanRows, c: float) -> tuple[float, float]:
    scaled = c * rows.unit
    return math.log(scaled) if 1 / _RANGE < scaled < _RANGE else np.inf, 1 / scaled


@implements(divergence, ItakuraSaitoRows)
def _itakura_saito(rows: BregmanRows, x: float, c: float) -> float:
    return (x / c - 1) - math.log(x / c)


@kernel
def _prepare(queue: Queue, rows: BregmanRows) -> None:
    for block in blocks(queue):
        for row in range(block.start, block.stop):
            own = norm = 0.0
            for j in range(rows.values.shape[1]):
                terms = row_terms(rows, np.float64(rows.values[row, j]) * rows.unit)
                own, norm = own + terms[0], norm + terms[1]
            rows.row_terms[0, row], rows.row_terms[1, row] = own if norm < np.inf else 0.0, norm


@implements(base.stage_centre, BregmanRows)
def _stage_centre(rows: BregmanRows, centres: Centres, position: int) -> None:
    offset, line = 0.0, centres.lines[position]
    for j in range(centres.exact.shape[1]):
        term, line[j] = centre_terms(rows, centres.exact[centres.ids[position], j])
        offset += term
    if offset == np.inf:
        offset = UNSCORED
        for j in range(len(line)):
            line[j] = 0
    pack_centre(centres, position, offset)


@implements(base.load_tile, BregmanRows)
def _load_tile(rows: BregmanRows, picks: Array, at: int, scratch: Scratch) -> Leeway:
    gather_tile(rows, picks, at, scratch)
    return leeway_from(rows.margin, take(rows.row_terms[0], picks, at, TILE), take(rows.row_terms[1], picks, at, TILE))


@implements(add_term, BregmanRows)
def _add_term(rows: BregmanRows, column: Vector, centre: np.float32, score: Vector) -> Vector:
    return multiply_add(column, centre, score)


@implements(base.cost, BregmanRows)
@implements(base.defined_cost, BregmanRows)
def _cost(rows: BregmanRows, row: int, centres: Centres, centre: int) -> float:
    result = 0.0
    for j in range(rows.values.shape[1]):
        result += maximum(0.0, divergence(rows, np.float64(rows.values[row, j]), centres.exact[centre, j]))
    return result


@implements(base.step_length, BregmanRows)
def _step_length(rows: BregmanRows, old: Array, new: Array) -> float:
    return np.inf


@implements(base.length, BregmanRows)
def _length(rows: BregmanRows, scaled_cost: Vector) -> Vector:
    return scaled_cost
