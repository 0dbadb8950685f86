"""Learning `Features` from a table's values and the user's flags."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, is_sparse
from leanmeans.io.features.caps import Caps, has_strays
from leanmeans.io.features.categories import Category
from leanmeans.io.features.logarithms import Logarithm, is_skewed
from leanmeans.io.features.places import Place, find_places, off_the_globe
from leanmeans.io.features.scaling import Scaling
from leanmeans.io.features.step import Features
from leanmeans.io.matrix import mean_and_deviation
from leanmeans.io.tables.named import Named
from leanmeans.io.tables.numbers import is_number
from leanmeans.io.tables.table import Table
from leanmeans.io.wording import quoted

MOST_SEPARATE = 60  # columns; a wider table is pixels or a spectrum, whose columns belong together
_MOST_FEATURES = 20_000
_MOST_IN_FLOAT64 = 2**24  # values; indicators make a table many times wider


class Asked(NamedTuple):
    """What to do with a table's columns of numbers. Its categories were settled when it was read."""

    scale: bool = False
    log: Named = Named()
    clip: Named = Named()
    coordinates: Named = Named()


def learn(table: Table, asked: Asked) -> tuple[Table, Features]:
    """Learn the features. Return the table, without any rows that they cannot place, and the features."""
    values, features = table.values, Features(len(table.columns))
    if asked.log or asked.clip or asked.coordinates or table.levels:
        pairs = _pairs(table, asked)
        table = on_the_globe(table, pairs)
        values, free = table.values, [at for at in single_numbers(table) if not any(at in pair for pair in pairs)]
        logged = _taken(table, asked.log, "--log", free, lambda at: is_skewed(values[:, at]))
        features = Features(
            len(table.columns),
            logs={at: Logarithm.suiting(values[:, at]) for at in logged},
            places=[Place.suiting(values, *pair) for pair in pairs],
            categories={at: _category(table, at) for at in table.levels},
        )
        capped = _taken(table, asked.clip, "--clip", free, lambda at: has_strays(features.measured(values, at)))
        caps = {at: found for at in capped if (found := Caps.suiting(features.measured(values, at)))}
        features = replace(features, caps=caps)
    if features.categories:
        if features.width > len(table.columns) + _MOST_FEATURES:
            raise ValueError(f"The categories have over {_MOST_FEATURES:,} common levels in all; name fewer of them.")
        is_large = table.n_rows * features.width > _MOST_IN_FLOAT64
        features = replace(features, dtype=np.dtype(np.float32 if is_large else np.float64))
    if asked.scale or features.categories:
        features = replace(features, scaling=_scaling(features, values, asked.scale))
    return table, features


def single_numbers(table: Table) -> list[int]:
    """The columns that are neither categories nor part of a vector."""
    measured = set(table.measured)
    return [at for at, name in enumerate(table.columns) if name in measured and at not in table.levels]


def _taken(table: Table, named: Named, flag: str, free: list[int], suits: Callable[[int], bool]) -> list[int]:
    place_of, taken = {table.columns[at]: at for at in free}, set()
    for name in named.names:
        if name not in place_of:
            raise ValueError(f"{flag} takes columns that are clustered as plain numbers, and {_why_not(table, name)}.")
        taken.add(place_of[name])
    return [at for at in free if at in taken or (named.auto and suits(at))]


def _why_not(table: Table, name: str) -> str:
    if name not in table.measured:
        reason = f" ({table.left_out[name]})" if name in table.left_out else ""
        return f"{quoted(name)} is not clustered{reason}"
    if name in table.vectors:
        return f"{quoted(name)} holds vectors"
    return f"{quoted(name)} is {'a category' if table.columns.index(name) in table.levels else 'a coordinate'}"


