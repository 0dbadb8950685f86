"""The numbers of a table, ready to cluster."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from leanmeans.core.arrays import Array, spans, working_dtype
from leanmeans.core.progress import SILENT, Progress
from leanmeans.io import matrix
from leanmeans.io.matrix import gather
from leanmeans.io.tables.binary import ArraySource
from leanmeans.io.tables.columns import Profile, describe_left_out
from leanmeans.io.tables.numbers import NumberReader
from leanmeans.io.tables.source import Reading, Source, nameless
from leanmeans.io.tables.totals import TotalFinder
from leanmeans.io.wording import counted, listed, quoted

_ENOUGH_TO_CALL_TEXT = 1000  # cells


@dataclass(frozen=True)
class Table:
    sources: Sequence[Source]
    columns: list[str]
    values: Array  # the complete rows, perhaps mapped from a file
    weights: Array | None
    kept: Array  # for each row of the sources, whether it is among `values`
    left_out: dict[str, str]  # the reason for each column
    notes: list[str]

    @property
    def has_names(self) -> bool:
        return self.sources[0].header is not None

    @property
    def n_unlabelled(self) -> int:
        return len(self.kept) - len(self.values)


def read_table(
    sources: Sequence[Source],
    reading: Reading,
    columns: Sequence[str] | None = None,
    weights: str | None = None,
    progress: Progress = SILENT,
) -> Table:
    """One pass over the sources. Without `columns`, those that hold measurements are chosen."""
    first = sources[0]
    title = first.title if len(sources) == 1 else "the input"
    candidates = [name for name in (first.names if columns is None else columns) if name != weights]
    extra = [] if weights is None else [weights]
    left_out: dict[str, str] = {}
    notes: list[str] = []
    totals: list[int] = []
    progress.begin("Reading", len(sources))
    if isinstance(first, ArraySource) and len(sources) == 1 and not reading.missing:
        numbers, held, chosen = first.array, first.names, candidates
    else:
        scan = _Scan(first, reading, candidates + extra, required=[*(columns or ()), *extra])
        numbers = gather(scan.blocks(sources, progress))
        if not len(numbers):
            raise ValueError(f"{title} has no rows of data.")
        held, chosen = scan.held, candidates
        if columns is None and not isinstance(first, ArraySource):
            reasons = {name: scan.profiles[name].reason_to_leave_out(first.header is not None) for name in candidates}
            left_out = {name: reason for name, reason in reasons.items() if reason}
            chosen = [name for name in candidates if name not in left_out]
        notes += scan.check(chosen + extra)
        totals = scan.totals(numbers)
    if not chosen:
        found = f", only {describe_left_out(left_out)}" if left_out else ""
        raise ValueError(f"{title} has no numeric column to cluster{found}; --columns, --sep or --skip may help.")
    if left_out:
        notes.insert(0, f"Left out {describe_left_out(left_out)}. --columns picks the columns yourself.")

    place_of = {name: place for place, name in enumerate(held)}
    places = [place_of[name] for name in chosen + extra]
    kept, gaps = _complete_rows(numbers, places)
    where = listed([f"{quoted(name)}: {gap:,}" for name, gap in zip(chosen + extra, gaps, strict=True) if gap], 4)
    if totals := sorted(row for row in totals if kept[row]):
        kept[totals] = False
        rows = listed([f"{row + 1:,}" for row in totals])
        notes.append(f"Left {counted(len(totals), 'row')} unlabelled as a summary of the others (row {rows}).")
    if not kept.any():
        raise ValueError(f"Every row of {title} has a missing value ({where}); choose fuller columns with --columns.")
    if n_incomplete := len(kept) - int(kept.sum()) - len(totals):
        notes.append(f"Left {counted(n_incomplete, 'row')} with a missing value unlabelled ({where}).")
    row_weights = None if weights is None else _weights(numbers, place_of[weights], kept, weights)
    notes[:0] = dict.fromkeys(note for source in sources for note in source.notes)
    return Table(sources, chosen, _select(numbers, kept, places[: len(chosen)]), row_weights, kept, left_out, notes)


class _Scan:
    """Converts batches to numbers, and profiles their columns on the way."""

    def __init__(self, first: Source, reading: Reading, names: list[str], required: list[str]) -> None:
        self._reading = reading
        self._readers: list[NumberReader] = []  # each file has its own style
        self._required = set(required)
        self._total_finders: list[TotalFinder] = []
        self._dtype = working_dtype(first.array) if isinstance(first, ArraySource) else np.float64
        place_of = {name: place for place, name in enumerate(first.names)}
        self.profiles = {name: Profile(name, place_of[name]) for name in names}
        self.held = names  # the columns of the blocks

    def blocks(self, sources: Sequence[Source], progress: Progress) -> Iterator[Array]:
        n_rows = 0
        for source in sources:
            self._readers.append(NumberReader(self._reading.decimal, self._reading.missing, source.separator))
            self._total_finders.append(TotalFinder(n_rows))
            for batch in source.batches_to_parse():
                if batch.is_empty():
                    continue
                columns = self._convert(batch)
                if not n_rows:  # what is plainly text in the first batch is not read again
                    self.held = [name for name in self.held if not self._is_plainly_text(name)]
                block = np.empty((len(self.held), batch.height), self._dtype)
                for place, name in enumerate(self.held):
                    block[place] = columns[name]
                n_rows += batch.height
                yield block.T
            progress.step("{:,} rows", n_rows)

    def _convert(self, batch: pl.DataFrame) -> dict[str, Array]:
        self._total_finders[-1].watch(batch)
        wanted = {name: nameless(batch.get_column(name)) for name in self.held}
        self._readers[-1].study(wanted)
        columns = {}
        for name, cells in wanted.items():
            columns[name], bad = self._readers[-1].read(name, cells)
            self.profiles[name].add(cells, columns[name], bad)
        return columns

    def _is_plainly_text(self, name: str) -> bool:
        profile = self.profiles[name]
        return name not in self._required and profile.n_bad > _ENOUGH_TO_CALL_TEXT + 10 * profile.n_numbers

    def check(self, names: list[str]) -> list[str]:
        """Refuse columns that cannot be used, and return notes on the bad cells of the rest."""
        notes = list(dict.fromkeys(note for reader in self._readers for note in reader.settle_doubts(names)))
        profiles = [self.profiles[name] for name in names]
        for profile in profiles:
            if not profile.n_numbers:
                found = f"such cells as {quoted(profile.examples[0][1])}" if profile.examples else "missing values"
                raise ValueError(f"Column {quoted(profile.name)} has no numbers, only {found}.")
        notes += [profile.describe_bad_cells() for profile in profiles if profile.n_bad]
        return notes if len(notes) <= 20 else [*notes[:19], f"{len(notes) - 19:,} more columns have such cells."]

    def totals(self, numbers: Array) -> list[int]:
        return [row for finder in self._total_finders for row in finder.totals(numbers)]


def _complete_rows(numbers: Array, places: list[int]) -> tuple[Array, Array]:
    """Which rows have every number, and how many each column lacks."""
    kept, gaps = np.ones(len(numbers), bool), np.zeros(len(places), np.int64)
    if numbers.dtype.kind == "f":
        for span in spans(numbers):
            if not (present := np.isfinite(numbers[span])).all():
                present = present[:, places]
                kept[span] = present.all(axis=1)
                gaps += (~present).sum(axis=0)
    return kept, gaps


def _weights(numbers: Array, place: int, kept: Array, name: str) -> Array:
    weights = np.array(numbers[:, place], np.float64)
    for row in np.flatnonzero(kept & (weights < 0))[:1]:
        raise ValueError(f"Weights cannot be negative, but {quoted(name)} is {weights[row]:g} in row {row + 1:,}.")
    if not weights[kept].any():
        raise ValueError(f"The weights in {quoted(name)} are all zero.")
    return weights[kept]


def _select(numbers: Array, kept: Array, places: list[int]) -> Array:
    dtype = working_dtype(numbers)
    if kept.all() and places == list(range(numbers.shape[1])):
        if not isinstance(numbers, np.memmap):
            return numbers
        is_small = numbers.size * np.dtype(dtype).itemsize <= matrix.SMALL
        return np.array(numbers, dtype, order="C") if is_small else numbers
    return gather(np.asarray(numbers[span][kept[span]][:, places], dtype) for span in spans(numbers))
