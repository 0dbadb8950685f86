"""Two passes find the columns' ranges and their exact moments. Neither result depends on the order of the rows."""

from typing import Any

import numpy as np

from leanmeans.core.arrays import Array, is_sparse, read_only, round_up
from leanmeans.core.grids import WIDTH
from leanmeans.core.missing import REFUSE_NAN, NanPolicy
from leanmeans.core.summary import Ranges
from leanmeans.rows.kernels.sums import split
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

_NOTHING_SEEN = np.array([[np.inf], [-np.inf], [np.inf], [0], [0]])  # as `Ranges`, and then the rough moments
_LANES = 8  # columns at once


def _column_job(values: Array) -> Job:
    n, d = values.shape
    return Job(n, max(16, 4096 // d), 2 * d + 4)  # a block stays in cache while we pass down its columns


def survey(values: Any, team: Team, nan: NanPolicy = REFUSE_NAN) -> tuple[Ranges, Array | None]:
    """The ranges, and for complete dense rows the rough moments that `variance_bounds` takes."""
    n, d = values.shape
    first = _blank_findings(d=d)
    if is_sparse(values):
        counts = np.zeros(d, np.int64)
        _find_sparse_ranges(read_only(values.indices), read_only(values.data), first, counts)
        (low, high, resolution), has_zeros = first[:3, :d], counts < n
        return Ranges(
            np.minimum(low, 0, out=low, where=has_zeros), np.maximum(high, 0, out=high, where=has_zeros), resolution
        ), None
    found = PerThread(lambda: _blank_findings(d=d), first)
    team.run(_survey, _column_job(values), read_only(values), found, nan.nan_as_highest)
    for other in found.made[1:]:
        with np.errstate(over="ignore", invalid="ignore"):  # values that will be refused
            first[3:] += other[3:]
    return Ranges.merge([Ranges(*part[:3, :d]) for part in found.made]), None if nan.allows_nan else first[3:, :d]


def survey_spans(values: Array, spans: Array, team: Team) -> tuple[Ranges, Array]:
    """Find the ranges and rough moments of each span of rows. A span is a first row and a number of rows."""
    (n, d), m = values.shape, len(spans)
    found, job = _blank_findings(m, d=d), Job(m, 1 + 2**14 * m // (n * d), n / m * (2 * d + 4))
    team.run(_survey_spans, job, read_only(values), spans, found)
    found = np.ascontiguousarray(found[:, :, :d].transpose(1, 0, 2))
    return Ranges(*found[:3]), found[3:]


def _blank_findings(*n_spans: int, d: int) -> Array:
    found = np.empty((*n_spans, len(_NOTHING_SEEN), round_up(d, _LANES)))
    found[...] = _NOTHING_SEEN
    return found


@helper
def _read(values: Array, block: Block, row: int, j: int) -> Vector:
    """Load some columns of a row. Prefetch those of the next block, as the processor cannot foresee this order."""
    prefetch(values, (row + block.stop - block.start, j))
    return cast(load_padded(values, (row, j), _LANES, 0), np.float64)


@helper
def _resolution(value: Vector) -> Vector:
    size = magnitude(value)
    return where(size > 0, size - clear_lowest_bit(size), np.inf)


@kernel
def _survey(queue: Queue, values: Array, found: Array, nan_as: float) -> None:
    for block in blocks(queue):
        _survey_block(values, block, 0, found, nan_as)


@kernel
def _survey_spans(queue: Queue, values: Array, spans: Array, found: Array) -> None:
    for block in blocks(queue):
        for i in range(block.start, block.stop):
            _survey_block(values, Block(i, spans[i, 0], spans[i, 0] + spans[i, 1]), spans[i, 0], found[i], np.inf)


@helper
def _survey_block(values: Array, block: Block, origin_row: int, found: Array, nan_as: float) -> None:
    for j in range(0, values.shape[1], _LANES):
        low, high, resolution = load(found, (0, j), _LANES), load(found, (1, j), _LANES), load(found, (2, j), _LANES)
        sums, squares = load(found, (3, j), _LANES), load(found, (4, j), _LANES)
        origin = cast(load_padded(values, (origin_row, j), _LANES, 0), np.float64)
        for row in range(block.start, block.stop):
            value = _read(values, block, row, j)
            low, high = minimum(value, low), maximum(where(value == value, value, nan_as), high)
            resolution = minimum(_resolution(value), resolution)
            sums, squares = sums + (value - origin), squares + (value - origin) * (value - origin)
        store(found, (0, j), low)
        store(found, (1, j), high)
        store(found, (2, j), resolution)
        store(found, (3, j), sums)
        store(found, (4, j), squares)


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
                    value = cast(load_padded(values, (row, j), WIDTH, 0), np.float64) - origin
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
        found[2, j] = minimum(lane_of(_resolution(full(value, 1)), 0), found[2, j])
        counts[j] += 1


@kernel
def _sum_sparse_moments(columns: Array, values: Array, reference: Array, grids: Array, sums: Array) -> None:
    """Sum the moments of the stored values. The reference is 0 in any column with a zero, so zeros add nothing."""
    for i in range(len(columns)):
        j = columns[i]
        value = values[i] - reference[j]
        for moment in range(2):
            piece, rest = split(value * value if moment else value, grids[moment, 0, j])
            sums[moment, 0, j] += piece
            sums[moment, 1, j] += split(rest, grids[moment, 1, j])[0]
