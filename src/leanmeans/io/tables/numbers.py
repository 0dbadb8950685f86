"""Parsing numbers as people write them: with a decimal point or comma, thousands separators, currencies and so on."""

import re
from collections.abc import Iterable

import numpy as np
import polars as pl

from leanmeans.core.arrays import Array
from leanmeans.io.tables.marks import Marks, in_full
from leanmeans.io.tables.units import CURRENCIES, CURRENCY_SIGN, UNITS, is_amount_or_place, units_of, without_units
from leanmeans.io.wording import quoted

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "null", "(null)", "none", "nil", "missing"}
    | {"?", "-", "--", ".", "..", "\\n", "\u2013", "\u2014", "(x)", "**", "***", "*****"}
    | {":", *(f":{space}{flag}" for space in ("", " ") for flag in "bcdemnuz")}  # Eurostat's
)
_WIDE = {chr(0xFEE0 + ord(letter)): letter for letter in "0123456789+-.,%"}
_LOOKALIKES = _WIDE | {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
_TRANSLATION = str.maketrans(_LOOKALIKES)
# These patterns serve both Python's and Polars' regular expressions.
_UNIT = rf" ?(?:{CURRENCY_SIGN}|%) ?"
_NEGATIVES = r"^\(([0-9.,' ]+)\)$", r"^([0-9.,' ]+)-$"
_STYLES = {
    ".": r"^[+-]?(?:(?:[0-9]+|[1-9][0-9]{0,2}(?:(?:,[0-9]{2})*,[0-9]{3}|[ '][0-9]{3})+)(?:\.[0-9]*)?|\.[0-9]+)",
    ",": r"^[+-]?(?:(?:[0-9]+|[1-9][0-9]{0,2}(?:[. '][0-9]{3})+)(?:,[0-9]+)?|,[0-9]+)",
}
_STYLES = {mark: pattern + r"(?:[eE][+-]?[0-9]+)?$" for mark, pattern in _STYLES.items()}
POINT_OR_THOUSANDS = r"^[+-]?[1-9][0-9]{0,2}\.[0-9]{3}$"
_PERHAPS_A_NUMBER = r"^[^\p{L}]*\d[^\p{L}]*(?:[eE][+-]?\d+\s*)?$|[A-Z]\$"
_SAMPLE = 2000
_PLAINLY_A_MAGNITUDE = r"([0-9]\.[0-9]+)[kMB]$|([0-9])k$"


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark. This is for samples; `NumberReader` reads columns."""
    if len(cell) > 60:
        return False
    cell = re.sub(_PLAINLY_A_MAGNITUDE, r"\1\2", re.sub(_UNIT, "", cell.translate(_TRANSLATION).strip()))
    for pattern in _NEGATIVES:
        cell = re.sub(pattern, r"-\1", cell)
    return any(re.match(pattern, cell) for pattern in _STYLES.values()) or is_amount_or_place(cell)


def _tidied(cells: pl.Series) -> pl.Series:
    cells = cells.str.replace_many(list(_LOOKALIKES), list(_LOOKALIKES.values())).str.strip_chars()
    cells = cells.str.replace(_UNIT, "")
    for pattern in _NEGATIVES:
        cells = cells.str.replace(pattern, "-${1}")
    return cells


def _without_known_units(cells: pl.Series) -> pl.Series:
    """Strip units, but not the degree sign: an angle has no thousands, so it must not decide the decimal mark."""
    return without_units(cells, units_of(cells), (UNITS | CURRENCIES) - {"°"})


def _parsed(cells: pl.Series, mark: str) -> pl.Series:
    cell = pl.col("cell")
    digits = cell.str.replace_all("[, ']" if mark == "." else "[. ']", "").str.replace(",", ".", literal=True)
    number = pl.when(cell.str.contains(_STYLES[mark])).then(digits.cast(pl.Float64, strict=False))
    return _tidied(cells).to_frame("cell").select(number).to_series()


def _parsed_either_way(cells: pl.Series) -> pl.Series:
    return _parsed(cells, ".").fill_null(_parsed(cells, ","))


def numbers_in(cells: list[str]) -> Array:
    """Parse cells that have either decimal mark. A cell that is no number gives NaN."""
    return _parsed_either_way(in_full(pl.Series(cells, dtype=pl.String).str.strip_chars())).to_numpy()


class NumberReader:
    """Turns cells into numbers, and remembers each column's decimal mark from batch to batch."""

    def __init__(self, decimal: str | None, missing: Iterable[str], separator: str | None) -> None:
        self._decimal, self._separator = decimal, separator
        self._points: dict[str, str] = {}
        self._doubts: dict[str, str] = {}  # a cell of each column that could be read both ways
        self.marks = Marks()
        given = pl.Series([word.strip().lower() for word in missing], dtype=pl.String)
        self._missing = [*MISSING, *given]
        self._sentinels = _parsed_either_way(given).drop_nulls().to_numpy()

    def study(self, columns: dict[str, pl.Series]) -> None:
        """Decide the decimal mark of each column that has none yet, if these cells show one."""
        if self._decimal:
            return
        unclear = {}
        for name, cells in columns.items():
            if cells.dtype != pl.String or name in self._points:
                continue
            sample = cells.filter(cells.str.contains("[.,\uff0e\uff0c]")).head(_SAMPLE)
            if not sample.str.contains(r"\d").any():
                continue
            plain = sample.cast(pl.Float64, strict=False).null_count() == 0
            bare = sample if plain else _tidied(_without_known_units(sample.str.strip_chars()))
            point, comma = (bare.str.contains(_STYLES[mark]) for mark in ".,")
            if 2 * (point | comma).sum() < len(sample):
                continue
            if point.sum() == comma.sum() and (point & comma).any():
                unclear[name] = sample.filter(point & comma)[0]
            else:
                self._points[name] = "." if point.sum() >= comma.sum() else ","
        seen = {mark for name, mark in self._points.items() if name not in self._doubts}
        for name, cell in unclear.items():
            self._points[name] = next(iter(seen)) if len(seen) == 1 else "."
            if len(seen) != 1 and ("," in cell or self._separator == ";"):
                self._doubts[name] = cell

    def settle_doubts(self, names: Iterable[str]) -> list[str]:
        """Refuse a column whose decimal mark is ambiguous. If commas divide the cells, assume a point and say so."""
        for name in names:
            if name in self._doubts:
                cell = f"{quoted(self._doubts[name])} in column {quoted(name)}"
                if self._separator == ",":
                    return [f"Read {cell} as thousands; pass --decimal ',' if the comma is a decimal mark."]
                raise ValueError(
                    f"{cell} could hold a decimal mark or a thousands separator; "
                    "name the decimal mark with --decimal '.' or --decimal ','."
                )
        return []

    def read(self, name: str, cells: pl.Series) -> tuple[Array, Array]:
        """The numbers, with NaN in every other cell; and the places of those that are neither numbers nor missing."""
        if cells.dtype == pl.String:
            values, bad = self._read_text(name, cells)
        elif cells.dtype.is_numeric() or cells.dtype in (pl.Boolean, pl.Null):
            values, bad = cells.cast(pl.Float64).to_numpy(writable=True), np.empty(0, np.intp)
        else:
            values, bad = np.full(len(cells), np.nan), np.flatnonzero(cells.is_not_null().to_numpy())
        values = self.without_sentinels(values, cells.dtype == pl.Float32)
        infinite = np.flatnonzero(np.isinf(values))
        values[infinite] = np.nan
        return values, np.union1d(bad, infinite) if len(infinite) else bad

    def without_sentinels(self, values: Array, were_float32: bool) -> Array:
        for sentinel in self._sentinels:
            values = np.where(values == (np.float32(sentinel) if were_float32 else sentinel), np.nan, values)
        return values

    def _read_text(self, name: str, cells: pl.Series) -> tuple[Array, Array]:
        mark = self._decimal or self._points.get(name, ".")
        if mark == ".":
            numbers = cells.cast(pl.Float64, strict=False)
        elif self._separator is None:  # among a workbook's text, its true numbers still have a point
            numbers = cells.str.replace(POINT_OR_THOUSANDS, "!").cast(pl.Float64, strict=False)
        else:
            numbers = cells.str.replace_many([".", ","], ["!", "."]).cast(pl.Float64, strict=False)
        values = numbers.to_numpy(writable=True)
        if numbers.null_count() == cells.null_count():
            return values, np.empty(0, np.intp)
        places = (numbers.is_null() & cells.is_not_null()).arg_true()
        places = places.filter(~cells.gather(places).str.strip_chars().str.to_lowercase().is_in(self._missing))
        others, rows = cells.gather(places), places.to_numpy().astype(np.intp)
        if not others.str.contains(r"\d").any():  # plain words
            return values, rows
        n_plain = len(cells) - numbers.null_count()
        if (angles := self.marks.angles(name, others, n_plain)) is not None:
            values[rows] = angles.fill_null(_parsed(others, mark)).to_numpy()
        elif (others := self.marks.respelled(name, others, n_plain)).str.contains(_PERHAPS_A_NUMBER).any():
            values[rows] = _parsed(others, mark).to_numpy()
        return values, rows[np.isnan(values[rows])]
