"""CSV, TSV and whitespace-separated text."""

import csv
import io
import re
from collections.abc import Iterator

import polars as pl

from leanmeans.io.tables.decoding import MAX_LINE, TextFile
from leanmeans.io.tables.footer import count_footer
from leanmeans.io.tables.layout import lay_out
from leanmeans.io.tables.numbers import is_number
from leanmeans.io.tables.sample import LAST_ROWS, SAMPLE_ROWS, Row, has_content, padded
from leanmeans.io.tables.separators import WHITESPACE, find_separator, split_lines
from leanmeans.io.tables.source import Reading, Source, without_empty_rows

_END = "\0"  # decoding leaves none in the text, so it can mark the end of a block
_LAST_LETTERS = 2**18


class TextSource(Source):
    separator: str

    def __init__(self, file: TextFile, reading: Reading) -> None:
        super().__init__(file.path, title := file.title)
        self._file, self.notes = file, file.notes
        skipped = reading.skip or 0
        lines = file.first_lines(skipped, SAMPLE_ROWS)
        if skipped and not lines:
            raise ValueError(f"{title} has nothing left after --skip {skipped}.")
        declared = re.fullmatch(r'"?sep=(.)"?[,;\t ]*\n', lines[0], re.IGNORECASE) if lines else None
        if declared:
            skipped, lines = skipped + 1, lines[1:]
        if lines and re.match(r'\s*(\{\s*("|$)|\[\s*([\[{]|$)|<[?!]|<html|<table|%PDF)', lines[0]):
            raise ValueError(f"{title} looks like damaged JSON, markup or a PDF; export the table as CSV.")
        self.separator = reading.separator or (declared[1] if declared else find_separator(lines))
        if not self.separator.isascii() or self.separator in '"\n':
            raise ValueError(f"{self.separator!r} cannot be a separator; use an ASCII character other than a quote.")
        # A spreadsheet that expects commas pads the lines of a semicolon file with them when it saves it again.
        self._has_padding = self.separator == ";" and any(line.endswith(",,\n") for line in lines[:1])
        lines = [re.sub(",+$", "", line) for line in lines] if self._has_padding else lines
        reader = split_lines(lines, self.separator, self._needs_trim("".join(lines)))
        rows, ends = [], [0]
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
        top_rows, self._numeric = lay_out(
            self, rows, Reading(header=reading.header, skip=None if reading.skip is None else 0), skipped
        )
        self._top_lines = skipped + ends[top_rows]

    def _needs_trim(self, text: str) -> bool:
        return f'{self.separator} "' in text

    def batches(self) -> Iterator[pl.DataFrame]:
        line, unfinished = self._top_lines + 1, ""
        for block in self._blocks_of_data():
            text = unfinished + block
            cells, unfinished = self._split_quickly(text), ""
            if cells is None:
                cells, unfinished = self._split_carefully(text, line)
            line += text.count("\n") - unfinished.count("\n")
            if len(unfinished) > MAX_LINE:
                break
            yield without_empty_rows(cells)
        if unfinished:
            raise self._open_quote(line)
        self.wants_byte_order_mark = not self._file.is_plain_utf8

    def _blocks_of_data(self) -> Iterator[str]:
        """The text without the lines above and under the table."""
        to_skip, held = self._top_lines, ""
        for block in self._file.blocks():
            if to_skip:
                *passed, block = block.split("\n", to_skip)
                to_skip -= len(passed)
            if held and 8 * len(block) > len(held):  # a short last block may be only a part of the footer
                yield held
                held = ""
            held += _replaced(block, "(?m),+$", "") if self._has_padding else block
        yield self._without_footer(held)

    def _without_footer(self, text: str) -> str:
        lines = text[-_LAST_LETTERS:].split("\n")[int(len(text) > _LAST_LETTERS) : -1][-LAST_ROWS:]
        # The lines up to the last with an odd quote may be within a quoted cell, so they are left alone.
        odd = [place for place, line in enumerate(lines) if line.count('"') % 2]
        lines = [f"{line}\n" for line in lines[odd[-1] if odd else 0 :]]
        rows: list[Row] = [next(split_lines([line], self.separator), []) for line in lines]
        return text.removesuffix("".join(lines[len(lines) - count_footer(self, rows, self._numeric) :]))

    def _split_quickly(self, text: str) -> pl.DataFrame | None:
        """Split the text with Polars. Return None if that fails, or if a misplaced quote could mislead it."""
        if self.separator == WHITESPACE:
            if '"' in text:
                return None
            text = _replaced(_replaced(text, r"[ \t]{2,}|\t", " "), r"(?m)^ | $", "")
        if '"' in text:
            mark = f"\\x{ord(self.separator):02x}"
            proper = rf'\A(?:(?:"(?:[^"]|"")*"|[^"\n{mark}]*)[\n{mark}])*\z'
            if not pl.Series([text]).str.contains(proper)[0]:
                return None
        header = self.separator.join(map(str, range(len(self.names))))
        try:
            cells = pl.read_csv(f"{header}\n{text}".encode(), separator=self.separator, infer_schema=False)
            cells.columns = self.names
        except pl.exceptions.PolarsError:
            return None
        return cells

    def _split_carefully(self, text: str, first_line: int) -> tuple[pl.DataFrame, str]:
        """Split the text with `csv`. Also return the text of a last row that goes on in the next block."""
        lines, trim, width = [*io.StringIO(text), _END], self._needs_trim(text), len(self.names)
        reader = split_lines(lines, self.separator, trim)
        rows: list[Row] = []
        done = 0
        try:
            for row in reader:
                if reader.line_num == len(lines):
                    break
                if reader.line_num > done + 1:  # a stray quote must not swallow the rows after it
                    list(split_lines(lines[done : reader.line_num], self.separator, trim, strict=True))
                if self.separator == WHITESPACE and not any(
                    map(is_number, phrase := row[: max(0, len(row) - width + 1)])
                ):
                    row[: len(phrase)] = [" ".join(phrase)] if phrase else []  # a name with spaces in it
                if len(row) > width and has_content(row[width:]):
                    if not row[0].startswith("#"):
                        raise ValueError(
                            f"Line {first_line + done} of {self.title} has {len(row)} cells where the table has "
                            f"{width}; quote any cell that holds the separator, or name the separator with --sep."
                        )
                    row = [self.separator.join(row)]
                rows.append(padded(row[:width], width))
                done = reader.line_num
        except csv.Error:
            raise self._open_quote(first_line + done) from None
        cells = pl.DataFrame(rows, dict.fromkeys(self.names, pl.String), orient="row")
        return cells, "".join(lines[done:-1])

    def _open_quote(self, line: int) -> ValueError:
        return ValueError(f"A quote that opens on line {line} of {self.title} is not properly closed.")


def _replaced(text: str, pattern: str, replacement: str) -> str:
    return pl.Series([text]).str.replace_all(pattern, replacement)[0]
