"""Writing rows as a workbook, with numbers as numbers and text as text."""

import io
import re
import tempfile
import traceback
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np
import polars as pl

from leanmeans.io.files import needing_scratch_room
from leanmeans.io.tables.flat_cells import flat
from leanmeans.io.tables.source import nameless

_SHEET_ROWS, _SHEET_COLUMNS, _CELL_LETTERS = 1_048_576, 16_384, 32_767
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][+-]?[0-9]{1,2})?")
# Digits that a number would lose or change: 01067, 1.10, a card's 16, or 12E3.
_CODE = r"^(?:0[0-9]+|[0-9]+\.[0-9]+0|[0-9]{16,}|[0-9.]{21,}|[0-9]+[eE][0-9]+)$"


class _AllDigits(float):
    """A float that prints in full. XlsxWriter asks for 16 digits, and a float64 can need 17."""

    def __format__(self, specification: str) -> str:
        return repr(float(self)).removesuffix(".0").upper()


@contextmanager
def _plain_errors() -> Iterator[None]:
    from xlsxwriter.exceptions import FileCreateError

    try:
        yield
    except FileCreateError as error:
        traceback.clear_frames(error.args[0].__traceback__)  # its zip file must close before our buffer does
        raise error.args[0] from None


def write_workbook(
    stream: IO[bytes], batches: Iterator[pl.DataFrame], header: list[str], n_rows: int, measured: Collection[str]
) -> None:
    """Write the batches as one sheet. A column with codes such as 01067 stays text, unless it is `measured`."""
    import xlsxwriter

    if n_rows >= _SHEET_ROWS or len(header) > _SHEET_COLUMNS:
        raise ValueError(f"{n_rows:,} rows of {len(header):,} columns do not fit in a sheet; write CSV or Parquet.")
    held, packed = [pl.DataFrame([*map(flat, batch)]) for batch in batches], io.BytesIO()
    codes = {place for batch in held for place, cells in enumerate(batch) if _holds_codes(cells, measured)}
    with (
        needing_scratch_room(),
        _plain_errors(),
        tempfile.TemporaryDirectory(prefix="leanmeans-") as folder,
        xlsxwriter.Workbook(packed, {"constant_memory": True, "tmpdir": folder}) as book,
    ):
        sheet = book.add_worksheet()
        for column, name in enumerate(header):
            sheet.write_string(0, column, name)
        for row, cells in enumerate((cells for batch in held for cells in batch.iter_rows()), 1):
            for column, cell in enumerate(cells):
                text = "" if cell is None else str(cell)
                if len(text) > _CELL_LETTERS:
                    raise ValueError(f"Row {row:,} has a cell too long for a sheet; write CSV or Parquet.")
                is_plain = column not in codes and _PLAIN_NUMBER.fullmatch(text)
                if is_plain or (isinstance(cell, float) and np.isfinite(cell)):
                    sheet.write_number(row, column, _AllDigits(text))
                elif text:
                    sheet.write_string(row, column, text)
    stream.write(packed.getbuffer())


def _holds_codes(cells: pl.Series, measured: Collection[str]) -> bool:
    return cells.dtype == pl.String and cells.name not in measured and nameless(cells).str.contains(_CODE).any()
