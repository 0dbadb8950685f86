"""The interface that the reader of each table format implements, and helpers for column names and cells."""

import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

MAX_COLUMNS = 20_000
MAX_CELLS = 10**8  # of a table that is held in memory as cells


@dataclass(frozen=True)
class Reading:
    """The user's options for reading a file. An option that is None is detected from the file."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip: int | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()
    uses_incomplete: bool = False  # a row with some of its values is kept


class Source(ABC):
    """A table file whose rows can be read any number of times, a batch at a time. `title` names it in messages."""

    names: list[str]  # distinct and never blank
    header: list[str] | None = None  # as typed, if the file has one
    separator: str | None = None  # only delimited text has one
    wants_byte_order_mark = False
    categories: Collection[str] = ()  # columns that the file itself declares not to be measurements
    has_lists = False
    hint = ""  # a sentence for the end of any error about what it holds

    def __init__(self, path: Path, title: str) -> None:
        self.path, self.title = path, title
        self.notes: list[str] = []

    @abstractmethod
    def batches(self) -> Iterator[pl.DataFrame]:
        """The data rows under `names`. Text is as it was typed."""

    def batches_to_parse(self) -> Iterator[pl.DataFrame]:
        """The rows of `batches`, with any number that could be misread rewritten."""
        return self.batches()

    @property
    def cell_names(self) -> list[str]:
        """The columns of `batches`."""
        return self.names

    def check_width(self, width: int) -> None:
        if width > MAX_COLUMNS:
            raise ValueError(f"{self.title} has {width:,} columns, and the limit is {MAX_COLUMNS:,}.")

    def check_area(self, n_cells: int) -> None:
        if n_cells > MAX_CELLS:
            raise ValueError(f"{self.title} spans more than the limit of {MAX_CELLS:,} cells.")


def numbered_name(index: int) -> str:
    return f"column_{index + 1}"


def nameless(cells: pl.Series) -> pl.Series:
    """Drop a column's name, since Polars would take one such as `*` or `^a.*$` for a pattern."""
    return cells.alias("")


def without_empty_rows(cells: pl.DataFrame) -> pl.DataFrame:
    if (nameless(cells.to_series()).str.strip_chars().fill_null("") != "").all():
        return cells
    return cells.filter(pl.any_horizontal(pl.all().str.strip_chars().fill_null("") != ""))


def distinct_names(header: list[str]) -> list[str]:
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
