"""Checks, by a few more fits, two ways in which the scores for k mislead on columns of different kinds."""

from typing import Any

import numpy as np

from leanmeans.core.arrays import Array, filled_in
from leanmeans.io.matrix import mean_and_deviation
from leanmeans.methods.choosing.one_cloud import has_valley
from leanmeans.methods.cluster import cluster
from leanmeans.methods.fit import Clustering
from leanmeans.report.means import explained
from leanmeans.report.request import Request
from leanmeans.report.separation import BLENDED, separation_of

_MOST_GROUPS = 6
_UNRELATED, _CHANCE = 0.05, 4  # a share of a column's variance, and a multiple of what random groups explain
_MOST = 0.8  # the share of the further clusters' gain that must lie in unrelated columns
_ROUNDING = 1e-9  # an error this small is none
_SHUFFLES, _AS_TIGHT = 3, 0.98  # the latter is a ratio of errors


def unsliced(rows: Array, weights: Array | None, k: int, request: Request) -> int:
    """Return a smaller k if the k clusters only slice a few groups along unrelated columns, and otherwise k.

    Two groups of prices beside an evenly spread age are two long bars, and cutting those lowers the error fast.
    """
    if k <= 2:
        return k
    fine, variances = _fit(rows, weights, k, request), np.square(mean_and_deviation(rows)[1])
    by_fine, row_weights = explained(rows, fine.labels, k, weights), np.ones(len(rows)) if weights is None else weights
    for n_groups in range(2, min(k - 1, _MOST_GROUPS) + 1):
        coarse = _fit(rows, weights, n_groups, request)
        by_coarse = explained(rows, coarse.labels, n_groups, weights)
        gains = np.maximum(by_fine - by_coarse, 0) * variances
        is_unrelated = by_coarse < _UNRELATED + _CHANCE * (n_groups - 1) / len(rows)
        if gains[is_unrelated].sum() < _MOST * gains.sum():
            continue
        if separation_of(rows, coarse, request.threads).overall_near_border > BLENDED:
            continue
        if not _hides_groups(rows, row_weights, coarse, fine, is_unrelated):
            return n_groups
    return k


def _hides_groups(rows: Array, weights: Array, coarse: Clustering, fine: Clustering, columns: Array) -> bool:
    """Whether, in these columns, a valley divides a fine cluster from its nearest within the same coarse cluster.

    Only the rows of those two count, since others could fill the valley as seen along the line between them.
    """
    rows, centres = filled_in(rows, fine.centres, fine.labels)[:, columns], fine.centres[:, columns]
    owners = {label: np.bincount(coarse.labels[fine.labels == label]).argmax() for label in np.unique(fine.labels)}
    for label, owner in owners.items():
        if others := [other for other in owners if other != label and owners[other] == owner]:
            pair = [label, others[np.square(centres[others] - centres[label]).sum(axis=1).argmin()]]
            own = np.isin(fine.labels, pair)
            if has_valley(rows[own], weights[own], centres[pair]):
                return True
    return False


def are_unlinked(rows: Array, weights: Array | None, origins: Array, k: int, request: Request) -> bool:
    """Whether the rows cluster about as tightly once each column is shuffled. `origins` gives each feature's column.

    Categories always beat the gap statistic's uniform noise, since their rows lie on a few points. A link may show
    only among fewer clusters than k, or among more, so those are tried too.
    """
    return all(_is_as_tight_shuffled(rows, weights, origins, each, request) for each in {max(2, k // 2), k, 2 * k})


def _is_as_tight_shuffled(rows: Array, weights: Array | None, origins: Array, k: int, request: Request) -> bool:
    rng, shuffled, errors = np.random.default_rng(0), np.empty_like(rows), []
    for _ in range(_SHUFFLES):
        for column in np.unique(origins):
            shuffled[:, origins == column] = rng.permutation(rows[:, origins == column])
        has_values = ~np.isnan(shuffled).all(axis=1)
        if np.count_nonzero(has_values) < k:
            return False
        errors.append(_fit(shuffled[has_values], None if weights is None else weights[has_values], k, request).inertia)
    return _fit(rows, weights, k, request).inertia >= _AS_TIGHT * min(errors) - _ROUNDING


def _fit(rows: Any, weights: Array | None, k: int, request: Request) -> Clustering:
    return cluster(rows, k, request.options, weights=weights, random_state=request.seed, n_threads=request.threads)
