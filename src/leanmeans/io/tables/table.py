"""The numbers of a table, ready to cluster."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

import numpy as np

from leanmeans.core.arrays import Array, is_sparse
from leanmeans.core.progress import SILENT, Progress
from leanmeans.io.tables.columns import describe_left_out
from leanmeans.io.tables.picking import Picks, read_picked
from leanmeans.io.tables.selection import checked_weights, complete_rows, rows_with_values, selected
from leanmeans.io.tables.source import Reading, Source
from leanmeans.io.tables.vectors import Vectors
from leanmeans.io.wording import counted, listed, quoted

_AS_USUAL = Picks()


@dataclass(frozen=True)
class Table:
    sources: Sequence[Source]
    columns: list[str]  # of `values`; a column of vectors v gives v[0], v[1] and so on
    values: Any  # the rows to cluster: an array, perhaps mapped from a file, or a CSR matrix
    weights: Array | None
    kept: Array  # for each row of the sources, whether it is among `values`
    left_out: dict[str, str]  # the reason for each column
    notes: list[str]
    measured: list[str]  # the sources' columns that the values come from
    vectors: dict[str, Vectors]  # the measured columns that hold vectors
    has_gaps: bool  # some of the values are NaN
    weight_column: str | None
    levels: dict[int, list[str]] = field(default_factory=dict)  # in these columns, a value is an index into the list
    few_levels: list[str] = field(default_factory=list)  # columns that were left out, and could be categories
    doubtful: list[str] = field(default_factory=list)  # columns that were chosen by default, and may be identifiers

    @property
    def has_names(self) -> bool:
        return self.sources[0].header is not None

    @property
    def n_rows(self) -> int:
        return self.values.shape[0]

    @property
    def n_unlabelled(self) -> int:
        return len(self.kept) - self.n_rows

    @property
    def file_rows(self) -> Array:
        """The place of each row of `values` among the rows of the sources."""
        return np.flatnonzero(self.kept)

    def with_rows(self, stays: Array, reason: str) -> "Table":
        if stays.all():
            return self
        kept = self.kept.copy()
        kept[self.kept] = stays
        return replace(
            self,
            values=selected(self.values, stays, list(range(len(self.columns))), self.values.dtype),
            weights=None if self.weights is None else self.weights[stays],
            kept=kept,
            notes=[*self.notes, f"Left {counted(int((~stays).sum()), 'row')} unlabelled {reason}."],
        )


def left_out_note(left_out: dict[str, str]) -> str:
    return f"Left out {describe_left_out(left_out)}. --columns picks the columns yourself."


def read_table(
    sources: Sequence[Source],
    reading: Reading,
    columns: Sequence[str] | None = None,
    weights: str | None = None,
    progress: Progress = SILENT,
    may_be_blank: bool = False,
    picks: Picks = _AS_USUAL,
) -> Table:
    """Read `columns`, or by default the columns of measurements. With `may_be_blank`, no row need be complete."""
    title, extra = sources[0].title if len(sources) == 1 else "the input", [] if weights is None else [weights]
    progress.begin("Reading", len(sources))
    numbers = read_picked(sources, reading, columns, extra, picks, progress, may_be_blank)
    few_levels = [name for name in numbers.left_out if name in numbers.few_levels]
    chosen, left_out, notes = numbers.chosen, numbers.left_out, numbers.notes
    if not numbers.values.shape[0]:
        raise ValueError(f"{title} has no rows of data.")
    if not chosen:
        found = f", only {describe_left_out(left_out)}" if left_out else ""
        advice = "--categories auto clusters text" if few_levels else "--columns, --sep or --skip may help"
        raise ValueError(f"{title} has no numeric column to cluster{found}; {advice}.")
    if weights in numbers.vectors:
        raise ValueError(f"Column {quoted(str(weights))} holds vectors, so it cannot weigh the rows.")
    if left_out:
        notes.insert(0, left_out_note(left_out))

    groups = numbers.places(chosen + extra)
    places = [place for group in groups for place in group]
    if reading.uses_incomplete and not is_sparse(numbers.values):
        kept, gaps, n_used = rows_with_values(numbers.values, places, len(extra))
    else:
        (kept, gaps), n_used = complete_rows(numbers.values, places), 0
    most_gaps = np.maximum.reduceat(gaps, [0, *accumulate(map(len, groups[:-1]))])
    where = listed([f"{quoted((chosen + extra)[at])}: {most_gaps[at]:,}" for at in np.flatnonzero(most_gaps)], 4)
    if totals := sorted(row for row in numbers.totals if kept[row]):
        kept[totals] = False
        rows = listed([f"{row + 1:,}" for row in totals])
        notes.append(f"Left {counted(len(totals), 'row')} unlabelled as a summary of the others (row {rows}).")
    if not (kept.any() or may_be_blank):
        advice = "choose fuller columns with --columns, or pass --missing use"
        raise ValueError(f"Every row of {title} has a missing value ({where}); {advice}.")
    if n_used and not may_be_blank and (blank := np.flatnonzero(most_gaps == len(kept))).size:
        raise ValueError(f"Column {quoted((chosen + extra)[blank[0]])} has no numbers, only missing values.")
    if n_used:
        notes.append(f"Placed {counted(n_used, 'incomplete row')} by the values that are there (missing: {where}).")
    if (n_incomplete := len(kept) - int(kept.sum()) - len(totals)) and reading.uses_incomplete:
        lack = "no values" if weights is None else "no values or no weight"
        notes.append(f"Left {counted(n_incomplete, 'row')} unlabelled for having {lack}.")
    elif n_incomplete:
        notes.append(f"Left {counted(n_incomplete, 'row')} with a missing value unlabelled ({where}).")
        if 20 * n_incomplete > len(kept):
            notes.append("--missing use clusters such rows by the values that they have.")
    row_weights = None if weights is None else checked_weights(numbers.values, places.pop(), kept, weights)
    notes[:0] = dict.fromkeys(note for source in sources for note in source.notes)
    vectors, values = numbers.vectors, selected(numbers.values, kept, places, numbers.dtype)
    names = [each for name in chosen for each in (vectors[name].names(name) if name in vectors else [name])]
    table = Table(sources, names, values, row_weights, kept, left_out, notes, chosen, vectors, n_used > 0, weights)
    levels = {names.index(name): each for name, each in numbers.levels.items()}
    return replace(table, levels=dict(sorted(levels.items())), few_levels=few_levels, doubtful=[*numbers.doubtful])
