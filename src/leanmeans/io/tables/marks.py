"""Marks after a number: a magnitude (20.5k), bound (250+), minus (12-), flag (3.4 p), unit (5 kg) or angle (3° S).

Such a cell can also be mere text, such as seat 3B, so the rest of its column must support the reading. A note names the
first cell that was read so.
"""

import re
from collections.abc import Iterable

import polars as pl

from leanmeans.io.tables.units import (
    CURRENCIES,
    DEGREE_SIGN,
    UNITS,
    WITH_UNIT,
    angles_in,
    are_places,
    units_of,
    without_units,
)
from leanmeans.io.wording import quoted

_DIGITS = r"^([+\-\u2212]?[$€£]?[0-9][0-9.,]*)"
_POWERS = {"[kK]": 3, "M": 6, "B": 9, "TR": 12, "[\u00b5\u03bc]": -6}
_MAGNITUDE = rf"{_DIGITS}(?:{'|'.join(_POWERS)})$"
_FLAGS = "[bdefprsu]{1,3}"
_FLAGGED = rf"{_DIGITS} {_FLAGS}$"
_AT_LEAST, _MINUS = rf"{_DIGITS}\+$", rf"{_DIGITS}-$"
_ANGLE = "angle"
_MOSTLY, _SAMPLE, _FEW_CODES = 0.9, 2000, 5


def in_full(cells: pl.Series) -> pl.Series:
    """Write magnitudes as exponents, 20.5k as 20.5e3, so that parsing rounds only once."""
    for suffix, power in _POWERS.items():
        cells = cells.str.replace(f"{_DIGITS}{suffix}$", f"${{1}}e{power}")
    return cells


class Marks:
    """Remembers what each column's marks mean, from batch to batch."""

    def __init__(self) -> None:
        self._first: dict[tuple[str, str], str] = {}  # the first cell of a column that has a mark
        self._units: dict[str, str] = {}

    def respelled(self, name: str, cells: pl.Series, n_plain: int) -> pl.Series:
        """Rewrite marked cells as numbers. `cells` omits a batch's missing cells and its `n_plain` plain numbers."""
        cells = self._without_unit(name, cells.str.strip_chars(), n_plain)
        if not cells.str.contains(rf"{_DIGITS} ?[^0-9.,]{{1,3}}$").any():
            return cells
        marked = {mark: cells.filter(cells.str.contains(mark)) for mark in (_MAGNITUDE, _FLAGGED, _AT_LEAST, _MINUS)}
        n_bare = n_plain + int(cells.str.contains(f"{_DIGITS}$").sum())
        is_numeric = n_bare + sum(map(len, marked.values())) >= _MOSTLY * (n_plain + len(cells))
        sizes = marked[_MAGNITUDE]
        has_company = sizes.n_unique() > _FEW_CODES or any(mark == _MAGNITUDE for _, mark in self._first)
        is_borne_out = {
            _MAGNITUDE: n_bare or sizes.str.contains(r"\.").any() or (sizes.str.ends_with("k").any() and has_company),
            _FLAGGED: n_bare,
            _AT_LEAST: n_bare > len(marked[_AT_LEAST]) and len(marked[_MINUS]),
        }
        for mark, found in marked.items():
            if len(found) and (mark == _MINUS or (is_numeric and is_borne_out[mark])):
                self._first.setdefault((name, mark), found[0])
        if (name, _MAGNITUDE) in self._first:
            cells = in_full(cells)
        for mark, evidence in (_FLAGGED, _FLAGGED), (_AT_LEAST, _AT_LEAST), (_MINUS, _AT_LEAST):
            if (name, evidence) in self._first:
                cells = cells.str.replace(mark, "${1}")
        return cells

    def _without_unit(self, name: str, cells: pl.Series, n_plain: int) -> pl.Series:
        """Strip a unit from the cells, if nearly all of the column has that same unit."""
        if name not in self._units and len(cells) > _MOSTLY * (len(cells) + n_plain):
            units = units_of(cells.head(_SAMPLE))
            found = set(units.drop_nulls())
            is_known = len(found) == 1 and (found <= UNITS | CURRENCIES or re.fullmatch(_FLAGS, min(found)))
            if is_known and units.count() >= max(2, _MOSTLY * len(units)):
                self._units[name] = found.pop()
                self._first[name, WITH_UNIT] = cells[units.is_not_null().arg_true()[0]]
        return without_units(cells, units_of(cells), frozenset([self._units[name]])) if name in self._units else cells

    def angles(self, name: str, cells: pl.Series, n_plain: int) -> pl.Series | None:
        """The cells in degrees, or None unless nearly all of the column is angles or plain numbers."""
        if (name, _ANGLE) not in self._first:
            sample = cells.head(_SAMPLE).str.strip_chars()
            if sample.is_empty() or not (are_places(sample, name) or sample.str.contains(DEGREE_SIGN).any()):
                return None
            is_angle = angles_in(sample).is_not_null()
            n_angles = len(cells) * is_angle.sum() / len(sample)
            if not n_angles or n_plain + n_angles < _MOSTLY * (n_plain + len(cells)):
                return None
            self._first[name, _ANGLE] = sample.filter(is_angle)[0]
        return angles_in(cells.str.strip_chars())

    def notes(self, names: Iterable[str]) -> list[str]:
        """Say how marks were read: a note for each kind of mark, and for each column with a trailing minus."""
        notes, wanted = {}, set(names)
        for (name, mark), cell in reversed(self._first.items()):
            are_bounds = (name, _AT_LEAST) in self._first
            meaning = {
                _MAGNITUDE: "with k for thousands, M for millions and B for billions",
                _FLAGGED: "without their flags",
                WITH_UNIT: "without the unit or flag that all have",
                _ANGLE: "as degrees, with south and west negative",
                _AT_LEAST: "as the bounds that they give",
                _MINUS: "as the bounds that they give"
                if are_bounds
                else f"as negative; if the minus means 'at most', remove it, or pass --na={quoted(cell)}",
            }[mark]
            if name in wanted:
                key = mark, name if mark == _MINUS else ""
                notes[key] = f"Read {quoted(cell)} in column {quoted(name)}, and cells like it, {meaning}."
        return list(reversed(notes.values()))
