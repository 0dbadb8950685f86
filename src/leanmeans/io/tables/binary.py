"""Parquet, Arrow and .npy, whose columns have types already."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from leanmeans.core.arrays import spans
from leanmeans.io.matrix import gather, open_array
from leanmeans.io.tables import spark
from leanmeans.io.tables.source import Source, numbered_name
from leanmeans.io.tables.vectors import is_list
from leanmeans.io.wording import first_line

_BATCH_CELLS, _BYTES_A_CELL = 2**22, 128
_SAMPLE_ROWS = 500


class ColumnarSource(Source):
    def __init__(self, path: Path, title: str, kind: str = "Parquet") -> None:
        super().__init__(path, title)
        self.kind = kind
        with self._reading():
            if kind == "Parquet":
                self._scan = pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)
            elif kind == "Arrow":
                self._scan = pl.scan_ipc(path.absolute(), glob=False, hive_partitioning=False)
            else:
                self._scan = pl.read_ipc_stream(path.read_bytes()).lazy()
            schema = self._scan.collect_schema()
        self.names = self.header = schema.names()
        self._kinds = schema.dtypes()
        self.has_lists = any(map(is_list, self._kinds))
        self.check_width(len(self.names))
        if not self.names:
            raise ValueError(f"{title} has no columns.")

    def count_rows(self) -> int:
        with self._reading():
            return self._scan.select(pl.len()).collect().item()

    def read(self, start: int, n_rows: int) -> pl.DataFrame:
        with self._reading():
            return self._scan.slice(start, n_rows).collect()

    def head(self, n_cells: int) -> "ColumnarSource":
        """The first rows, as a source of their own."""
        head = copy.copy(self)
        head._scan = self._scan.head(self._rows_within(n_cells))
        return head

    def batches(self) -> Iterator[pl.DataFrame]:
        step, start = self._rows_within(_BATCH_CELLS), 0
        while True:
            batch = self.read(start, step)
            yield batch
            if batch.height < step:
                return
            start += step

    def _rows_within(self, n_cells: int) -> int:
        """How many rows hold about `n_cells`. Long lists count by their bytes, and sparse vectors at full length."""
        first = self.read(0, _SAMPLE_ROWS) if any(map(spark.is_vector, self._kinds)) else pl.DataFrame()
        width = len(self.names) + sum(spark.longest(cells) for cells in first if spark.is_vector(cells.dtype))
        share = n_cells * _BYTES_A_CELL / self.path.stat().st_size
        return 1 + min(n_cells // width, int(share * self.count_rows()))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise ValueError(f"{self.title} cannot be read as {self.kind}: {first_line(error)}.") from None


def is_table_shape(shape: tuple[int, ...]) -> bool:
    """Whether an array is rows by columns, ignoring later axes of length 1, as in time series of shape n x t x 1."""
    return bool(shape) and sum(length > 1 for length in shape[1:]) <= 1


class ArraySource(Source):
    def __init__(self, path: Path, title: str, will_be_deleted: bool = False) -> None:
        super().__init__(path, title)
        array = open_array(path, title)
        if not (array.size and is_table_shape(array.shape)):
            advice = "; flatten each row with reshape(len(array), -1)" if array.size and array.ndim else ""
            raise ValueError(f"{title} has shape {array.shape}, but a table needs rows and columns{advice}.")
        self.array = array.reshape(len(array), -1)
        self.check_width(self.array.shape[1])
        if will_be_deleted:  # Windows deletes no file that is mapped
            self.array = gather(np.array(self.array[span]) for span in spans(self.array))
        self.names = [numbered_name(place) for place in range(self.array.shape[1])]

    def batches(self) -> Iterator[pl.DataFrame]:
        dtype = self.array.dtype.newbyteorder("=")
        if dtype.kind == "f" and dtype != np.float32:  # not every width of float has a Polars type
            dtype = np.dtype(np.float64)
        for span in spans(self.array):
            yield pl.DataFrame(np.array(self.array[span], dtype), self.names, orient="row")