def _pairs(table: Table, asked: Asked) -> list[tuple[int, int]]:
    names, free = asked.coordinates.names, single_numbers(table)
    if len(names) % 2:
        raise ValueError("--coordinates takes two different columns, the latitude first, as in --coordinates lat,lon.")
    _taken(table, Named(names), "--coordinates", free, bool)
    columns = [table.columns.index(name) for name in names]
    pairs = list(zip(columns[::2], columns[1::2], strict=True))
    if asked.coordinates.auto:
        spoken_for = {*names, *asked.log.names, *asked.clip.names}
        pairs += find_places(table.columns, table.values, [at for at in free if table.columns[at] not in spoken_for])
    for pair in pairs:
        if np.isnan(table.values[:, pair]).any(axis=1).all():
            raise ValueError(f"No row has both {' and '.join(quoted(table.columns[at]) for at in pair)}.")
    return pairs


def on_the_globe(table: Table, pairs: Sequence[tuple[int, int]]) -> Table:
    """Refuse coordinates that are out of range, and drop rows whose only values are unpaired coordinates."""
    for pair in pairs:
        if fault := off_the_globe(table.values, *pair):
            row, column, rule = fault
            raise ValueError(
                f"Column {quoted(table.columns[column])} holds {table.values[row, column]:g} in row "
                f"{table.file_rows[row] + 1:,}, but {rule}. --coordinates takes degrees, the latitude first."
            )
    if not (pairs and table.has_gaps):
        return table
    is_present = ~np.isnan(table.values)
    for pair in pairs:
        is_present[:, pair] = is_present[:, pair].all(axis=1, keepdims=True)
    return table.with_rows(is_present.any(axis=1), "for having only half of a place")


def _category(table: Table, column: int) -> Category:
    codes, name = table.values[:, column], quoted(table.columns[column])
    counts = np.bincount(codes[~np.isnan(codes)].astype(np.intp), minlength=1)
    if not counts.any():
        raise ValueError(f"Column {name} has only missing values in the rows that are clustered.")
    if counts.max() == 1 < counts.sum():
        example = table.levels[column][counts.argmax()]
        fault = "is no category" if is_number(example) else "has no numbers, and is no category"
        raise ValueError(f"Column {name} {fault}: each row has a value of its own, such as {quoted(example)}.")
    return Category.suiting(table.levels[column], counts)


def moments(features: Features, values: Array) -> tuple[Array, Array]:
    """The mean and deviation of each feature before it is scaled, with zeros for indicators.

    A place's three features share one deviation, chosen so that once scaled they have the variance of two columns.
    """
    if not features.has_rules:
        return mean_and_deviation(values)
    both = np.array(mean_and_deviation(values))
    both[:, list(features.categories)] = 0
    for column in {*features.logs, *features.caps}:
        both[:, [column]] = mean_and_deviation(features.measured(values, column)[:, None])
    mean, deviation = both[:, features.origins]
    for place, own in zip(features.places, features.place_features, strict=True):
        mean[own], spreads = mean_and_deviation(np.column_stack(place.apply(values)))
        deviation[own] = np.sqrt(np.square(spreads).sum() / 2)
    return mean, deviation


def _scaling(features: Features, values: Array, standardises: bool) -> Scaling:
    """Choose a scaling under which a category counts about as much as a column of numbers.

    In a standardised column, two rows are a squared distance of 2 apart on average, as two levels' indicators are. So
    an indicator is 1 beside standardised columns, and beside unscaled ones it is their typical deviation. Unscaled
    columns are still centred, so that float32 does not lose their digits.
    """
    mean, deviation = moments(features, values)
    scaling = Scaling.standardising(np.zeros_like(mean) if is_sparse(values) else mean, deviation)
    if standardises:
        return scaling
    spreads = deviation[: features.starts[-1]]
    weight = np.sqrt(np.mean(np.square(spreads[spreads > 0]))) if spreads.any() else 1.0
    return Scaling(mean, np.where(np.isin(features.origins, list(features.categories)), 1 / weight, 1.0))
