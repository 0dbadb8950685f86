"""Whether a row of numbers is an axis, which labels the columns as years or wavelengths do, rather than data.

No one sign is enough: a row of data may be an outlier, and in some tables every row rises. So we count the ways in
which the row differs from nearly all the rest, and ask for several.
"""

import re
from collections.abc import Callable

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.io.tables.numbers import is_missing, numbers_in
from leanmeans.io.tables.sample import Row, first_cell_stands_out, has_content, padded

_ENOUGH_SIGNS = 3
_RARE = 0.03  # the share of the other rows that may show a sign too
_LONG = 5  # this many cells are seldom in order by chance
_MOSTLY = 0.8  # the share of steps that must go one way; an axis may start again, for a second series
_STEP_TOLERANCE = 0.03  # as a share of a step, since labels may have been rounded
_FEW_ROWS = 24  # with fewer, a column's range is widened in proportion, since the sample understates it
_NARROWER = 10  # times
_MOST_SUBHEADERS = 2


def starts_with_axis(rows: list[Row], numeric: list[int]) -> bool:
    """Whether the first row is an axis. Further axes under it are left out, since they would make it look like data."""
    return _is_axis([rows[0], *rows[1 + count_axis_subheaders(rows[0], rows[1:], numeric) :]], numeric)


def count_axis_subheaders(header: Row, below: list[Row], numeric: list[int]) -> int:
    """How many rows under a header are axes too, as wavelengths are under wavenumbers. Blank rows above them count."""
    if len(numeric) < _LONG:
        return 0
    filled = [place for place, row in enumerate(below) if has_content(row)]
    rows = [below[place] for place in filled]
    for count in range(_MOST_SUBHEADERS, 0, -1):
        candidates, body = rows[:count], rows[count:]
        if len(body) > count and all(_is_axis_subheader(row, header, body, numeric) for row in candidates):
            return filled[count - 1] + 1
    return 0


def _is_axis_subheader(row: Row, header: Row, body: list[Row], numeric: list[int]) -> bool:
    """A large row of data, such as a world total, can pass for an axis, so a subheader must show more than a header."""
    header, row = padded(header, numeric[-1] + 1), padded(row, numeric[-1] + 1)
    labels, values = numbers_in([each[place] for each in (header, row) for place in numeric]).reshape(2, -1)
    with np.errstate(all="ignore"):
        # 1. It rises at every step, or falls at every step.
        if not ((np.diff(values) > 0).all() or (np.diff(values) < 0).all()):
            return False
        # 2. It or its reciprocal takes even steps or is the header in another unit, or else its first cell stands out.
        is_regular = any(
            _has_even_steps(each) or abs(np.corrcoef(labels, each)[0, 1]) > 1 - 1e-5 for each in (values, 1 / values)
        )
    # 3. It would also pass for an axis as the header of the data.
    return (is_regular or first_cell_stands_out(row, body, numeric)) and _is_axis([row, *body], numeric)


def _is_axis(rows: list[Row], numeric: list[int]) -> bool:
    """Whether the first row is an axis, judged in the numeric columns where it has a value."""
    top, *body = (padded(row, numeric[-1] + 1) for row in rows if has_content(row))
    places = [place for place in numeric if not is_missing(top[place])]
    if len(places) < 2 or not body:
        return False
    values = numbers_in([row[place] for row in (top, *body) for place in places]).reshape(-1, len(places))
    first, n_numbers = values[0], np.isfinite(values[1:]).sum(axis=1)
    # 1. The row is compared with those that are mostly numbers or, if none is, with those that have any.
    is_full = 2 * n_numbers > len(places)
    others = values[1:][is_full if is_full.any() else n_numbers > 0]
    others_numbers = [row[np.isfinite(row)] for row in others]
    # 2. An axis is all numbers, and at least half of them are distinct.
    if not (len(others) and np.isfinite(first).all() and 2 * len(set(first)) >= max(len(first), 3)):
        return False

    def only_first(has_sign: Callable[[Array], bool], least_length: int = 2) -> bool:
        """Whether the first row shows a sign that nearly no other row does."""
        n_alike = sum(len(row) >= least_length and has_sign(row) for row in others_numbers)
        return len(first) >= least_length and has_sign(first) and n_alike <= _RARE * len(others)

    def has_decimals(row: Row) -> bool:
        return any(re.search(r"[.,][0-9]", row[place]) for place in places)

    with np.errstate(all="ignore"):
        # 3. Count the signs in its order. Being sorted is one, and is a second if the other rows are not.
        alone_sorted, alone_even = only_first(_is_sorted, 3), only_first(_has_even_steps, 3)
        counts_from_0 = only_first(lambda row: np.array_equal(row, np.arange(len(row))))
        n_order_signs = sum([_is_sorted(first), alone_sorted, alone_even, only_first(_counts_up), counts_from_0])
        # 4. Count the signs in its values. Years count twice: they are the commonest axis, and may resemble the data.
        is_narrow = _NARROWER * _spread(first) < np.quantile([_spread(row) for row in others_numbers], 0.25)
        n_with_decimals = sum(has_decimals(row) for row, full in zip(body, is_full, strict=True) if full)
        alone_whole = not has_decimals(top) and n_with_decimals >= max(1, (1 - _RARE) * is_full.sum())
        value_signs = [_is_far(first, others), is_narrow, alone_whole, first_cell_stands_out(top, body, places)]
        n_value_signs = sum(map(bool, value_signs)) + (2 if only_first(_are_rising_years) else 0)
    # 5. Length is one more sign if the row is alone in its order or has two signs in its values.
    is_long = len(first) >= _LONG and (alone_sorted or alone_even or n_value_signs > 1)
    if n_order_signs + n_value_signs + is_long < _ENOUGH_SIGNS:
        return False
    # 6. Signs of order do not suffice by themselves, unless the row counts from 0 outside its columns' ranges.
    is_outside = bool(((first < np.fmin.reduce(others)) | (first > np.fmax.reduce(others))).all())
    return n_value_signs > 0 or is_long or (counts_from_0 and is_outside)


def _is_sorted(row: Array) -> bool:
    steps = np.diff(row)
    return bool(max(np.sum(steps > 0), np.sum(steps < 0)) >= _MOSTLY * max(int(np.count_nonzero(steps)), 1))


def _has_even_steps(row: Array) -> bool:
    """Whether neighbours have equal differences, or equal ratios as doses do."""
    return any(np.ptp(steps) < _STEP_TOLERANCE * np.abs(steps).min() for steps in (np.diff(row), np.diff(np.log(row))))


def _counts_up(row: Array) -> bool:
    return bool(row[0] % 1 == 0 and (np.diff(row) == 1).all())


def _are_rising_years(row: Array) -> bool:
    return bool(((row % 1 == 0) & (row >= 1900) & (row <= 2100)).all() and (np.diff(row) > 0).all())


def _spread(row: Array) -> float:
    return float(np.ptp(row) / (np.abs(row).max() or 1))


def _is_far(first: Array, others: Array) -> bool:
    """Whether, in most columns, `first` lies outside the range of `others` by more than that range's width."""
    low, high = np.fmin.reduce(others), np.fmax.reduce(others)
    reach = (high - low) * max(1, _FEW_ROWS / len(others))
    return len(others) > 1 and 2 * np.sum((first < low - reach) | (first > high + reach)) > len(first)
