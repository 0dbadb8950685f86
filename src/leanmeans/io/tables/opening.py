"""Opening the files that a command line names, each with the `Source` that suits its contents."""

import glob
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from leanmeans.io.files import needing_scratch_room
from leanmeans.io.tables.archives import kind_of_zip, unwrap
from leanmeans.io.tables.arff import ArffSource, is_arff
from leanmeans.io.tables.binary import ArraySource, ColumnarSource
from leanmeans.io.tables.decoding import TextFile
from leanmeans.io.tables.json_document import JsonDocumentSource, is_lone_wrapper, opens_document
from leanmeans.io.tables.json_lines import JsonLinesSource, is_json_lines
from leanmeans.io.tables.sample import SAMPLE_ROWS
from leanmeans.io.tables.source import Reading, Source
from leanmeans.io.tables.sparse import LibsvmSource, MatrixMarketSource, NpzSource, SparseSource, is_libsvm
from leanmeans.io.tables.text import TextSource
from leanmeans.io.tables.workbook import WorkbookSource
from leanmeans.io.wording import named, printable

_MAGIC = {
    rb"\xd0\xcf\x11\xe0": "workbook",
    rb"\x93NUMPY": "array",
    rb"PAR1[^ -~\t\r\n\xa1-\xff]": "Parquet",
    rb"ARROW1\0\0": "Arrow",
    rb"\xff\xff\xff\xff": "an Arrow stream",
}


def expand(patterns: Sequence[str]) -> list[Path]:
    """The files meant by each name or glob. "-" is standard input."""
    paths: list[Path] = []
    for pattern in patterns:
        if pattern == "-" or os.path.exists(pattern):
            matches = [pattern]
        elif not (matches := sorted(glob.glob(pattern, recursive=True))):
            raise ValueError(f"No file matches {pattern}." if "*" in pattern else f"{pattern} does not exist.")
        paths += map(Path, matches)
    for path in paths:
        if path.is_dir():
            raise ValueError(f"{path} is a folder; name a file, or several with a glob such as '{path / '*.csv'}'.")
    return paths


@contextmanager
def open_sources(paths: Sequence[Path], reading: Reading) -> Iterator[list[Source]]:
    """Open a source for each file, and check that all have the same columns."""
    with ExitStack() as scratch:
        sources = [_open(path, reading, scratch) for path in paths]
        if len(parts := [source for source in sources if isinstance(source, LibsvmSource)]) > 1:
            first_index, stop = min(part.first_index for part in parts), max(part.stop for part in parts)
            for part in parts:
                part.span(first_index, stop)
        for source in sources[1:]:
            pair = f"{sources[0].title} and {source.title}"
            if different := sorted(set(source.names) ^ set(sources[0].names)):
                raise ValueError(f"{pair} must have the same columns, but only one has {named(different)}.")
            if isinstance(source, SparseSource) != isinstance(sources[0], SparseSource):
                raise ValueError(f"{pair} must both be sparse, or neither.")
        try:
            yield sources
        except ValueError as error:
            hints = (each.hint for each in sources if each.title in str(error) or str(error).startswith("Column"))
            raise ValueError(f"{error} {hint}") if (hint := next(hints, "")) else error from None


def _scratch_file(scratch: ExitStack) -> Path:
    with needing_scratch_room():
        return Path(scratch.enter_context(tempfile.TemporaryDirectory(prefix="leanmeans-")), "input")


def _open(path: Path, reading: Reading, scratch: ExitStack) -> Source:
    given, title = path, "standard input" if str(path) == "-" else str(path)
    if str(path) == "-" or not path.is_file():  # a pipe can be read only once
        stream = sys.stdin.buffer if str(path) == "-" else scratch.enter_context(path.open("rb"))
        with needing_scratch_room(), (path := _scratch_file(scratch)).open("wb") as copy:
            shutil.copyfileobj(stream, copy)
    if (kind := _kind_of(path, title)) == "wrapping":
        wrapping, path = path, _scratch_file(scratch)
        title = f"{printable(unwrap(wrapping, title, path))} in {title}"
        kind = _kind_of(path, title)
    if kind == "workbook":
        return WorkbookSource(path, title, reading)
    if reading.sheet is not None:
        raise ValueError(f"--sheet is for workbooks, and {title} is not one.")
    if kind == "wrapping":
        raise ValueError(f"{title} is a zip file within another; unpack it first.")
    if kind == "array":
        return ArraySource(path, title, will_be_deleted=path != given)
    if kind == "text":
        return _open_text(TextFile(path, title, reading.encoding), reading)
    return NpzSource(path, title) if kind == "sparse" else ColumnarSource(path, title, kind)


def _kind_of(path: Path, title: str) -> str:
    with path.open("rb") as file:
        magic = file.read(8)
    if magic.startswith(b"PK\x03\x04"):
        return kind_of_zip(path, title)
    return next((kind for pattern, kind in _MAGIC.items() if re.match(pattern, magic)), "text")


def _open_text(file: TextFile, reading: Reading) -> Source:
    """Detect the format of a text file. With --sep or --skip it is always read as delimited text."""
    if reading.separator or reading.skip:
        return TextSource(file, reading)
    if re.match(r"(?i)\s*(```\w*\s+)?\S*%MatrixMarket\s", file.start):
        return MatrixMarketSource(file)
    if opens_document(file):
        return JsonDocumentSource(file, reading)
    lines = file.first_lines(0, SAMPLE_ROWS)
    if is_json_lines(lines):
        return JsonDocumentSource(file, reading) if is_lone_wrapper(lines) else JsonLinesSource(file)
    if is_arff(file, lines):
        return ArffSource(file)
    return LibsvmSource(file) if is_libsvm(lines) else TextSource(file, reading)
