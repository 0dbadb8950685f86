"""Finding a legend or notes under the table in a text file or a sheet."""

import re

from leanmeans.io.tables.numbers import is_missing, is_number
from leanmeans.io.tables.sample import Row, cells_at, has_content
from leanmeans.io.tables.source import Source
from leanmeans.io.wording import counted, quoted

_FOOTNOTE = r"(?i)\s*(#\s|[*©†]|(sources?|notes?|legend|key|quelle|fuente|fonte)\s*:|(notes|legend)\s*$)"


def count_footer(source: Source, rows: list[Row], numeric: list[int]) -> int:
    """How many of a file's last `rows` are a footer. If any are, the source gets a note that says so."""
    filled = [place for place, row in enumerate(rows) if has_content(row)]
    cells = [cells_at(row, numeric) for row in rows]
    n_numbers = [sum(map(is_number, row)) for row in cells]
    # 1. A footer comes after the last row that has numbers in most of the numeric columns.
    if not (data := [place for place in filled if 2 * n_numbers[place] > len(numeric)]):
        return 0
    is_double_spaced = len(data) > 1 and data[-1] - 1 not in filled
    for place in (place for place in filled if place > data[-1]):
        # 2. Its first row has no number in those columns, and is not a row of data whose values are marked as missing.
        row = rows[place]
        if n_numbers[place] or all(cell and is_missing(cell) for cell in cells[place]) or all(map(is_missing, row)):
            continue
        # 3. That row follows a gap, is a lone word where a number belongs, or begins as a footnote does.
        follows_gap = place - 1 not in filled and not is_double_spaced
        is_lone_word = len(source.names) > 1 and numeric[0] == 0 and not has_content(row[1:])
        is_set_apart = follows_gap or is_lone_word or re.match(_FOOTNOTE, row[0]) is not None
        # 4. Its other rows may have numbers, such as a legend's codes, but fewer than any row of numbers above.
        if is_set_apart and max(n_numbers[place:]) < min(filter(None, n_numbers[:place])):
            n_lines = counted(sum(each >= place for each in filled), "line")
            note = f"Skipped {n_lines} under the table, from {quoted(next(filter(str.strip, row)).strip())} on."
            if note not in source.notes:
                source.notes.append(note)
            return len(rows) - place
    return 0
