"""Which character divides the cells of a text file."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import Any

from leanmeans.io.tables.decoding import MAX_LINE
from leanmeans.io.tables.numbers import is_number
from leanmeans.io.tables.sample import SAMPLE_COLUMNS, Row, usual_width

WHITESPACE = " "  # stands for any run of spaces and tabs
_CANDIDATES = ("\t", ";", "|", ",", WHITESPACE)  # the rarer a character is inside cells, the earlier
# If these are left inside the cells of most rows, the candidate has probably cut through numbers or prose.
_RIVALS = {",": "[;\t]", WHITESPACE: "[,;|]"}
_WORD_WITH_QUOTE = re.compile(r'^"[^ ]*(?= [-+0-9.eE ]+$)')


def split_lines(lines: Iterable[str], separator: str, trim: bool = True, strict: bool = False) -> Any:
    """A CSV reader. `trim` drops the spaces after a separator, without which a quote there would not count."""
    csv.field_size_limit(MAX_LINE)
    if separator == WHITESPACE:
        lines, trim = _spaced(lines), True
    return csv.reader(lines, delimiter=separator, skipinitialspace=trim, strict=strict)


def _spaced(lines: Iterable[str]) -> Iterator[str]:
    spaced = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    return (_WORD_WITH_QUOTE.sub(_quoted, line) if '"' in line else line for line in spaced)


def _quoted(word: re.Match[str]) -> str:
    """Quote a word that merely starts with a quotation mark, as some do in files of word vectors."""
    is_quoted = re.fullmatch(r'"(?:[^"]|"")+"', word[0])
    return word[0] if is_quoted else '"' + word[0].replace('"', '""') + '"'


def find_separator(lines: list[str]) -> str:
    lines = [line for line in lines if line.strip()]
    tables = {separator: list(split_lines(lines, separator)) for separator in _CANDIDATES}
    scores = {separator: _score(rows, separator) for separator, rows in tables.items()}
    if scores["\t"] and max(map(len, tables["\t"])) == usual_width(tables["\t"]):
        scores[WHITESPACE] = 0  # the tabs are not padding, so two in a row enclose an empty cell
    best = max(scores, key=lambda separator: scores[separator])
    if not scores[best]:
        return next((separator for separator in _CANDIDATES[:-1] if usual_width(tables[separator]) > 1), ",")
    is_one_column = len(tables[best][0]) == 1 and all(map(is_number, lines[1:]))
    return ";" if is_one_column and not is_number(lines[0]) else best


def _is_whole(cell: str) -> bool:
    """Whether a cell has a rival separator in it for a reason: it is a number, or a long vector with semicolons."""
    return is_number(cell) or re.fullmatch(r"(?:-?[0-9]*\.[-+0-9eE]+; ?){15,}[-+0-9.eE]+", cell) is not None


def _score(rows: list[Row], separator: str) -> float:
    """Score a separator by the share of rows that it splits to the usual width of the rows with numbers."""
    numeric = [row for row in rows if len(row) > 1 and any(map(is_number, row[:SAMPLE_COLUMNS]))]
    if not numeric:
        return 0
    width = usual_width(numeric)
    share = sum(len(row) == width for row in rows) / len(rows)
    if 2 * sum(len(row) == 1 and is_number(row[0]) for row in rows) > len(rows):
        return 0
    if rival := _RIVALS.get(separator):
        cut = sum(
            any(re.search(rival, cell) and not _is_whole(cell) for cell in row[:SAMPLE_COLUMNS]) for row in numeric
        )
        share /= 4 if 2 * cut > len(numeric) else 1
    return share
