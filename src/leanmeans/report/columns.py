"""What the report makes of a table's columns before it clusters them."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from leanmeans.core.arrays import Array, is_sparse
from leanmeans.io.tables.columns import find_column, resolve_columns
from leanmeans.io.tables.source import Source
from leanmeans.io.tables.table import Table
from leanmeans.io.wording import named

_CALENDAR = re.compile(r"(^|(?<!per)[\W_])(?:(year|yr)|month|mnth)$", re.IGNORECASE)
_NAMED_COLUMNS = 8  # in a command; more are given by position
_SAMPLE = 3000  # rows


def choose_columns(
    read: Callable[[list[str] | None], Table], asked: list[str] | None
) -> tuple[Table, list[str] | None]:
    """The table to cluster, and the values of --columns for which `read` gives it.

    A year or a month says when a row was measured. Scaled up, it would split every cluster, so it is left out.
    """
    table = read(asked)
    if asked or table.vectors or is_sparse(table.values):
        return table, asked
    dated = [name for place, name in enumerate(table.columns) if _is_calendar(name, table.values[:, place])]
    if not dated or len(table.columns) - len(dated) < 2:
        return table, asked
    asked = _as_flag_values([name for name in table.columns if name not in dated], table.sources[0])
    narrower = read(asked)
    notes = [each for each in table.notes if each.startswith("Left out")]
    notes += [f"Left out {named(dated)} as a date rather than a measurement; --columns can name it.", *narrower.notes]
    return replace(narrower, left_out=table.left_out | dict.fromkeys(dated, "dates or times"), notes=notes), asked


def _is_calendar(name: str, column: Array) -> bool:
    """Rather than an amount for each year or month."""
    if not (found := _CALENDAR.search(name)):
        return False
    values = column[~np.isnan(column)]
    spans = [(1500, 2200), (50, 99)] if found[2] else [(1, 12)]
    return bool((values % 1 == 0).all()) and any(low <= values.min() and values.max() <= high for low, high in spans)


def _as_flag_values(columns: list[str], source: Source) -> list[str]:
    names, joined = source.names, ",".join(columns)
    if (
        len(columns) <= _NAMED_COLUMNS
        and joined.count(",") == len(columns) - 1
        and not find_column(joined, names, False)
    ):
        return [joined]
    places = np.flatnonzero(np.isin(names, columns)) + 1
    spans = ",".join(f"{run[0]}-{run[-1]}" for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1))
    return [spans] if resolve_columns([spans], names, source.title) == columns else columns


def stand_ins(table: Table) -> list[str]:
    """Warn of any whole negative number, such as -999, that recurs where all other values are near zero or above."""
    found: dict[float, list[str]] = {}
    sample = () if table.vectors or is_sparse(table.values) else table.values[:: 1 + table.n_rows // _SAMPLE].T
    for name, column in zip(table.columns, sample, strict=False):
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        if len(values) > 3 and values[0] <= -9 and values[0] % 1 == 0 and counts[0] > 2 and values[1] > values[0] / 5:
            found.setdefault(float(values[0]), []).append(name)
    return [
        f"{value:.0f} recurs in {named(names)}, far below the rest; if it means missing, pass --na={value:.0f}."
        for value, names in found.items()
    ]
