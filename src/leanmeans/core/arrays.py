"""Array types, tests of what an array is, and the layouts that kernels expect."""

import ctypes
import math
import mmap
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array: TypeAlias = NDArray[Any]

# Casts for compiled code, whose results are plain integers to a type checker.
int64 = cast(Callable[[Any], int], np.int64)
uint32 = cast(Callable[[Any], int], np.uint32)

_CACHE_LINE = 64
_MOST_COLUMNS = 2**31


def round_up(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple


def aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % _CACHE_LINE)


def spans(values: Array) -> Iterator[slice]:
    """Split the rows into slices that are small enough to copy."""
    step = 1 + 2**20 // max(1, values.shape[1])
    return (slice(start, start + step) for start in range(0, values.shape[0], step))


def is_sparse(values: Any) -> bool:
    """Whether rows that have been checked are a CSR matrix. Asking SciPy would mean importing it."""
    return hasattr(values, "indptr")


def tidy_csr(values: Any) -> Any:
    """Return a CSR matrix of the same values whose indices kernels can trust: in range, rising and not repeated."""
    values = type(values)((values.data, values.indices, values.indptr), shape=values.shape)
    values.check_format()
    if values.shape[1] > _MOST_COLUMNS or (values.nnz == 0 and values.indptr.any()):  # which SciPy lets pass
        raise ValueError(f"X must be a well-formed sparse matrix of at most {_MOST_COLUMNS:,} columns.")
    if not values.has_canonical_format:
        values = values.copy()
        values.sum_duplicates()
    return values


def dense(values: Any) -> Array:
    return values.toarray() if is_sparse(values) else values


def working_dtype(values: Any) -> np.dtype:
    """Return the dtype of the centres for these rows: float32 for float32, and otherwise float64."""
    return np.dtype(np.float32 if values.dtype.type is np.float32 else np.float64)


def read_only(array: Array) -> Array:
    """A read-only view. It protects the caller's data, and one compiled kernel then serves every array."""
    view = array.view(np.ndarray)
    view.flags.writeable = False
    return view


UNWEIGHTED = read_only(np.empty(0))  # stands for weights that are all 1


def is_dask(values: Any) -> bool:
    """Whether this is a Dask collection. Wrappers such as xarray's have its methods even around NumPy arrays."""
    return hasattr(type(values), "__dask_graph__") and "dask" in sys.modules and _holds_a_graph(values)


def _holds_a_graph(values: Any) -> bool:
    from dask.base import is_dask_collection

    return is_dask_collection(values)


def is_mapped(values: Any) -> bool:
    while isinstance(values, np.ndarray):
        values = values.base
    return isinstance(values, mmap.mmap)


def rows_of(values: Any, rows: Array) -> Any:
    """A copy of these rows."""
    if is_sparse(values):
        return values[rows]
    return read_only(values.take(rows, axis=0) if values.flags.c_contiguous else np.ascontiguousarray(values[rows]))


def ranked(scores: Array) -> Array:
    """Argsort the scores. They are rounded first, so that equal scores rank alike for dense and sparse rows."""
    return np.argsort((scores / (np.abs(scores).max() or 1)).astype(np.float32), kind="stable")


def filled_in(rows: Array, centres: Array, labels: Array) -> Array:
    """Return the rows with each missing value taken from the row's centre."""
    return np.where(np.isnan(rows), centres[labels], rows)
