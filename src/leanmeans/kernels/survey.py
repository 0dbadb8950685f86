"""The two passes that learn what a fit must know about dense columns. Neither depends on the order of the rows."""

from typing import NamedTuple

import numpy as np

from leanmeans.kernels.arrays import Array, read_only, round_up
from leanmeans.kernels.jit import kernel
from leanmeans.kernels.queue import Queue, blocks
from leanmeans.kernels.sums import WIDTH, split
from leanmeans.kernels.threads import Job, PerThread, Team
from leanmeans.kernels.vector import (
    cast,
    clear_lowest_bit,
    full,
    load,
    load_padded,
    magnitude,
    maximum,
    minimum,
    store,
    where,
)


class Ranges(NamedTuple):
    """For each column. A NaN anywhere in it makes `high` infinite."""

    low: Array
    high: Array
    grain: Array  # every value is a multiple of the greatest power of two that is at most this

    @staticmethod
    def merge(parts: "list[Ranges]") -> "Ranges":
        low, high, grain = np.array(parts).transpose(1, 0, 2)
        return Ranges(low.min(axis=0), high.max(axis=0), grain.min(axis=0))


def _column_job(values: Array) -> Job:
    n, d = values.shape
    return Job(n, max(16, 4096 // d), 2 * d + 4)  # a block stays in cache while we pass down its columns


def find_ranges(values: Array, team: Team) -> Ranges:
    d = values.shape[1]
    found = PerThread(lambda: np.repeat([[np.inf], [-np.inf], [np.inf]], round_up(d, WIDTH), axis=1))
    team.run(_find_ranges, _column_job(values), read_only(values), found)
    return Ranges.merge([Ranges(*part[:, :d]) for part in found.made])


@kernel
def _find_ranges(queue: Queue, values: Array, found: Array) -> None:
    for block in blocks(queue):
        for j in range(0, values.shape[1], WIDTH):
            low, high, grain = load(found, (0, j), WIDTH), load(found, (1, j), WIDTH), load(found, (2, j), WIDTH)
            for row in range(block.start, block.stop):
                value = cast(load_padded(values, (row, j), WIDTH, 0), np.float64)
                low, high = minimum(value, low), maximum(minimum(value, np.inf), high)
                size = magnitude(value)
                grain = minimum(where(size > 0, size - clear_lowest_bit(size), np.inf), grain)
            store(found, (0, j), low)
            store(found, (1, j), high)
            store(found, (2, j), grain)


def sum_moments(values: Array, reference: Array, grids: Array, team: Team) -> Array:
    """Sums of `values - reference` and of its squares, on two grids of two slices: (2, 2, columns)."""
    sums = PerThread(lambda: np.zeros_like(grids))
    team.run(_sum_moments, _column_job(values), read_only(values), reference, grids, sums)
    return np.sum(sums.made, axis=0)


@kernel
def _sum_moments(queue: Queue, values: Array, reference: Array, grids: Array, sums: Array) -> None:
    for block in blocks(queue):
        for j in range(0, values.shape[1], WIDTH):
            origin = load_padded(reference, j, WIDTH, 0)
            for moment in range(2):
                coarse, fine = load(grids, (moment, 0, j), WIDTH), load(grids, (moment, 1, j), WIDTH)
                coarse_sum = fine_sum = full(0.0, WIDTH)
                for row in range(block.start, block.stop):
                    value = cast(load_padded(values, (row, j), WIDTH, 0), np.float64) - origin
                    piece, rest = split(value * value if moment else value, coarse)
                    coarse_sum += piece
                    fine_sum += split(rest, fine)[0]
                store(sums, (moment, 0, j), load(sums, (moment, 0, j), WIDTH) + coarse_sum)
                store(sums, (moment, 1, j), load(sums, (moment, 1, j), WIDTH) + fine_sum)
