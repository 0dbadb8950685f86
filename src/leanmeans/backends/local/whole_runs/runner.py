"""Lays out the memory for whole runs, and calls their kernel."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from leanmeans.backends.local.whole_runs.kernel import (
    HANDED_BACK,
    LONGEST_RUN,
    MOST_ROWS,
    Outcomes,
    Problems,
    Rules,
    Workspace,
    make_runs,
)
from leanmeans.backends.local.whole_runs.seeds import Trials
from leanmeans.backends.local.whole_runs.tiles import Tiles
from leanmeans.core.arrays import Array
from leanmeans.core.compiling import working_seconds
from leanmeans.core.grids import summing_block
from leanmeans.core.history import History, complete_history
from leanmeans.core.means import Means
from leanmeans.core.runs import Run, Stopping
from leanmeans.core.seedings import usual_trials
from leanmeans.core.summary import Summary
from leanmeans.rows.euclidean import EuclideanRows
from leanmeans.runtime.target import LANES, TILE
from leanmeans.runtime.threads import Job, PerThread, Task, Team

# Outside these, a column's range suggests a fill value or squares that underflow, which the full loop is built for.
LEAST_EXTENT, MOST_EXTENT = 1e-30, 1e15

# Cycles of a pass over all rows and centres. Beyond them, bounds and threads gain more than Python costs.
_LONGEST_PASS_ALONE, _LONGEST_PASS_AMONG_MANY = 3e5, 1e6
_MOST_VALUES = 2**21  # so that a thread's tiles stay small
_USUAL_ITERATIONS = 20
_WORDS_AT_ONCE = 2**22  # of labels and history, for the runs of one call


def pass_cycles(n: Any, d: int, k: int) -> Any:
    return (n + 2 * TILE) * (k * (d + 8) + 4 * d + 30) / (2 * LANES) + 12 * k * (d + 8)


def suits_whole_runs(n: Any, d: int, k: int, keeps_threads_busy: bool) -> Any:
    """For a number of rows, or an array of such numbers."""
    longest = _LONGEST_PASS_AMONG_MANY if keeps_threads_busy else _LONGEST_PASS_ALONE
    return (n <= min(MOST_ROWS, _MOST_VALUES // d)) & (pass_cycles(n, d, k) <= longest)


class Runner:
    """Makes runs of some problems, with up to k centres. `extent` is the greatest range of a column in any."""

    def __init__(
        self,
        values: Array,
        problems: Problems,
        n: int,
        extent: float,
        on_sphere: bool,
        k: int,
        is_seeded: bool,
        team: Team,
    ) -> None:
        """`n` is the most rows that a problem has."""
        self.k, self.is_seeded, self._problems, self._n, self._team = k, is_seeded, problems, n, team
        self._shape, d = values.shape, values.shape[1]

        def workspace() -> Workspace:
            rows = EuclideanRows.around(values, np.zeros(d), extent, team)
            tiles = Tiles.room_for(n, d, k, values.dtype, is_seeded)
            trials = Trials.room_for(n if is_seeded else 0, usual_trials(k))
            means = Means.blank(k, d, values.dtype, on_sphere)
            sums, lists = np.empty((k, *problems.grids.shape[1:])), np.empty((3, n + 2 * TILE), np.uint32)
            return Workspace(rows, tiles, trials, rows.blank_centres(k), means, sums, lists, np.array([-1.0, 0.0]))

        self._workspaces = PerThread(workspace)

    def run(self, starts: Array, rules: Rules, n_costs: int = 0, keeps_steps: bool = False) -> Outcomes:
        """`starts` is (runs, k, d), and is overwritten."""
        (n_runs, k, d), n = starts.shape, self._n
        out = Outcomes(
            starts,
            np.empty(n_runs, np.int64),
            np.empty((n_runs, k)),
            np.empty((rules.n_runs, self._shape[0]), np.int32),
            np.zeros((n_runs, -(-n // self._problems.summing_block))),
            np.empty((n_runs, n_costs, n)),
            np.empty((n_runs if keeps_steps else 0, rules.max_iter + 1, 2 * k + 1)),
        )
        usual_n = self._shape[0] / len(self._problems.grids)
        cycles = _USUAL_ITERATIONS * pass_cycles(usual_n, d, k) + usual_n * (40 + 4 * d)
        # A thread that takes all the runs of a problem stages it once.
        is_one = len(self._problems.grids) < 4 * self._team.n_threads
        job = Job(n_runs, 1 if is_one else rules.n_runs * (1 + int(2e5 / cycles)), cycles)
        Task(self._team, make_runs, job, self._problems, self._workspaces, rules, out).run()
        return out


class LocalWholeRuns:
    """The `WholeRuns` of one data set."""

    def __init__(self, values: Array, weights: Array, summary: Summary, team: Team) -> None:
        n, d = values.shape
        problem = Problems(np.array([[0, n]]), weights, summary.grid[None], summing_block(d))
        self._new_runner = functools.partial(Runner, values, problem, n, summary.extent, summary.metric.on_sphere)
        self._runner: Runner | None = None
        self._shape, self._team = values.shape, team

    def make(
        self, k: int, stopping: Stopping, starts: Array | None, fractions: Array, n_costs: int = 0
    ) -> Iterator[Run | Array]:
        (n, d), runner, is_seeded = self._shape, self._runner, starts is None
        if runner is None or k > runner.k or is_seeded > runner.is_seeded:
            # One that is too small is outgrown by a search for k, or by refining, which will go on.
            room, is_seeded = (2 * k, is_seeded or runner.is_seeded) if runner else (k, is_seeded)
            runner = self._runner = self._new_runner(room, is_seeded, self._team)
        centres = np.empty((len(fractions), k, d)) if starts is None else np.array(starts, np.float64)
        max_iter, most_changed = min(stopping.max_iter, LONGEST_RUN), np.array([stopping.n_changed], float)
        limits = max_iter, float(stopping.shift), stopping.per_variance, most_changed
        step = max(self._team.n_threads, _WORDS_AT_ONCE // (n + 4 * k * max_iter))
        for first in range(0, len(centres), step):
            began, some = working_seconds(), centres[first : first + step]
            out = runner.run(some, Rules(len(some), *limits, fractions[first : first + step]), n_costs, True)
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
    n_changed = steps[:-1, -1].astype(np.int64)
    work = n_changed, np.full(n_iter, n * k), np.zeros(n_iter, np.int64)
    columns = np.full(n_iter, "lloyd"), excesses[:-1], shifts[:-1].copy(), *work, np.full(n_iter, seconds / n_iter)
    return complete_history(columns, inertia, excesses[-1])
