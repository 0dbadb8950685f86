"""Turns what users pass into what the back ends take, by scikit-learn's conventions."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array

from leanmeans.core.arrays import Array, is_dask, is_mapped

_FLOATS = np.float64, np.float32, np.float16


def is_ready(X: Any) -> bool:
    """Whether X is used as it is: a memory map, which must not be copied, or plain floats, which need no checks."""
    if type(X) in (sparse.csr_matrix, sparse.csr_array):
        return X.ndim == 2 and 0 not in X.shape and X.dtype in (np.float64, np.float32)
    if type(X) not in (np.ndarray, np.memmap) or X.ndim != 2 or X.size == 0:
        return False
    return (X.dtype in _FLOATS and X.flags.c_contiguous) or (X.dtype.kind in "biuf" and is_mapped(X))


def check_rows(X: Any, without_dask: str = "") -> Any:
    """`without_dask` names a caller that cannot run distributed."""
    if is_ready(X):
        return X
    if is_dask(X):
        if without_dask:
            raise ValueError(f"{without_dask} cannot run on Dask input. Pass a sample, or all of it by X.compute().")
        from leanmeans.backends.dask.collections import as_matrix

        return as_matrix(X)
    if isinstance(X, np.ndarray) and not X.dtype.isnative:  # which scikit-learn would turn into float64
        X = X.astype(X.dtype.newbyteorder("="))
    # Our own pass over the values finds NaN sooner, and names its place.
    return check_array(X, "csr", dtype=[np.float64, np.float32], order="C", ensure_all_finite=False, input_name="X")


def check_sample_weight(sample_weight: Any, n: int) -> Array | None:
    if sample_weight is None:
        return None
    weights = np.asarray(sample_weight, np.float64)
    if weights.ndim == 0:
        return np.full(n, weights)
    if weights.shape != (n,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {n} rows.")
    return np.ascontiguousarray(weights)
