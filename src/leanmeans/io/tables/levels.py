"""Columns of categories, read as an index for each cell into the column's list of levels."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from leanmeans.core.arrays import Array
from leanmeans.io.matrix import gather
from leanmeans.io.tables.flat_cells import flat
from leanmeans.io.tables.numbers import MISSING
from leanmeans.io.tables.source import Source, nameless

FEW_LEVELS, MOST_LEVELS = 60, 100_000
_ANSWERS = {"none", "nil"}  # among numbers these are gaps, but "none" is a level of many a category


def are_few(n_levels: int, n_cells: int) -> bool:
    """Whether so many levels make a category, rather than a constant, names or remarks."""
    return 1 < n_levels <= min(FEW_LEVELS, max(n_cells // 2, min(n_cells - 1, 3)))


class LevelReader:
    """Reads one column, a batch at a time. It gives up, and reads blanks, once there are over `most` levels."""

    def __init__(self, missing: Sequence[str], most: int = 2**24) -> None:
        self._missing = (MISSING - _ANSWERS) | {_level(word).lower() for word in missing}
        self._codes: dict[str, int] = {}
        self._most, self.n_cells = most, 0  # that are not missing

    @property
    def levels(self) -> list[str]:
        return list(self._codes)

    @property
    def has_given_up(self) -> bool:
        return len(self._codes) > self._most

    def read(self, cells: pl.Series) -> Array:
        """As float32, with NaN for a missing cell."""
        if self.has_given_up or cells.null_count() == len(cells):
            return np.full(len(cells), np.nan, np.float32)
        texts = flat(nameless(cells)).cast(pl.String)
        typed = texts.drop_nulls().unique(maintain_order=True)
        codes = pl.Series([self._code(_level(cell)) for cell in typed], dtype=pl.Float32)
        found = texts.replace_strict(typed, codes, default=None, return_dtype=pl.Float32)
        self.n_cells += found.count()
        return found.to_numpy()

    def _code(self, level: str) -> int | None:
        return None if level.lower() in self._missing else self._codes.setdefault(level, len(self._codes))


def _level(cell: str) -> str:
    """A column of codes that has a gap is often saved as floats, so 3.0 is 3."""
    level = unicodedata.normalize("NFC", " ".join(cell.split()))
    return re.sub(r"^(-?[0-9]+)\.0$", r"\1", level)


def read_codes(sources: Sequence[Source], readers: Mapping[str, LevelReader]) -> Array:
    """A column for each reader. This is a pass of its own, since the pass for numbers tells which columns are text."""

    def blocks() -> Iterator[Array]:
        for batch in (batch for source in sources for batch in source.batches()):
            yield np.column_stack([reader.read(batch.get_column(name)) for name, reader in readers.items()])

    return gather(blocks())
