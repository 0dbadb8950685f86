"""Which columns of a table are clustered, and all their rows as numbers."""

from collections.abc import Collection, Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple, cast

import numpy as np

from leanmeans.core.arrays import Array, is_sparse, spans, working_dtype
from leanmeans.core.progress import Progress
from leanmeans.io.matrix import gather, gather_known
from leanmeans.io.tables.binary import ArraySource
from leanmeans.io.tables.levels import FEW_LEVELS, MOST_LEVELS, LevelReader, read_codes
from leanmeans.io.tables.named import Named
from leanmeans.io.tables.scan import Scan
from leanmeans.io.tables.selection import may_identify
from leanmeans.io.tables.source import Reading, Source
from leanmeans.io.tables.sparse import SparseSource, stacked
from leanmeans.io.tables.vectors import Vectors
from leanmeans.io.wording import listed, named, quoted

EXCLUDED, DOUBTFUL = "excluded", "may be an identifier"  # reasons to leave a column out
FOUND_NOTHING = (
    "--categories auto found no column of text or truth values with few levels.",
    "--categories auto takes nothing beside a column of vectors; name the categories.",
)
_IDENTIFIER_ROWS, _IDENTIFIER_COLUMNS = 20_000, 200  # how many are searched for identifiers


class Picks(NamedTuple):
    """The user's changes to the default choice of columns."""

    categories: Named = Named()
    excluded: Named = Named()  # with `auto`, also the columns that may be identifiers
    added: tuple[str, ...] = ()  # columns to cluster as numbers, even if they would be left out


class Numbers(NamedTuple):
    """All rows of some columns, with NaN for whatever is not a number."""

    values: Any
    held: list[str]  # the columns in `values`
    chosen: list[str]  # the columns to cluster
    dtype: np.dtype
    vectors: dict[str, Vectors]
    left_out: dict[str, str]
    notes: list[str]
    totals: list[int]  # rows that sum up the others
    levels: Mapping[str, list[str]] = {}
    few_levels: Collection[str] = ()
    doubtful: Sequence[str] = ()
    texts: Collection[str] = ()  # columns of text that --columns names, which become categories
    candidates: Collection[str] = ()  # columns that are not chosen, and are categories if their levels are few

    def places(self, names: list[str]) -> list[list[int]]:
        edges = [0, *accumulate(self.vectors[name].length if name in self.vectors else 1 for name in self.held)]
        number_of = {name: number for number, name in enumerate(self.held)}
        return [list(range(edges[number_of[name]], edges[number_of[name] + 1])) for name in names]


def read_picked(
    sources: Sequence[Source],
    reading: Reading,
    columns: Sequence[str] | None,
    extra: list[str],
    picks: Picks,
    progress: Progress,
    may_be_blank: bool,
) -> Numbers:
    """Choose the columns to cluster, and read them. The `extra` columns, such as weights, are read but not chosen."""
    numbers = _read_numbers(sources, reading, columns, extra, picks, progress, may_be_blank)
    if numbers.values.shape[0]:
        numbers = _with_categories(numbers, sources, reading, columns, picks, may_be_blank)
    doubtful = [] if columns or may_be_blank or len(numbers.chosen) < 2 else _doubtful(numbers, picks)
    if not picks.excluded.auto:
        return numbers._replace(doubtful=doubtful)
    left_out = numbers.left_out | dict.fromkeys(doubtful, DOUBTFUL)
    return numbers._replace(chosen=[name for name in numbers.chosen if name not in doubtful], left_out=left_out)


