"""Rows of text between a header and the data, which say more about the columns: units, descriptions or questions."""

import re

from leanmeans.io.tables.header import summarise
from leanmeans.io.tables.numbers import is_missing
from leanmeans.io.tables.sample import (
    SAMPLE_COLUMNS,
    Row,
    cells_at,
    count_rows_above_levels,
    first_cell_stands_out,
    never_recur,
    padded,
)
from leanmeans.io.tables.units import UNITS

_MOST_SUBHEADERS = 3
_LONGEST_PLACEHOLDER = 10  # letters of a word that stands for a number, such as "suppressed"


def count_text_subheaders(header: Row, below: list[Row], numeric: list[int], width: int) -> int:
    if not numeric:  # they are the rows above the first level of a category, if those are few and mostly filled
        count = count_rows_above_levels([header, *below], width, least_categories=2) - 1
        are_filled = all(2 * sum(bool(cell.strip()) for cell in row) > width for row in below[:count])
        return count if 0 < count <= _MOST_SUBHEADERS and are_filled else 0
    for count, row in enumerate(below[:_MOST_SUBHEADERS]):
        if width == 1 or not _describes_columns(row, below[count + 1 :], numeric, width):
            return count
    return _MOST_SUBHEADERS if len(below) > _MOST_SUBHEADERS else 0  # some rows must be left as data


def _describes_columns(row: Row, below: list[Row], numeric: list[int], width: int) -> bool:
    """Whether a row is a subheader, rather than data with placeholders such as "absent" for its numbers."""
    # 1. Its numeric columns hold words, which do not recur below and are not near-numbers such as <5 or 3 kg.
    words = [cell for cell in cells_at(row, numeric) if not is_missing(cell)]
    if not summarise(row, numeric, width).holds_names or any(re.match(r"\W*\d", word) for word in words):
        return False
    if not never_recur(words, below):
        return False
    # 2. It is a subheader if it leaves the text columns blank. If the table has none, it needs two words.
    texts = cells_at(row, (place for place in range(min(width, SAMPLE_COLUMNS)) if place not in numeric))
    if not any(texts):
        return len(words) >= (1 if texts else 2)
    # 3. Otherwise its words must differ, and either one is no placeholder or its first cell is unlike those below.
    is_prose = any(len(word) > _LONGEST_PLACEHOLDER or not word.isalpha() or word in UNITS for word in words)
    stands_out = first_cell_stands_out(padded(row, width), [each for each in below if each], numeric)
    return len(set(words)) > 1 and (is_prose or stands_out)
