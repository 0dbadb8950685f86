"""Parquet files that Dask's workers read, label and write, a piece each. Every worker must see the same paths."""

import secrets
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
from leanmeans.io.files import written_whole
from leanmeans.io.tables.binary import ParquetSource
from leanmeans.io.tables.labelled import with_labels
from leanmeans.io.tables.numbers import NumberReader
from leanmeans.io.tables.source import Reading, nameless

_PIECE_CELLS = 2**24


class Piece(NamedTuple):
    path: Path
    start: int
    n_rows: int


class PiecedTable:
    """The complete rows of some columns of Parquet files."""

    def __init__(self, sources: Sequence[ParquetSource], reading: Reading, columns: list[str], n_workers: int) -> None:
        sizes = [source.count_rows() for source in sources]
        self.n_rows, self._names, self._reading, self._columns = sum(sizes), sources[0].names, reading, columns
        step = 1 + min(_PIECE_CELLS // len(self._names), self.n_rows // (4 * n_workers))
        self._pieces = [
            Piece(source.path.absolute(), start, step)
            for source, size in zip(sources, sizes, strict=True)
            for start in range(0, size, step)
        ]

    def numbers(self) -> Any:
        """As a Dask array."""
        read = dask.delayed(partial(_complete_rows, self._reading, self._columns))
        shape = np.nan, len(self._columns)
        return da.concatenate([da.from_delayed(read(*piece), shape, np.float64) for piece in self._pieces])

    def label(self, predict: Callable[[Array], Array], k: int, folder: Path | None) -> Array:
        """Return the clusters' sizes. `folder` gets a file of labelled rows for each piece: all of them, or none."""
        draft = folder and folder.absolute().with_name(f".leanmeans-{secrets.token_hex(6)}.part")
        task = dask.delayed(partial(_label_piece, self._reading, self._columns, self._names, predict, k))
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


def _read(reading: Reading, columns: list[str], piece: Piece) -> tuple[pl.DataFrame, Array, Array]:
    """The piece's cells, its complete rows, and flags for those."""
    cells = ParquetSource(piece.path, str(piece.path)).read(piece.start, piece.n_rows)
    reader = NumberReader(reading.decimal, reading.missing, None)
    wanted = {name: nameless(cells.get_column(name)) for name in columns}
    reader.study(wanted)
    reader.settle_doubts(columns)
    numbers = np.column_stack([reader.read(name, column)[0] for name, column in wanted.items()])
    complete = np.isfinite(numbers).all(axis=1)
    return cells, numbers[complete], complete


def _complete_rows(reading: Reading, columns: list[str], *piece: Any) -> Array:
    return _read(reading, columns, Piece(*piece))[1]


def _label_piece(
    reading: Reading,
    columns: list[str],
    names: list[str],
    predict: Callable[[Array], Array],
    k: int,
    file: Path | None,
    *piece: Any,
) -> Array:
    cells, numbers, complete = _read(reading, columns, Piece(*piece))
    labels = np.full(len(complete), -1, np.int32)
    labels[complete] = predict(numbers)
    if file:
        with written_whole(file) as stream:  # Dask may run a task twice
            with_labels(cells, names, labels).write_parquet(stream)
    return np.bincount(labels[complete], minlength=k)
