"""Scales rows to unit length, for the metrics that compare directions. A row's result depends on that row alone."""

from typing import Any

import numpy as np

from leanmeans.core.arrays import Array, read_only
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.threads import Job, Team
from leanmeans.runtime.vector import magnitude, maximum, root


def dense_directions(values: Array, centred: bool, out: Array, team: Team) -> Array:
    """Fill `out` with unit rows, each first centred on its own mean if asked. Flag those that have a direction."""
    aimed = np.empty(len(values), np.bool_)
    team.run(_dense, Job(len(values), 256, 12 * values.shape[1]), read_only(values), centred, out, aimed)
    return aimed


def sparse_directions(matrix: Any, out: Array, team: Team) -> Array:
    """Scale the rows of a CSR matrix to unit length, with the new values in `out`. Flag those that have a direction."""
    n = matrix.shape[0]
    aimed = np.empty(n, np.bool_)
    team.run(
        _sparse, Job(n, 256, 20 + 12 * len(out) / n), matrix.indptr.astype(np.int64), read_only(matrix.data), out, aimed
    )
    return aimed


@kernel
def _dense(queue: Queue, values: Array, centred: bool, out: Array, aimed: Array) -> None:
    for block in blocks(queue):
        for row in range(block.start, block.stop):
            aimed[row] = _direction(values[row], centred, out[row])


@kernel
def _sparse(queue: Queue, starts: Array, values: Array, out: Array, aimed: Array) -> None:
    for block in blocks(queue):
        for row in range(block.start, block.stop):
            aimed[row] = _direction(values[starts[row] : starts[row + 1]], False, out[starts[row] : starts[row + 1]])


@helper
def _direction(values: Array, centred: bool, out: Array) -> bool:
    first = mean = largest = squares = 0.0
    if centred:
        first = np.float64(values[0])  # measured from it, a constant row is exactly zero
        for j in range(len(values)):
            mean += values[j] - first
        mean /= len(values)
    for j in range(len(values)):
        largest = maximum(magnitude(values[j] - first - mean), largest)
    scale = 2.0**600 if largest < 2.0**-400 else 1.0  # so that the squares do not underflow
    for j in range(len(values)):
        value = (values[j] - first - mean) * scale
        squares += value * value
    norm = root(squares) if largest else 1.0
    for j in range(len(values)):
        out[j] = (values[j] - first - mean) * scale / norm
    return largest > 0
