"""Leaves out the columns of sparse rows that are zero throughout, as most are in hashed text.

Such a column adds nothing to any cost, but every step would still pass over it in every centre.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from leanmeans.core.arrays import Array, is_sparse
from leanmeans.methods.batches.options import BatchOptions

_WORTH_IT = 0.75  # columns are dropped only if at most this share of them is left
_ORDINARY = 1e38  # a larger value may be refused, and the error must name the user's own column


class UsedColumns:
    """The rows and options of a fit without the unused columns. `widened` puts those back into the centres."""

    def __init__(self, values: Any, options: BatchOptions) -> None:
        self.values, self.options, self._d = values, options, values.shape[1]
        self._columns = columns = _used_columns(values, options.init)
        if columns is not None:
            places = np.zeros(self._d, values.indices.dtype)
            places[columns] = np.arange(len(columns))
            parts = values.data, places[values.indices], values.indptr
            self.values = type(values)(parts, shape=(values.shape[0], len(columns)))
            init = options.init if isinstance(options.init, str) else options.init.take(columns, axis=1)
            # `tol` is a share of the mean variance of all the columns.
            self.options = replace(options, init=init, tol=options.tol * len(columns) / self._d)

    def widened(self, centres: Array) -> Array:
        if self._columns is None:
            return centres
        wide = np.zeros((len(centres), self._d), centres.dtype)
        wide[:, self._columns] = centres
        return wide


def _used_columns(values: Any, init: Any) -> Array | None:
    """Return the columns to keep, or None if all must stay or too few would go."""
    d = values.shape[1]
    is_matrix = isinstance(init, np.ndarray) and init.shape[1:] == (d,) and init.dtype.kind == "f"
    if not (is_sparse(values) and values.nnz and (isinstance(init, str) or is_matrix)):
        return None
    if not (0 <= values.indices.min() <= values.indices.max() < d and _is_ordinary(values.data)):
        return None
    is_used = init.any(axis=0) if is_matrix else np.zeros(d, bool)
    is_used[values.indices] = True
    columns = np.flatnonzero(is_used)
    return columns if len(columns) <= _WORTH_IT * d and (not is_matrix or _is_ordinary(init)) else None


def _is_ordinary(values: Array) -> bool:
    return bool(-_ORDINARY < values.min(initial=0) <= values.max(initial=0) < _ORDINARY)
