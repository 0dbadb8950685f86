"""Writing the input's rows again, with their clusters."""

import csv
import gzip
import io
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl

from leanmeans.core.arrays import Array
from leanmeans.core.progress import SILENT, Progress
from leanmeans.io.files import needing_scratch_room, written_whole
from leanmeans.io.tables.flat_cells import flat
from leanmeans.io.tables.json_lines import JsonLinesSource
from leanmeans.io.tables.sheet_writer import write_workbook
from leanmeans.io.tables.source import Source
from leanmeans.io.tables.sparse import SparseSource
from leanmeans.io.tables.table import Table
from leanmeans.io.wording import first_line, quoted

_TEXT = ("", ".csv", ".tsv", ".tab", ".txt", ".dat")
_JSON, _ARROW = (".jsonl", ".ndjson", ".json"), (".arrow", ".feather")
_BINARY = (".parquet", *_ARROW, ".xlsx", ".npy")
_FORMULA = r"^(\s*(?:=|[+@-].*[A-Za-z(|]))"


def output_format(path: Path) -> str:
    name = path.name.lower()
    suffix = Path(name.removesuffix(".gz")).suffix
    if suffix not in _TEXT + _JSON + (() if name.endswith(".gz") else _BINARY):
        raise ValueError(
            f"Cannot write {path}: end its name in .csv, .tsv, .csv.gz, .jsonl, .json, .parquet, .arrow, .xlsx or .npy."
        )
    return suffix


def write_labelled(path: Path, table: Table, labels: Array, progress: Progress = SILENT) -> list[str]:
    """Write the table's rows with their labels, and return notes for the user. The path "-" is standard output."""
    kind, first = output_format(path), table.sources[0]
    every_label = np.full(len(table.kept), -1, np.int32)
    every_label[table.kept] = labels
    name = _label_column(first.cell_names)
    renamed = name != "cluster" and kind != ".npy"
    notes = [f"The input has a column 'cluster', so the new one is {quoted(name)}."] if renamed else []
    header = [*(first.cell_names if isinstance(first, SparseSource) else first.header or first.names), name]
    batches = _labelled_batches(table, every_label, progress)
    with nullcontext(sys.stdout.buffer) if str(path) == "-" else written_whole(path) as stream:
        try:
            if kind == ".npy":
                np.save(stream, every_label)
            elif kind in (".parquet", *_ARROW):
                _write_columnar(stream, batches, kind)
            elif kind == ".xlsx":
                write_workbook(stream, batches, header, len(every_label), set(table.measured))
            else:
                zipped = path.suffix.lower() == ".gz"
                with gzip.GzipFile("", "wb", 3, stream, mtime=0) if zipped else nullcontext(stream) as text:
                    if kind in _JSON:
                        lines = _json_lines(batches, table.sources, name, every_label)
                        text.writelines(map(str.encode, _as_json_list(lines) if kind == ".json" else lines))
                        return notes
                    if first.wants_byte_order_mark and str(path) != "-":
                        text.write(b"\xef\xbb\xbf")
                    notes += _write_text(text, batches, header, _separator(kind, first.separator), not first.separator)
        except pl.exceptions.PolarsError as error:
            raise ValueError(f"Cannot write {path}: {first_line(error)}.") from None
    return notes


def _label_column(names: list[str]) -> str:
    taken, name, copy = {name.casefold() for name in names}, "cluster", 1
    while name in taken:
        copy += 1
        name = f"cluster_{copy}"
    return name


def with_labels(cells: pl.DataFrame, names: list[str], labels: Array) -> pl.DataFrame:
    """The columns in the order of `names`, then the labels, blank for -1."""
    return pl.DataFrame([*map(cells.get_column, names), pl.Series(_label_column(names), labels).replace(-1, None)])


def _labelled_batches(table: Table, labels: Array, progress: Progress) -> Iterator[pl.DataFrame]:
    done = steps = 0
    progress.begin("Writing", 100)
    for source in table.sources:
        for batch in source.batches():
            part = labels[done : done + batch.height]
            done += batch.height
            if done > len(labels):
                break
            yield with_labels(batch, table.sources[0].cell_names, part)
            while steps < 100 * done // len(labels):
                steps += 1
                progress.step()
    if done != len(labels):
        raise ValueError("The input changed while it was being clustered.")


def _separator(kind: str, original: str | None) -> str:
    if kind in (".tsv", ".tab"):
        return "\t"
    if kind == ".csv":
        return ";" if original == ";" else ","
    return "\t" if original == " " else original or ","


def _write_text(
    stream: Any, batches: Iterator[pl.DataFrame], header: list[str], separator: str, guard: bool
) -> list[str]:
    """Write delimited text, and return notes. `guard` escapes text that a spreadsheet would run as a formula."""
    guarded = False

    def as_text(cells: pl.Series) -> pl.Series:
        nonlocal guarded
        cells = flat(cells)
        if cells.dtype != pl.String:
            return cells
        if guard:
            is_formula = cells.str.contains(_FORMULA) & cells.cast(pl.Float64, strict=False).is_null()
            guarded |= is_formula.any()
            cells = cells.str.replace("^", "'").zip_with(is_formula.fill_null(False), cells)
        return cells.replace("", None) if (cells == "").any() else cells

    line = io.StringIO()
    csv.writer(line, delimiter=separator, lineterminator="\n").writerow(as_text(pl.Series(header)))
    stream.write(line.getvalue().encode())
    for batch in batches:
        buffer = io.BytesIO()
        columns = [as_text(cells.alias(str(place))) for place, cells in enumerate(batch)]
        pl.DataFrame(columns).write_csv(buffer, include_header=False, separator=separator)
        stream.write(buffer.getbuffer())
    return ["Text that a spreadsheet would run as a formula was written with ' before it."] if guarded else []


def _json_lines(batches: Iterator[pl.DataFrame], sources: Sequence[Source], name: str, labels: Array) -> Iterator[str]:
    """Yield the labelled rows as JSON Lines, one or more whole lines at a time."""
    if len(sources) == 1 and isinstance(sources[0], JsonLinesSource):
        yield from sources[0].labelled_lines(name, labels)
        return
    for batch in batches:
        yield pl.DataFrame([cells if cells.dtype.is_nested() else flat(cells) for cells in batch]).write_ndjson()


def _as_json_list(runs: Iterator[str]) -> Iterator[str]:
    yield "["
    for number, run in enumerate(filter(None, runs)):
        yield (",\n" if number else "\n") + run.rstrip("\n").replace("\n", ",\n")
    yield "\n]\n"


def _write_columnar(stream: IO[bytes], batches: Iterator[pl.DataFrame], kind: str) -> None:
    """Write Parquet or Arrow. Batches wait in scratch files, since a column's type depends on all of them."""
    with tempfile.TemporaryDirectory(prefix="leanmeans-") as folder:
        parts: list[pl.LazyFrame] = []
        with needing_scratch_room():
            for number, batch in enumerate(batches):
                if parts:
                    buffer, part = io.BytesIO(), Path(folder, f"{number}.parquet")
                    parts.pop().collect().write_parquet(buffer, compression="lz4")
                    part.write_bytes(buffer.getbuffer())
                    parts.append(pl.scan_parquet(part, glob=False))
                parts.append(batch.lazy())
        whole = pl.concat(parts, how="vertical_relaxed")
        if kind == ".parquet":
            whole.sink_parquet(stream)
        else:
            whole.sink_ipc(stream, compression="uncompressed", compat_level=pl.CompatLevel.oldest())
