"""Whether a row of numbers labels an axis, as years, times or wavelengths do, rather than being data.

No one sign is enough: a row of data may be an outlier, and in some tables every row rises. So we count the ways in
which the row differs from nearly all the rest, and ask for several.
"""

import re
from collections.abc import Callable

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.io.tables.numbers import is_missing, numbers_in

_ENOUGH = 3  # signs
_RARE = 0.03  # of the other rows may share a sign
_LONG = 5  # so many cells are seldom in order by chance
_MOSTLY_RISING = 0.8  # of the steps; an axis may start again, for a second series
_UNEVEN = 0.03  # of a step, for labels that were rounded
_FEW_ROWS = 24  # the range of fewer understates that of a column
_NARROWER = 10
_MOST_FURTHER = 2  # rows


def count_further_axes(rows: list[list[str]], numeric: list[int]) -> int:
    """How many rows under a header, the first of `rows`, label the columns too, as wavelengths do under wavenumbers.

    A large row of data, such as a world total, can pass for an axis, so more is asked than of a header:

    1. The row is long, and rises or falls at every step.
    2. It takes even steps, restates the header in another unit, or has another kind of label than the rows of data.
    3. It passes `is_axis` against the rows below all such rows.
    """
    if len(numeric) < _LONG:
        return 0
    filled = [0, *(place for place, row in enumerate(rows) if place and any(map(str.strip, row)))]
    tops = [rows[place] + [""] * (numeric[-1] + 1 - len(rows[place])) for place in filled[: _MOST_FURTHER + 1]]
    header, *runs = numbers_in([row[place] for row in tops for place in numeric]).reshape(len(tops), -1)

    def labels_columns(place: int, body: list[list[str]]) -> bool:
        run = runs[place - 1]
        if not ((np.diff(run) > 0).all() or (np.diff(run) < 0).all()):
            return False
        restates = any(abs(np.corrcoef(header, each)[0, 1]) > 1 - 1e-5 for each in (run, 1 / run))
        is_regular = _is_even(run) or _is_even(1 / run) or restates or has_other_label(tops[place], body, numeric)
        return is_regular and is_axis([tops[place], *body], numeric)

    with np.errstate(all="ignore"):
        for count in range(len(runs), 0, -1):
            body = [rows[place] for place in filled[count + 1 :]]
            if len(body) > count and all(labels_columns(place, body) for place in range(1, count + 1)):
                return filled[count]
    return 0


def is_axis(rows: list[list[str]], numeric: list[int]) -> bool:
    """Whether the first row labels an axis, given the places of the numeric columns."""
    top, *body = (row + [""] * (numeric[-1] + 1 - len(row)) for row in rows if any(map(str.strip, row)))
    places = [place for place in numeric if not is_missing(top[place])]
    if len(places) < 2 or not body:
        return False
    cells = [row[place] for row in (top, *body) for place in places]
    values = numbers_in(cells).reshape(-1, len(places))
    has_marks = np.array([re.search(r"[.,][0-9]", cell) is not None for cell in cells]).reshape(values.shape)
    is_full = 2 * np.isfinite(values[1:]).sum(axis=1) > len(places)
    first, others = values[0], values[1:][is_full if is_full.any() else np.isfinite(values[1:]).any(axis=1)]
    # 1. Labels are all numbers, and mostly different ones.
    if not (np.isfinite(first).all() and len(others) and 2 * len(set(first)) >= max(len(first), 3)):
        return False
    runs = [row[np.isfinite(row)] for row in others]

    def alone(has_sign: Callable[[Array], bool], least: int = 2) -> bool:
        alike = sum(len(run) >= least and has_sign(run) for run in runs)
        return len(first) >= least and bool(has_sign(first)) and alike <= _RARE * len(runs)

    with np.errstate(all="ignore"):
        # 2. Signs of order, if nearly no other row has them: it is sorted, takes even steps, counts, or counts from 0.
        is_sorted, is_even = alone(_is_ordered, 3), alone(_is_even, 3)
        numbers_columns = alone(lambda run: np.array_equal(run, np.arange(len(run))))
        order = _is_ordered(first) + is_sorted + is_even + alone(_counts) + numbers_columns
        # 3. Signs in its looks: it lies far from the others, varies far less, alone has no decimals, or has another
        #    kind of label. Years count twice: they are the commonest axis by far, and may lie among values like them.
        n_with_decimals = has_marks[1:][is_full].any(axis=1).sum()
        looks = (
            int(_is_far(first, others))
            + int(_NARROWER * _spread(first) < np.quantile([_spread(run) for run in runs], 0.25))
            + int(not has_marks[0].any() and n_with_decimals >= max(1, (1 - _RARE) * is_full.sum()))
            + has_other_label(top, body, places)
            + 2 * alone(_are_recent_years)
        )
        # 4. It is one more sign if a long row has those, since that is seldom chance.
        is_long = len(first) >= _LONG and (is_sorted or is_even or looks > 1)
        # 5. Order alone never decides for a short row, unless it counts from 0 outside its columns' ranges.
        is_outside = bool(((first < np.fmin.reduce(others)) | (first > np.fmax.reduce(others))).all())
        is_unlike = looks > 0 or is_long or (numbers_columns and is_outside)
        return is_unlike and order + looks + is_long >= _ENOUGH


def _is_ordered(run: Array) -> bool:
    steps = np.diff(run)
    return bool(max(np.sum(steps > 0), np.sum(steps < 0)) >= _MOSTLY_RISING * max(int(np.count_nonzero(steps)), 1))


def _is_even(run: Array) -> bool:
    """In steps, or in ratios as doses are."""
    return any(np.ptp(steps) < _UNEVEN * np.abs(steps).min() for steps in (np.diff(run), np.diff(np.log(run))))


def _counts(run: Array) -> bool:
    return bool(run[0] % 1 == 0 and (np.diff(run) == 1).all())


def _are_recent_years(run: Array) -> bool:
    return bool(((run % 1 == 0) & (run >= 1900) & (run <= 2100)).all() and (np.diff(run) > 0).all())


def _spread(run: Array) -> float:
    return float(np.ptp(run) / (np.abs(run).max() or 1))


def _is_far(first: Array, others: Array) -> bool:
    """In most columns, by more than the column's whole range."""
    low, high = np.fmin.reduce(others), np.fmax.reduce(others)
    reach = (high - low) * max(1, _FEW_ROWS / len(others))
    return len(others) > 1 and 2 * np.sum((first < low - reach) | (first > high + reach)) > len(first)


def has_other_label(top: list[str], body: list[list[str]], places: list[int]) -> bool:
    """Its first cell is blank above full ones, or a word above codes."""
    labels, corner = [row[0].strip() for row in body], top[0].strip()
    if 0 in places or not all(labels):
        return False
    return not corner or (not re.search(r"\d", corner) and all(re.search(r"\d", label) for label in labels))
