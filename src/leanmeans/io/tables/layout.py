"""Where the data of a text file or a sheet begin, and what the columns are called.

From the top, a file may have a preamble, a header, subheaders, the data and a footer. `header.py` finds the end of the
preamble, and `subheaders.py` and `footer.py` count their own rows.
"""

from typing import NamedTuple

from leanmeans.io.tables.axis import count_axis_subheaders
from leanmeans.io.tables.header import find_top
from leanmeans.io.tables.numbers import is_number
from leanmeans.io.tables.sample import SAMPLE_COLUMNS, Row, has_content, numeric_columns, padded, usual_width
from leanmeans.io.tables.source import Reading, Source, distinct_names
from leanmeans.io.tables.subheaders import count_text_subheaders
from leanmeans.io.wording import counted

NO_HEADER = "Found no header, so the columns are numbered; pass --header if the first row names them."


class Layout(NamedTuple):
    n_above: int  # rows that come before the data
    numeric: list[int]  # the places of the columns that hold numbers


def lay_out(source: Source, rows: list[Row], reading: Reading, n_before: int = 0) -> Layout:
    """Give the source its names and header, from its first rows. `n_before` counts the file's lines above those."""
    skipped, notes = reading.skip or 0, source.notes
    rows = rows[skipped:]
    if not (filled := list(filter(has_content, rows))):
        raise ValueError(f"{source.title} is empty" + (f" after --skip {skipped}." if skipped else "."))
    source.check_width(max(map(len, filled)))
    # 1. The rows with numbers give the table its width, and show which columns are numeric.
    width = usual_width([row for row in filled if any(map(is_number, row[:SAMPLE_COLUMNS]))] or filled)
    numeric = numeric_columns(rows, width)
    # 2. The table starts at its header or its first row of data. What is above is skipped.
    top, has_header = find_top(rows, numeric, width, reading, is_spaced=source.separator == " ")
    if any(map(has_content, rows[:top])):
        notes.append(f"Skipped {counted(n_before + top, 'line')} above the table; --skip says how many to skip.")
    # 3. Without a header, the columns are numbered.
    if not has_header:
        if reading.header is None:
            notes.append(NO_HEADER)
        source.names = distinct_names([""] * width)
        return Layout(skipped + top, numeric)
    # 4. Subheaders are skipped: first those of words, then those of numbers.
    header, first_data = rows[top], top + 1
    if count := count_text_subheaders(header, rows[first_data:], numeric, width):
        first_data += count
        notes.append(f"Skipped {counted(count, 'line')} of descriptions or units under the header.")
    if count := count_axis_subheaders(header, rows[first_data:], numeric):
        first_data += count
        notes.append(f"Skipped {counted(count, 'line')} of numbers under the header, as labels of the columns.")
    # 5. The header names the columns. One with many numbers could be data, so a note says that it was a guess.
    source.header = _fit_header(header, list(filter(has_content, rows[first_data:])), width, source.title)
    source.names = distinct_names(source.header)
    if reading.header is None and sum(map(is_number, source.header)) > len(source.header) / 3:
        notes.append("Took the first row for column names; pass --no-header if it is data.")
    return Layout(skipped + first_data, numeric)


def _fit_header(header: Row, body: list[Row], width: int, title: str) -> Row:
    """Return the header with a cell for each column, or refuse one that is too short for the rows."""
    # 1. NumPy's savetxt writes "#" before the names.
    if header[0] == "#" and len(header) == width + 1:
        return header[1:]
    # 2. The header fits unless most rows have values beyond its end.
    if 2 * sum(has_content(row[len(header) :]) for row in body) <= len(body):
        return padded(header, width)
    # 3. One column may lack its name: the first if it numbers or labels the rows, as in R, or else a last one of text.
    if width == len(header) + 1:
        firsts = [row[0] for row in body]
        are_row_numbers = len(set(firsts)) == len(firsts) and firsts[0] == "1"
        if are_row_numbers or not any(map(is_number, firsts)):
            return ["", *header]
        if not any(is_number(row[-1]) for row in body):
            return [*header, ""]
    raise ValueError(
        f"The header of {title} has {counted(len(header), 'cell')} but its rows have {width}; "
        "--sep names the separator, and --skip passes over lines above the table."
    )
