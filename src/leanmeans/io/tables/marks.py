"""Marks after a number: 20.5k, a survey's bound 250,000+, a ledger's 12-, an office's flag in 3.4 p, or 5 kg.

Each can also be mere text, such as seat 3B, so its column must bear it out, and a note names the first cell.
"""

import re
from collections.abc import Iterable

import polars as pl

from leanmeans.io.wording import quoted

_DIGITS = r"^([+\-\u2212]?[$€£]?[0-9][0-9.,]*)"
_POWERS = {"[kK]": 3, "M": 6, "B": 9, "TR": 12, "[\u00b5\u03bc]": -6}
_MAGNITUDE = rf"{_DIGITS}(?:{'|'.join(_POWERS)})$"
_FLAGS = "[bdefprsu]{1,3}"
_FLAGGED = rf"{_DIGITS} {_FLAGS}$"
_AT_LEAST, _MINUS = rf"{_DIGITS}\+$", rf"{_DIGITS}-$"
UNITS = frozenset(
    [
        "nm",
        "µm",
        "mm",
        "cm",
        "m",
        "km",
        "in",
        "ft",
        "mi",
        "mg",
        "g",
        "kg",
        "t",
        "lb",
        "lbs",
        "oz",
        "ml",
        "mL",
        "cl",
        "l",
        "L",
        "m²",
        "m2",
        "m³",
        "m3",
        "km²",
        "ha",
        "sqft",
        "ms",
        "s",
        "sec",
        "min",
        "h",
        "hr",
        "hrs",
        "days",
        "weeks",
        "months",
        "yr",
        "yrs",
        "years",
        "km/h",
        "kmph",
        "mph",
        "m/s",
        "kmpl",
        "mpg",
        "W",
        "kW",
        "MW",
        "Wh",
        "kWh",
        "mAh",
        "V",
        "A",
        "hp",
        "bhp",
        "cc",
        "CC",
        "Nm",
        "Hz",
        "kHz",
        "MHz",
        "GHz",
        "KB",
        "MB",
        "GB",
        "TB",
        "px",
        "°",
        "°C",
        "°F",
        "K",
        "Pa",
        "hPa",
        "bar",
        "psi",
        "mmHg",
        "ppm",
        "cal",
        "kcal",
        "dB",
        "bpm",
        "rpm",
        "USD",
        "EUR",
        "GBP",
    ]
)
_WITH_UNIT = rf"{_DIGITS} ([^ ]+)$"
_MOSTLY, _SAMPLE, _FEW_CODES = 0.9, 2000, 5


def in_full(cells: pl.Series) -> pl.Series:
    """20.5k becomes 20.5e3, which is then rounded only once."""
    for suffix, power in _POWERS.items():
        cells = cells.str.replace(f"{_DIGITS}{suffix}$", f"${{1}}e{power}")
    return cells


class Marks:
    """Remembers what each column's marks mean, from batch to batch."""

    def __init__(self) -> None:
        self._first: dict[tuple[str, str], str] = {}  # the first cell of a column that has a mark
        self._units: dict[str, str] = {}

    def respelled(self, name: str, cells: pl.Series, n_plain: int) -> pl.Series:
        """`cells` are those of a batch that are neither missing nor among its `n_plain` plain numbers."""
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
        """Only one that nearly all of the column has."""
        if name not in self._units and len(cells) > max(1, _MOSTLY * (len(cells) + n_plain)):
            units = cells.head(_SAMPLE).str.extract(_WITH_UNIT, 2)
            found = set(units.drop_nulls())
            is_known = len(found) == 1 and (found <= UNITS or re.fullmatch(_FLAGS, min(found)))
            if is_known and units.count() >= _MOSTLY * len(units):
                self._units[name] = units.drop_nulls()[0]
                self._first[name, _WITH_UNIT] = cells[units.is_not_null().arg_true()[0]]
        return cells.str.strip_suffix(f" {self._units[name]}") if name in self._units else cells

    def notes(self, names: Iterable[str]) -> list[str]:
        """One for each kind of mark, but for a minus, which has one for each column."""
        notes, wanted = {}, set(names)
        for (name, mark), cell in reversed(self._first.items()):
            are_bounds = (name, _AT_LEAST) in self._first
            meaning = {
                _MAGNITUDE: "with k for thousands, M for millions and B for billions",
                _FLAGGED: "without their flags",
                _WITH_UNIT: "without the unit or flag that all have",
                _AT_LEAST: "as the bounds that they give",
                _MINUS: "as the bounds that they give"
                if are_bounds
                else f"as negative; if the minus means 'at most', remove it, or pass --na={quoted(cell)}",
            }[mark]
            if name in wanted:
                key = mark, name if mark == _MINUS else ""
                notes[key] = f"Read {quoted(cell)} in column {quoted(name)}, and cells like it, {meaning}."
        return list(reversed(notes.values()))
