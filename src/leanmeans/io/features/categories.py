"""Categories as indicators: a feature for each level, so that a centre holds each level's share."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array

UNSEEN = -1
_RARE = 0.01  # a level is rare below this share of the commonest level's rows
_MOST_COMMON = 100
_MANY = 20  # among more levels than this, one with a single row is rare too


class Category(NamedTuple):
    levels: list[str]  # each has an indicator; the commonest first
    rare: list[str]  # these share one further indicator

    @staticmethod
    def suiting(levels: Sequence[str], counts: Array) -> "Category":
        """Rank levels by count, and pool the rare ones. Ties go by name, so the order of rows does not matter."""
        ranked = sorted(np.flatnonzero(counts).tolist(), key=lambda code: (-counts[code], levels[code]))
        least = max(_RARE * counts.max(), 2 if len(ranked) > _MANY else 1)
        n_common = min(int(np.count_nonzero(counts >= least)), _MOST_COMMON)
        n_common += n_common == len(ranked) - 1  # a pool of one would only lose its name
        names = [levels[code] for code in ranked]
        return Category(names[:n_common], names[n_common:])

    @property
    def width(self) -> int:
        return len(self.levels) + bool(self.rare)

    @property
    def shown(self) -> list[str]:
        """A name for each indicator."""
        pool = "(other)"
        while pool in self.levels:
            pool = f"({pool})"
        return [*self.levels, pool][: self.width]

    def indicators_of(self, levels: Sequence[str]) -> Array:
        """The indicator of each of a table's levels, or UNSEEN.

        Another program may have respelled them, as `TRUE` to `True` or `01` to `1`. That is undone if it is clear how.
        """
        exact = {level: at for at, level in enumerate(self.levels)} | dict.fromkeys(self.rare, len(self.levels))
        n_alike = Counter(map(_loosely, exact))
        loose = {_loosely(level): at for level, at in exact.items() if n_alike[_loosely(level)] == 1}
        return np.array([exact.get(level, loose.get(_loosely(level), UNSEEN)) for level in levels], np.intp)


def plain_spelling(level: str) -> str:
    """Normalise what differs when people type the same word: its case, the width of its letters, and a full stop."""
    return unicodedata.normalize("NFKC", level).casefold().removesuffix(".")


def _loosely(level: str) -> str | float:
    """A key that a level's respellings share: its number or its plain spelling. A code too long for a float is text."""
    try:
        return float(level.replace(",", ".")) if len(level) <= 15 else plain_spelling(level)
    except ValueError:
        return plain_spelling(level)


def indicate(codes: Array, indicators: Array, out: Array) -> None:
    """Fill `out`, of shape (rows, indicators). An unseen level sets none, so it is equally far from every level."""
    is_blank = np.isnan(codes)
    rows = np.flatnonzero(~is_blank)
    chosen = indicators[codes[rows].astype(np.intp)]
    out[:] = 0
    out[rows[chosen != UNSEEN], chosen[chosen != UNSEEN]] = 1
    out[is_blank] = np.nan
