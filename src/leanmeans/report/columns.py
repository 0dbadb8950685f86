"""Which columns the report clusters, takes as categories or leaves out, where no flag says."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, is_sparse
from leanmeans.io.features.learning import MOST_SEPARATE, single_numbers
from leanmeans.io.tables.columns import words_of
from leanmeans.io.tables.table import Table
from leanmeans.report.texts import embedding_columns

# Reasons to leave a column out.
CALENDAR = "a date rather than a measurement"
ANSWER = "looks like the answer, so it is shown beside the clusters"
BESIDE = "a category among mostly measurements, so it is shown beside the clusters"

# These are matched against the words of a name, in lower case.
_CALENDAR = re.compile(r"(^|(?<!per) )(?:(year|yr)|month|mnth)$")
_ANSWER = re.compile(
    r"(^| )(class|species|label|target|cluster|segment|variety|cultivar|diagnosis|outcome|churn(ed)?)"
    r"( (\d+|id|name|label))?$|^(survived|quality|truth|ground truth)$"
)
_CODE = re.compile(r"(^| )(origin|region|channel|type|kind|category|group|code|country|state|colou?r|race)$")
_MOST_CODES, _MOST_UNNAMED_CLASSES = 30, 10
_LEAST_BESIDE_CLASS = 4  # other columns, for a column's position to mean anything
_LEAST_CATEGORIES = 2
_ALIKE = 10  # an embedding's largest deviation is at most so many times the median one
_SAMPLE = 3000  # rows


class Roles(NamedTuple):
    categories: list[str]  # to be clustered
    left_out: dict[str, str]  # with the reasons


def roles_of(table: Table, spoken_for: Collection[str], chooses_categories: bool) -> Roles:
    """Decide which columns are clustered as categories, and which are left out.

    `table` has every column that could be clustered. Flags have settled those `spoken_for`, which stay as they are.

    1. A year or a month is left out. It says when a row was measured, and once scaled would split every cluster.
    2. An "answer", a known class such as `species`, is left out, since the clusters would only repeat it.
    3. Categories are clustered if they are at least half of the table. Each splits the rows cleanly, so a few of them
       would cut up whatever groups the measurements have: penguins would part by sex and island.
    """
    if table.vectors or is_sparse(table.values):
        return Roles([], {})
    free = {name: at for at, name in enumerate(table.columns) if name not in spoken_for}
    numbers = {name: table.values[:, at] for name, at in free.items() if at not in table.levels}
    left_out = {name: CALENDAR for name, column in numbers.items() if _is_calendar(name, column)}
    if len(table.columns) - len(left_out) < 2:
        left_out = {}
    answers = [name for name in _answers(table) if name in free and name not in left_out]
    if len(answers) + len(left_out) < len(table.columns):
        left_out |= dict.fromkeys(answers, ANSWER)
    rest = [name for name in free if name not in left_out] if chooses_categories else []
    categories = [name for name in rest if name not in numbers or _are_codes(name, numbers[name])]
    n_numbers = len(table.columns) - len(left_out) - len(categories)
    if not n_numbers or len(categories) >= max(n_numbers, _LEAST_CATEGORIES):
        return Roles(categories, left_out)
    return Roles([], left_out | dict.fromkeys(categories, BESIDE))


def _is_calendar(name: str, column: Array) -> bool:
    """Whether the column holds years or months, rather than an amount for each year or month."""
    if not (found := _CALENDAR.search(words_of(name))):
        return False
    values = column[~np.isnan(column)]
    spans = [(1500, 2200), (50, 99)] if found[2] else [(1, 12)]
    return bool((values % 1 == 0).all()) and any(low <= values.min() and values.max() <= high for low, high in spans)


def _are_codes(name: str, column: Array) -> bool:
    """Whether the numbers stand for kinds, as in a `region` of 1, 2 or 3."""
    return bool(_CODE.search(words_of(name)) and _codes(column))


def _codes(column: Array) -> frozenset[float]:
    """The column's values if they are a few whole numbers that recur, and otherwise none."""
    values = np.unique(present := column[~np.isnan(column)])
    are_few = 1 < len(values) <= min(_MOST_CODES, len(present) // 3)
    return frozenset(values.tolist() if are_few and (values % 1 == 0).all() else ())


def _answers(table: Table) -> list[str]:
    """The columns that look like a class: by their names, or else one by its place at an end of the table."""
    names, in_file = table.columns, table.sources[0].names
    by_name = [at for at, name in enumerate(names) if _ANSWER.search(words_of(name))]
    found = [at for at in by_name if at in table.levels or _codes(table.values[:, at])]
    if found or len(names) <= _LEAST_BESIDE_CLASS:
        return [names[at] for at in found]
    sample = table.values[:: 1 + table.n_rows // _SAMPLE]
    levels = [frozenset(table.levels[at]) if at in table.levels else _codes(sample[:, at]) for at in range(len(names))]
    ends = [at for at, end in ((len(names) - 1, -1), (0, 0)) if names[at] == in_file[end]]
    classes = [at for at in ends if _is_class(table, at, levels)]
    return [names[min(classes, key=lambda at: len(levels[at]))]] if classes else []


def _is_class(table: Table, at: int, levels: list[frozenset[str] | frozenset[float]]) -> bool:
    """Whether the first or last column looks like a class. Published data sets put one there, often unnamed."""
    own, is_last = levels[at], at > 0
    if not 1 < len(own) <= _MOST_UNNAMED_CLASSES or levels.count(own) > 1:  # else it is one of several like questions
        return False
    if at in table.levels:
        return not table.has_names or (is_last and len(own) == 2)
    is_only_code = sum(bool(each) for place, each in enumerate(levels) if place not in table.levels) == 1
    comes_in_blocks = np.count_nonzero(np.diff(table.values[:, at])) == len(own) - 1
    return (is_only_code and not table.has_names) or (comes_in_blocks and (is_last or not table.has_names))


def has_separate_columns(table: Table) -> bool:
    """Whether each column can be logged or capped on its own merits, unlike those of a vector or a spectrum."""
    return not is_sparse(table.values) and 0 < len(single_numbers(table)) <= MOST_SEPARATE and not is_embedding(table)


def is_embedding(table: Table) -> bool:
    """Whether all the columns form an embedding. A vector of ages, incomes and the like has too varied spreads."""
    if sum(map(len, embedding_columns(table))) < len(table.columns):
        return False
    sample = table.values[:: 1 + table.n_rows // _SAMPLE]
    deviations = np.ma.masked_invalid(sample).std(axis=0).compressed()
    return bool(deviations.any() and deviations.max() <= _ALIKE * np.median(deviations))


def stand_ins(table: Table) -> dict[str, list[str]]:
    """Find numbers that stand for a missing value, such as -999, and return each with its columns.

    Such a number is whole and negative, and recurs in a column whose other values are near zero or above. One that is
    also an ordinary value of another column does not count.
    """
    if table.vectors or is_sparse(table.values):
        return {}
    found: dict[float, list[str]] = {}
    sample, lows = table.values[:: 1 + table.n_rows // _SAMPLE], []
    for name, column in zip(table.columns, sample.T, strict=True):
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        is_apart = len(values) > 3 and values[0] <= -9 and values[0] % 1 == 0 and values[1] > values[0] / 5
        if is_apart and counts[0] > 2:
            found.setdefault(float(values[0]), []).append(name)
        lows += values[1:2].tolist()  # a column's least value but for a stand-in
    return {f"{value:.0f}": names for value, names in found.items() if value < min(lows)}
