"""What every kind of table file offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

MAX_COLUMNS = 20_000


@dataclass(frozen=True)
class Reading:
    """What the user has said about a file. None means: work it out."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip: int | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()


class Source(ABC):
    """Rows that can be read any number of times, a batch at a time."""

    names: list[str]  # distinct and never blank
    header: list[str] | None = None  # as typed, if the file has one
    separator: str | None = None  # only text has one
    wants_byte_order_mark = False

    def __init__(self, path: Path, title: str) -> None:
        self.path, self.title = path, title
        self.notes: list[str] = []

    @abstractmethod
    def batches(self) -> Iterator[pl.DataFrame]:
        """The data rows under `names`. Text is as it was typed."""

    def check_width(self, width: int) -> None:
        if width > MAX_COLUMNS:
            raise ValueError(f"{self.title} has {width:,} columns, and the limit is {MAX_COLUMNS:,}.")


def numbered_name(index: int) -> str:
    return f"column_{index + 1}"


def nameless(cells: pl.Series) -> pl.Series:
    """Polars would take a name such as `*` or `^a.*$` for a pattern."""
    return cells.alias("")


def without_empty_rows(cells: pl.DataFrame) -> pl.DataFrame:
    if (nameless(cells.to_series()).str.strip_chars().fill_null("") != "").all():
        return cells
    return cells.filter(pl.any_horizontal(pl.all().str.strip_chars().fill_null("") != ""))
