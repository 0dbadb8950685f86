"""Columns of vectors, such as embeddings: lists of numbers, Spark's vectors, or text such as [0.1, 0.2]."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from leanmeans.core.arrays import Array
from leanmeans.io.tables import spark
from leanmeans.io.tables.source import MAX_CELLS, MAX_COLUMNS
from leanmeans.io.wording import quoted

# A printed vector is a run of numbers with one kind of separator, in any brackets or none. The names of types and the
# settings around it or around each number, as in array([np.float32(0.1)], dtype=object), say nothing and are dropped.
_SETTINGS = r",\s*(?:dtype|device|shape|grad_fn|requires_grad)=(?:\([^)]*\)|[^,)]*)"
_TYPE_NAME = r"[A-Za-z_][A-Za-z0-9_.]*([(\[])"
_NUMBER = r"""['"]?(?:[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|(?i:nan|inf))|None|null)['"]?"""
_ITEM = rf"(?:{_NUMBER}|\({_NUMBER}\))"
_RUN = "(?:" + "|".join(rf"{_ITEM}(?:{gap}{_ITEM})*" for gap in (r"\s*,\s*", r"\s+", r"\s*[;|]\s*")) + ")"
_WHOLE = rf"^[\s\[({{]*{_RUN}[\s,\])}}]*$"
_DOTS = r"(?:\.\.\.|…)"
_WITH_DOTS = rf"^\s*[\[({{][\s\[({{]*{_RUN}[\s,]*[-+]?{_DOTS}(?:[\s,]*{_RUN})?[\s\])}}]*$"
_UNCLOSED = r"^\s*\[[-+0-9.eE\s,()\[]{100,}$"  # as by a limit on the length of a cell
_TOKEN = r"""[^\s,;|\[\](){}'"]+"""
_AS_LIBSVM = "export them as libsvm, which stays sparse"
_SAMPLE = 500  # cells
_MOSTLY = 0.8  # of them have the vectors' length
_LONG = 16  # shorter ones, in text or of whole numbers, are more likely a box, a colour or tags


class _Lists(NamedTuple):
    """The cells of a column, taken apart."""

    values: pl.Series
    lengths: Array  # 0 for a missing cell
    indices: pl.Series | None = None  # of the values, for those cells that are sparse


class Vectors(NamedTuple):
    length: int
    dtype: type
    claim: tuple[bool, int] | None  # if the user names no columns, the one with the greatest claim is clustered

    def names(self, name: str) -> list[str]:
        return [f"{name}[{place}]" for place in range(self.length)]

    def read(self, cells: pl.Series) -> tuple[Array, Array]:
        """A row for each cell, and the places of those that are neither such a vector nor missing."""
        if (lists := _as_lists(cells)) is None:
            return np.full((len(cells), self.length), np.nan, self.dtype), np.empty(0, np.intp)
        fits = lists.lengths == self.length
        is_dense = fits if lists.indices is None else fits & lists.indices.is_null().to_numpy()
        values = self._numbers(lists.values, is_dense).reshape(-1, self.length)
        if not is_dense.all():
            if lists.indices is not None and len(cells) * self.length > MAX_CELLS:
                raise ValueError(f"Sparse vectors span more than the limit of {MAX_CELLS:,} cells; {_AS_LIBSVM}.")
            values, given = np.full((len(cells), self.length), np.nan, self.dtype), values
            values[is_dense] = given
        if lists.indices is not None and not is_dense.all():
            counts, inside = lists.indices.list.len(), pl.element().is_between(0, self.length - 1).fill_null(False)
            is_sound = (counts == lists.values.list.len()) & lists.indices.list.eval(inside).list.all()
            is_sparse = fits & is_sound.fill_null(False).to_numpy()
            fits, values[is_sparse] = is_dense | is_sparse, 0
            is_sparse &= counts.fill_null(0).to_numpy() > 0
            if is_sparse.any():
                rows = np.repeat(np.flatnonzero(is_sparse), counts.filter(is_sparse).to_numpy().astype(np.intp))
                columns = lists.indices.filter(is_sparse).explode().to_numpy()
                values[rows, columns] = self._numbers(lists.values, is_sparse)
        return values, np.flatnonzero(~fits & (lists.lengths > 0))

    def _numbers(self, lists: pl.Series, wanted: Array) -> Array:
        """The items of the wanted lists, end to end."""
        if not wanted.any():
            return np.empty(0, self.dtype)
        items = (lists if wanted.all() else lists.filter(wanted)).explode()
        return items.cast(pl.Float32 if self.dtype is np.float32 else pl.Float64, strict=False).to_numpy()


def is_list(kind: pl.DataType) -> bool:
    return kind in (pl.List, pl.Array) or spark.is_vector(kind)


def vectors_in(name: str, cells: pl.Series, has_rivals: bool) -> Vectors | None:
    """Describe a column's vectors, or return None if it has none. `has_rivals` says that other columns are numeric."""
    if not (is_list(cells.dtype) or cells.dtype == pl.String):
        return None
    sample, is_text = cells.drop_nulls().head(_SAMPLE), cells.dtype == pl.String
    if is_text and not _are_printed_vectors(name, sample):
        return None
    if (lists := _as_lists(sample)) is None or not lists.lengths.any():
        return None
    lengths, counts = np.unique(lists.lengths[lists.lengths > 0], return_counts=True)
    if counts.max() < _MOSTLY * counts.sum():
        return None
    length, kind = int(lengths[counts.argmax()]), lists.values.head(1).explode().dtype
    if length > MAX_COLUMNS and lists.indices is not None:
        raise ValueError(f"Sparse vectors have {length:,} places, and the limit is {MAX_COLUMNS:,}; {_AS_LIBSVM}.")
    vectors = Vectors(length, np.float32 if str(kind) in ("Float32", "Float16") else np.float64, None)
    values = vectors.read(sample)[0]
    varies = len(values) == 1 or (np.fmax.reduce(values) > np.fmin.reduce(values)).any()
    has_fractions = bool((values != np.rint(values))[np.isfinite(values)].any())
    is_full = 2 * int(counts.max()) * cells.count() > len(sample) * len(cells)
    if lists.indices is not None:  # Spark's vectors are made to be features
        least = 1
    else:
        least = _LONG if is_text else _LONG // 2 if has_rivals and not has_fractions else 2
    has_claim = is_full and length >= least and (varies or length > MAX_COLUMNS)  # then the error names the limit
    return vectors._replace(claim=(has_fractions, length)) if has_claim else vectors


def _are_printed_vectors(name: str, sample: pl.Series) -> bool:
    """Whether text cells are printed vectors. Truncated ones are refused, rather than clustering other columns."""
    if not any("[" in cell or len(cell) >= 2 * _LONG - 1 for cell in sample.head(5)):
        return False
    bare = _without_names(sample)
    is_cut = (bare.str.contains(_WITH_DOTS) | bare.str.contains(_UNCLOSED)) & bare.str.contains(r"[0-9]\.[0-9]")
    if is_cut.sum() > (1 - _MOSTLY) * len(sample):
        raise ValueError(
            f"The vectors in column {quoted(name)} were cut short when they were printed, as in "
            f"{quoted(sample.filter(is_cut)[0])}; save them again as Parquet or with tolist(), or leave the column "
            "out with --columns or --exclude."
        )
    first = bare.head(5)
    # Without square brackets, a short run may be one number: (12), 1,5 or 1 234.
    is_plain = sample.head(5).str.contains(r"^\s*(?:[\w.]+\()?\[") | (first.str.count_matches(_TOKEN) >= _LONG)
    return bool((first.str.contains(_WHOLE) & is_plain).any() or spark.is_printed_sparse(sample.head(5)).any())


def _without_names(texts: pl.Series) -> pl.Series:
    if (texts.str.starts_with("[") & ~texts.str.contains("(", literal=True)).all():  # the usual form, at no cost
        return texts
    return texts.str.replace_all(_SETTINGS, "").str.replace_all(_TYPE_NAME, "${1}")


def _as_lists(cells: pl.Series) -> _Lists | None:
    fields = None
    if cells.dtype == pl.String:
        values = _without_names(cells).str.extract_all(_TOKEN)
        if (is_sparse := spark.is_printed_sparse(cells)).any():
            fields = spark.fields_in_text(cells)
            values = fields["values"].zip_with(is_sparse.fill_null(False), values)
    elif spark.is_vector(cells.dtype):
        values = (fields := spark.fields_of(cells))["values"]
    elif isinstance(cells.dtype, pl.List | pl.Array) and cells.dtype.inner.is_numeric():
        values = cells.arr.to_list() if cells.dtype == pl.Array else cells
    else:
        return None
    lengths = values.list.len().fill_null(0).cast(pl.Int64)
    if fields is None:
        return _Lists(values, lengths.to_numpy())
    sizes = fields["size"].fill_null(0).zip_with(fields["indices"].is_not_null(), lengths)
    return _Lists(values, sizes.to_numpy(), fields["indices"])


def whole_vectors(columns: Sequence[str], names: Collection[str]) -> list[str]:
    """A model's columns, with v in place of v[0], v[1] and so on, unless a table has those very `names`."""
    parts = (re.fullmatch(r"(?s)(.*)\[\d+\]", column) if column not in names else None for column in columns)
    return list(dict.fromkeys(part[1] if part else column for column, part in zip(columns, parts, strict=True)))
