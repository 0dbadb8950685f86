"""Parquet and .npy, whose columns have types already."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from leanmeans.core.arrays import spans
from leanmeans.io.matrix import open_array
from leanmeans.io.tables.source import Source, numbered_name
from leanmeans.io.wording import first_line

_BATCH_CELLS = 2**22


class ParquetSource(Source):
    def __init__(self, path: Path, title: str) -> None:
        super().__init__(path, title)
        with self._reading():
            self._scan = pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)
            self.names = self.header = self._scan.collect_schema().names()
        self.check_width(len(self.names))

    def count_rows(self) -> int:
        with self._reading():
            return self._scan.select(pl.len()).collect().item()

    def read(self, start: int, n_rows: int) -> pl.DataFrame:
        with self._reading():
            return self._scan.slice(start, n_rows).collect()

    def head(self, n_cells: int) -> "ParquetSource":
        """The first rows, as a source of their own."""
        head = copy.copy(self)
        head._scan = self._scan.head(1 + n_cells // max(1, len(self.names)))
        return head

    def batches(self) -> Iterator[pl.DataFrame]:
        step, start = 1 + _BATCH_CELLS // max(1, len(self.names)), 0
        while True:
            batch = self.read(start, step)
            yield batch
            if batch.height < step:
                return
            start += step

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise ValueError(f"{self.title} cannot be read as Parquet: {first_line(error)}.") from None


class ArraySource(Source):
    def __init__(self, path: Path, title: str) -> None:
        super().__init__(path, title)
        array = open_array(path, title)
        if array.ndim not in (1, 2) or not array.size:
            raise ValueError(f"{title} has shape {array.shape}, but a table needs rows and columns.")
        self.array = array[:, None] if array.ndim == 1 else array
        self.check_width(self.array.shape[1])
        self.names = [numbered_name(place) for place in range(self.array.shape[1])]

    def batches(self) -> Iterator[pl.DataFrame]:
        dtype = self.array.dtype.newbyteorder("=")
        if dtype.kind == "f" and dtype != np.float32:  # not every width of float has a Polars type
            dtype = np.dtype(np.float64)
        for span in spans(self.array):
            yield pl.DataFrame(np.array(self.array[span], dtype), self.names, orient="row")
