"""Says which problems suit whole runs, and calls their kernel."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from leanmeans.backends.local.whole_runs import workspace
from leanmeans.backends.local.whole_runs.kernel import HANDED_BACK, LONGEST_RUN, Outcomes, Problems, Rules, make_runs
from leanmeans.core.arrays import Array
from leanmeans.core.compiling import working_seconds
from leanmeans.core.grids import summing_block
from leanmeans.core.history import History, complete_history
from leanmeans.core.runs import Run, Stopping
from leanmeans.core.seedings import usual_trials
from leanmeans.core.summary import Summary
from leanmeans.rows.dense import unit_for
from leanmeans.rows.euclidean import EuclideanRows
from leanmeans.runtime.target import LANES, TILE
from leanmeans.runtime.threads import Job, PerThread, Team

# Outside these, a column's range suggests a fill value or squares that underflow, which the loop is built for.
LEAST_EXTENT, MOST_EXTENT = 1e-30, 1e15

# Cycles of a pass over the rows. Beyond them, bounds and threads gain more than Python costs.
_LONGEST_PASS_ALONE, _LONGEST_PASS_AMONG_MANY = 6e5, 1.5e6
_MOST_VALUES = 2**21  # so that a thread's tiles stay small
_USUAL_ITERATIONS = 20
_WORDS_AT_ONCE = 2**22  # of labels and history, for the runs of one call

_serial_numbers = itertools.count(step=2**24)  # each stack of problems gets a range of its own


def pass_cycles(n: Any, d: int, k: int) -> Any:
    return (n + 2 * TILE) * ((k * (d + 8) + 4 * d + 60) / (2 * LANES)) + 12 * k * (d + 8)


def suits_whole_runs(n: Any, d: int, k: int, n_runs: int, team: Team) -> Any:
    """For a number of rows, or an array of such numbers."""
    return (n * d <= _MOST_VALUES) & (pass_cycles(n, d, k) <= _longest_pass(n_runs, team))


def _longest_pass(n_runs: int, team: Team) -> float:
    return _LONGEST_PASS_AMONG_MANY if n_runs >= max(2, team.n_threads) else _LONGEST_PASS_ALONE


class Runner:
    """Makes runs of some problems. `n` is the most rows, and `extent` the greatest range of a column, in any."""

    def __init__(
        self,
        values: Array,
        weights: Array,
        spans: Array,
        grids: Array,
        n: int,
        extent: float,
        on_sphere: bool,
        team: Team,
    ) -> None:
        d, unit = values.shape[1], unit_for(extent, values.dtype)
        self._problems = Problems(spans, weights, grids, summing_block(d), next(_serial_numbers))
        self._values, self._unit, self._margin = values, values.dtype.type(unit), _margin(d, unit)
        self._kind, self._n, self._team = (values.dtype, d, grids.shape[1], on_sphere), n, team

    def run(self, starts: Array, rules: Rules, n_costs: int = 0, keeps_steps: bool = False) -> Outcomes:
        """`starts` is (runs, k, d), and is overwritten."""
        (n_runs, k, d), n, n_problems = starts.shape, self._n, len(self._problems.spans)
        out = Outcomes(
            starts,
            np.empty(n_runs, np.int64),
            np.empty((n_runs, k)),
            np.empty((rules.n_runs, len(self._values)), np.int32),
            np.zeros((n_runs, -(-n // self._problems.summing_block))),
            np.empty((n_runs, n_costs, n)),
            np.empty((n_runs if keeps_steps else 0, rules.max_iter + 1, 2 * k + 1)),
        )
        usual_n = len(self._values) / n_problems
        cycles = _USUAL_ITERATIONS * pass_cycles(usual_n, d, k) + usual_n * (40 + 4 * d)
        # A thread that takes all the runs of a problem stages it once.
        block = 1 if n_problems < 4 * self._team.n_threads else rules.n_runs * (1 + int(2e5 / cycles))
        borrowed = []

        def borrow() -> workspace.Workspace:
            borrowed.append(workspace.borrow(workspace.Needs(self._kind, n, k)))
            return borrowed[-1][1]

        works, threads = PerThread(borrow), itertools.count()
        rows = PerThread(lambda: EuclideanRows(self._values, works.of(next(threads)).origin, self._unit, self._margin))
        self._team.run(make_runs, Job(n_runs, block, cycles), rows, self._problems, works, rules, out)
        workspace.give_back(borrowed)  # not after an interrupt, when other threads may still be at work in them
        return out


_margin = functools.lru_cache(64)(EuclideanRows.margin_for)


class LocalWholeRuns:
    """The `WholeRuns` of one data set."""

    def __init__(self, values: Array, weights: Array, summary: Summary, team: Team) -> None:
        self._shape, self._summary, self._team = values.shape, summary, team
        problem = values, weights, np.array([[0, len(values)]]), summary.grid[None]
        self._runner = Runner(*problem, len(values), summary.extent, summary.metric.on_sphere, team)

    def can_seed(self, k: int, n_runs: int) -> bool:
        cycles = self._shape[0] * self._shape[1] * usual_trials(k) * 4 / LANES
        return cycles <= _longest_pass(n_runs, self._team)

    def make(
        self, k: int, stopping: Stopping, starts: Array | None, fractions: Array, n_costs: int = 0
    ) -> Iterator[Run | Array]:
        (n, d), max_iter = self._shape, min(stopping.max_iter, LONGEST_RUN)
        centres = np.empty((len(fractions), k, d)) if starts is None else np.array(starts, np.float64, order="C")
        limits = np.array([[*stopping.shifts(self._summary.variance_bounds), stopping.n_changed]], np.float64)
        step = max(self._team.n_threads, _WORDS_AT_ONCE // (n + 4 * k * max_iter))
        for first in range(0, len(centres), step):
            began, some = working_seconds(), centres[first : first + step]
            out = self._runner.run(
                some, Rules(len(some), max_iter, limits, fractions[first : first + step]), n_costs, True
            )
            seconds = (working_seconds() - began) / len(some)
            for run, (n_iter, totals) in enumerate(zip(out.n_iter.tolist(), out.totals.tolist(), strict=True)):
                if n_iter == HANDED_BACK:
                    yield some[run]
                    continue
                inertia = math.fsum(totals)
                history = functools.partial(_history, out.steps[run, : n_iter + 1], inertia, n, seconds)
                yield Run(some[run], inertia, out.weights[run], history, out.labels[run], out.costs[run])


def _history(steps: Array, inertia: float, n: int, seconds: float) -> History:
    """The kernel has no clock, so the iterations share the time equally."""
    n_iter, k = len(steps) - 1, steps.shape[1] // 2
    shifts, excesses = np.add.reduce(steps[:, :-1].reshape(-1, 2, k), axis=2).T
    names, n_distances, times = (np.array([each] * n_iter) for each in ("lloyd", n * k, seconds / n_iter))
    work = steps[:-1, -1].astype(np.int64), n_distances, np.zeros(n_iter, np.int64)
    return complete_history((names, excesses[:-1], shifts[:-1].copy(), *work, times), inertia, excesses[-1])
