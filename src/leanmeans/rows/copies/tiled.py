"""A 16-bit copy of Euclidean rows, already transposed into tiles, for passes over all rows with a few centres.

Such a pass waits on memory and on transposing. The copy is a quarter the size of float64 rows, and is read in order.
Each staged row is rounded to whole multiples of its own step, which is its length over _MOST.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, aligned
from leanmeans.rows import interface as base
from leanmeans.rows.interface import BLOCK, ROUNDING, Centres, Leeway, Margin, Scratch, leeway_from, margin_of
from leanmeans.rows.kernels.nearest import list_all, pad_list
from leanmeans.rows.kinds.dense import gather_tile
from leanmeans.rows.kinds.euclidean import EuclideanRows
from leanmeans.rows.shard import Shard
from leanmeans.runtime.jit import implements, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import TILE
from leanmeans.runtime.threads import Job, PerThread, rows_per_block
from leanmeans.runtime.vector import (
    cast,
    full,
    known_width,
    load,
    maximum,
    minimum,
    multiply_add,
    prefetch,
    root,
    store,
    where,
)

_MOST = 2**15 - 1
_LEAST_NORM = 2.0**-112  # a shorter row is taken to have this squared length, which the margin's floor covers
_AHEAD = 2048  # values, which are fetched before they are needed


class TiledRows(NamedTuple):
    """Rows with their tiled copy. They can be scored only in order: a tile's picks must be one of `tiles`."""

    exact: EuclideanRows
    tiles: Array  # int16 (tiles * d, TILE); the last tile repeats the last row
    lengths: Array  # float32: of each staged row
    margin: Margin


def tiled_bytes(n: int, d: int) -> int:
    return n * (2 * d + 4)


def _margin(d: int, scale: float) -> Margin:
    """The margin of `euclidean_margin`, with eight more roundings for the length, the step and its use.

    Rounding to a whole number moves a coordinate by at most 0.51 steps, and so the row x by at most q|x|, where
    q = 0.51 sqrt(d) / _MOST. That moves a squared distance D by at most 2q|x| sqrt(D) + (q|x|)^2 < 1.1q(|x|^2 + D).
    """
    roundings = d + 12
    share = 1.1 * 0.51 * math.sqrt(d) / _MOST / ((roundings + 10) * ROUNDING)
    return margin_of(roundings, per_norm=6 + share, per_cost=3 + share, scale=scale, d=d)


def tiled_rows(shard: Shard) -> TiledRows:
    """The shard's tiled copy, which is made once."""
    if TiledRows not in shard.copies:
        rows, (n, d) = shard.rows, shard.rows.shape
        assert isinstance(rows, EuclideanRows)
        n_tiles, row_cost = -(-n // TILE), 3 * d + 16
        tiles, lengths = aligned((n_tiles * d, TILE), np.int16), aligned((n_tiles * TILE,))
        job = Job(n, rows_per_block(row_cost, min(BLOCK, n // 16)), row_cost)
        shard.team.run(_fill, job, rows, tiles, lengths, PerThread(lambda: rows.scratch(1)))
        shard.copies[TiledRows] = TiledRows(rows, tiles, lengths, _margin(d, rows.margin.scale))
    return shard.copies[TiledRows]


@kernel
def _fill(queue: Queue, rows: EuclideanRows, tiles: Array, lengths: Array, scratch: Scratch) -> None:
    d, tile = rows.values.shape[1], known_width(scratch.tile, TILE)
    for block in blocks(queue):
        pad_list(scratch.picks, list_all(scratch.picks, block.start, block.stop))
        for row in range(block.start, block.stop, TILE):
            gather_tile(rows, scratch.picks, row - block.start, scratch)
            norm = full(np.float32(0), TILE)
            for j in range(d):
                norm = multiply_add(load(tile, (j, 0), TILE), load(tile, (j, 0), TILE), norm)
            length = root(maximum(_LEAST_NORM, norm))  # infinite for a row that overflowed, whose leeway has no limit
            store(lengths, row, length)
            density = _MOST / length
            for j in range(d):
                place = minimum(maximum(load(tile, (j, 0), TILE) * density, -_MOST), _MOST)
                whole = cast(place + where(place < 0, -0.5, full(np.float32(0.5), TILE)), np.int32)
                store(tiles, (row // TILE * d + j, 0), cast(whole, np.int16))


@implements(base.load_tile, TiledRows)
def _load_tile(rows: TiledRows, picks: Array, at: int, scratch: Scratch) -> Leeway:
    d, tile, tiles = rows.exact.values.shape[1], known_width(scratch.tile, TILE), known_width(rows.tiles, TILE)
    lengths, first = load(rows.lengths, picks[at], TILE), picks[at] // TILE * d
    steps = lengths * (1 / _MOST)
    for j in range(d):
        prefetch(tiles, (first + j, _AHEAD))
        store(tile, (j, 0), cast(cast(load(tiles, (first + j, 0), TILE), np.int32), np.float32) * steps)
    return leeway_from(rows.margin, lengths * lengths, lengths * lengths)


@implements(base.score_tile, TiledRows)
def _score_tile(
    rows: TiledRows, picks: Array, at: int, centres: Centres, span: tuple[int, int], scratch: Scratch
) -> None:
    base.score_tile(rows.exact, picks, at, centres, span, scratch)


@implements(base.cost, TiledRows)
def _cost(rows: TiledRows, row: int, centres: Centres, centre: int) -> float:
    return base.cost(rows.exact, row, centres, centre)


@implements(base.tied_costs, TiledRows)
def _tied_costs(rows: TiledRows, row: int, centres: Centres, candidates: Array, tied: float) -> Any:
    return base.tied_costs(rows.exact, row, centres, candidates, tied)


@implements(base.length, TiledRows)
def _length(rows: TiledRows, scaled_cost: Any) -> Any:
    return base.length(rows.exact, scaled_cost)
