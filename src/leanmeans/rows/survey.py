"""The two passes that learn what a fit must know about the columns. Neither depends on the order of the rows."""

from typing import Any

import numpy as np

from leanmeans.core.arrays import Array, is_sparse, read_only, round_up
from leanmeans.core.grids import WIDTH
from leanmeans.core.summary import Ranges
from leanmeans.rows.sums import split
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Block, Queue, blocks
from leanmeans.runtime.threads import Job, PerThread, Team
from leanmeans.runtime.vector import (
    Vector,
    cast,
    clear_lowest_bit,
    full,
    lane_of,
    load,
    load_padded,
    magnitude,
    maximum,
    minimum,
    prefetch,
    store,
    where,
)

_NOTHING_SEEN = np.array([[np.inf], [-np.inf], [np.inf]])  # as `Ranges`


def _column_job(values: Array) -> Job:
    n, d = values.shape
    return Job(n, max(16, 4096 // d), 2 * d + 4)  # a block stays in cache while we pass down its columns


def find_ranges(values: Any, team: Team, omits_nan: bool = False) -> Ranges:
    n, d = values.shape
    found = PerThread(lambda: _blank_ranges(3, d=d))
    if is_sparse(values):
        counts = np.zeros(d, np.int64)
        _find_sparse_ranges(read_only(values.indices), read_only(values.data), found.of(0), counts)
        low, high, grain = found.of(0)[:, :d]
        return Ranges(np.where(counts < n, low.clip(max=0), low), np.where(counts < n, high.clip(min=0), high), grain)
    found.of(0)  # even if there are no rows
    team.run(_find_ranges, _column_job(values), read_only(values), found, -np.inf if omits_nan else np.inf)
    return Ranges.merge([Ranges(*part[:, :d]) for part in found.made])


def ranges_of_spans(values: Array, spans: Array, team: Team) -> Ranges:
    """With a line for each span, which is a first row and a number of rows."""
    (n, d), m = values.shape, len(spans)
    found = _blank_ranges(m, 3, d=d)
    team.run(
        _find_ranges_of_spans, Job(m, 1 + 2**14 * m // (n * d), n / m * (2 * d + 4)), read_only(values), spans, found
    )
    return Ranges(*found[:, :, :d].transpose(1, 0, 2))


def _blank_ranges(*lines: int, d: int) -> Array:
    found = np.empty((*lines, round_up(d, WIDTH)))
    found[...] = _NOTHING_SEEN
    return found


@helper
def _read(values: Array, block: Block, row: int, j: int) -> Vector:
    """Also fetch the same place in the next block, as the processor cannot foresee a pass down columns."""
    prefetch(values, (row + block.stop - block.start, j))
    return cast(load_padded(values, (row, j), WIDTH, 0), np.float64)


@helper
def _grain(value: Vector) -> Vector:
    size = magnitude(value)
    return where(size > 0, size - clear_lowest_bit(size), np.inf)


@kernel
def _find_ranges(queue: Queue, values: Array, found: Array, nan_as: float) -> None:
    for block in blocks(queue):
        _widen_ranges(values, block, found, nan_as)


@kernel
def _find_ranges_of_spans(queue: Queue, values: Array, spans: Array, found: Array) -> None:
    for block in blocks(queue):
        for i in range(block.start, block.stop):
            _widen_ranges(values, Block(i, spans[i, 0], spans[i, 0] + spans[i, 1]), found[i], np.inf)


@helper
def _widen_ranges(values: Array, block: Block, found: Array, nan_as: float) -> None:
    for j in range(0, values.shape[1], WIDTH):
        low, high, grain = load(found, (0, j), WIDTH), load(found, (1, j), WIDTH), load(found, (2, j), WIDTH)
        for row in range(block.start, block.stop):
            value = _read(values, block, row, j)
            low, high = minimum(value, low), maximum(where(value == value, value, nan_as), high)
            grain = minimum(_grain(value), grain)
        store(found, (0, j), low)
        store(found, (1, j), high)
        store(found, (2, j), grain)


def sum_moments(values: Any, reference: Array, grids: Array, team: Team) -> Array:
    """Sums of `values - reference` and of its squares, on two grids of two slices; then the count of NaN."""
    sums = PerThread(lambda: np.zeros((3, *grids.shape[1:])))
    if is_sparse(values):
        _sum_sparse_moments(read_only(values.indices), read_only(values.data), reference, grids, sums.of(0))
    else:
        team.run(_sum_moments, _column_job(values), read_only(values), reference, grids, sums)
    return np.sum(sums.made, axis=0)


@kernel
def _sum_moments(queue: Queue, values: Array, reference: Array, grids: Array, sums: Array) -> None:
    for block in blocks(queue):
        for j in range(0, values.shape[1], WIDTH):
            origin = load_padded(reference, j, WIDTH, 0)
            for moment in range(2):
                coarse, fine = load(grids, (moment, 0, j), WIDTH), load(grids, (moment, 1, j), WIDTH)
                coarse_sum = fine_sum = n_missing = full(0.0, WIDTH)
                for row in range(block.start, block.stop):
                    value = _read(values, block, row, j) - origin
                    n_missing, value = (
                        n_missing + where(value == value, 0.0, full(1.0, WIDTH)),
                        where(value == value, value, 0),
                    )
                    piece, rest = split(value * value if moment else value, coarse)
                    coarse_sum += piece
                    fine_sum += split(rest, fine)[0]
                store(sums, (moment, 0, j), load(sums, (moment, 0, j), WIDTH) + coarse_sum)
                store(sums, (moment, 1, j), load(sums, (moment, 1, j), WIDTH) + fine_sum)
                store(sums, (2, 0, j), load(sums, (2, 0, j), WIDTH) + n_missing * moment)


@kernel
def _find_sparse_ranges(columns: Array, values: Array, found: Array, counts: Array) -> None:
    for i in range(len(columns)):
        value, j = np.float64(values[i]), columns[i]
        found[0, j], found[1, j] = minimum(value, found[0, j]), maximum(minimum(value, np.inf), found[1, j])
        found[2, j] = minimum(lane_of(_grain(full(value, 1)), 0), found[2, j])
        counts[j] += 1


@kernel
def _sum_sparse_moments(columns: Array, values: Array, reference: Array, grids: Array, sums: Array) -> None:
    """The reference is zero in any column that has a zero, so the zeros add nothing."""
    for i in range(len(columns)):
        j = columns[i]
        value = values[i] - reference[j]
        for moment in range(2):
            piece, rest = split(value * value if moment else value, grids[moment, 0, j])
            sums[moment, 0, j] += piece
            sums[moment, 1, j] += split(rest, grids[moment, 1, j])[0]
