"""`apply` for a Dask array from `as_matrix`. Dask runs the chunks side by side, so each gets one thread."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import numpy as np

from leanmeans.backends.dask_input import weight_blocks, with_known_sizes
from leanmeans.kernels.arrays import Array
from leanmeans.kernels.threads import Team
from leanmeans.methods import apply


def predict(X: Any, centres: Array, _: Team | None, metric: str, row_chunks: tuple[int, ...] | None = None) -> Any:
    on_chunk = partial(_on_chunk, apply.predict, centres, metric, _first_rows(row_chunks or X.chunks[0]))
    return X.map_blocks(on_chunk, drop_axis=1, chunks=(row_chunks or X.chunks[0],), meta=np.empty(0, np.int32))


def distances(X: Any, centres: Array, _: Team, metric: str) -> Any:
    on_chunk = partial(_on_chunk, apply.distances, centres, metric, _first_rows(X.chunks[0]))
    return X.map_blocks(on_chunk, chunks=(X.chunks[0], len(centres)), meta=np.empty((0, 0), X.dtype))


def inertia(X: Any, weights: Any, centres: Array, _: Team, metric: str) -> float:
    X = with_known_sizes(X)
    blocks = zip(X.to_delayed()[:, 0], weight_blocks(weights, X), _first_rows(X.chunks[0]), strict=True)
    return math.fsum(dask.compute(*(dask.delayed(_inertia)(*block, centres, metric) for block in blocks)))


def _first_rows(sizes: tuple[float, ...]) -> list[float]:
    return np.cumsum([0, *sizes[:-1]]).tolist()


def _on_chunk(
    function: Callable[..., Array],
    centres: Array,
    metric: str,
    first_rows: list[float],
    values: Array,
    block_id: tuple[int, ...] = (0,),
) -> Array:
    first_row = first_rows[block_id[0]]
    try:
        return function(np.ascontiguousarray(values), centres, Team(1), metric, int(np.nan_to_num(first_row)))
    except ValueError as error:
        if math.isnan(first_row):
            raise ValueError(f"In chunk {block_id[0]}, counting its own rows: {error}") from None
        raise


def _inertia(values: Array, weights: Array | None, first_row: int, centres: Array, metric: str) -> float:
    weights = None if weights is None else np.ascontiguousarray(weights)
    return apply.inertia(np.ascontiguousarray(values), weights, centres, Team(1), metric, first_row)
