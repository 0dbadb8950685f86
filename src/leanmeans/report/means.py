"""The mean or median of each numeric column in each cluster, taken from the rows as the file has them."""

from typing import Any, NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, is_sparse, spans
from leanmeans.io.features.step import Features
from leanmeans.io.matrix import mean_and_deviation, weight_present
from leanmeans.io.tables.table import Table

_LARGEST_CODE = 2


class Means(NamedTuple):
    """Each column's averages. For a column of two codes, such as 0 and 1, a mean is the share of the higher code."""

    of_clusters: Array  # (clusters, columns); NaN where a cluster has no values
    overall: Array
    codes: dict[int, tuple[int, int]]  # the lower and higher code of each such column
    contrasts: Array  # each cluster's mean less the overall one, in the column's standard deviations
    telling: Array  # the columns of numbers, by how much of their variance the clusters explain
    medians: dict[int, Array]  # of the logged or capped columns: overall, and then in each cluster
    places: list[tuple[int, int]]  # columns of latitude and longitude, whose means are taken on the globe

    def typical(self, column: int) -> Array:
        """The overall figure and then each cluster's: medians if the column has them, and otherwise means."""
        if column in self.medians:
            return self.medians[column]
        return np.r_[self.overall[column], self.of_clusters[:, column]]


class _Averages(NamedTuple):
    means: Array  # (clusters, columns)
    overall: Array
    contrasts: Array
    shares: Array  # each cluster's share of the weight that has a value in the column


def means_of(table: Table, step: Features, features: Any, labels: Array, k: int) -> Means:
    """Average each column in each cluster.

    A logged, capped or coordinate column takes its contrasts from its feature, where an outlier cannot hide the
    differences between the other rows.
    """
    values, weights = table.values, table.weights
    means, overall, contrasts, shares = _averages(values, labels, k, weights)
    places = [(place.latitude, place.longitude) for place in step.places]
    uneven, placed = sorted({*step.logs, *step.caps}), [column for pair in places for column in pair]
    if uneven or placed:
        seen = _averages(features, labels, k, weights)
        contrasts[:, uneven + placed] = seen.contrasts[:, step.starts[uneven + placed]]
        points = step.undo(np.vstack([seen.overall, seen.means]))[:, step.starts[placed]]
        overall[placed], means[:, placed] = points[0], points[1:]
    contrasts[:, list(table.levels)] = 0
    telling = np.argsort(-(shares * contrasts**2).sum(axis=0), kind="stable")
    codes = {column: pair for column, pair in _codes(values).items() if column not in {*table.levels, *placed}}
    for column, (low, high) in codes.items():
        for each in (means, overall):
            each[..., column] = np.round((each[..., column] - low) / (high - low), 12)  # so that 100% is exactly 1
    medians = {column: _medians(values[:, column], labels, k, weights) for column in uneven if column not in codes}
    # Where most rows have the least value, as they often have 0, medians would hide all that differs.
    medians = {column: each for column, each in medians.items() if each[0] > np.nanmin(values[:, column])}
    return Means(means, overall, codes, contrasts, telling[~np.isin(telling, list(table.levels))], medians, places)


def explained(values: Any, labels: Array, k: int, weights: Array | None) -> Array:
    """The share of each column's variance that lies between the clusters."""
    found = _averages(values, labels, k, weights)
    return (found.shares * found.contrasts**2).sum(axis=0)


def _averages(values: Any, labels: Array, k: int, weights: Array | None) -> _Averages:
    held = weight_present(values, labels, k, weights)
    means = _sums(values, labels, k, weights) / np.where(held > 0, held, np.nan)
    shares = held / np.where(held.any(axis=0), held.sum(axis=0), 1)
    overall, deviation = np.nansum(shares * means, axis=0), mean_and_deviation(values)[1]
    contrasts = np.where((held > 0) & (deviation > 0), (means - overall) / np.where(deviation > 0, deviation, 1), 0)
    return _Averages(means, overall, contrasts, shares)


def _medians(column: Array, labels: Array, k: int, weights: Array | None) -> Array:
    """Return the median of all rows and then that of each cluster. A weight counts as repeating its row."""
    weights = np.ones(len(column)) if weights is None else weights
    rows = np.flatnonzero(~np.isnan(column) & (weights > 0))
    rows, medians = rows[np.argsort(column[rows])], np.full(k + 1, np.nan)
    own = labels[rows]
    for place, members in enumerate([rows, *(rows[own == label] for label in range(k))]):
        if len(below := np.cumsum(weights[members])):
            middle = [np.searchsorted(below, below[-1] / 2, side) for side in ("left", "right")]
            medians[place] = column[members[middle]].mean(dtype=np.float64)
    return medians


def _sums(values: Any, labels: Array, k: int, weights: Array | None) -> Array:
    d, weights = values.shape[1], np.ones(len(labels)) if weights is None else weights
    if is_sparse(values):
        rows = np.repeat(np.arange(len(labels)), np.diff(values.indptr))
        places = labels[rows].astype(np.intp) * d + values.indices
        return np.bincount(places, values.data * weights[rows], k * d).reshape(k, d)
    sums = np.zeros(k * d)
    for span in spans(values):
        places = labels[span, None].astype(np.intp) * d + np.arange(d)
        sums += np.bincount(places.ravel(), np.nan_to_num(values[span] * weights[span, None]).ravel(), k * d)
    return sums.reshape(k, d)


def _codes(values: Any) -> dict[int, tuple[int, int]]:
    """The columns that hold just two small whole numbers, such as 0 and 1, or 1 and 2. In sparse rows, only 0 and 1."""
    n, d = values.shape
    if is_sparse(values):
        n_ones, n_set = (np.bincount(values.indices, each, d) for each in (values.data == 1, values.data != 0))
        return dict.fromkeys(np.flatnonzero((n_ones == n_set) & (n_ones > 0) & (n_ones < n)).tolist(), (0, 1))
    small = np.arange(-_LARGEST_CODE, _LARGEST_CODE + 1)
    columns, is_seen = np.arange(d), np.zeros((len(small), d), bool)
    for span in spans(values):
        block = values[span][:, columns]
        matches = block == small[:, None, None]
        is_seen[:, columns] |= matches.any(axis=1)
        columns = columns[(matches.any(axis=0) | np.isnan(block)).all(axis=0)]
    seen = {column: small[is_seen[:, column]].tolist() for column in columns.tolist()}
    return {column: (codes[0], codes[1]) for column, codes in seen.items() if len(codes) == 2}
