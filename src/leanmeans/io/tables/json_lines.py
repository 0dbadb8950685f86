"""JSON Lines: an object on each line, or a list of numbers."""

import io
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import polars as pl

from leanmeans.core.arrays import Array
from leanmeans.io.tables.decoding import TextFile
from leanmeans.io.tables.source import MAX_CELLS, MAX_COLUMNS, Source
from leanmeans.io.tables.vectors import is_list
from leanmeans.io.wording import first_line

_KEY = r'"(?:[^"\\\n]|\\.)*"\s*:'
_LIST_NAME = "vector"
_MANY_KEYS = 1000  # beyond those of the first line
_RECORD = r"(?m)^[^\S\n]*(?!#|//)\S"  # a line that is neither blank nor a comment


def _records(lines: Iterable[str]) -> Iterator[str]:
    return (line.strip() for line in lines if re.match(_RECORD, line))


def is_json_lines(lines: list[str]) -> bool:
    """Whether the first record is by itself a JSON object or a list of numbers."""
    try:
        first = json.loads(next(_records(lines), ""))
    except (ValueError, RecursionError):
        return False
    is_vector = isinstance(first, list) and first and all(type(each) in (int, float) for each in first)
    return isinstance(first, dict) or bool(is_vector)


class JsonLinesSource(Source):
    """A JSON Lines file. It is read whole, since any line may bring a new key."""

    def __init__(self, file: TextFile) -> None:
        super().__init__(file.path, file.title)
        self._file, self.notes = file, file.notes
        parts, keys, n_lines = [], dict[str, None](), 0
        self._top_keys: set[str] = set()
        first = json.loads(next(_records(self._each_line())))
        for block in self._blocks():
            # These include the keys of nested objects, for each of which Polars would make a column.
            keys |= dict.fromkeys(pl.Series([block]).str.extract_all(_KEY)[0].unique(maintain_order=True))
            n_before, n_lines = n_lines, n_lines + block.count("\n")
            most_keys = min(MAX_COLUMNS, MAX_CELLS // n_lines, len(first) + _MANY_KEYS)
            cells = _parse_quickly(block) if len(keys) <= most_keys else None
            parts.append(self._parse_carefully(block, n_before, n_lines) if cells is None else cells)
            self._top_keys.update(parts[-1].columns)
        # Polars gives the columns in any order.
        order = dict.fromkeys(
            [*(first if isinstance(first, dict) else ()), *(key.rstrip(": \t")[1:-1] for key in keys)]
        )
        self._cells = _stacked(parts, list(order))
        self.names = self.header = self._cells.columns
        self.has_lists = any(map(is_list, self._cells.dtypes))
        if not self.names:
            raise ValueError(f"{self.title} has only empty objects.")

    def batches(self) -> Iterator[pl.DataFrame]:
        yield self._cells

    def labelled_lines(self, name: str, labels: Array) -> Iterator[str]:
        """Each line as it was typed, with one more key."""
        for line, label in zip(_records(self._each_line()), labels.tolist(), strict=True):
            inside = f'"{_LIST_NAME}": {line}' if line.startswith("[") else line[1:-1].rstrip()
            yield f'{{{inside}{", " if inside else ""}"{name}": {"null" if label < 0 else label}}}\n'

    def _blocks(self) -> Iterator[str]:
        return self._file.blocks()

    def _each_line(self) -> Iterator[str]:
        return (line for block in self._blocks() for line in io.StringIO(block))

    def _parse_carefully(self, block: str, n_before: int, n_lines: int) -> pl.DataFrame:
        """Parse with `json`, which takes NaN and mixed types, keeps an object as one cell, and names a bad line."""
        lines = enumerate(block.split("\n"), n_before + 1)
        records = [self._record(line, number) for number, line in lines if re.match(_RECORD, line)]
        keys = dict.fromkeys(key for record in records for key in record)
        self.check_width(width := len(self._top_keys.union(keys)))
        self.check_area(n_lines * width)
        return pl.DataFrame({key: _column([record.get(key) for record in records]) for key in keys})

    def _record(self, line: str, number: int) -> dict[str, Any]:
        try:
            record = json.loads(line)
            json.dumps(record, ensure_ascii=False).encode()  # half of a surrogate pair is no text
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", None) or first_line(error)
            raise ValueError(f"Line {number} of {self.title} is not valid JSON: {cause}.") from None
        if not isinstance(record, dict | list):
            raise ValueError(f"Line {number} of {self.title} is neither an object nor a list.")
        return record if isinstance(record, dict) else {_LIST_NAME: record}


def _parse_quickly(block: str) -> pl.DataFrame | None:
    try:
        cells = pl.read_ndjson(block.encode(), infer_schema_length=None)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return None
    return cells if cells.height == len(re.findall(_RECORD, block)) and cells.width else None


def _column(cells: list[Any]) -> pl.Series:
    def are_numbers(some: list[Any]) -> bool:
        return all(each is None or type(each) is float or (type(each) is int and abs(each) <= 2**53) for each in some)

    given = [cell for cell in cells if cell is not None]
    if are_numbers(given):
        return pl.Series(cells, dtype=pl.Float64 if float in map(type, given) else pl.Int64)
    if all(type(cell) is bool for cell in given):
        return pl.Series(cells, dtype=pl.Boolean)
    if all(type(cell) is list and are_numbers(cell) for cell in given):
        floats = [cell and [each if each is None else float(each) for each in cell] for cell in cells]
        return pl.Series(floats, dtype=pl.List(pl.Float64))
    return _as_json(cells)


def _as_json(cells: list[Any]) -> pl.Series:
    texts = [cell if cell is None or type(cell) is str else json.dumps(cell, ensure_ascii=False) for cell in cells]
    return pl.Series(texts, dtype=pl.String)


def _stacked(parts: list[pl.DataFrame], order: list[str]) -> pl.DataFrame:
    """Concatenate the parts. A column whose types in different parts are incompatible becomes text."""
    columns, names = {}, {name for part in parts for name in part.columns}
    for name in [*filter(names.__contains__, order), *sorted(names.difference(order))]:
        pieces = [part.get_column(name) if name in part else pl.Series([None] * part.height) for part in parts]
        kinds = {piece.dtype.base_type() for piece in pieces}
        if not {pl.Struct, pl.String} <= kinds:  # Polars would print an object without its keys
            with suppress(pl.exceptions.PolarsError):
                columns[name] = pl.concat([piece.to_frame("") for piece in pieces], how="vertical_relaxed").to_series()
        if name not in columns:
            columns[name] = pl.concat([_as_json(piece.to_list()) for piece in pieces])
    return pl.DataFrame(columns)
