"""Profiles that say whether a column holds measurements, and finding the columns that a user names."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from leanmeans.core.arrays import Array
from leanmeans.io.tables.identifiers import WholeNumbers
from leanmeans.io.tables.source import numbered_name
from leanmeans.io.wording import counted, listed, quoted

_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}:\d\d|\d{1,2}[ -][A-Za-z]{3,9}[ -]\d{2,4}")
_DATE_NAME = re.compile(r"^(date|datetime|timestamp)$| (date|timestamp)$")
_DAY_NAME = re.compile(r"(^| )(created|updated)( at| on)?$|^(day|when|datum|fecha|dob)$")
_EXAMPLES = 3
_PADDING_SAMPLE = 10_000  # cells


@dataclass
class Profile:
    """What one column holds, gathered a batch at a time."""

    name: str
    place: int
    is_category: bool = False  # the file declares that it is no measurement
    n_rows: int = 0
    n_numbers: int = 0
    n_bad: int = 0  # neither numbers nor missing
    examples: list[tuple[int, str]] = field(default_factory=list)  # of bad cells, with their rows
    is_temporal: bool = False
    is_boolean: bool = False
    is_nested: bool = False
    whole: WholeNumbers | None = field(default_factory=WholeNumbers)  # None once there is a fraction
    is_padded: bool = False  # with zeros, as in 0042
    first: float = np.nan
    last: float = -np.inf

    def add(self, cells: pl.Series, values: Array, bad: Array) -> None:
        for row in bad[: _EXAMPLES - len(self.examples)].tolist():
            self.examples.append((self.n_rows + row + 1, str(cells.slice(row, 1).to_list()[0]).strip()))
        numbers = values[~np.isnan(values)]
        self.is_temporal, self.is_boolean = cells.dtype.is_temporal(), cells.dtype == pl.Boolean
        self.is_temporal |= "pandas.period" in str(cells.dtype)
        self.is_nested = cells.dtype.is_nested()
        if len(numbers):
            if self.whole and (numbers == np.rint(numbers)).all():
                self.whole.add(numbers)
            else:
                self.whole = None
            if self.whole and cells.dtype == pl.String and not self.n_numbers:
                self.is_padded = cells.head(_PADDING_SAMPLE).str.contains(r"^0[0-9]{3,}$").any()
            self.first, self.last = self.first if self.n_numbers else numbers[0], numbers[-1]
        self.n_rows += len(values)
        self.n_numbers += len(numbers)
        self.n_bad += len(bad)

    @property
    def is_text(self) -> bool:
        return self.n_bad > self.n_numbers

    def reason_to_leave_out(self, has_header: bool) -> str | None:
        words = words_of(self.name)
        if self.is_text:
            if self.is_temporal or all(_DATE.match(cell) for _, cell in self.examples):
                return "dates or times"
            if self.is_nested:
                return "lists or records"
            return f"mostly text, such as {quoted(self.examples[0][1])}" if self.n_numbers > 1 else "text"
        if not self.n_numbers:
            return "empty"
        if self.is_category:
            return "declared as categories"
        if self.is_boolean:
            return "true or false"
        if _DATE_NAME.search(words) and self.first > 10_000:  # a spreadsheet's day number, 20240131 or Unix time
            return "dates or times"
        if _DAY_NAME.search(words) and all(25_000 < day < 55_000 for day in (self.first, self.last)):
            return "dates or times"
        is_unnamed_index = has_header and self.place == 0 and self.name == numbered_name(0)
        if self.whole and (
            is_unnamed_index or self.is_padded or self.whole.identify(words or self.name, is_first=self.place == 0)
        ):
            return "identifier"
        return "mostly missing" if 2 * self.n_numbers < self.n_rows else None

    def describe_bad_cells(self) -> str:
        cells = listed([f"{quoted(cell)} in row {row:,}" for row, cell in self.examples])
        more = f" and {self.n_bad - len(self.examples):,} more" if self.n_bad > len(self.examples) else ""
        return f"Column {quoted(self.name)} has {counted(self.n_bad, 'cell')} with no usable number: {cells}{more}."


def words_of(name: str) -> str:
    """A name's words in lower case, so that `modelYear` and `MODEL_YEAR` are both `model year`."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.split())).casefold()


def find_column(wanted: str, names: Sequence[str], by_position: bool) -> str | None:
    """Find a column by its exact name, else by its name in any case, else by its position from 1."""
    if wanted in names:
        return wanted
    alike = [name for name in names if _folded(name) == _folded(wanted)]
    if len(alike) == 1:
        return alike[0]
    if by_position and re.fullmatch(r"\s*[0-9]{1,9}\s*", wanted) and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    return None


def resolve_columns(requests: Sequence[str], names: Sequence[str], title: str) -> list[str]:
    """Each request is a name, or a comma-separated list of names, positions and ranges such as 2-5."""
    found: list[str] = []
    for request in requests:
        for part in [request] if find_column(request, names, True) else request.split(","):
            span = re.fullmatch(r"\s*([0-9]{1,9})-([0-9]{1,9})\s*", part)
            if name := find_column(part, names, True):
                found.append(name)
            elif span and 1 <= int(span[1]) <= int(span[2]) <= len(names):
                found += names[int(span[1]) - 1 : int(span[2])]
            else:
                advice = ". A range is of positions, from 1" if span else ""
                raise ValueError(
                    f"{title} has no column {quoted(part)}; it has {listed([*map(quoted, names)], 30)}{advice}."
                )
    return list(dict.fromkeys(found))


def describe_left_out(left_out: dict[str, str]) -> str:
    reasons = dict.fromkeys(left_out.values())
    groups = (
        f"{listed([quoted(name) for name, why in left_out.items() if why == reason], 30)} ({reason})"
        for reason in reasons
    )
    return "; ".join(groups)
