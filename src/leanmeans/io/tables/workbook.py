"""Workbooks: xlsx, xls and ods."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from leanmeans.io.tables.footer import count_footer
from leanmeans.io.tables.layout import lay_out
from leanmeans.io.tables.numbers import POINT_OR_THOUSANDS, is_number
from leanmeans.io.tables.sample import LAST_ROWS, SAMPLE_ROWS
from leanmeans.io.tables.sheet_sizes import largest_sheet
from leanmeans.io.tables.source import Reading, Source, nameless, without_empty_rows
from leanmeans.io.wording import first_line, named, quoted

_DWARFED = 5  # a sheet that is mostly text gives way to one with so many times its numbers


class WorkbookSource(Source):
    def __init__(self, path: Path, title: str, reading: Reading) -> None:
        import fastexcel

        super().__init__(path, title)
        self.check_area(largest_sheet(path, title))
        try:
            book = fastexcel.read_excel(path.read_bytes())
            sheet = self._choose_sheet(book, reading.sheet)
            cells, to_parse = _cells(book, sheet)
        except (fastexcel.FastExcelError, pl.exceptions.PanicException) as error:
            raise ValueError(f"{title} cannot be read as a workbook: {first_line(error)}.") from None
        self.hint = f"This is the sheet {quoted(sheet)}; --sheet picks one of {named(book.sheet_names)}."
        first_filled = (column.is_not_null().arg_max() or 0 for column in cells if column.count())
        n_blank = min(first_filled, default=0) if reading.skip is None else 0
        cells, to_parse = cells[n_blank:], to_parse[n_blank:]
        rows = _rows(cells.head(SAMPLE_ROWS + (reading.skip or 0)))
        try:
            top, numeric = lay_out(self, rows, reading, n_blank)
        except ValueError as error:
            raise ValueError(f"{error} {self.hint}") from None
        cells.columns = to_parse.columns = self.names
        end = cells.height - count_footer(self, _rows(cells[top:].tail(LAST_ROWS)), numeric)
        self._cells, self._to_parse = without_empty_rows(cells[top:end]), without_empty_rows(to_parse[top:end])
        has_accents = any(nameless(column).str.contains(r"[^\x00-\x7f]").any() for column in cells)
        self.wants_byte_order_mark = has_accents  # or Excel would garble them

    def _choose_sheet(self, book: Any, wanted: str | None) -> str:
        """Choose `wanted`, or else the first sheet with rows of numbers that does not seem to describe another."""
        names: list[str] = book.sheet_names
        if wanted is not None:
            if wanted not in names:
                raise ValueError(f"{self.title} has no sheet {quoted(wanted)}; it has {named(names)}.")
            return wanted
        if len(names) == 1:
            return names[0]
        counts: dict[str, int] = {}
        for name in names:
            sheet = book.load_sheet(name, header_row=None, dtypes="string")
            rows = [[cell for cell in row[:200] if cell] for row in pl.DataFrame(sheet).head(SAMPLE_ROWS).rows()]
            numbers = [sum(map(is_number, row)) for row in rows]
            if sheet.visible == "visible" and sum(map(bool, numbers)) > 1:
                counts[name] = sum(numbers)
                if 2 * sum(numbers) >= sum(map(len, rows)):
                    break
        if not counts:
            raise ValueError(
                f"{self.title} has no visible sheet with rows of numbers; --sheet picks one of {named(names)}."
            )
        name = next(name for name, count in counts.items() if _DWARFED * count > max(counts.values()))
        self.notes.append(f"Read the sheet {quoted(name)}; --sheet picks another of {named(names)}.")
        return name

    def batches(self) -> Iterator[pl.DataFrame]:
        yield self._cells

    def batches_to_parse(self) -> Iterator[pl.DataFrame]:
        yield self._to_parse


def _rows(cells: pl.DataFrame) -> list[list[str]]:
    return [[cell or "" for cell in row] for row in cells.rows()]


def _cells(book: Any, sheet: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Read a sheet as text twice: as it is shown, and with numeric cells such as 1.234 as 1.2340, unlike thousands.

    fastexcel rounds the numbers that it turns into text, so they are read again as numbers. Read as booleans, text
    cells have no value, which tells them from numeric ones.
    """
    readings = (
        pl.DataFrame(book.load_sheet(sheet, header_row=None, dtypes=kind, skip_rows=0))
        for kind in ("string", "float", "boolean")
    )
    shown, unmistakable = [], []
    for text, number, truth in zip(*readings, strict=True):
        is_rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
        text = number.cast(pl.String).zip_with(is_rounded, text)
        text = _without_day_zero(text).str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "${1}")
        shown.append(text)
        unmistakable.append(text.str.replace(POINT_OR_THOUSANDS, "${0}0").zip_with(truth.is_not_null(), text))
    return pl.DataFrame(shown), pl.DataFrame(unmistakable)


def _without_day_zero(text: pl.Series) -> pl.Series:
    """Strip the calendar's first day, which fastexcel puts before a bare time. 1904-01-01 may also be a real date."""
    stamps = text.filter(text.str.contains(r"^\d{4}-\d\d-\d\d \d\d:"))
    is_1904 = (stamps.str.starts_with("1904-01-01") & ~stamps.str.ends_with("00:00:00")).any()
    day_zero = "1899-12-31|1904-01-01" if is_1904 else "1899-12-31"
    return text.str.replace(rf"^(?:{day_zero}) (\d\d:)", "${1}")
