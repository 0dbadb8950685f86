"""Columns of categories, read as an index for each cell into the column's list of levels."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from leanmeans.core.arrays import Array
from leanmeans.io.features.categories import plain_spelling
from leanmeans.io.matrix import gather
from leanmeans.io.tables.flat_cells import flat
from leanmeans.io.tables.numbers import MISSING
from leanmeans.io.tables.source import Source, nameless

FEW_LEVELS, MOST_LEVELS = 60, 100_000
_SHORTEST_WORD = 3  # letters
_ANSWERS = {"none", "nil"}  # these mean "missing" among numbers, but are ordinary levels in a category


class LevelReader:
    """Reads one column, a batch at a time. It gives up, and reads blanks, once there are over `most` levels."""

    def __init__(self, missing: Sequence[str], most: int = 2**24) -> None:
        self._missing = (MISSING - _ANSWERS) | {_level(word).lower() for word in missing}
        self._codes: dict[str, int] = {}
        self._most, self._n_present = most, 0
        self.levels: list[str] = []  # each as it was first spelled
        self.respelled: dict[str, str] = {}  # other spellings, and their levels

    @property
    def has_given_up(self) -> bool:
        return len(self.levels) > self._most

    def has_few_levels(self, n_rows: int) -> bool:
        """Whether the column is a category, rather than a constant, names, or remarks on some rows."""
        most = min(FEW_LEVELS, max(self._n_present // 2, min(self._n_present - 1, 3)))
        return 1 < len(self.levels) <= most and 2 * self._n_present >= n_rows

    def read(self, cells: pl.Series) -> Array:
        """Each cell's index into `levels`, as float32, with NaN for a missing cell."""
        if self.has_given_up or cells.null_count() == len(cells):
            return np.full(len(cells), np.nan, np.float32)
        texts = flat(nameless(cells)).cast(pl.String)
        typed = texts.drop_nulls().unique(maintain_order=True)
        codes = pl.Series([None if self.has_given_up else self._code(_level(cell)) for cell in typed], dtype=pl.Float32)
        found = texts.replace_strict(typed, codes, default=None, return_dtype=pl.Float32)
        self._n_present += found.count()
        return found.to_numpy()

    def _code(self, level: str) -> int | None:
        if level.lower() in self._missing:
            return None
        word = plain_spelling(level)
        is_code = word != "no" and (
            len(word) < _SHORTEST_WORD or any(map(str.isdigit, word))
        )  # in a code, Aa is not AA
        code = self._codes.setdefault(level if is_code else word, len(self.levels))
        if code == len(self.levels):
            self.levels.append(level)
        elif level != self.levels[code]:
            self.respelled[level] = self.levels[code]
        return code


def _level(cell: str) -> str:
    """Normalise a cell's spelling. 3.0 becomes 3, since codes with a missing value are often saved as floats."""
    level = unicodedata.normalize("NFC", " ".join(cell.split()))
    return re.sub(r"^(-?[0-9]+)\.0$", r"\1", level)


def read_codes(sources: Sequence[Source], readers: Mapping[str, LevelReader]) -> Array:
    """Read a column of indices for each reader. This is a second pass, since the first finds the columns of text."""

    def blocks() -> Iterator[Array]:
        for batch in (batch for source in sources for batch in source.batches()):
            yield np.column_stack([reader.read(batch.get_column(name)) for name, reader in readers.items()])

    return gather(blocks())
