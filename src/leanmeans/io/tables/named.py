"""Converting between a table's columns and the values of flags that name columns, such as --log."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from leanmeans.io.tables.columns import find_column, resolve_columns
from leanmeans.io.tables.source import Source

AUTO = "auto"
_MOST_BY_NAME = 8


@dataclass(frozen=True)
class Named:
    """The columns that a flag names. With `auto`, the flag also applies to all other columns that suit it."""

    names: tuple[str, ...] = ()
    auto: bool = False

    def __bool__(self) -> bool:
        return bool(self.names) or self.auto

    @staticmethod
    def parse(requests: Sequence[str] | None, source: Source) -> "Named":
        """Resolve a flag's values. A column that is itself called `auto` must be given by its position."""
        parts = [
            part
            for request in requests or ()
            for part in ([request] if find_column(request, source.names, False) else request.split(","))
        ]
        given = [part for part in parts if part.strip() != AUTO]
        return Named(tuple(resolve_columns(given, source.names, source.title)), len(given) < len(parts))

    def without(self, others: Sequence[str]) -> "Named":
        return Named(tuple(name for name in self.names if name not in others), self.auto)


def requests_for(columns: Sequence[str], names: Sequence[str]) -> list[str]:
    """What to give a flag so that it names these columns in this order: their names if few, or else positions."""
    if not columns:
        return []
    joined = ",".join(columns)
    is_plain = joined.count(",") == len(columns) - 1 and AUTO not in columns and not joined.startswith("-")
    if len(columns) <= _MOST_BY_NAME and is_plain and (len(columns) == 1 or not find_column(joined, names, False)):
        return [joined]
    place_of = {name: place for place, name in enumerate(names, 1)}
    places = np.array([place_of[name] for name in columns])
    runs = np.split(places, np.flatnonzero(np.diff(places) != 1) + 1)
    spans = ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return [spans] if resolve_columns([spans], names, "") == list(columns) else list(columns)
