"""Finding the table in a text file or a sheet: its header among the first rows, and its end among the last."""

import re
from collections import Counter
from typing import NamedTuple

from leanmeans.io.tables.axis import count_further_axes, has_other_label, is_axis
from leanmeans.io.tables.numbers import is_missing, is_number
from leanmeans.io.tables.source import Reading, Source, distinct_names
from leanmeans.io.tables.units import UNITS
from leanmeans.io.wording import counted, quoted

Row = list[str]
SAMPLE_ROWS, LAST_ROWS = 300, 60
_SAMPLE_COLUMNS = 200
_LONGEST_PREAMBLE = 200
_MOST_PARAMETERS, _MOST_DESCRIPTIONS = 2, 3  # lines
_LONGEST_STAND_IN = 10  # letters of a word such as "suppressed"
_LEAST_TO_SHOW_LEVELS, _NEARLY_ALL = 5, 0.9  # rows, and a share of them
_COMMENT = r"#(\s|$)|```"
_FOOTNOTE = r"(?i)\s*(#\s|[*©†]|(sources?|notes?|legend|key|quelle|fuente|fonte)\s*:|(notes|legend)\s*$)"


class Layout(NamedTuple):
    n_above: int  # rows that come before the data
    numeric: list[int]  # the places of the columns that hold numbers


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


def lay_out(source: Source, rows: list[Row], reading: Reading, n_before: int = 0) -> Layout:
    """Give the source its names and header, from its first rows. `n_before` counts the file's lines above those."""
    skipped = reading.skip or 0
    rows = rows[skipped:]
    filled = [row for row in rows if any(map(str.strip, row))]
    if not filled:
        raise ValueError(f"{source.title} is empty" + (f" after --skip {skipped}." if skipped else "."))
    source.check_width(max(map(len, filled)))
    # 1. The rows with numbers give the table its width, and show which columns are numeric.
    numeric_rows = [row for row in filled if any(map(is_number, row[:_SAMPLE_COLUMNS]))]
    width = usual_width(numeric_rows or filled)
    numeric = _numeric_columns(rows, min(width, _SAMPLE_COLUMNS))
    # 2. The table starts at its header or its first row of data. What is above is skipped.
    top, has_header = _find_top(rows, numeric, width, reading, is_spaced=source.separator == " ")
    if any(cell.strip() for row in rows[:top] for cell in row):
        source.notes.append(f"Skipped {counted(n_before + top, 'line')} above the table; --skip says how many to skip.")
    # 3. So are the lines under a header that say more about the columns, in words and then in numbers.
    first_data = top + has_header
    below = rows[first_data:]
    n_described = _count_descriptions(below, numeric, width) if numeric else _count_questions(rows[top:], width)
    if has_header and n_described:
        first_data += n_described
        source.notes.append(f"Skipped {counted(n_described, 'line')} of descriptions or units under the header.")
    if has_header and (n_axes := count_further_axes([rows[top], *rows[first_data:]], numeric)):
        first_data += n_axes
        source.notes.append(f"Skipped {counted(n_axes, 'line')} of numbers under the header, as labels of the columns.")
    # 4. The header names the columns. If it is made of numbers or there is none, a note says so.
    body = [row for row in rows[first_data:] if any(map(str.strip, row))]
    if has_header:
        source.header = _fitted(rows[top], body, width, source.title)
        if reading.header is None and sum(map(is_number, source.header)) > len(source.header) / 3:
            source.notes.append("Took the first row for column names; pass --no-header if it is data.")
    elif reading.header is None:
        source.notes.append("Found no header, so the columns are numbered; pass --header if the first row names them.")
    source.names = distinct_names(source.header or [""] * width)
    return Layout(skipped + first_data, numeric)


