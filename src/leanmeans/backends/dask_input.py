"""Turns Dask collections into a matrix that is chunked by rows alone, with weights to match."""

from typing import Any

import dask.array as da
import numpy as np

from leanmeans.kernels.arrays import working_dtype


def as_matrix(X: Any) -> Any:
    """A float32 or float64 Dask array. Nothing is computed, so its chunks may still be of unknown size."""
    if hasattr(X, "columns"):
        for name, dtype in X.dtypes.items():
            if getattr(dtype, "kind", "O") not in "biuf":
                raise ValueError(f"Column {name!r} of X holds {dtype}, not numbers.")
        is_float32 = all(dtype == np.float32 for dtype in X.dtypes)
        X = X.astype(np.float32 if is_float32 else np.float64).to_dask_array()
    if not isinstance(X, da.Array) or X.ndim != 2 or not X.shape[1] >= 1:
        raise ValueError("X must be a Dask DataFrame, or a 2D Dask array with a known number of columns.")
    if X.dtype.kind not in "biuf" or not isinstance(X._meta, np.ndarray):
        raise ValueError(f"The chunks of X must be NumPy arrays of numbers; got {type(X._meta).__name__} of {X.dtype}.")
    return (X.rechunk({1: -1}) if X.numblocks[1] > 1 else X).astype(working_dtype(X))


def header_of(X: Any) -> Any:
    """An empty table or array with the columns of X."""
    return X._meta if hasattr(X, "columns") else np.empty((0, X.shape[1]))


def with_known_sizes(array: Any) -> Any:
    """Sizes are found by computing the chunks, so those are kept."""
    return array.persist().compute_chunk_sizes() if np.isnan(array.shape[0]) else array


def weight_blocks(weights: Any, X: Any) -> list[Any]:
    """A delayed block of float64 weights, or None, for each chunk of X, whose sizes are known."""
    if weights is None:
        return [None] * X.numblocks[0]
    if hasattr(weights, "to_dask_array"):
        weights = weights.to_dask_array()
    if not isinstance(weights, da.Array):
        weights = np.asarray(weights, np.float64)
        weights = da.from_array(weights, X.chunks[:1]) if weights.shape == X.shape[:1] else da.asarray(weights)
    weights = with_known_sizes(weights) if weights.ndim else da.broadcast_to(weights, X.shape[:1], X.chunks[:1])
    if weights.shape != X.shape[:1]:
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {X.shape[0]} rows.")
    return list(weights.astype(np.float64).rechunk(X.chunks[:1]).to_delayed())
