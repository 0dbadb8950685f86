"""Columns whose cells are vectors, such as embeddings: lists of numbers, or text such as [0.1, 0.2]."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from leanmeans.core.arrays import Array

_AS_TEXT = r"^\s*\[[\s,]*(?:[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?[\s,]*)+\]\s*$"
_SAMPLE = 500  # cells
_MOSTLY = 0.8  # of them have the vectors' length
_LONG = 16  # shorter ones, in text or of whole numbers, are more likely a box, a colour or tags


class Vectors(NamedTuple):
    length: int
    dtype: type
    claim: tuple[bool, int] | None  # to be clustered when the user names no columns; the greatest wins

    def names(self, name: str) -> list[str]:
        return [f"{name}[{place}]" for place in range(self.length)]

    def read(self, cells: pl.Series) -> tuple[Array, Array]:
        """A row for each cell, and the places of those that are neither such a vector nor missing."""
        lists = _as_lists(cells)
        lengths = np.zeros(len(cells)) if lists is None else lists.list.len().fill_null(0).to_numpy()
        fits = lengths == self.length
        values: Array = np.empty((0, self.length), self.dtype)
        if lists is not None and fits.any():
            numbers = (lists if fits.all() else lists.filter(fits)).explode()
            numbers = numbers.cast(pl.Float32 if self.dtype is np.float32 else pl.Float64, strict=False)
            values = numbers.to_numpy().reshape(-1, self.length)
        if not fits.all():
            values, given = np.full((len(cells), self.length), np.nan, self.dtype), values
            values[fits] = given
        return values, np.flatnonzero(~fits & (lengths > 0))


def vectors_in(cells: pl.Series, has_rivals: bool) -> Vectors | None:
    """`has_rivals` says that the table also has numeric columns."""
    if cells.dtype not in (pl.List, pl.Array, pl.String):
        return None
    sample, is_text = cells.drop_nulls().head(_SAMPLE), cells.dtype == pl.String
    if is_text and not (sample.head(5).str.contains(_AS_TEXT).any()):
        return None
    if (lists := _as_lists(sample)) is None or not len(lists := lists.filter(lists.list.len() > 0)):
        return None
    lengths, counts = np.unique(lists.list.len().to_numpy(), return_counts=True)
    if counts.max() < _MOSTLY * len(lists):
        return None
    length, kind = int(lengths[counts.argmax()]), lists.head(1).explode().dtype
    vectors = Vectors(length, np.float32 if str(kind) in ("Float32", "Float16") else np.float64, None)
    values = vectors.read(sample)[0]
    varies = len(values) == 1 or (np.fmax.reduce(values) > np.fmin.reduce(values)).any()
    has_fractions = bool((values != np.rint(values))[np.isfinite(values)].any())
    is_full = 2 * int(counts.max()) * cells.count() > len(sample) * len(cells)
    least = _LONG if is_text else _LONG // 2 if has_rivals and not has_fractions else 2
    return vectors._replace(claim=(has_fractions, length)) if varies and is_full and length >= least else vectors


def _as_lists(cells: pl.Series) -> pl.Series | None:
    if cells.dtype == pl.String:
        return cells.str.extract_all(r"[^\s,\[\]]+")
    if isinstance(cells.dtype, pl.List | pl.Array) and cells.dtype.inner.is_numeric():
        return cells.arr.to_list() if cells.dtype == pl.Array else cells
    return None


def whole_vectors(columns: Sequence[str], names: Collection[str]) -> list[str]:
    """A model's columns, with v in place of v[0], v[1] and so on, unless a table has those very `names`."""
    parts = (re.fullmatch(r"(?s)(.*)\[\d+\]", column) if column not in names else None for column in columns)
    return list(dict.fromkeys(part[1] if part else column for column, part in zip(columns, parts, strict=True)))
