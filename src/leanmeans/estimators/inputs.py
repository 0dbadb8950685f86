"""Turns what users pass into what the back ends take, by scikit-learn's conventions."""

import sys
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array

from leanmeans.core.arrays import Array, is_dask, is_mapped, working_dtype
from leanmeans.core.progress import Progress
from leanmeans.io.progress import progress_bar
from leanmeans.methods.options import Options, thread_count

_FLOATS = np.float64, np.float32, np.float16


def is_ready(X: Any) -> bool:
    """Whether X is used as it is: a memory map, which must not be copied, or plain floats, which need no checks."""
    if type(X) in (sparse.csr_matrix, sparse.csr_array):
        return X.ndim == 2 and 0 not in X.shape and X.dtype in (np.float64, np.float32)
    if type(X) not in (np.ndarray, np.memmap) or X.ndim != 2 or X.size == 0:
        return False
    return (X.dtype in _FLOATS and X.flags.c_contiguous) or (X.dtype.kind in "biuf" and is_mapped(X))


def check_rows(X: Any, without_dask: str = "") -> Any:
    """Convert X to rows that a back end takes. If `without_dask` names the caller, Dask input is refused."""
    if is_ready(X):
        return X
    if is_dask(X):
        if without_dask:
            raise ValueError(f"{without_dask} cannot run on Dask input. Pass a sample, or all of it by X.compute().")
        from leanmeans.backends.dask.collections import as_matrix

        return as_matrix(X)
    numbers = X.to_numpy() if _is_frame_of_numbers(X) else X
    if type(numbers) is np.ndarray and numbers.ndim == 2 and numbers.size and numbers.dtype.kind in "biuf":
        return np.ascontiguousarray(numbers, working_dtype(numbers))  # `check_array` takes longer than a small fit
    # Our own pass over the values finds NaN sooner, and names its place.
    return check_array(X, "csr", dtype=[np.float64, np.float32], order="C", ensure_all_finite=False, input_name="X")


def _is_pandas(X: Any) -> bool:
    return "pandas" in sys.modules and type(X) is getattr(sys.modules["pandas"], "DataFrame", None)


def _is_frame_of_numbers(X: Any) -> bool:
    return _is_pandas(X) and all(isinstance(each, np.dtype) and each.kind in "iuf" for each in X.dtypes.tolist())


def plain_names(X: Any) -> list[str] | None:
    """The names of the columns, or an empty list if they have none. None if only scikit-learn's rules can tell."""
    if type(X) is np.ndarray or is_ready(X):
        return []
    names: list[Any] = X.columns.tolist() if _is_pandas(X) and X.columns.is_unique else [None]
    kinds = set(map(type, names))
    return names if kinds == {str} else [] if kinds == {int} else None


def check_sample_weight(sample_weight: Any, n: int) -> Array | None:
    if sample_weight is None:
        return None
    weights = np.asarray(sample_weight, np.float64)
    if weights.ndim == 0:
        return np.full(n, weights)
    if weights.shape != (n,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {n} rows.")
    return np.ascontiguousarray(weights)


def options_and_display(
    caller: str, kmeans_params: dict[str, Any]
) -> tuple[Options, int | None, AbstractContextManager[Progress]]:
    """Parse the KMeans parameters given to a function into options, a number of threads and a progress bar.

    Unless `verbose` is given, the bar is shown on a terminal.
    """
    verbose, n_threads = kmeans_params.pop("verbose", None), kmeans_params.pop("n_threads", None)
    kmeans_params.pop("copy_x", None)
    for name in kmeans_params.keys() - Options.NAMES:
        raise ValueError(f"{caller} cannot pass {name!r} on to KMeans.")
    shown = sys.stderr is not None and sys.stderr.isatty() if verbose is None else bool(verbose)
    return Options.parse(**kmeans_params), thread_count(n_threads), progress_bar(shown, keep=bool(verbose))
