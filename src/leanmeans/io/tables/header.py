"""Finding a table's first row, below any titles, comments and parameters, and deciding whether it is a header."""

import re
from typing import NamedTuple

from leanmeans.io.tables.axis import starts_with_axis
from leanmeans.io.tables.numbers import is_missing, is_number
from leanmeans.io.tables.sample import Row, count_rows_above_levels, has_content, never_recur
from leanmeans.io.tables.source import Reading

_LONGEST_PREAMBLE, _MOST_PARAMETERS = 200, 2  # rows
_COMMENT = r"#(\s|$)|```"


class RowSummary(NamedTuple):
    n_distinct: int  # different cells that are not blank
    n_words: int  # cells of the numeric columns that are neither numbers nor missing
    is_remark: bool  # it is a title, a comment or a "name, value" line
    holds_names: bool  # the numeric columns have no numbers, and at least half of them have words
    holds_data: bool  # a numeric column has a number, and the row is no remark


def summarise(row: Row, numeric: list[int], width: int) -> RowSummary:
    cells = [row[place] for place in numeric if place < len(row) and not is_missing(row[place])]
    n_numbers = sum(map(is_number, cells))
    n_words = len(cells) - n_numbers
    filled = [cell.strip() for cell in row if cell.strip()]
    # A remark opens with text. It is marked as a comment, stops within two cells, or has words and the wrong width.
    opens_with_text = bool(filled) and not is_number(filled[0]) and not is_missing(filled[0])
    is_short = not has_content(row[2:]) and len(filled) < width and n_numbers < len(numeric)
    is_misfit = len(row) != width and n_words > 0
    is_remark = opens_with_text and (re.match(_COMMENT, filled[0]) is not None or is_short or is_misfit)
    holds_names = not n_numbers and 2 * n_words >= len(numeric)
    return RowSummary(len(set(filled)), n_words, is_remark, holds_names, holds_data=n_numbers > 0 and not is_remark)


def find_top(rows: list[Row], numeric: list[int], width: int, reading: Reading, is_spaced: bool) -> tuple[int, bool]:
    """The place of the table's first row, and whether it is a header. `is_spaced` says that spaces divide the cells."""
    summaries = [summarise(row, numeric, width) for row in rows[:_LONGEST_PREAMBLE]]
    start = next(place for place, row in enumerate(rows) if has_content(row))
    may_skip, may_have_header = reading.skip is None, reading.header is not False
    # 1. After a very long gap, or with no numbers to tell names from data, a header is assumed.
    if start >= len(summaries):
        return start, may_have_header
    if not numeric:
        return _top_of_text(rows, summaries, start, width) if may_skip else start, may_have_header
    if may_skip:
        # 2. Parameters and metadata may hold numbers, but are no part of the table.
        start = _skip_metadata(summaries, _skip_parameters(rows, summaries, start, len(numeric), width))
        # 3. Of the rows of names above the data, the fullest is the header, since group names and units have blanks
        #    and repeats. A tie goes to the first, but in a single column to the last, since titles are as full.
        first_data = next((at for at in range(start, len(summaries)) if summaries[at].holds_data), start + 1)
        names = [at for at in range(start, first_data) if _may_be_header(rows[at], summaries[at], width, is_spaced)]
        if names and may_have_header:
            best = max(names, key=lambda at: (summaries[at].n_distinct, -at if width > 1 else at))
            # 4. If the first row of numbers is fuller still, and is an axis such as years, it is the header instead.
            to_beat = max(summaries[best].n_distinct, width - 2)
            is_fuller = first_data < len(summaries) and summaries[first_data].n_distinct > to_beat
            return first_data if is_fuller and starts_with_axis(rows[first_data:], numeric) else best, True
        # 5. Otherwise the table starts after any remarks and blank rows.
        last = min(first_data, max(at for at, row in enumerate(rows[: len(summaries)]) if has_content(row)))
        while start < last and (summaries[start].is_remark or not summaries[start].n_distinct):
            start += 1
    # 6. Its first row is a header if the user says so. If the user is silent, it is one if it holds names, has words
    #    while one of the next three rows has none, or is an axis.
    if reading.header is not None:
        return start, reading.header
    stands_out = summaries[start].n_words > 0 and not all(each.n_words for each in summaries[start + 1 : start + 4])
    return start, summaries[start].holds_names or stands_out or starts_with_axis(rows[start:], numeric)


def _top_of_text(rows: list[Row], summaries: list[RowSummary], start: int, width: int) -> int:
    """A table without numbers starts at the fullest row above its data, or at the data if those rows are titles."""
    first_data = min(count_rows_above_levels(rows, width), len(summaries))
    if first_data <= start:
        return start
    best = max(range(start, first_data), key=lambda at: summaries[at].n_distinct)
    return best if 2 * summaries[best].n_distinct > width else first_data


def _skip_parameters(rows: list[Row], summaries: list[RowSummary], start: int, n_numeric: int, width: int) -> int:
    """Move `start` past a line or two of numbers that are not data, such as the table's size."""
    for place in range(start + 1, min(start + _MOST_PARAMETERS + 1, len(summaries) - 1)):
        above, summary = summaries[place - 1], summaries[place]
        if above.holds_names and above.n_distinct >= width - 1:  # numbers under a header are not parameters
            break
        if not any(each.holds_data for each in summaries[start:place]):
            continue
        # 1. The lines above `place` are parameters if a full row of names follows them.
        is_all_names = summary.n_words == n_numeric > 1 and summary.n_distinct == width
        if is_all_names and never_recur(rows[place], rows[place + 1 :]):
            return place
        below = [row for row in rows[place:] if row]
        if any(len(row) < width for row in below):
            continue
        # 2. Above full rows only, they are parameters if they are short and open with a whole number.
        if max(map(len, rows[start:place])) < width - 1 and rows[start][0].strip().isdecimal() and len(below) > 2:
            return place
        # 3. So is word2vec's first line, which counts the rows and the numbers after each word.
        sizes = rows[place - 1]
        if len(sizes) == 2 < width and sizes[0].isdecimal() and sizes[1] == str(width - 1):
            return place
    return start


def _skip_metadata(summaries: list[RowSummary], start: int) -> int:
    """Move `start` past a block about the table, such as the date of its export, that ends in a blank row.

    The block has at most two rows that look like data. After it come names as full as any row above, and later data.
    """
    for place in range(start + 1, len(summaries)):
        above, summary = summaries[:place], summaries[place]
        if (
            summary.holds_names
            and not above[-1].n_distinct
            and summary.n_distinct >= max(each.n_distinct for each in above)
            and sum(each.holds_data for each in above) <= 2
            and any(each.holds_data for each in summaries[place:])
        ):
            start = place
    return start


def _may_be_header(row: Row, summary: RowSummary, width: int, is_spaced: bool) -> bool:
    if row and re.match(_COMMENT, row[0]):  # a comment must name every column; between spaces, its "#" is a cell too
        return summary.holds_names and len(row) == (width + 1 if is_spaced and row[0] == "#" else width)
    if is_spaced and not width - 1 <= len(row) <= width:  # a sentence
        return False
    if len(row) < width:  # R omits the name of its first column, and `layout.py` refuses other short headers
        return len(row) > 1 and summary.n_distinct == len(row) and not any(map(is_number, row))
    is_title = summary.is_remark and summary.n_distinct <= 1 and width != 2
    return summary.holds_names and not is_title
