"""Notes for the user on how a table's columns became features, and on further flags that would suit the table."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from leanmeans.core.arrays import Array, is_sparse
from leanmeans.core.metrics import Metric
from leanmeans.io.features.caps import has_strays
from leanmeans.io.features.categories import UNSEEN
from leanmeans.io.features.learning import MOST_SEPARATE, Asked, moments, single_numbers
from leanmeans.io.features.logarithms import is_skewed
from leanmeans.io.features.places import find_places
from leanmeans.io.features.step import Features
from leanmeans.io.tables.named import requests_for
from leanmeans.io.tables.table import Table
from leanmeans.io.wording import counted, listed, named, quoted

_SWAMPING_SHARE = 0.9  # of the total variance
_SPREAD_SAMPLE = 2**20  # values
_SHAPE_ROWS = 20_000
_MOST_NOTES = 6  # of a kind


def what_was_learnt(table: Table, features: Features, asked: Asked) -> list[str]:
    names, notes = table.columns, []
    if features.categories:
        counts = [
            f"{quoted(names[at])} ({counted(len(each.levels) + len(each.rare), 'level')}"
            + (f", {len(each.rare):,} rare ones pooled as {each.shown[-1]})" if each.rare else ")")
            for at, each in features.categories.items()
        ]
        notes.append(f"Clustered as categories: {listed(counts)}.")
    notes += [
        f"Took {quoted(names[place.latitude])} and {quoted(names[place.longitude])} as places on the globe."
        for place in features.places
    ]
    if plain := [names[at] for at, each in features.logs.items() if not each.is_signed]:
        notes.append(f"Clustered the logarithm of {named(plain)}.")
    if signed := [f"{quoted(names[at])} (u = {each.unit:g})" for at, each in features.logs.items() if each.is_signed]:
        notes.append(f"Clustered sign(x) log(1 + |x| / u) of {listed(signed)}, to allow for zeros or negatives.")
    if asked.log.auto and not features.logs:
        notes.append("--log auto found no strongly skewed column.")
    if asked.coordinates.auto and not features.places:
        notes.append("--coordinates auto found no latitude and longitude; name them, as in --coordinates y,x.")
    capped = _capped(table, features)
    return notes + (["--clip found no value far outside the rest."] if asked.clip and not capped else capped)


def what_was_applied(table: Table, features: Features) -> list[str]:
    """Notes on applying saved features to new rows: unseen levels, values with no logarithm, and capped values."""
    notes = []
    for at, category in features.categories.items():
        unseen = np.flatnonzero(category.indicators_of(table.levels[at]) == UNSEEN)
        if len(unseen := unseen[np.isin(unseen, table.values[:, at])]):  # some are only in rows that were dropped
            n_rows = counted(int(np.isin(table.values[:, at], unseen).sum()), "row")
            notes.append(
                f"The model never saw {named([table.levels[at][code] for code in unseen])} in "
                f"{quoted(table.columns[at])} ({n_rows}); such a level is equally far from all that it knows."
            )
    for at, logarithm in features.logs.items():
        if not logarithm.is_signed and len(rows := np.flatnonzero(table.values[:, at] <= 0)):
            notes.append(
                f"{quoted(table.columns[at])} has no logarithm in {_rows(table, rows, at)}; "
                f"such a value counts as {logarithm.unit:g}, the least that the model saw."
            )
    return notes + _capped(table, features)


def _capped(table: Table, features: Features) -> list[str]:
    notes, uncapped = [], replace(features, caps={})
    for at, caps in features.caps.items():
        column = uncapped.measured(table.values, at)
        if len(rows := caps.outside(column)):
            limits = np.unique(caps.apply(column[rows]))
            limits = features.logs[at].undo(limits) if at in features.logs else limits
            where = " and ".join(f"{limit:.8g}" for limit in limits)
            notes.append(f"Capped {quoted(table.columns[at])} at {where} in {_rows(table, rows, at)}.")
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES - 1 :] = [f"Capped values in {len(notes) - _MOST_NOTES + 1:,} more columns."]
    return notes


def _rows(table: Table, rows: Array, column: int) -> str:
    pairs = zip(table.file_rows[rows], table.values[rows, column], strict=True)
    cells = [f"{row + 1:,} ({value:.15g})" for row, value in pairs]
    return f"{'rows' if len(rows) > 1 else 'row'} {listed(cells, 10)}"


def flag_for(table: Table, name: str, columns: Sequence[str]) -> str:
    return " ".join(shlex.join([f"--{name}", each]) for each in requests_for(columns, table.sources[0].names))


def doubts(table: Table) -> list[str]:
    return [
        f"{quoted(name)} may be an identifier; if it is, {flag_for(table, 'exclude', [name])} leaves it out."
        for name in table.doubtful
    ]


def suggestions(table: Table, features: Features, asked: Asked, metric: Metric) -> list[str]:
    """Suggest flags that suit the table, among those that were not given and that the metric allows."""
    if is_sparse(table.values) or table.vectors:
        return []

    flag = partial(flag_for, table)
    notes, names, is_euclidean = [], table.columns, metric.name == "euclidean"
    if table.few_levels and is_euclidean and not table.levels:
        notes.append(f"--categories auto would also cluster {named(table.few_levels)}, as categories.")
    notes += doubts(table)
    placed = {at for place in features.places for at in place[:2]}
    free = [at for at in single_numbers(table) if at not in placed] if len(names) <= MOST_SEPARATE else []
    values = table.values[:: 1 + table.n_rows // _SHAPE_ROWS] if free else table.values
    for pair in find_places(names, values, free):
        placed |= set(pair)
        if is_euclidean and not asked.coordinates:
            both = [names[at] for at in pair]
            notes.append(
                f"{' and '.join(map(quoted, both))} look like places; {flag('coordinates', both)} takes them so."
            )
    free = [at for at in free if at not in placed and names[at] not in table.doubtful]
    skewed = [at for at in free if at not in features.logs and is_skewed(values[:, at])]
    if skewed and not asked.log and metric.domain[0] < 0:
        columns, verb = [names[at] for at in skewed], "is" if len(skewed) == 1 else "are"
        notes.append(f"{named(columns)} {verb} strongly skewed; {flag('log', columns)} would cluster by ratios.")
    if free and len(values) < table.n_rows:  # a sample would miss a lone outlier
        values = np.vstack([values, np.fmin.reduce(table.values), np.fmax.reduce(table.values)])
    far = [names[at] for at in free if at not in skewed and has_strays(features.measured(values, at))]
    if far and not asked.clip:
        notes.append(f"A few values of {named(far)} lie far outside the rest; {flag('clip', far)} would cap them.")
    if not asked.scale and (swamping := _swamping(table, features)):
        column, amount = swamping
        if column not in placed and names[column] not in table.doubtful:
            whole = "the variance of the numbers" if table.levels else "the variance"
            notes.append(
                f"{quoted(names[column])} has {amount} of {whole}, so it "
                f"all but decides {'what they add' if table.levels else 'the clusters'}; "
                "--scale makes the columns count alike."
            )
    return notes


def _swamping(table: Table, features: Features) -> tuple[int, str] | None:
    """The column that has nearly all of the variance, and how much in words."""
    deviations = moments(features, table.values[:: 1 + table.values.size // _SPREAD_SAMPLE])[1][: features.starts[-1]]
    if np.isfinite(deviations).all() and np.count_nonzero(deviations) > 1:
        variances = np.square(deviations / deviations.max())
        if (share := 1 / variances.sum()) >= _SWAMPING_SHARE:
            return int(features.origins[variances.argmax()]), "over 99%" if share > 0.99 else f"{share:.0%}"
    return None
