"""A JSON document that holds rows: a list of objects or of lists, bare or inside an object."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from leanmeans.io.tables.decoding import TextFile
from leanmeans.io.tables.json_lines import JsonLinesSource
from leanmeans.io.tables.numbers import is_number
from leanmeans.io.tables.sample import padded
from leanmeans.io.tables.source import Reading, distinct_names
from leanmeans.io.wording import first_line

MAX_DOCUMENT = 2**29  # letters; it is parsed whole
_PREAMBLE = re.compile(r"(?:\s*(?:```|//|#)[^\r\n]*)*+")  # a Markdown fence, or comments
_OPENING = r'\s*(\[\s*[\[{]|[\[{][ \t]*[\r\n]|\[\s*\]\s*$|\{\s*"[^"]*"\s*:\s*\[[ \t]*[\r\n])'
_USUAL_KEYS = {"data", "records", "rows", "results"}
_BATCH_ROWS = 2**12


def opens_document(file: TextFile) -> bool:
    """Whether a file begins as JSON Lines cannot: with a list of rows, or with a bracket that spans lines."""
    return re.match(_OPENING, _without_preamble(file.start)) is not None


def is_lone_wrapper(lines: list[str]) -> bool:
    """Whether the only line of what could be JSON Lines is an object around the rows, and not itself a row."""
    if len(filled := [line for line in lines if line.strip()]) != 1:
        return False
    document = json.loads(filled[0])
    if not isinstance(document, dict) or _rows_in(document) is None:
        return False
    firsts = (each[0] if isinstance(each, list) and each else each for each in document.values())
    return bool(_USUAL_KEYS & document.keys()) or not any(type(each) in (int, float) for each in firsts)


class JsonDocumentSource(JsonLinesSource):
    """A JSON document, converted to JSON Lines so that both formats have the same rules for cells."""

    def __init__(self, file: TextFile, reading: Reading) -> None:
        rows = _rows_in(_parsed(file))
        if not rows:
            raise ValueError(f"{file.title} is JSON, but has no rows; it needs one list of objects, or of lists.")
        has_names = all(isinstance(row, dict) for row in rows)
        if not has_names:
            if any(isinstance(row, dict) for row in rows):
                raise ValueError(f"{file.title} is a JSON list in which only some of the rows are objects.")
            rows = [row if isinstance(row, list) else [row] for row in rows]
            are_words = all(type(cell) is str and not is_number(cell) for cell in rows[0])
            has_names = are_words if reading.header is None else reading.header
            header = [*map(str, rows.pop(0))] if has_names else []
            names = distinct_names(padded(header, max(map(len, rows), default=0)))
            rows = [dict(zip(names, row, strict=False)) for row in rows]
        if not rows:
            raise ValueError(f"{file.title} has no rows of data.")
        self._lines = [json.dumps(row, ensure_ascii=False) + "\n" for row in rows]
        del rows
        super().__init__(file)
        self.header = self.names if has_names else None

    def _blocks(self) -> Iterator[str]:
        lines = iter(self._lines)
        while block := "".join(islice(lines, _BATCH_ROWS)):
            if re.search("[\ud800-\udfff]", block):
                raise ValueError(f"{self.title} is not valid JSON: a string has half of a surrogate pair.")
            yield block


def _without_preamble(text: str) -> str:
    """Remove leading comments and fences, but keep their line ends so that an error names the right line."""
    return _PREAMBLE.sub(lambda found: "\n" * found[0].count("\n"), text, count=1)


def _parsed(file: TextFile) -> Any:
    text = file.text(MAX_DOCUMENT)
    if text is None:
        raise ValueError(f"{file.title} is JSON past the limit of {MAX_DOCUMENT >> 20} MiB; export it as JSON Lines.")
    try:
        return json.loads(_without_preamble(text).rstrip().removesuffix("```"))
    except json.JSONDecodeError as error:
        raise ValueError(f"Line {error.lineno} of {file.title} is not valid JSON: {error.msg}.") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{file.title} is not valid JSON: {first_line(error)}.") from None


def _rows_in(document: Any) -> list[Any] | None:
    """Find a document's rows: itself if it is a list, else its one list of rows or the pandas frame that it holds."""
    if isinstance(document, list):
        return document
    parts = list(document.values())
    if parts and all(isinstance(part, dict) and part and all(map(str.isdecimal, part)) for part in parts):
        index = dict.fromkeys(key for part in parts for key in part)
        if all(len(part) == len(index) for part in parts):  # {"column": {"0": cell}}
            return [{name: part[key] for name, part in document.items()} for key in index]
    tables = [part for part in parts if isinstance(part, list) and part and isinstance(part[0], dict | list)]
    if len(tables) != 1:
        return None
    names = document.get("columns")  # {"columns": [...], "data": [[...]]}
    if isinstance(names, list) and all(isinstance(row, list) and len(row) == len(names) for row in tables[0]):
        names = distinct_names([*map(str, names)])
        return [dict(zip(names, row, strict=True)) for row in tables[0]]
    return tables[0]