def _read_numbers(
    sources: Sequence[Source],
    reading: Reading,
    columns: Sequence[str] | None,
    extra: list[str],
    picks: Picks,
    progress: Progress,
    may_be_blank: bool,
) -> Numbers:
    first, apart = sources[0], {*extra, *picks.excluded.names, *picks.categories.names}
    named_ones = [name for name in dict.fromkeys([*(columns or ()), *picks.added]) if name not in apart]
    everything = [name for name in first.names if name not in apart]
    chosen = everything if columns is None else named_ones
    left_out = {name: EXCLUDED for name in picks.excluded.names if name not in extra}
    if isinstance(first, SparseSource):
        values = stacked(cast(Sequence[SparseSource], sources), reading)
        return Numbers(values, first.names, chosen, values.dtype, {}, left_out, [], [])
    if isinstance(first, ArraySource) and len(sources) == 1 and not _needs_blanking(first.array, reading):
        return Numbers(first.array, first.names, chosen, working_dtype(first.array), {}, left_out, [], [])
    scanned = everything if picks.categories.auto else chosen
    scan = Scan(first, reading, scanned + extra, named_ones + extra, may_choose=columns is None)
    values, unasked = gather(scan.blocks(sources, progress)), set(scanned) - set(named_ones)
    reasons = {name: scan.profiles[name].reason_to_leave_out(first.header is not None) or "" for name in scanned}
    candidates = [name for name in scanned if name in unasked and _may_be_category(reasons[name])]
    if scan.chosen_vectors is not None:
        displaced = (name for name in chosen if name in unasked and name != scan.chosen_vectors)
        left_out |= dict.fromkeys(displaced, "beside a column of vectors")
    elif columns is None and not isinstance(first, ArraySource):
        left_out |= {name: reasons[name] for name in chosen if name in unasked and reasons[name]}
    texts = [
        name
        for name in ([] if may_be_blank else columns or ())
        if name not in {*apart, *picks.added, *scan.vectors} and "text" in reasons[name]
        if not scan.profiles[name].n_numbers or name in scan.few_levels  # else its numbers are what is wanted
    ]
    chosen = [name for name in chosen if name not in left_out and name not in texts]
    notes = scan.check(chosen + extra, may_be_blank) if len(values) else []
    found = values, scan.held, chosen, scan.dtype_of(chosen), scan.vectors, left_out, notes, scan.totals(values)
    few_levels = scan.few_levels.intersection(candidates)
    return Numbers(*found, few_levels=few_levels, texts=texts, candidates=candidates)


def _may_be_category(reason_left_out: str) -> bool:
    return "text" in reason_left_out or reason_left_out in ("true or false", "declared as categories")


def _with_categories(
    numbers: Numbers,
    sources: Sequence[Source],
    reading: Reading,
    columns: Sequence[str] | None,
    picks: Picks,
    is_unlimited: bool,
) -> Numbers:
    """Add each category to the chosen columns, as a column of indices into its levels."""
    named_ones, n_rows = [*picks.categories.names, *numbers.texts], numbers.values.shape[0]
    readers = {name: LevelReader(reading.missing, n_rows if is_unlimited else MOST_LEVELS) for name in named_ones}
    if picks.categories.auto:
        readers |= {name: LevelReader(reading.missing, FEW_LEVELS) for name in numbers.candidates}
    codes = read_codes(sources, readers) if readers else np.empty((n_rows, 0))
    if len(codes) != n_rows:
        raise ValueError("The input changed while it was being read.")
    if crowded := [name for name in named_ones if readers[name].has_given_up]:
        raise ValueError(f"A category has at most {MOST_LEVELS:,} levels, and there are more in {named(crowded)}.")
    levels = {name: each.levels for name, each in readers.items() if name in named_ones or each.has_few_levels(n_rows)}
    if not levels:
        nothing = [FOUND_NOTHING[1] if numbers.vectors and columns is None else FOUND_NOTHING[0]]
        return numbers._replace(notes=numbers.notes + nothing, few_levels=()) if picks.categories else numbers
    held = [name for name in numbers.held if name not in readers]
    places = [place for group in numbers.places(held) for place in group]
    shape, dtype = (n_rows, len(places) + len(readers)), np.result_type(numbers.values.dtype, np.float32)
    blocks = (np.hstack([numbers.values[span][:, places], codes[span]]) for span in spans(np.broadcast_to(0, shape)))
    taken = {*numbers.chosen, *levels}
    spellings = [
        f"{quoted(other)} as {quoted(level)} in {quoted(name)}"
        for name in levels
        for other, level in readers[name].respelled.items()
    ]
    return numbers._replace(
        values=gather_known(blocks, shape, dtype),
        held=[*held, *readers],
        chosen=[name for name in dict.fromkeys([*(columns or ()), *sources[0].names]) if name in taken],
        left_out={name: reason for name, reason in numbers.left_out.items() if name not in levels},
        notes=numbers.notes + ([f"Read {listed(spellings, 4)}."] if spellings else []),
        levels=levels,
    )


def _doubtful(numbers: Numbers, picks: Picks) -> list[str]:
    if is_sparse(numbers.values):
        return []
    settled = {*numbers.vectors, *numbers.levels, *picks.added}
    names = [name for name in numbers.chosen[:_IDENTIFIER_COLUMNS] if name not in settled]
    head = numbers.values[:_IDENTIFIER_ROWS]
    return [name for name, (at,) in zip(names, numbers.places(names), strict=True) if may_identify(head[:, at])]


def _needs_blanking(array: Array, reading: Reading) -> bool:
    has_infinity = reading.uses_incomplete and any(np.isinf(array[span]).any() for span in spans(array))
    return bool(reading.missing) or has_infinity
