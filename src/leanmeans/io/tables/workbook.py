"""Excel workbooks."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import polars as pl

from leanmeans.io.tables.layout import SAMPLE_ROWS, lay_out
from leanmeans.io.tables.source import Reading, Source, nameless, without_empty_rows
from leanmeans.io.wording import first_line, named, quoted

MAX_UNPACKED_BYTES = 2**31
MAX_CELLS = 10**8


class WorkbookSource(Source):
    def __init__(self, path: Path, title: str, reading: Reading) -> None:
        import fastexcel

        super().__init__(path, title)
        try:
            _check_size(path, title)
            book = fastexcel.read_excel(path.read_bytes())
            cells = _cells(book, self._choose_sheet(book, reading.sheet))
        except (fastexcel.FastExcelError, pl.exceptions.PanicException, *_ZIP_ERRORS) as error:
            raise ValueError(f"{title} cannot be read as a workbook: {first_line(error)}.") from None
        rows = [[cell or "" for cell in row] for row in cells.head(SAMPLE_ROWS + (reading.skip or 0)).rows()]
        cells = cells[lay_out(self, rows, reading) :]
        cells.columns = self.names
        self._cells = without_empty_rows(cells)
        has_accents = any(nameless(column).str.contains(r"[^\x00-\x7f]").any() for column in cells)
        self.wants_byte_order_mark = has_accents or not "".join(self.names).isascii()  # or Excel would garble them

    def _choose_sheet(self, book: Any, wanted: str | None) -> str:
        names: list[str] = book.sheet_names
        if wanted is not None:
            if wanted not in names:
                raise ValueError(f"{self.title} has no sheet {quoted(wanted)}; it has {named(names)}.")
            return wanted
        if len(names) == 1:
            return names[0]
        for name in names:
            sheet = book.load_sheet(name, header_row=None, dtypes="string")
            if sheet.height > 1 and sheet.visible == "visible":
                self.notes.append(f"Read the sheet {quoted(name)}; --sheet picks another of {named(names)}.")
                return name
        raise ValueError(f"{self.title} has no visible sheet with rows in it.")

    def batches(self) -> Iterator[pl.DataFrame]:
        yield self._cells


_ZIP_ERRORS = zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError


def _cells(book: Any, sheet: str) -> pl.DataFrame:
    """Every cell as text. The reader rounds the numbers that it turns into text, so they are read a second time."""
    texts, numbers = (
        pl.DataFrame(book.load_sheet(sheet, header_row=None, dtypes=kind)) for kind in ("string", "float")
    )
    columns = []
    for text, number in zip(texts, numbers, strict=True):
        is_rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
        text = number.cast(pl.String).zip_with(is_rounded, text)
        # A time of day arrives with Excel's day zero, and a date with midnight.
        text = text.str.replace(r"^1899-12-31 (\d\d:)", "${1}")
        columns.append(text.str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "${1}"))
    return pl.DataFrame(columns)


def _check_size(path: Path, title: str) -> None:
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise ValueError(f"{title} is an archive but not an Excel workbook; unpack it, or save it as xlsx or CSV.")
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise ValueError(f"{title} expands past the limit of {MAX_UNPACKED_BYTES >> 30} GiB; save it as CSV.")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as sheet:
                    if _area(sheet) > MAX_CELLS:
                        raise ValueError(f"{title} has a sheet that spans more than the limit of {MAX_CELLS:,} cells.")


def _area(sheet: IO[bytes]) -> int:
    """The reader allocates the whole rectangle, so one far-flung cell would exhaust memory."""
    height, width, tail = 1, 26, b""
    while block := sheet.read(2**24):
        block, tail = tail + block, block[-200:]
        for letters in set(re.findall(rb' r="([A-Z]{2,3})\d+"[^>/]{0,80}>', block)):
            width = max(width, sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters))))
        height = max([height, *map(int, re.findall(rb'row r="(\d{1,10})"[^>/]{0,160}>', block))])
    return height * width
