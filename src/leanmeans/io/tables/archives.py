"""Zip files, each of which may be a workbook, a sparse matrix, or a wrapping around one table file."""

import csv
import lzma
import re
import shutil
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

import numpy as np

from leanmeans.io.files import needing_scratch_room
from leanmeans.io.tables.binary import is_table_shape
from leanmeans.io.tables.decoding import check_expansion, is_packed
from leanmeans.io.wording import first_line, named

ZIP_ERRORS = zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, NotImplementedError, RuntimeError
_NO_TABLE = re.compile(
    r"(^|/)(__MACOSX/|\.[^/]|thumbs\.db$)|\.(names|info|md|rst|cff|bib|pdf|docx?|html?|xml|png|jpe?g|py|r|ipynb)$",
    re.IGNORECASE,
)
_TABLE = re.compile(
    r"\.([ct]sv|tab|data?|xls[xmb]?|ods|parquet|pq|arrow|feather|jsonl|ndjson|arff|np[yz]|mtx|(lib)?svm)"
    r"(\.(gz|bz2|xz))?$",
    re.IGNORECASE,
)
_PERHAPS_NOTES = re.compile(
    r"(^|/)((readme|licen[cs]e|copying|citation|metadata)[^/]*|index)$|\.json$",
    re.IGNORECASE,
)
_JSON_ROWS = re.compile(r"\s*(\[\s*[\[{]|[\[{].*[\]}]\s*\n\s*[\[{])")  # a list of rows, or a row on each line
_NUMBER = re.compile(r"\W{0,3}\d[\d.,]*([eE][-+]?\d+)?\W{0,3}")
_SAMPLE_BYTES = 2**16


@contextmanager
def opened_zip(path: Path, title: str) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (*ZIP_ERRORS, UnicodeError) as error:
        raise ValueError(f"{title} cannot be read as a workbook or a zip file: {first_line(error)}.") from None


def kind_of_zip(path: Path, title: str) -> str:
    """Return "workbook", "sparse" or "wrapping". The last two are refused if they would unpack past the limit."""
    with opened_zip(path, title) as archive:
        names = set(archive.namelist())
        if {"mimetype", "content.xml"} <= names or any(name.startswith("xl/workbook.") for name in names):
            return "workbook"
        check_expansion(sum(member.file_size for member in archive.infolist()), path, title)
        return "sparse" if {"format.npy", "shape.npy", "data.npy"} <= names else "wrapping"


def unwrap(path: Path, title: str, target: Path) -> str:
    """Copy the one table to `target`, and return its name. Notes and licences do not count."""
    with opened_zip(path, title) as archive:
        files = [member for member in archive.infolist() if not member.filename.endswith("/")]
        tables = files if len(files) == 1 else [member for member in files if _is_table(archive, member)]
        if len(tables) > 1 and all(PurePosixPath(member.filename).suffix == ".npy" for member in tables):
            tables = [member for member in tables if _is_matrix(archive, member)] or tables  # X, beside y
        if len(tables) != 1:
            found = named([member.filename for member in tables or files]) or "nothing"
            raise ValueError(f"{title} must hold one table, but holds {found}; unpack it, and name the file to read.")
        with archive.open(tables[0]) as packed, needing_scratch_room(), target.open("wb") as copy:
            head = packed.read(16)
            if (is_packed(head) or head.startswith(b"PK\x03\x04")) and tables[0].file_size > 10 * path.stat().st_size:
                raise ValueError(f"{title} is compressed twice, past the limit; unpack it first.")
            copy.write(head)
            shutil.copyfileobj(packed, copy)
        return tables[0].filename


def _is_table(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bool:
    """Whether a member is a table, by its name or, if that is as unclear as `citations.txt`, by its contents."""
    if _NO_TABLE.search(member.filename):
        return False
    if _TABLE.search(member.filename) or not _PERHAPS_NOTES.search(member.filename):
        return True
    with archive.open(member) as file:
        head = file.read(_SAMPLE_BYTES)
    text = head.decode("utf-16" if head.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig", "replace")
    if member.filename.lower().endswith(".json"):
        return bool(_JSON_ROWS.match(text))
    lines = [line for line in text.replace("\0", "").splitlines() if line.strip()]
    return any(_are_rows(list(csv.reader(lines, delimiter=mark, skipinitialspace=True))) for mark in ",;\t| ")


def _are_rows(rows: list[list[str]]) -> bool:
    """Whether at least half of the rows hold a number and have the same width, which lines of prose do not."""
    widths = Counter(len(row) for row in rows if any(map(_NUMBER.fullmatch, row)))
    return max(widths.values(), default=0) >= max(2, len(rows) / 2)


def _is_matrix(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bool:
    with archive.open(member) as array:
        try:
            shape = np.lib.format.read_array_header_1_0(array)[0] if np.lib.format.read_magic(array) == (1, 0) else ()
        except ValueError:
            return False
    return len(shape) > 1 and is_table_shape(shape)
