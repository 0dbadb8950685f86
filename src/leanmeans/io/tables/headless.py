"""Undoing the guess that a table of text alone has a header, when that row's values recur in their columns."""

from collections.abc import Collection, Iterator, Sequence

import polars as pl

from leanmeans.io.tables.layout import NO_HEADER
from leanmeans.io.tables.numbers import is_missing, is_number
from leanmeans.io.tables.source import Reading, Source, numbered_name
from leanmeans.io.tables.text import TextSource
from leanmeans.io.tables.workbook import WorkbookSource

_SAMPLE_ROWS, _SAMPLE_COLUMNS = 1000, 100
_JOINS = 0.2  # the share of rows that may be repeats of a header; a row that is commoner is data


class _Headless(Source):
    """Wraps a source, and yields what that took for a header as the first row of data."""

    def __init__(self, inner: Source) -> None:
        super().__init__(inner.path, inner.title)
        self._inner, self.separator, self.hint = inner, inner.separator, inner.hint
        self.names = [numbered_name(place) for place in range(len(inner.names))]
        self.notes = [*inner.notes, NO_HEADER]

    def batches(self) -> Iterator[pl.DataFrame]:
        first = [pl.DataFrame([self._inner.header], dict.fromkeys(self.names, pl.String), orient="row")]
        for batch in self._inner.batches():
            yield pl.concat([*first, pl.DataFrame(dict(zip(self.names, batch, strict=True)))])
            first = []
        yield from first
        self.wants_byte_order_mark = self._inner.wants_byte_order_mark


def with_first_rows(sources: Sequence[Source], reading: Reading, known: Collection[str] = ()) -> list[Source]:
    """Turn the sources' guessed headers into data if the first one's cells recur below it, or are `known` levels."""
    is_guessed = reading.header is None and all(isinstance(each, TextSource | WorkbookSource) for each in sources)
    if is_guessed and all(source.header for source in sources) and _is_headed_by_levels(sources[0], known):
        return [_Headless(source) for source in sources]
    top = sources[0].header or ()
    if is_guessed and reading.skip is None and len(top) > 2 and sum(bool(cell.strip()) for cell in top) == 1:
        sources[0].notes.append("The first row names only one column; if it is a title, --skip passes over it.")
    return list(sources)


def _is_headed_by_levels(source: Source, known: Collection[str]) -> bool:
    top = [cell.strip() for cell in source.header or ()][:_SAMPLE_COLUMNS]
    if any(map(is_number, top)):
        return False
    batch = next((batch for batch in source.batches() if batch.height), pl.DataFrame())
    head = batch.head(_SAMPLE_ROWS).get_columns()[: len(top)]
    columns = [[(cell or "").strip() for cell in cells.to_list()] for cells in head]
    rows = list(zip(*columns, strict=True))
    others = [row for row in rows if list(row) != top]
    if len(set(top)) == len(top) > 2 and len(rows) - len(others) <= max(1, _JOINS * len(rows)):
        rows = others  # a header recurs as a whole row where files were joined
    below = [{row[at] for row in rows} for at in range(len(top))]
    if any(
        all(is_number(cell) or is_missing(cell) for cell in cells) and any(map(is_number, cells)) for cells in below
    ):
        return False  # a word above numbers is a name
    n_recurring = sum(cell in known or cell in cells for cell, cells in zip(top, below, strict=True) if cell)
    return 2 * n_recurring >= max(sum(map(bool, top)), 1)
