"""From the names on a command line to sources of rows."""

import glob
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from leanmeans.io.files import needing_scratch_room
from leanmeans.io.tables.binary import ArraySource, ParquetSource
from leanmeans.io.tables.source import Reading, Source
from leanmeans.io.tables.text import TextSource
from leanmeans.io.tables.workbook import WorkbookSource
from leanmeans.io.wording import named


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
    """One source a file, all with the same columns."""
    with ExitStack() as scratch:
        sources = [_open(path, reading, scratch) for path in paths]
        for source in sources[1:]:
            if different := sorted(set(source.names) ^ set(sources[0].names)):
                raise ValueError(
                    f"{sources[0].title} and {source.title} must have the same columns, "
                    f"but only one has {named(different)}."
                )
        yield sources


def _open(path: Path, reading: Reading, scratch: ExitStack) -> Source:
    title = "standard input" if str(path) == "-" else str(path)
    if str(path) == "-" or not path.is_file():  # a pipe can be read only once
        stream = sys.stdin.buffer if str(path) == "-" else scratch.enter_context(path.open("rb"))
        with needing_scratch_room():
            path = Path(scratch.enter_context(tempfile.TemporaryDirectory(prefix="leanmeans-")), "input")
            with path.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
    with path.open("rb") as file:
        magic = file.read(6)
    if magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return WorkbookSource(path, title, reading)
    if reading.sheet is not None:
        raise ValueError(f"--sheet is for workbooks, and {title} is not one.")
    if magic == b"\x93NUMPY":
        return ArraySource(path, title)
    if magic.startswith(b"PAR1") and not magic[4:5].decode("latin-1").isprintable() and magic[4:5] not in b"\t\r\n":
        return ParquetSource(path, title)
    return TextSource(path, title, reading)
