"""Fills in the flags that a report was not given, by the rules of `report/columns.py`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from leanmeans.cli import tables
from leanmeans.cli.tables import Choice, Prepared
from leanmeans.io.features.learning import learn
from leanmeans.io.features.remarks import doubts, flag_for, what_was_learnt
from leanmeans.io.tables.columns import find_column
from leanmeans.io.tables.named import AUTO, Named, requests_for
from leanmeans.io.tables.picking import FOUND_NOTHING
from leanmeans.io.tables.source import Reading, Source
from leanmeans.io.tables.sparse import SparseSource
from leanmeans.io.tables.table import Table, left_out_note
from leanmeans.io.wording import named
from leanmeans.report.columns import BESIDE, has_separate_columns, is_embedding, roles_of, stand_ins

_NONE = "none"
_SHAPING = "categories", "log", "clip", "coordinates"
_SCALED = "Each column of numbers was scaled to the same spread, so that all count alike; --no-scale leaves them be."
_UNSCALED = "The embedding was not scaled, since its distances mean something as they are; --scale would do so."


class Chosen(NamedTuple):
    data: Prepared
    reading: Reading  # with `choice`, the flags for which `fit` makes the same features
    choice: Choice
    remarks: list[str]  # how the columns became features
    warnings: list[str]


def choose(sources: Sequence[Source], reading: Reading, given: Choice, scale: bool | None) -> Chosen:
    """A flag that is None in `given` is for the report to choose. One that is `none` becomes an empty list."""
    if not find_column(_NONE, sources[0].names, False):
        declined = [name for name in ("exclude", *_SHAPING) if getattr(given, name) == [_NONE]]
        given = given._replace(**{name: [] for name in declined})  # type: ignore[arg-type]
    table, reading, choice, warnings = _read(sources, reading, given)
    choice = choice._replace(scale=not is_embedding(table) if scale is None else scale)
    if has_separate_columns(table):
        # Logarithms and kilometres would upset the balance of columns that are not scaled.
        unasked = {"clip": True, "log": choice.scale, "coordinates": choice.scale or len(table.columns) == 2}
        names = [name for name, suits in unasked.items() if suits and getattr(given, name) is None]
        choice = choice._replace(**{name: [AUTO] for name in names})  # type: ignore[arg-type]
    table, features = learn(table, tables.asked_of(choice, table))
    data = Prepared(table, features.apply(table.values, table.levels), features)
    settled = tables.settled(data, choice)
    remarks = what_was_learnt(table, features, tables.asked_of(given, table))
    if flags := [f"--{name} {_NONE}" for name in _SHAPING if getattr(settled, name) and getattr(given, name) is None]:
        remarks.append(f"That was the report's own choice, which {' '.join(flags)} turns off.")
    if len(table.levels) + 2 * len(features.places) < len(table.columns):
        remarks += [_SCALED] if choice.scale else [_UNSCALED] if scale is None else []
    return Chosen(data, reading, settled, remarks, warnings + doubts(table))


def _read(sources: Sequence[Source], reading: Reading, given: Choice) -> tuple[Table, Reading, Choice, list[str]]:
    """First with every column that could be clustered, and then, if that differs, just as `fit` will."""
    chooses_columns = not (given.columns or isinstance(sources[0], SparseSource))
    chooses_categories = chooses_columns and given.categories is None
    widest = given._replace(categories=[AUTO]) if chooses_categories else given

    def survey() -> Table:
        return tables.read_chosen(sources, replace(reading, uses_incomplete=True), widest)

    table, warnings = survey(), []
    if not reading.missing and (found := stand_ins(table)):
        reading = replace(reading, missing=tuple(found))
        table = survey()
        warnings = [
            f"{value} recurs in {named(names)}, far below the rest, so it was taken as missing; pass --na={value} to "
            "other commands too, or --na NA to this one to keep it."
            for value, names in found.items()
        ]
    choice, first = given, table.sources[0]
    reasons: dict[str, str] = {}
    if chooses_columns:
        spoken_for = {name for flag in _SHAPING for name in Named.parse(getattr(given, flag), first).names}
        spoken_for |= set() if chooses_categories else {table.columns[at] for at in table.levels}
        spoken_for |= {name for at, name in enumerate(table.columns) if given.exclude == [] and at not in table.levels}
        categories, reasons = roles_of(table, spoken_for, chooses_categories)
        numbers = [name for at, name in enumerate(table.columns) if name in reasons and at not in table.levels]
        choice = given._replace(
            exclude=[*(given.exclude or ()), *requests_for(numbers, first.names)],
            categories=requests_for(categories, first.names) if chooses_categories else given.categories,
        )
    if reasons or (chooses_categories and choice.categories) or not reading.uses_incomplete:
        table = tables.read_chosen(sources, reading, choice)
    left_out = table.left_out | reasons
    notes = [left_out_note(left_out) if note == left_out_note(table.left_out) else note for note in table.notes]
    notes = [note for note in notes if not (chooses_categories and note in FOUND_NOTHING)]
    if beside := [name for name, reason in reasons.items() if reason == BESIDE]:
        notes.append(f"{flag_for(table, 'categories', beside)} would cluster the categories too.")
    return replace(table, left_out=left_out, notes=notes), reading, choice, warnings
