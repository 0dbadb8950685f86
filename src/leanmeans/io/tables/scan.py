"""One pass over the cells of a table, which turns them into numbers and profiles their columns on the way."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from leanmeans.core.arrays import Array, working_dtype
from leanmeans.core.progress import Progress
from leanmeans.io.tables.binary import ArraySource
from leanmeans.io.tables.columns import Profile
from leanmeans.io.tables.levels import FEW_LEVELS, LevelReader
from leanmeans.io.tables.numbers import NumberReader
from leanmeans.io.tables.source import Reading, Source, nameless
from leanmeans.io.tables.totals import TotalFinder
from leanmeans.io.tables.vectors import Vectors, vectors_in
from leanmeans.io.wording import quoted

_ENOUGH_TO_CALL_TEXT = 1000  # cells
_LEVEL_SAMPLE = 2000  # cells
_MOST_NOTES = 20


class Scan:
    """Reads the columns `names` as blocks of numbers, and keeps a profile of each.

    The `required` columns were named by the user. With `may_choose`, a column of vectors displaces all but those.
    """

    def __init__(
        self, first: Source, reading: Reading, names: list[str], required: list[str], may_choose: bool
    ) -> None:
        self._first, self._reading, self._required, self._may_choose = first, reading, set(required), may_choose
        self._readers: list[NumberReader] = []  # one for each file, since their decimal marks may differ
        self._total_finders: list[TotalFinder] = []
        place_of = {name: place for place, name in enumerate(first.names)}
        self.profiles = {name: Profile(name, place_of[name], is_category=name in first.categories) for name in names}
        self.held = names  # the columns of the blocks
        self.vectors: dict[str, Vectors] = {}  # the held columns that are read as vectors
        self.chosen_vectors: str | None = None
        self.few_levels: set[str] = set()  # columns that are not measurements, and look like categories

    def blocks(self, sources: Sequence[Source], progress: Progress) -> Iterator[Array]:
        n_rows = 0
        for source in sources:
            self._readers.append(NumberReader(self._reading.decimal, self._reading.missing, source.separator))
            self._total_finders.append(TotalFinder(n_rows))
            for batch in source.batches_to_parse():
                if batch.is_empty():
                    continue
                if not n_rows:
                    self._find_vectors(batch)
                columns = self._convert(batch)
                if not n_rows:  # what is plainly text in the first batch is not read again
                    self.few_levels = {name for name in self.held if self._has_few_levels(name, batch)}
                    self.held = [name for name in self.held if not self._is_plainly_text(name)]
                n_rows += batch.height
                yield side_by_side([columns[name] for name in self.held], batch.height, self.dtype_of(self.held))
            progress.step("{:,} rows", n_rows)

    def dtype_of(self, names: list[str]) -> np.dtype:
        if isinstance(self._first, ArraySource):
            return working_dtype(self._first.array)
        return np.result_type(
            np.float32, *{self.vectors[name].dtype if name in self.vectors else float for name in names}
        )

    def _find_vectors(self, batch: pl.DataFrame) -> None:
        has_rivals = any(kind.is_numeric() for kind in batch.dtypes)
        found = {
            name: each for name in self.held if (each := vectors_in(name, nameless(batch.get_column(name)), has_rivals))
        }
        claims = {name: each.claim for name, each in found.items() if each.claim and name not in self._required}
        if self._may_choose and claims:
            self.chosen_vectors = max(claims, key=claims.__getitem__)
            self.held = [name for name in self.held if name == self.chosen_vectors or name in self._required]
        self.vectors = {name: each for name, each in found.items() if name in {self.chosen_vectors, *self._required}}
        self._first.check_width(sum(each.length for each in self.vectors.values()))

    def _convert(self, batch: pl.DataFrame) -> dict[str, Array]:
        if not self.vectors:
            self._total_finders[-1].watch(batch)
        columns = {}
        for name, cells, values, bad in read_columns(batch, self.held, self.vectors, self._readers[-1]):
            self.profiles[name].add(cells, values[:, 0] if name in self.vectors else values, bad)
            columns[name] = values
        return columns

    def _has_few_levels(self, name: str, batch: pl.DataFrame) -> bool:
        profile = self.profiles[name]
        if profile.is_nested or not (profile.is_text or profile.is_boolean or profile.is_category):
            return False
        reader = LevelReader(self._reading.missing, FEW_LEVELS)
        return reader.has_few_levels(len(reader.read(batch.get_column(name).head(_LEVEL_SAMPLE))))

    def _is_plainly_text(self, name: str) -> bool:
        profile = self.profiles[name]
        return name not in self._required and profile.n_bad > _ENOUGH_TO_CALL_TEXT + 10 * profile.n_numbers

    def check(self, names: list[str], may_be_blank: bool) -> list[str]:
        """Refuse columns that cannot be used, and return notes on the odd cells of the rest."""
        doubts = (note for reader in self._readers for note in reader.settle_doubts(names) + reader.marks.notes(names))
        notes, profiles = list(dict.fromkeys(doubts)), [self.profiles[name] for name in names]
        for profile in profiles:
            if not profile.n_numbers and (profile.examples or not may_be_blank):
                found = f"such cells as {quoted(profile.examples[0][1])}" if profile.examples else "missing values"
                raise ValueError(f"Column {quoted(profile.name)} has no numbers, only {found}.")
        notes += [profile.describe_bad_cells() for profile in profiles if profile.n_bad]
        if len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES - 1 :] = [f"{len(notes) - _MOST_NOTES + 1:,} more columns have such cells."]
        return notes

    def totals(self, numbers: Array) -> list[int]:
        return [row for finder in self._total_finders for row in finder.totals(numbers)]


def read_columns(
    batch: pl.DataFrame, names: list[str], vectors: dict[str, Vectors], reader: NumberReader
) -> Iterator[tuple[str, pl.Series, Array, Array]]:
    """Each column's name, its cells, its numbers, and the places of its bad cells."""
    wanted = {name: nameless(batch.get_column(name)) for name in names}
    reader.study({name: cells for name, cells in wanted.items() if name not in vectors})
    for name, cells in wanted.items():
        if name in vectors:
            values, bad = vectors[name].read(cells)
            yield name, cells, reader.without_sentinels(values, values.dtype == np.float32), bad
        else:
            yield name, cells, *reader.read(name, cells)


def side_by_side(columns: list[Array], n_rows: int, dtype: np.dtype) -> Array:
    if any(column.ndim == 2 for column in columns):
        return (columns[0] if len(columns) == 1 else np.column_stack(columns)).astype(dtype, copy=False)
    return np.array(columns, dtype).reshape(-1, n_rows).T
