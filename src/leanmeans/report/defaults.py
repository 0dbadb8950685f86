"""How the report turns columns into features where no flag says, and what it tells the user of its choices."""

from dataclasses import replace

from leanmeans.io.features.remarks import flag_for
from leanmeans.io.features.step import Features
from leanmeans.io.tables.picking import FOUND_NOTHING
from leanmeans.io.tables.table import Table, left_out_note
from leanmeans.io.wording import named
from leanmeans.report.columns import BESIDE, has_separate_columns, is_embedding

_SCALED = "Each column of numbers was scaled to the same spread, so that all count alike; --no-scale leaves them be."
_UNSCALED = "The embedding was not scaled, since its distances mean something as they are; --scale would do so."


def default_rules(table: Table, scale: bool | None) -> tuple[bool, list[str]]:
    """Decide whether to scale, if `scale` is None, and which of `clip`, `log` and `coordinates` default to `auto`."""
    scale = not is_embedding(table) if scale is None else scale
    if not has_separate_columns(table):
        return scale, []
    # Logarithms and kilometres would upset the balance of columns that are not scaled.
    suits = {"clip": True, "log": scale, "coordinates": scale or len(table.columns) == 2}
    return scale, [name for name in suits if suits[name]]


def scaling_remarks(table: Table, features: Features, is_scaled: bool, was_given: bool) -> list[str]:
    if len(table.levels) + 2 * len(features.places) >= len(table.columns):  # there are only categories and places
        return []
    return [_SCALED] if is_scaled else [] if was_given else [_UNSCALED]


def stand_in_warning(value: str, columns: list[str]) -> str:
    return (
        f"{value} recurs in {named(columns)}, far below the rest, so it was taken as missing; pass --na={value} to "
        "other commands too, or --na NA to this one to keep it."
    )


def with_reasons(table: Table, reasons: dict[str, str], chose_categories: bool) -> Table:
    """Put the report's own reasons for leaving columns out into the table and its notes."""
    left_out = table.left_out | reasons
    notes = [left_out_note(left_out) if note == left_out_note(table.left_out) else note for note in table.notes]
    notes = [note for note in notes if not (chose_categories and note in FOUND_NOTHING)]
    if beside := [name for name, reason in reasons.items() if reason == BESIDE]:
        notes.append(f"{flag_for(table, 'categories', beside)} would cluster the categories too.")
    return replace(table, left_out=left_out, notes=notes)
