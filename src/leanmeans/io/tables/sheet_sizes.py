"""Measures a workbook before it is read. The reader allocates each sheet's whole rectangle, however empty."""

import re
from pathlib import Path
from typing import IO

from leanmeans.io.tables.archives import opened_zip

MAX_UNPACKED_BYTES = 2**31

_BLOCK = 2**24
_ODS_CELL = re.compile(rb"<table:(?:covered-)?table-cell([^>]*)>")


def largest_sheet(path: Path, title: str) -> int:
    """The number of cells in the largest sheet. An .xls counts as 0, since its format holds at most 17 million."""
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return 0
    with opened_zip(path, title) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise ValueError(f"{title} expands past the limit of {MAX_UNPACKED_BYTES >> 30} GiB; save it as CSV.")
        areas = [0]
        for name in archive.namelist():
            if name == "content.xml" or re.fullmatch(r"xl/worksheets/.*\.xml", name):
                with archive.open(name) as sheet:
                    areas.append(_ods_area(sheet) if name == "content.xml" else _xlsx_area(sheet))
        return max(areas)


def _xlsx_area(sheet: IO[bytes]) -> int:
    height, width, tail = 1, 26, b""
    while block := sheet.read(_BLOCK):
        block, tail = tail + block, block[-200:]
        for letters in set(re.findall(rb' r="([A-Z]{2,3})\d+"[^>/]{0,80}>', block)):
            width = max(width, sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters))))
        height = max([height, *map(int, re.findall(rb'row r="(\d{1,10})"[^>/]{0,160}>', block))])
    return height * width


def _ods_area(content: IO[bytes]) -> int:
    """The area of the largest ODS sheet, with repeats expanded but without trailing blank rows and cells."""
    area = height = width = 0
    rest = b""
    while block := content.read(_BLOCK):
        *rows, rest = (rest + block).split(b"</table:table-row>")
        for row in rows:
            if b"<table:table " in row:
                height = width = 0
            height += sum(map(int, re.findall(rb'rows-repeated="(\d{1,18})"', row))) or 1
            if b"value-type" in row:
                width = max(width, _ods_width(row))
                area = max(area, height * width)
    return area


def _ods_width(row: bytes) -> int:
    if b"columns-repeated" not in row:
        return row.count(b"<table:table-cell")
    place = last_used = 0
    for cell in _ODS_CELL.findall(row):
        place += int(repeated[1]) if (repeated := re.search(rb'columns-repeated="(\d{1,18})"', cell)) else 1
        last_used = place if b"value-type" in cell else last_used
    return last_used
