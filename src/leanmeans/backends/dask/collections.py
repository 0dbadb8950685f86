"""Checks Dask collections. Rows stay a frame or an array, so that what is derived from them still lines up."""

from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np

from leanmeans.core.arrays import Array, working_dtype
from leanmeans.core.float_mode import in_default_mode


def is_frame(X: Any) -> bool:
    return hasattr(X, "map_partitions")


def unwrapped(X: Any) -> Any:
    """The array within a wrapper such as xarray's."""
    return X.data if not is_frame(X) and isinstance(getattr(X, "data", None), da.Array) else X


def as_matrix(X: Any) -> Any:
    """Return X as a lazy frame or array of floats, chunked by rows alone."""
    X = unwrapped(X)
    if is_frame(X) and X.ndim == 2 and len(X.columns):
        dtype = _dtype_of_frame(X._meta)
        return map_frame(X, _as_numbers, dtype, meta=_like(X._meta, np.empty(X._meta.shape, dtype)))
    if not isinstance(X, da.Array) or X.ndim != 2 or not X.shape[1] >= 1:
        raise ValueError("X must be a Dask DataFrame, or a 2D Dask array with a known number of columns.")
    if X.dtype.kind not in "biuf" or not isinstance(X._meta, np.ndarray):
        raise ValueError(f"The chunks of X must be NumPy arrays of numbers; got {type(X._meta).__name__} of {X.dtype}.")
    X, dtype = X.rechunk({1: -1}) if X.numblocks[1] > 1 else X, working_dtype(X)
    return X if X.dtype in (dtype, np.float16) else X.map_blocks(as_floats, dtype, meta=np.empty((0, 0), dtype))


def dtype_of(X: Any) -> np.dtype:
    """Return the dtype of a matrix from `as_matrix`."""
    return X.dtypes.iloc[0] if is_frame(X) else X.dtype


def map_rows(X: Any, function: Callable[[Array], Array]) -> Any:
    """Lazily apply a function to each chunk of a matrix. It must keep the chunk's shape and working dtype."""
    if is_frame(X):
        return map_frame(X, _map_partition, function, meta=X._meta)
    return X.map_blocks(in_default_mode(function), meta=np.empty((0, 0), working_dtype(X)))


def map_frame(frame: Any, function: Callable[..., Any], *arguments: Any, meta: Any) -> Any:
    """Call `map_partitions` with a function that treats each row on its own. Other frames are matched by position."""
    from leanmeans.backends.dask.row_wise import marked_row_wise  # arrays do not need dask.dataframe

    return marked_row_wise(frame.map_partitions(function, *arguments, meta=meta, align_dataframes=False))


def header_of(X: Any) -> Any:
    """An empty table or array with the columns of X."""
    return X._meta if is_frame(X) else np.empty((0, X.shape[1]))


@in_default_mode
def as_floats(values: Any, dtype: Any) -> Array:
    """Convert an array or a pandas object to a C-ordered array of floats. Missing values become NaN."""
    if hasattr(values, "to_numpy"):
        values = values.astype(dtype).to_numpy()
    return np.ascontiguousarray(values, dtype)


def _dtype_of_frame(header: Any) -> np.dtype:
    """Return the working dtype that the same frame gets in pandas.

    Categorical columns pass, since only the partitions can tell whether their categories are numbers.
    """
    for name, dtype in header.dtypes.items():
        if dtype.kind not in "biuf" and dtype.name != "category":
            raise ValueError(f"Column {name!r} of X holds {dtype}, not numbers.")
    are_plain = all(isinstance(dtype, np.dtype) for dtype in header.dtypes)
    return working_dtype(np.empty(0, np.result_type(*header.dtypes) if are_plain else np.float64))


def _as_numbers(partition: Any, dtype: np.dtype) -> Any:
    try:
        return _like(partition, as_floats(partition, dtype))
    except (TypeError, ValueError):
        for name, column in partition.items():
            if column.dtype.name == "category" and column.cat.categories.dtype.kind not in "biuf":
                raise ValueError(f"The categories of column {name!r} of X are not numbers.") from None
        raise


@in_default_mode
def _map_partition(partition: Any, function: Callable[[Array], Array]) -> Any:
    return _like(partition, function(partition.to_numpy()))


def _like(frame: Any, values: Array) -> Any:
    return type(frame)(values, frame.index, frame.columns, copy=False)
