"""Fills in the flags that a report was not given, by the rules of `report/columns.py` and `report/defaults.py`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from leanmeans.cli import tables
from leanmeans.cli.tables import Choice, Prepared
from leanmeans.io.features.learning import learn
from leanmeans.io.features.remarks import doubts, what_was_learnt
from leanmeans.io.tables.columns import find_column
from leanmeans.io.tables.named import AUTO, Named, requests_for
from leanmeans.io.tables.source import Reading, Source
from leanmeans.io.tables.sparse import SparseSource
from leanmeans.io.tables.table import Table
from leanmeans.report.columns import roles_of, stand_ins
from leanmeans.report.defaults import default_rules, scaling_remarks, stand_in_warning, with_reasons

_NONE = "none"
_SHAPING = "categories", "log", "clip", "coordinates"


class Chosen(NamedTuple):
    data: Prepared
    reading: Reading  # with `choice`, the flags for which `fit` makes the same features
    choice: Choice
    remarks: list[str]  # how the columns became features
    warnings: list[str]


def choose(sources: Sequence[Source], reading: Reading, given: Choice, scale: bool | None) -> Chosen:
    """Read the table and make its features, choosing each flag that is None in `given`. `none` turns a flag off."""
    if not find_column(_NONE, sources[0].names, False):
        declined = [name for name in ("exclude", *_SHAPING) if getattr(given, name) == [_NONE]]
        given = given._replace(**{name: [] for name in declined})  # type: ignore[arg-type]
    table, reading, choice, warnings = _read(sources, reading, given)
    is_scaled, rules = default_rules(table, scale)
    automatic = {name: [AUTO] for name in rules if getattr(given, name) is None}
    choice = choice._replace(scale=is_scaled, **automatic)  # type: ignore[arg-type]
    table, features = learn(table, tables.asked_of(choice, table))
    data = Prepared(table, features.apply(table.values, table.levels), features)
    settled = tables.settled(data, choice)
    remarks = what_was_learnt(table, features, tables.asked_of(given, table))
    if flags := [f"--{name} {_NONE}" for name in _SHAPING if getattr(settled, name) and getattr(given, name) is None]:
        remarks.append(f"That was the report's own choice, which {' '.join(flags)} turns off.")
    remarks += scaling_remarks(table, features, is_scaled, was_given=scale is not None)
    return Chosen(data, reading, settled, remarks, warnings + doubts(table))


def _read(sources: Sequence[Source], reading: Reading, given: Choice) -> tuple[Table, Reading, Choice, list[str]]:
    """Read every column that could be clustered, choose among them, and if need be read again as `fit` would.

    Dropping columns in memory would not do: which rows are totals or incomplete, and which mark is the decimal one,
    depend on the columns that are read.
    """
    chooses_columns = not (given.columns or isinstance(sources[0], SparseSource))
    chooses_categories = chooses_columns and given.categories is None
    widest = given._replace(categories=[AUTO]) if chooses_categories else given

    def survey() -> Table:
        return tables.read_chosen(sources, replace(reading, uses_incomplete=True), widest)

    table, warnings = survey(), []
    if not reading.missing and (found := stand_ins(table)):
        reading = replace(reading, missing=tuple(found))
        table = survey()
        warnings = [stand_in_warning(value, names) for value, names in found.items()]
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
    return with_reasons(table, reasons, chooses_categories), reading, choice, warnings
