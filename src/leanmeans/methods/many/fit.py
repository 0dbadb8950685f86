"""Fits each group of problems: together where the back end can, and the rest one by one."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any, cast

import numpy as np

from leanmeans.backends.choice import serve, with_dataset
from leanmeans.core.arrays import Array, is_sparse, working_dtype
from leanmeans.core.interfaces import Backend, CompiledBackend, Dataset, Fits, Purpose, Stack
from leanmeans.core.metrics import EUCLIDEAN
from leanmeans.core.progress import SILENT, Progress, watched_by
from leanmeans.core.seedings import plusplus_fractions
from leanmeans.methods.fit import fit
from leanmeans.methods.many.groups import Group, check_group, naming
from leanmeans.methods.options import Options, Seed, random_from
from leanmeans.methods.runs import given_centres, initial_centres

_VALUES_AT_ONCE, _RUNS_AT_ONCE = 2**19, 2**19  # the second counts a row once for each restart


def fit_many(
    groups: Callable[[int], Iterator[Group]],
    d: int,
    lists_labels: bool,
    k: int,
    options: Options,
    seed: Seed,
    n_threads: int | None,
    progress: Progress,
) -> tuple[Fits, list[int]]:
    """Fit every problem. Return the fits, and the numbers of the problems that have an empty cluster.

    `groups(n)` yields the problems in groups of about n rows. The labels are a list if `lists_labels`, or a matrix.
    """
    most_rows = min(_VALUES_AT_ONCE // d, _RUNS_AT_ONCE // options.n_init)
    m, n_rows, dtypes = 0, 0, set()
    for group in groups(most_rows):
        check_group(group, k, options, n_threads)
        m, n_rows = m + len(group.sizes), n_rows + group.values.shape[0]
        dtypes.add(working_dtype(group.values))
    dtype, listed = np.result_type(*dtypes), list[Array]()
    fits = Fits(np.empty((m, k, d), dtype), np.empty(n_rows, np.int32), np.empty(m), np.empty(m, np.int64))
    fitter = _Fitter(k, options, seed, n_threads)

    def fit_all(backend: Backend) -> list[int]:
        progress.begin("Fitting", m)
        first_row, short, listed[:] = 0, [], []
        for group in groups(most_rows):
            some, rows = slice(group.first, group.first + len(group.sizes)), slice(first_row, None)
            into = Fits(fits.centers[some], fits.labels[rows], fits.inertia[some], fits.n_iter[some])
            with watched_by(SILENT):  # the steps are problems, and not passes over the rows
                short += fitter.fit_group(backend, group, into, progress)
            if lists_labels:
                listed.extend(into.labels[start:stop] for start, stop in pairwise([0, *group.sizes.cumsum().tolist()]))
            first_row += group.values.shape[0]
        return short

    typical = np.broadcast_to(np.zeros((), dtype), (n_rows // m, d))
    purpose = options.purpose(k, fitter.random, n_fits=m)._replace(task="many")
    short = serve(typical, purpose, n_threads, fit_all)
    return fits._replace(labels=listed if lists_labels else fits.labels.reshape(m, -1)), short


class _Drawn:
    """Stands in for a generator, with the numbers that were drawn from it for one problem's k-means++."""

    def __init__(self, numbers: Array) -> None:
        self._numbers = numbers.ravel()

    def random_sample(self, size: Any) -> Array:
        drawn, self._numbers = np.split(self._numbers, [np.prod(size)])
        return drawn.reshape(size)


class _Fitter:
    """Fits groups of problems. An integer seed is applied afresh to each problem; a generator runs on through them."""

    def __init__(self, k: int, options: Options, seed: Seed, n_threads: int | None) -> None:
        self.k, self.options, self.n_threads, self.random = k, options, n_threads, random_from(seed)
        self._seed = int(seed) if isinstance(seed, int | np.integer) else None
        self._random_rows = lru_cache(1024)(self._draw_rows)

    def fit_group(self, backend: Backend, group: Group, into: Fits, progress: Progress) -> list[int]:
        """Write the fits `into` the given arrays, and return the numbers of the problems that have an empty cluster."""
        k, options, short = self.k, self.options, []
        metric, stack = options.metric.for_complete_rows, self._stack(group)
        into.n_iter[:] = 0
        if stack and isinstance(backend, CompiledBackend):
            found = backend.fit_together(stack, k, metric, options.stopping(1))
            into.centers[:], into.labels[: len(found.labels)], into.inertia[:], into.n_iter[:] = found
        left = np.flatnonzero(into.n_iter == 0).tolist()
        progress.step(count=len(group.sizes) - len(left))
        for number, rows, values, weights in group.problems(left):
            place, suited, random = number - group.first, options.suiting(values), self._generator()
            purpose = suited.purpose(k, random)
            if stack and stack.fractions is not None and self._seed is None:
                random = cast(Any, _Drawn(stack.fractions[place * stack.n_runs :][: stack.n_runs]))
            with naming(number):
                alone = with_dataset(
                    values, weights, purpose, self.n_threads, partial(fit, k=k, options=suited, random=random)
                )
            into.centers[place], into.labels[rows] = alone.centres, alone.labels
            into.inertia[place], into.n_iter[place] = alone.inertia, alone.n_iter
            short += [] if alone.weights.all() else [number]
            progress.step()
        return short

    def _generator(self) -> np.random.RandomState:
        if self._seed is not None:
            self.random.seed(self._seed)
        return self.random

    def _stack(self, group: Group) -> Stack | None:
        """Pack the group for one compiled call, or return None if its problems must be fitted one by one."""
        k, options, values, m = self.k, self.options, group.values, len(group.sizes)
        is_usual = options.algorithm.name == "auto" and options.metric.cost in ("euclidean", "incomplete")
        if not is_usual or options.refine or is_sparse(values) or callable(options.init):
            return None
        if values.dtype != working_dtype(values) or not values.flags.c_contiguous:
            return None
        stack = Stack(values, group.weights, group.sizes, options.n_init)
        if options.seeding is None:
            start = given_centres(options.init, k, values.shape[1], values.dtype, options.metric)
            return stack._replace(n_runs=1, starts=np.broadcast_to(start, (m, 1, *start.shape)))
        if options.seeding == "k-means++":
            n_lines = options.n_init * (m if self._seed is None else 1)
            return stack._replace(fractions=plusplus_fractions(k, n_lines, self._generator()))
        if options.metric.on_sphere:
            return None
        if options.seeding == "random" and self._seed is not None and group.weights is None:
            rows = np.array(list(map(self._random_rows, group.sizes.tolist())))
            rows += (np.cumsum(group.sizes) - group.sizes)[:, None, None]
            return stack._replace(starts=values[rows].astype(np.float64))
        return stack if options.seeding == "optimal" and values.shape[1] == 1 else None

    def _draw_rows(self, n: int) -> Array:
        """Return the (n_init, k) indices that init="random" draws from any n rows, by seeding a column of indices."""

        def draw(data: Dataset) -> Array:
            random = self._generator()
            return np.array(
                [initial_centres(data, self.k, "random", random, SILENT) for _ in range(self.options.n_init)]
            )

        numbers = np.arange(n, dtype=np.float64)[:, None]
        return with_dataset(numbers, None, Purpose("check", EUCLIDEAN, 1), 1, draw)[:, :, 0].astype(np.int64)
