"""A sample of a file's first or last rows, as lists of cells, and what it shows about the table's columns."""

import re
from collections import Counter
from collections.abc import Iterable

from leanmeans.io.tables.numbers import is_missing, is_number

Row = list[str]
SAMPLE_ROWS, LAST_ROWS, SAMPLE_COLUMNS = 300, 60, 200
_ROWS_TO_SHOW_NUMBERS, _LEAST_TO_SHOW_LEVELS = 50, 5
_NEARLY_ALL = 0.9


def has_content(row: Row) -> bool:
    return any(map(str.strip, row))


def padded(row: Row, width: int) -> Row:
    return row + [""] * (width - len(row))


def cells_at(row: Row, places: Iterable[int]) -> Row:
    """The row's cells in these columns, stripped, and blank where the row is too short."""
    return [row[place].strip() if place < len(row) else "" for place in places]


def usual_width(rows: list[Row]) -> int:
    widths = Counter(map(len, filter(has_content, rows)))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def numeric_columns(rows: list[Row], width: int) -> list[int]:
    """The places of the columns that hold mostly numbers, judged by the last full rows that have any."""
    width = min(width, SAMPLE_COLUMNS)
    full = [row for row in rows if len(row) >= width and any(map(is_number, row[:width]))][-_ROWS_TO_SHOW_NUMBERS:]
    columns = [[row[place] for row in full if not is_missing(row[place])] for place in range(width)]
    return [place for place, cells in enumerate(columns) if 2 * sum(map(is_number, cells)) > len(cells)]


def count_rows_above_levels(rows: list[Row], width: int, least_categories: int = 1) -> int:
    """How many rows come before the first that holds a level of a category, or 0 with too few categories.

    A level is a value that recurs in its column. A category is a column whose lower half is nearly all levels.
    """
    places = range(min(width, SAMPLE_COLUMNS))
    cells = [cells_at(row, places) for row in rows]
    lower = [row for row in cells[len(cells) // 2 :] if any(row)]
    if len(lower) < _LEAST_TO_SHOW_LEVELS:
        return 0
    categories = {}
    for place in places:
        levels = {cell for cell, count in Counter(row[place] for row in cells).items() if cell and count > 1}
        given = [row[place] for row in lower if row[place]]
        if given and sum(cell in levels for cell in given) >= _NEARLY_ALL * len(given):
            categories[place] = levels
    if len(categories) < least_categories:
        return 0
    return next(at for at, row in enumerate(cells) if any(row[place] in categories[place] for place in categories))


def never_recur(words: Row, below: list[Row]) -> bool:
    return {cell.strip() for row in below for cell in row[:SAMPLE_COLUMNS]}.isdisjoint(map(str.strip, words))


def first_cell_stands_out(row: Row, below: list[Row], numeric: list[int]) -> bool:
    """Whether the first column labels the rows below, and this row has a blank there, or a word above codes."""
    corner, labels = row[0].strip(), [each[0].strip() for each in below]
    if 0 in numeric or not all(labels):
        return False
    return not corner or (not re.search(r"\d", corner) and all(re.search(r"\d", label) for label in labels))
