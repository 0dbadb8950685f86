"""Finding and extracting the rows of a table's numbers that can be clustered."""

from typing import Any

import numpy as np

from leanmeans.core.arrays import Array, dense, is_sparse, spans
from leanmeans.io import matrix
from leanmeans.io.matrix import gather
from leanmeans.io.wording import quoted

_LEAST_TO_JUDGE = 20  # values


def complete_rows(numbers: Any, places: list[int]) -> tuple[Array, Array]:
    """Which rows have every number, and how many each column lacks."""
    kept, gaps = np.ones(numbers.shape[0], bool), np.zeros(len(places), np.int64)
    if is_sparse(numbers):
        if not np.isfinite(numbers.data).all():
            entries = numbers[:, places].tocoo()
            is_missing = ~np.isfinite(entries.data)
            kept[entries.row[is_missing]], gaps = False, np.bincount(entries.col[is_missing], minlength=len(places))
    elif numbers.dtype.kind == "f":
        for span in spans(numbers):
            if not (present := np.isfinite(numbers[span])).all():
                present = present[:, places]
                kept[span] = present.all(axis=1)
                gaps += (~present).sum(axis=0)
    return kept, gaps


def rows_with_values(numbers: Array, places: list[int], n_weights: int) -> tuple[Array, Array, int]:
    """Which rows have a weight and any number, how many numbers each column lacks, and how many kept rows lack some."""
    kept, gaps = np.ones(len(numbers), bool), np.zeros(len(places), np.int64)
    n_incomplete, d = 0, len(places) - n_weights
    for span in spans(numbers) if numbers.dtype.kind == "f" else ():
        if not np.isfinite(numbers[span]).all():
            lacks = np.isnan(part := numbers[span][:, places])
            kept[span] = ~(lacks[:, :d].all(axis=1) | lacks[:, d:].any(axis=1) | np.isinf(part).any(axis=1))
            gaps += lacks.sum(axis=0)
            n_incomplete += int(np.count_nonzero(kept[span] & lacks.any(axis=1)))
    return kept, gaps, n_incomplete


def checked_weights(numbers: Any, place: int, kept: Array, name: str) -> Array:
    weights = np.array(dense(numbers[:, [place]])[:, 0], np.float64)
    for row in np.flatnonzero(kept & (weights < 0))[:1]:
        raise ValueError(f"Weights cannot be negative, but {quoted(name)} is {weights[row]:g} in row {row + 1:,}.")
    if not weights[kept].any():
        raise ValueError(f"The weights in {quoted(name)} are all zero.")
    return weights[kept]


def may_identify(column: Array) -> bool:
    """Whether a column holds distinct whole numbers that rise, fill half a range, or lie in a narrow one far from 0."""
    values = column[~np.isnan(column)].astype(np.float64)
    if len(values) < _LEAST_TO_JUDGE or (values % 1).any() or len(np.unique(values)) < len(values):
        return False
    return bool((np.diff(values) > 0).all() or np.ptp(values) < max(2 * len(values), values.min() / 100))


def selected(numbers: Any, kept: Array, places: list[int], dtype: np.dtype) -> Any:
    is_all = kept.all() and places == list(range(numbers.shape[1]))
    if is_sparse(numbers):
        return numbers if is_all else numbers[np.flatnonzero(kept)][:, places].sorted_indices()
    if not is_all:
        return gather(np.asarray(numbers[span][kept[span]][:, places], dtype) for span in spans(numbers))
    if isinstance(numbers, np.memmap):
        return np.array(numbers, dtype, order="C") if numbers.size * dtype.itemsize <= matrix.SMALL else numbers
    return np.ascontiguousarray(numbers, dtype)
