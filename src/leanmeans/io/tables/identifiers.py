"""Whether a column of whole numbers identifies its rows, rather than measuring them.

Measurements repeat, and spread widely for their size. Identifiers are handed out one after another, so they all differ
and yet lie close together. Names count for less than values, since they may be in any language.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from leanmeans.core.arrays import Array

# The names are in lower case, with a space between words.
_ID = re.compile(
    r"^id |(^| )(id|[ug]?uid|rowid|rownames)$|^(user|customer|item|movie|product|order|patient|row)id$"
    r"|^(sample|row|record|serial|case|order|customer|account|invoice|phone) (number|no|nr)$|^index level \d+$"
)
_POSTCODE = re.compile(r"(^| )(zip|zipcode|postcode)$|^(zip|postal|post) code$")
_PHONE = re.compile(r"(^| )phone$")
_CLUSTER = re.compile(r"^cluster( \d+| id)?$")
_COUNTER = re.compile(r"^unnamed \d+$|(^| )(index|idx|row|no|nr|number|key)$")
_ENOUGH = 20  # rows, for their values to say anything
_REMEMBERED = 2**16  # numbers, to look for a repeat among


@dataclass
class WholeNumbers:
    """What is known of a column whose numbers have all been whole, gathered a batch at a time."""

    count: int = 0
    low: float = np.inf
    high: float = -np.inf
    rises: bool = True
    _seen: Array | None = field(default_factory=lambda: np.empty(0))  # None once a number has come twice

    def add(self, numbers: Array) -> None:
        self.rises = self.rises and numbers[0] > self.high and bool((numbers[1:] > numbers[:-1]).all())
        self.low, self.high = min(self.low, float(numbers.min())), max(self.high, float(numbers.max()))
        self.count += len(numbers)
        if self.count > self._span:
            self._seen = None
        elif self._seen is not None and len(new := numbers[: _REMEMBERED - len(self._seen)]):
            seen = np.sort(np.concatenate([self._seen, new]))
            self._seen = seen if (seen[1:] > seen[:-1]).all() else None

    def identify(self, words: str, is_first: bool) -> bool:
        """Whether the column is an identifier. `words` is its name, and `is_first` says that it comes first."""
        # 1. Labels from an earlier clustering are never clustered again.
        if _CLUSTER.search(words):
            return True
        # 2. A column of 0 and 1 holds answers, whatever its name, as in `has_id`.
        if self.low >= 0 and self.high <= 1 and self.count > 2:
            return False
        # 3. Some names settle it, if the numbers are long enough to be what the name says.
        if _ID.search(words) or (_POSTCODE.search(words) and self.high >= 100):
            return True
        if _PHONE.search(words) and self.high >= 100_000:
            return True
        # 4. A name such as `no` or `index` settles it if the numbers rise.
        is_counter = _COUNTER.search(words) is not None or words in ("#", "№")
        if is_counter and self.rises:
            return True
        # 5. Years are for the user to judge, even if each row has its own.
        if self.low >= 1700 and self.high <= 2100 and not is_counter:
            return False
        # 6. Distinct numbers are identifiers if they fill a range, or rise within one that is narrow for their size. A
        #    count that the table is sorted by does neither. The limits are looser for a first column or a counter.
        fill, width = (0.6, 0.05) if is_counter or is_first else (0.9, 0.01)
        fills = self._differ_beyond_chance and self.count >= fill * self._span
        return fills or (self.rises and self.count >= _ENOUGH / 2 and self._span <= width * self.low)

    @property
    def _span(self) -> float:
        return self.high - self.low + 1

    @property
    def _differ_beyond_chance(self) -> bool:
        """n numbers drawn at random from the span all differ with a chance of about exp(-n^2 / (2 span))."""
        return self._seen is not None and len(self._seen) ** 2 >= _ENOUGH * self._span
