"""Cuts `fit_many`'s problems into groups that fit in the processor's cache, and checks them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from leanmeans.backends.choice import with_dataset
from leanmeans.core.arrays import Array, is_sparse, working_dtype
from leanmeans.core.interfaces import InProcessDataset, Purpose
from leanmeans.methods.fit import check_fit
from leanmeans.methods.options import Options

_ORDINARY = 1e30  # no check can refuse a value or a weight up to this


class Group(NamedTuple):
    """Neighbouring problems, one after another in one matrix. A sparse or large problem is a group by itself."""

    first: int
    values: Any
    weights: Array | None
    sizes: Array

    def problems(self, places: Sequence[int]) -> Iterator[tuple[int, slice, Any, Array | None]]:
        """Yield, for each problem at these places in the group, its overall number, its rows, values and weights."""
        stops = np.cumsum(self.sizes)
        for place in places:
            rows = slice(int(stops[place] - self.sizes[place]), int(stops[place]))
            values = self.values if len(stops) == 1 else self.values[rows]
            yield self.first + place, rows, values, None if self.weights is None else self.weights[rows]


def groups_of_array(problems: Array, weights: Array | None, most_rows: int) -> Iterator[Group]:
    m, n, d = problems.shape
    for first in range(0, m, step := max(1, most_rows // n)):
        some = np.ascontiguousarray(problems[first : first + step], working_dtype(problems))
        some_weights = None if weights is None else np.ascontiguousarray(weights[first : first + step], float).ravel()
        yield Group(first, some.reshape(-1, d), some_weights, np.full(len(some), n))


def groups_of_matrices(problems: Iterator[tuple[Any, Array | None]], most_rows: int) -> Iterator[Group]:
    """Group problems that are given as pairs of a float matrix and its weights. Either all have weights or none."""
    waiting: list[tuple[Any, Any]] = []
    first = n_rows = 0
    last_kind = None
    for problem in problems:
        values = problem[0]
        kind = values.dtype if type(values) is np.ndarray else object()
        if waiting and (n_rows + values.shape[0] > most_rows or kind is not last_kind):
            yield _joined(first, waiting)
            first, waiting, n_rows = first + len(waiting), [], 0
        waiting.append(problem)
        n_rows, last_kind = n_rows + values.shape[0], kind
    yield _joined(first, waiting)


def _joined(first: int, problems: list[tuple[Any, Any]]) -> Group:
    matrices, weights = zip(*problems, strict=True)
    sizes = np.array([each.shape[0] for each in matrices])
    if len(problems) == 1:
        return Group(first, matrices[0], weights[0], sizes)
    values = np.concatenate(matrices, out=np.empty((sizes.sum(), matrices[0].shape[1]), working_dtype(matrices[0])))
    return Group(first, values, None if weights[0] is None else np.concatenate(weights), sizes)


@contextmanager
def naming(problem: int) -> Iterator[None]:
    """Put the problem's number before the message of any error about its input."""
    try:
        yield
    except (ValueError, TypeError) as error:
        kind = ValueError if isinstance(error, ValueError) else TypeError
        raise kind(f"Problem {problem}: {error}") from None


def check_group(group: Group, k: int, options: Options, n_threads: int | None) -> None:
    """Raise what a fit of any of its problems would. Only those that could be refused get the checks of a fit."""

    def check(data: InProcessDataset) -> None:
        check_fit(data, k, options)
        if options.seeding == "random" and len(data.weights) and (n_weighted := np.count_nonzero(data.weights)) < k:
            raise ValueError(f"init='random' needs {k} rows of positive weight, but only {n_weighted} have any.")

    for number, _, values, weights in group.problems(_in_doubt(group, k, options).tolist()):
        with naming(number):
            with_dataset(values, weights, Purpose("check", options.metric.suiting(values), 1), n_threads, check)


def _in_doubt(group: Group, k: int, options: Options) -> Array:
    """Return the places of the problems that a quick, vectorised check cannot show to be valid."""
    values, weights, metric = group.values, group.weights, options.metric
    if is_sparse(values) or metric.needs:
        return np.arange(len(group.sizes))
    starts, counted = np.cumsum(group.sizes) - group.sizes, []
    is_sound = group.sizes >= k
    if not -_ORDINARY < float(values.min()) <= float(values.max()) < _ORDINARY:
        is_sound &= np.maximum.reduceat(np.abs(values).max(axis=1), starts) < _ORDINARY
    if weights is not None:
        is_sound &= np.logical_and.reduceat((weights == 0) | (weights > 1 / _ORDINARY) & (weights < _ORDINARY), starts)
        counted.append(weights > 0)
    if metric.on_sphere:
        counted.append((values != (values[:, :1] if metric.centres_rows else 0)).any(axis=1))
    if counted:
        is_sound &= np.add.reduceat(np.logical_and.reduce(counted), starts, dtype=np.int64) >= k
    return np.flatnonzero(~is_sound)
