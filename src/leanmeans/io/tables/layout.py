"""Finding the header among the first rows of a text file or a sheet."""

import re
import unicodedata
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from leanmeans.io.tables.numbers import is_missing, is_number
from leanmeans.io.tables.source import Reading, Source, numbered_name
from leanmeans.io.wording import counted

Row = list[str]
SAMPLE_ROWS = 300
_SAMPLE_COLUMNS = 200
_LONGEST_PREAMBLE = 200
_COMMENT = r"#(\s|$)|```"


class _Shape(NamedTuple):
    """What one row holds."""

    filled: int  # distinct cells that are not blank
    words: int  # in the numeric columns
    is_remark: bool  # a title, a comment or a "name, value" line
    holds_names: bool
    holds_data: bool


def usual_width(rows: list[Row]) -> int:
    widths = Counter(len(row) for row in rows if any(map(str.strip, row)))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def lay_out(source: Source, rows: list[Row], reading: Reading) -> int:
    """Give the source its names and header, and return how many of the rows come before the data."""
    skipped = reading.skip or 0
    rows = rows[skipped:]
    filled = [row for row in rows if any(map(str.strip, row))]
    if not filled:
        raise ValueError(f"{source.title} is empty" + (f" after --skip {skipped}." if skipped else "."))
    source.check_width(max(map(len, filled)))
    numeric_rows = [row for row in filled if any(map(is_number, row[:_SAMPLE_COLUMNS]))]
    width = usual_width(numeric_rows or filled)
    top, has_header = _find_top(rows, width, reading, is_spaced=source.separator == " ")
    if above := sum(any(map(str.strip, row)) for row in rows[:top]):
        source.notes.append(f"Skipped {counted(above, 'line')} above the table; --skip says how many to skip.")
    body = [row for row in rows[top + has_header :] if any(map(str.strip, row))]
    if has_header:
        source.header = _fitted(rows[top], body, width, source.title)
        if reading.header is None and sum(map(is_number, source.header)) > len(source.header) / 3:
            source.notes.append("Took the first row for column names; pass --no-header if it is data.")
    elif reading.header is None:
        source.notes.append("Found no header, so the columns are numbered; pass --header if the first row names them.")
    source.names = _distinct_names(source.header or [""] * width)
    return skipped + top + has_header


def _find_top(rows: list[Row], width: int, reading: Reading, is_spaced: bool) -> tuple[int, bool]:
    """The table's first row, and whether it is a header."""
    numeric = _numeric_columns(rows, min(width, _SAMPLE_COLUMNS))
    shapes = [_shape(row, numeric, width) for row in rows[:_LONGEST_PREAMBLE]]
    start = next(place for place, row in enumerate(rows) if any(map(str.strip, row)))
    if not numeric or start >= len(shapes):
        return start, reading.header is not False
    if reading.skip is None:
        start = _past_details(shapes, start)
        first_data = next((place for place in range(start, len(shapes)) if shapes[place].holds_data), start + 1)
        headers = [at for at in range(start, first_data) if _may_be_header(rows[at], shapes[at], width, is_spaced)]
        if headers and reading.header is not False:
            # A row of group names or of units has blanks and repeats, where the header has none.
            return max(headers, key=lambda at: (shapes[at].filled, -at if width > 1 else at)), True
        while start < min(first_data, len(shapes) - 1) and (shapes[start].is_remark or not shapes[start].filled):
            start += 1
    if reading.header is not None:
        return start, reading.header
    top = shapes[start]
    stands_out = top.words > 0 and not all(shape.words for shape in shapes[start + 1 : start + 4])
    return start, top.holds_names or stands_out or _numbers_are_names(rows[start : start + 10], numeric)


def _past_details(shapes: list[_Shape], start: int) -> int:
    """If names follow a gap, then what is above the gap is about the table and not of it."""
    for place in range(start + 1, len(shapes)):
        above, shape = shapes[:place], shapes[place]
        is_fresh = shape.holds_names and not above[-1].filled and shape.filled >= max(row.filled for row in above)
        if is_fresh and sum(row.holds_data for row in above) <= 2 and any(row.holds_data for row in shapes[place:]):
            start = place
    return start


