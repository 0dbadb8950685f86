"""A 16-bit copy of Euclidean rows and centres, for the steps that score a row against only a few centres.

Those steps wait on memory, and a sketch is a quarter the size of float64 rows. Every point is moved to the nearest
node of one cubic lattice, and the longest move is measured. By the triangle inequality, a length between two nodes
is off the true one by at most the two moves.
"""

import math
from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, aligned, round_up
from leanmeans.core.summary import Ranges
from leanmeans.rows.kinds.dense import DenseRows, staged_values
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.threads import Job, Task, Team
from leanmeans.runtime.vector import (
    Vector,
    cast,
    full,
    load,
    load_padded,
    maximum,
    minimum,
    multiply_add,
    prefetch,
    root,
    square_pairs,
    store,
    total,
    totals,
)

_STEP, _LONG_STEP = 16, 32  # columns taken at once
_LONG_ROW = 96  # from this many columns, the long step gains more than its padding costs
_LAST_NODE = 2**15 - 1  # so that differences fit in 16 bits, and two of their squares in 32


class Sketch(NamedTuple):
    """The lattice nodes of the rows and centres. A cost between two nodes bounds the true length.

    root(cost) * least_spacing - blur <= length <= root(cost) * most_spacing + blur
    """

    rows: Array  # int16 (n, d), padded; empty where there is no sketch
    centres: Array
    least_spacing: np.float32
    most_spacing: np.float32
    blur: np.float32


NO_SKETCH = Sketch(*np.empty((2, 0, 0), np.int16), *np.zeros(3, np.float32))


def _padded(d: int) -> int:
    width = round_up(d, _STEP)
    return width if width < _LONG_ROW else round_up(d, _LONG_STEP)


def sketch_bytes(n: int, d: int) -> int:
    return 2 * n * _padded(d)


class Lattice(NamedTuple):
    corner: Array  # padded with zeros, in the working dtype
    spacing: float  # a length

    @staticmethod
    def over(rows: DenseRows, ranges: Ranges) -> "Lattice":
        sides = ranges.high - ranges.low
        corner = np.zeros(_padded(len(sides)), rows.origin.dtype)
        corner[: len(sides)] = ranges.low - (sides.max() - sides) / 2
        return Lattice(corner, max(float(sides.max() * rows.unit), 1.0) / _LAST_NODE)

    @staticmethod
    def usual_blur(ranges: Ranges) -> float:
        """The expected blur, in the units of the data. An evenly spread rounding error has a variance of 1/12."""
        return 2 * math.sqrt(len(ranges.low) / 12) * float((ranges.high - ranges.low).max()) / _LAST_NODE


class Rounding:
    """Moves some points to the lattice, as often as they change."""

    def __init__(self, points: DenseRows, lattice: Lattice, team: Team) -> None:
        n, d = points.shape
        self.nodes = aligned((n, _padded(d)), np.int16)
        self._stretch, self._spacing, self._d = float(points.margin.stretch), lattice.spacing, d
        job, density = Job(n, 1 + 2**14 // d, d + 20), np.float32(1 / lattice.spacing)
        self._task = Task(team, _move_to_nodes, job, points, lattice.corner, density, self.nodes)

    def run(self) -> float:
        """Round the points, and return an upper bound on the length of the longest move.

        Four roundings place a coordinate, so it is out by under a hundredth of the spacing before it is moved. Those
        outside the lattice are out by more, but also move much farther.
        """
        return (math.sqrt(max(self._task.run())) * self._stretch + 0.01 * math.sqrt(self._d)) * self._spacing


@kernel
def _move_to_nodes(queue: Queue, points: DenseRows, corner: Array, density: np.float32, nodes: Array) -> float:
    longest = 0.0
    for block in blocks(queue):
        for row in range(block.start, block.stop):
            squares = full(np.float32(0), _STEP)
            for j in range(0, nodes.shape[1], _STEP):
                values = load_padded(points.values, (row, j), _STEP, 0)
                place = staged_values(points, values, load(corner, j, _STEP)) * density
                node = cast(minimum(maximum(place, 0), _LAST_NODE) + 0.5, np.int32)
                store(nodes, (row, j), cast(node, np.int16))
                move = place - cast(node, np.float32)
                squares = multiply_add(move, move, squares)
            longest = maximum(longest, total(squares))
    return longest


@helper
def _squares(sketch: Sketch, row_part: Vector, centre: int, j: int) -> Vector:
    return square_pairs(row_part - load(sketch.centres, (centre, j), row_part))


@helper
def _four_costs(sketch: Sketch, row: int, following: int, centres: Array, step: int, zeros: Vector) -> Vector:
    a = b = c = d = square_pairs(zeros)
    for j in range(0, sketch.rows.shape[1], step):
        prefetch(sketch.rows, (following, j))
        part = load(sketch.rows, (row, j), zeros)
        a, b = a + _squares(sketch, part, centres[0], j), b + _squares(sketch, part, centres[1], j)
        c, d = c + _squares(sketch, part, centres[2], j), d + _squares(sketch, part, centres[3], j)
    return totals(a, b, c, d)


@helper
def four_costs(sketch: Sketch, row: int, following: int, centres: Array) -> Vector:
    """The costs between the nodes of a row and of the first four of these centres. Row `following` is prefetched."""
    if sketch.rows.shape[1] < _LONG_ROW:
        return _four_costs(sketch, row, following, centres, _STEP, full(np.int16(0), _STEP))
    return _four_costs(sketch, row, following, centres, _LONG_STEP, full(np.int16(0), _LONG_STEP))


@helper
def lower_from_sketch(sketch: Sketch, cost: Vector) -> Vector:
    return root(cost) * sketch.least_spacing - sketch.blur


@helper
def upper_from_sketch(sketch: Sketch, cost: Vector) -> Vector:
    return root(cost) * sketch.most_spacing + sketch.blur