def count_footer(source: Source, rows: list[Row], numeric: list[int]) -> int:
    """How many of a file's last rows are a legend or notes under its table. A note says so if there are any.

    1. Its first row has no number in the numeric columns, and is not merely a row whose values are marked as missing.
    2. That row follows a gap, begins as a remark does, or is a lone word where a number belongs.
    3. Its other rows may have a few numbers, as a legend's codes are, but fewer than any row of numbers above.
    """
    filled = [place for place, row in enumerate(rows) if any(map(str.strip, row))]
    cells = [[row[place].strip() if place < len(row) else "" for place in numeric] for row in rows]
    counts = [sum(map(is_number, row)) for row in cells]
    if not (data := [place for place in filled if 2 * counts[place] > len(numeric)]):
        return 0
    is_spaced_out = len(data) > 1 and data[-1] - 1 not in filled  # then a gap says nothing
    for place in (place for place in filled if place > data[-1] and not counts[place]):
        row = rows[place]
        is_marked_missing = all(cell and is_missing(cell) for cell in cells[place]) or all(map(is_missing, row))
        follows_gap = place - 1 not in filled and not is_spaced_out
        is_lone_word = len(source.names) > 1 and numeric[0] == 0 and not "".join(row[1:]).strip()
        is_set_apart = follows_gap or is_lone_word or re.match(_FOOTNOTE, row[0]) is not None
        if is_set_apart and not is_marked_missing and max(counts[place:]) < min(filter(None, counts[:place])):
            n_lines = counted(sum(each >= place for each in filled), "line")
            note = f"Skipped {n_lines} under the table, from {quoted(next(filter(str.strip, row)).strip())} on."
            source.notes += [note] * (note not in source.notes)
            return len(rows) - place
    return 0


def _find_top(rows: list[Row], numeric: list[int], width: int, reading: Reading, is_spaced: bool) -> tuple[int, bool]:
    """The table's first row, and whether it is a header."""
    shapes = [_shape(row, numeric, width) for row in rows[:_LONGEST_PREAMBLE]]
    start = next(place for place, row in enumerate(rows) if any(map(str.strip, row)))
    # 1. With no numbers to tell names from, the header is the fullest of the rows that lack the columns' levels. If
    #    those are only titles, it is the row after them.
    if not numeric and reading.skip is None and start < (end := min(_count_without_levels(rows, width), len(shapes))):
        best = max(range(start, end), key=lambda at: shapes[at].filled)
        start = best if 2 * shapes[best].filled > width else end
    if not numeric or start >= len(shapes):
        return start, reading.header is not False
    if reading.skip is None:
        # 2. Parameters and details of the export may hold numbers, but are no part of the table.
        start = _past_details(shapes, _past_parameters(rows, shapes, start, len(numeric), width))
        # 3. Of the rows of names above the data, the fullest is the header: group names and units have blanks and
        #    repeats. An axis under them is the header instead, if it is fuller still.
        first_data = next((place for place in range(start, len(shapes)) if shapes[place].holds_data), start + 1)
        headers = [at for at in range(start, first_data) if _may_be_header(rows[at], shapes[at], width, is_spaced)]
        if headers and reading.header is not False:
            best = max(headers, key=lambda at: (shapes[at].filled, -at if width > 1 else at))
            is_fuller = first_data < len(shapes) and shapes[first_data].filled > max(shapes[best].filled, width - 2)
            return first_data if is_fuller and _opens_with_axis(rows[first_data:], numeric) else best, True
        # 4. If there is none, the table starts after any titles and comments.
        while start < min(first_data, len(shapes) - 1) and (shapes[start].is_remark or not shapes[start].filled):
            start += 1
    # 5. Its first row is a header if the user says so, if it has words where the next rows have none, or is an axis.
    if reading.header is not None:
        return start, reading.header
    top = shapes[start]
    stands_out = top.words > 0 and not all(shape.words for shape in shapes[start + 1 : start + 4])
    return start, top.holds_names or stands_out or _opens_with_axis(rows[start:], numeric)


def _opens_with_axis(rows: list[Row], numeric: list[int]) -> bool:
    """The first row is compared with the data, and not with further axes, which would hide how unlike it is."""
    return is_axis([rows[0], *rows[1 + count_further_axes(rows, numeric) :]], numeric)


def _past_parameters(rows: list[Row], shapes: list[_Shape], start: int, n_numeric: int, width: int) -> int:
    """A line or two of numbers, such as the table's size, are not data if they are above its names or alone short."""
    is_second_header = False
    for place in range(start + 1, min(start + _MOST_PARAMETERS + 1, len(shapes) - 1)):
        above, shape = shapes[place - 1], shapes[place]
        is_second_header |= above.holds_names and above.filled >= width - 1
        if is_second_header or not any(each.holds_data for each in shapes[start:place]):
            continue
        if shape.words == n_numeric > 1 and shape.filled == width and _are_new_words(rows[place], rows[place + 1 :]):
            return place
        below = [row for row in rows[place:] if row]
        is_short = max(map(len, rows[start:place])) < width - 1 and rows[start][0].strip().isdecimal()
        if is_short and len(below) > 2 and all(len(row) >= width for row in below):
            return place
        if _gives_size(rows[place - 1], width) and all(len(row) >= width for row in below):
            return place
    return start


