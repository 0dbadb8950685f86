"""Parquet files that Dask's workers read, label and write, a piece each. Every worker must see the same paths."""

import shutil
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import polars as pl

from leanmeans.core.arrays import Array
from leanmeans.io.files import draft_of, written_whole
from leanmeans.io.tables.binary import ColumnarSource
from leanmeans.io.tables.labelled import with_labels
from leanmeans.io.tables.numbers import NumberReader
from leanmeans.io.tables.scan import read_columns, side_by_side
from leanmeans.io.tables.selection import complete_rows, rows_with_values
from leanmeans.io.tables.source import Reading
from leanmeans.io.tables.vectors import Vectors

_PIECE_CELLS = 2**24


class Piece(NamedTuple):
    path: Path
    start: int
    n_rows: int


class Wanted(NamedTuple):
    """The numbers to read from each piece."""

    reading: Reading
    columns: list[str]
    vectors: dict[str, Vectors]
    dtype: np.dtype
    n_weights: int  # how many of the last columns are weights

    @property
    def width(self) -> int:
        return sum(self.vectors[name].length if name in self.vectors else 1 for name in self.columns)


class PiecedTable:
    """The usable rows of some columns of Parquet files."""

    def __init__(self, sources: Sequence[ColumnarSource], wanted: Wanted, n_workers: int) -> None:
        sizes = [source.count_rows() for source in sources]
        self.n_rows, self._names, self._wanted = sum(sizes), sources[0].names, wanted
        step = 1 + min(_PIECE_CELLS // max(len(self._names), wanted.width), self.n_rows // (4 * n_workers))
        self._pieces = [
            Piece(source.path.absolute(), start, step)
            for source, size in zip(sources, sizes, strict=True)
            for start in range(0, size, step)
        ]

    def numbers(self) -> Any:
        """The usable rows as a lazy Dask array, with a chunk for each piece."""
        read, shape = dask.delayed(partial(_usable_rows, self._wanted)), (np.nan, self._wanted.width)
        return da.concatenate([da.from_delayed(read(*piece), shape, self._wanted.dtype) for piece in self._pieces])

    def label(self, predict: Callable[[Array], Array], k: int, folder: Path | None) -> Array:
        """Return the clusters' sizes. `folder` gets a file of labelled rows for each piece: all of them, or none."""
        draft = folder and draft_of(folder.absolute())
        task = dask.delayed(partial(_label_piece, self._wanted, self._names, predict, k))
        try:
            if draft:
                draft.mkdir()
            files = (draft and draft / f"part-{number:06}.parquet" for number in range(len(self._pieces)))
            sizes = np.sum(
                dask.compute(*(task(file, *piece) for file, piece in zip(files, self._pieces, strict=True))), axis=0
            )
            if draft and folder:
                for stray in draft.glob(".*"):  # of a worker that died while it wrote
                    stray.unlink()
                draft.rename(folder)
            return sizes
        finally:
            if draft:
                shutil.rmtree(draft, ignore_errors=True)


def _read(wanted: Wanted, piece: Piece) -> tuple[pl.DataFrame, Array, Array]:
    """Return a piece's cells, the numbers of its usable rows, and a mask of those rows."""
    cells = ColumnarSource(piece.path, str(piece.path)).read(piece.start, piece.n_rows)
    reader = NumberReader(wanted.reading.decimal, wanted.reading.missing, None)
    columns = [values for _, _, values, _ in read_columns(cells, wanted.columns, wanted.vectors, reader)]
    reader.settle_doubts(wanted.columns)
    numbers = side_by_side(columns, cells.height, wanted.dtype)
    places = list(range(wanted.width))
    if wanted.reading.uses_incomplete:
        is_usable = rows_with_values(numbers, places, wanted.n_weights)[0]
    else:
        is_usable = complete_rows(numbers, places)[0]
    return cells, numbers[is_usable], is_usable


def _usable_rows(wanted: Wanted, *piece: Any) -> Array:
    return _read(wanted, Piece(*piece))[1]


def _label_piece(
    wanted: Wanted,
    names: list[str],
    predict: Callable[[Array], Array],
    k: int,
    file: Path | None,
    *piece: Any,
) -> Array:
    cells, numbers, is_usable = _read(wanted, Piece(*piece))
    labels = np.full(len(is_usable), -1, np.int32)
    labels[is_usable] = predict(numbers)
    if file:
        with written_whole(file) as stream:  # Dask may run a task twice
            with_labels(cells, names, labels).write_parquet(stream)
    return np.bincount(labels[is_usable], minlength=k)