def _may_be_header(row: Row, shape: _Shape, width: int, is_spaced: bool) -> bool:
    if row and re.match(_COMMENT, row[0]):
        return shape.holds_names and len(row) == width + (is_spaced and row[0] == "#")
    if is_spaced and not width - 1 <= len(row) <= width:  # a sentence
        return False
    if len(row) < width:  # R omits the name of its first column, and `_fitted` refuses other misfits
        return len(row) > 1 and shape.filled == len(row) and not any(map(is_number, row))
    return shape.holds_names and (not shape.is_remark or shape.filled > 1 or width == 2)


def _numeric_columns(rows: list[Row], width: int) -> list[int]:
    full = [row for row in rows if len(row) >= width and any(map(is_number, row[:width]))][-50:]
    columns = [[row[place] for row in full if not is_missing(row[place])] for place in range(width)]
    return [place for place, cells in enumerate(columns) if 2 * sum(map(is_number, cells)) > len(cells)]


def _shape(row: Row, numeric: list[int], width: int) -> _Shape:
    cells = [row[place] for place in numeric if place < len(row) and not is_missing(row[place])]
    numbers = sum(map(is_number, cells))
    filled = [cell.strip() for cell in row if cell.strip()]
    opens_with_text = bool(filled) and not is_number(filled[0]) and not is_missing(filled[0])
    is_comment = opens_with_text and re.match(_COMMENT, filled[0]) is not None
    is_short = len(filled) <= 2 and len(filled) < width and not "".join(row[2:]).strip() and numbers < len(numeric)
    words = len(cells) - numbers
    is_remark = is_comment or (opens_with_text and (is_short or (len(row) != width and words > 0)))
    holds_names = not numbers and 2 * words >= len(numeric)
    return _Shape(len(set(filled)), words, is_remark, holds_names, holds_data=numbers > 0 and not is_remark)


def _numbers_are_names(rows: list[Row], numeric: list[int]) -> bool:
    """Years, or the 0, 1, 2 that pandas writes, above rows that are nothing like them."""

    def is_series(row: Row) -> bool:
        cells = [row[place].strip() for place in numeric if place < len(row) and row[place].strip()]
        if len(cells) < 2 or not all(re.fullmatch("[0-9]{1,4}", cell) for cell in cells):
            return False
        values = [int(cell) for cell in cells]
        are_years = values[0] >= 1900 and values[-1] <= 2100 and all(a < b for a, b in pairwise(values))
        has_fractions = any("." in cell for other in rows[1:] for cell in other)
        return are_years or (values == list(range(len(values))) and (has_fractions or not row[0].strip()))

    return is_series(rows[0]) and not any(map(is_series, rows[1:]))


def _fitted(header: Row, body: list[Row], width: int, title: str) -> Row:
    """The header with one cell for each column."""
    if header[0] == "#" and len(header) == width + 1:  # NumPy's savetxt
        return header[1:]
    used = [max(place + 1 for place, cell in enumerate(row) if cell.strip()) for row in body]
    if 2 * sum(count > len(header) for count in used) > len(body):
        labels = [row[0] for row in body]
        are_row_names = len(set(labels)) == len(labels) and (labels[0] == "1" or not any(map(is_number, labels)))
        if width == len(header) + 1 and are_row_names:  # R's write.table
            return ["", *header]
        raise ValueError(
            f"The header of {title} has {counted(len(header), 'cell')} but its rows have {width}; "
            "--sep names the separator, and --skip passes over lines above the table."
        )
    return header + [""] * (width - len(header))


def _distinct_names(header: Row) -> list[str]:
    names: dict[str, None] = {}
    for place, cell in enumerate(header):
        stem = unicodedata.normalize("NFC", " ".join(cell.split()))
        name = stem = (stem.removeprefix("# ") if place == 0 and " of " not in stem else stem) or numbered_name(place)
        copy = 1
        while name in names:
            copy = max(copy + 1, 2 if copy < 9 else place)
            name = f"{stem}_{copy}"
        names[name] = None
    return list(names)