def _gives_size(row: Row, width: int) -> bool:
    """As word2vec's first line does: the rows, and the numbers after each word."""
    return len(row) == 2 < width and row[0].isdecimal() and row[1] == str(width - 1)


def _count_descriptions(rows: list[Row], numeric: list[int], width: int) -> int:
    """The rows under a header that have words in the numeric columns. A row of data has one stand-in, as others do."""
    texts = [place for place in range(min(width, _SAMPLE_COLUMNS)) if place not in numeric]
    for count, row in enumerate(rows[:_MOST_DESCRIPTIONS] if width > 1 else ()):
        shape, cells = _shape(row, numeric, width), row + [""] * width
        words = [cells[place].strip() for place in numeric if not is_missing(cells[place])]
        is_unlabelled = not any(cells[place].strip() for place in texts)
        is_prose = any(len(word) > _LONGEST_STAND_IN or not word.isalpha() or word in UNITS for word in words)
        is_unlike = is_prose or not texts or has_other_label(cells, [row for row in rows[count + 1 :] if row], numeric)
        describes = (len(set(words)) > 1 and is_unlike) or (is_unlabelled and len(words) > 1 - bool(texts))
        describes &= shape.holds_names
        has_numbers = any(re.match(r"\W*\d", word) for word in words)  # such as <5, or 3 kg
        if has_numbers or not (describes and _are_new_words(words, rows[count + 1 :])):
            return count
    return _MOST_DESCRIPTIONS * (width > 1 and len(rows) > _MOST_DESCRIPTIONS)


def _count_questions(rows: list[Row], width: int) -> int:
    """In a table of text alone that starts with its header, the further rows of labels, such as a survey's wording."""
    n_further = _count_without_levels(rows, width, least_columns=2) - 1
    is_filled = all(2 * sum(bool(cell.strip()) for cell in row) > width for row in rows[1 : 1 + n_further])
    return n_further if 0 < n_further <= _MOST_DESCRIPTIONS and is_filled else 0


def _count_without_levels(rows: list[Row], width: int, least_columns: int = 1) -> int:
    """How many of the first rows have none of the values that recur in the table's categories.

    A category is a column in which nearly all cells of the lower half of the rows recur.
    """
    places = range(min(width, _SAMPLE_COLUMNS))
    cells = [[row[place].strip() if place < len(row) else "" for place in places] for row in rows]
    lower, levels = [row for row in cells[len(cells) // 2 :] if any(row)], {}
    for place in places if len(lower) >= _LEAST_TO_SHOW_LEVELS else ():
        counts, given = Counter(row[place] for row in cells), [row[place] for row in lower if row[place]]
        recurring = {cell for cell in given if counts[cell] > 1}
        if given and sum(cell in recurring for cell in given) >= _NEARLY_ALL * len(given):
            levels[place] = {cell for cell, count in counts.items() if cell and count > 1}
    if len(levels) < least_columns:
        return 0
    return next(at for at, row in enumerate(cells) if any(row[place] in levels[place] for place in levels))


def _are_new_words(words: Row, below: list[Row]) -> bool:
    return not {cell.strip() for row in below for cell in row[:_SAMPLE_COLUMNS]} & set(map(str.strip, words))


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


def _fitted(header: Row, body: list[Row], width: int, title: str) -> Row:
    """The header with one cell for each column."""
    if header[0] == "#" and len(header) == width + 1:  # NumPy's savetxt
        return header[1:]
    used = [max(place + 1 for place, cell in enumerate(row) if cell.strip()) for row in body]
    if 2 * sum(count > len(header) for count in used) > len(body):
        firsts, lasts = ([row[place] for row in body] for place in (0, -1))
        are_row_numbers = len(set(firsts)) == len(firsts) and firsts[0] == "1"
        if width == len(header) + 1 and (are_row_numbers or not any(map(is_number, firsts))):  # as R and pandas read it
            return ["", *header]
        if width == len(header) + 1 and not any(map(is_number, lasts)):
            return [*header, ""]
        raise ValueError(
            f"The header of {title} has {counted(len(header), 'cell')} but its rows have {width}; "
            "--sep names the separator, and --skip passes over lines above the table."
        )
    return header + [""] * (width - len(header))
