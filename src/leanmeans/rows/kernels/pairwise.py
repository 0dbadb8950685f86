"""Computes the cost or distance of every row at every centre, in float64."""

import numpy as np

from leanmeans.core.arrays import Array, aligned, round_up
from leanmeans.rows.interface import Centres, Rows, cost
from leanmeans.rows.kinds.euclidean import defined_squares
from leanmeans.rows.kinds.incomplete import IncompleteRows
from leanmeans.runtime.jit import helper, implements, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import LANES
from leanmeans.runtime.threads import Job, PerThread, Team, rows_per_block
from leanmeans.runtime.vector import Vector, cast, full, load, minimum, root, store

_ROWS_IN_CACHE = 2**15  # values


def all_costs(rows: Rows, centres: Centres, team: Team, rooted: bool, out: Array) -> None:
    row_cost = out.shape[1] * (rows.width + 10)
    team.run(_all_costs, Job(len(out), rows_per_block(row_cost, 512), row_cost), rows, centres, rooted, out)


@helper
def _reported_cost(rows: Rows, row: int, centres: Centres, centre: int) -> float:
    return cost(rows, row, centres, centre)


# The defined cost gives a complete row the same distances whether or not other rows have missing values.
implements(_reported_cost, IncompleteRows)(defined_squares)


@kernel
def _all_costs(queue: Queue, rows: Rows, centres: Centres, rooted: bool, out: Array) -> None:
    for block in blocks(queue):
        for row in range(block.start, block.stop):
            for centre in range(out.shape[1]):
                value = _reported_cost(rows, row, centres, centre)
                out[row, centre] = root(value) if rooted else value


def euclidean_distances(values: Array, centres: Array, team: Team, out: Array) -> None:
    """Fill `out` with the roots of the defined costs."""
    k, d = centres.shape
    columns = aligned((-(-k // LANES), d, LANES), np.float64)
    padded = np.resize(centres, (round_up(k, LANES), d))
    columns[:] = padded.reshape(-1, LANES, d).transpose(0, 2, 1)
    row_cost = k * (d + 6) / 3
    lines = PerThread(lambda: aligned((4, LANES), out.dtype))
    most_rows = min(512, max(32, _ROWS_IN_CACHE // d))
    team.run(_euclidean, Job(len(values), most_rows // 4 * 4, row_cost), values, columns, lines, out)


@helper
def _add_square(centres: Vector, value: float, squares: Vector) -> Vector:
    difference = centres - value
    return squares + difference * difference


@kernel
def _euclidean(queue: Queue, values: Array, columns: Array, lines: Array, out: Array) -> None:
    """Measure four rows against a vector of centres at a time. Those centres stay in the cache for the whole block."""
    for block in blocks(queue):
        last = block.stop - 1
        for group in range(len(columns)):
            first = group * LANES
            for row in range(block.start, block.stop, 4):
                w, x = values[row], values[minimum(row + 1, last)]
                y, z = values[minimum(row + 2, last)], values[minimum(row + 3, last)]
                a = b = c = d = full(0.0, LANES)
                for j in range(len(w)):
                    centres = load(columns, (group, j, 0), LANES)
                    a, b = _add_square(centres, w[j], a), _add_square(centres, x[j], b)
                    c, d = _add_square(centres, y[j], c), _add_square(centres, z[j], d)
                store(lines, (0, 0), cast(root(a), out.dtype))
                store(lines, (1, 0), cast(root(b), out.dtype))
                store(lines, (2, 0), cast(root(c), out.dtype))
                store(lines, (3, 0), cast(root(d), out.dtype))
                for line in range(minimum(block.stop - row, 4)):
                    for seat in range(minimum(out.shape[1] - first, LANES)):
                        out[row + line, first + seat] = lines[line, seat]
