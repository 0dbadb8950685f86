"""The compiled `WholeRuns`: makes a small data set's restarts, and refines the best, without the loop in Python."""

import functools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from leanmeans.backends.local.whole_runs.breaths import add_centres, drop_centres
from leanmeans.backends.local.whole_runs.kernel import HANDED_BACK, LONGEST_RUN, Outcomes, Rules
from leanmeans.backends.local.whole_runs.runner import Runner, longest_pass
from leanmeans.core.arrays import Array
from leanmeans.core.compiling import working_seconds
from leanmeans.core.history import History, complete_history
from leanmeans.core.runs import Run, Stopping
from leanmeans.core.seedings import usual_trials
from leanmeans.core.summary import Summary
from leanmeans.runtime.jit import entry_point
from leanmeans.runtime.registry import Code
from leanmeans.runtime.target import LANES
from leanmeans.runtime.threads import Team

_WORDS_AT_ONCE = 2**22  # of labels and history, for the runs of one call
_NO_FRACTIONS = np.empty((0, 0))


class LocalWholeRuns:
    def __init__(self, values: Array, weights: Array, summary: Summary, team: Team) -> None:
        self._shape, self._summary, self._team = values.shape, summary, team
        self._values, self._weights = values, weights
        self._breath_code: dict[Code, Code] = {}
        problem = values, weights, np.array([[0, len(values)]]), summary.grid[None]
        self._runner = Runner(*problem, len(values), summary.extent, summary.metric.on_sphere, team)

    def can_seed(self, k: int, n_runs: int) -> bool:
        cycles = self._shape[0] * self._shape[1] * usual_trials(k) * 4 / LANES
        return cycles <= longest_pass(n_runs, self._team)

    def make(
        self, k: int, stopping: Stopping, starts: Array | None, fractions: Array, n_costs: int = 0
    ) -> Iterator[Run | Array]:
        (n, d), rules = self._shape, self._rules(stopping)
        centres = np.empty((len(fractions), k, d)) if starts is None else np.array(starts, np.float64, order="C")
        step = max(self._team.n_threads, _WORDS_AT_ONCE // (n + 4 * k * rules.max_iter))
        for first in range(0, len(centres), step):
            began, some = working_seconds(), centres[first : first + step]
            some_rules = Rules(len(some), rules.max_iter, rules.limits, fractions[first : first + step])
            out = self._runner.run(some, some_rules, n_costs, keeps_steps=True)
            seconds = (working_seconds() - began) / len(some)
            for run in range(len(some)):
                yield some[run] if out.n_iter[run] == HANDED_BACK else _as_run(out, run, seconds)

    @contextmanager
    def breathing(self, most_k: int, stopping: Stopping) -> Iterator[Callable[[Run, Array], Run | None]]:
        def call(kernel: Code, *arguments: Array) -> bool:
            if kernel not in self._breath_code:  # the arguments are always of the same kinds
                self._breath_code[kernel] = entry_point(kernel, arguments)
            return self._breath_code[kernel](*arguments)

        def breathe(run: Run, fractions: Array) -> Run | None:
            (k, d), weights = run.centres.shape, self._weights
            more, fewer = np.empty((1, k + len(fractions), d)), np.empty((1, k, d))
            before = map(np.ascontiguousarray, (run.centres, run.labels, run.costs[0]))
            call(add_centres, self._values, weights, *before, fractions, np.zeros(k), more[0])
            swollen, marks = run_alone(more, 2, False), np.zeros((3, more.shape[1]))
            if swollen.n_iter[0] == HANDED_BACK:
                return None
            if not call(drop_centres, weights, more[0], swollen.labels[0], swollen.costs[0], marks, fewer[0]):
                return None
            began = working_seconds()
            out = run_alone(fewer, 1, True)
            return None if out.n_iter[0] == HANDED_BACK else _as_run(out, 0, working_seconds() - began)

        with self._runner.alone(most_k, self._rules(stopping)) as run_alone:
            yield breathe

    def _rules(self, stopping: Stopping) -> Rules:
        """Return the kernel's rules for one run from a given start."""
        limits = np.array([[*stopping.shifts(self._summary.variance_bounds), stopping.n_changed]], np.float64)
        return Rules(1, min(stopping.max_iter, LONGEST_RUN), limits, _NO_FRACTIONS)


def _as_run(out: Outcomes, run: int, seconds: float) -> Run:
    inertia, labels = math.fsum(out.totals[run].tolist()), out.labels[run]
    history = functools.partial(_history, out.steps[run, : out.n_iter[run] + 1], inertia, len(labels), seconds)
    return Run(out.centres[run], inertia, out.weights[run], history, labels, out.costs[run])


def _history(steps: Array, inertia: float, n: int, seconds: float) -> History:
    """Make a run's history from the kernel's record. The kernel has no clock, so iterations share the time equally."""
    n_iter, k = len(steps) - 1, steps.shape[1] // 2
    shifts, excesses = np.add.reduce(steps[:, :-1].reshape(-1, 2, k), axis=2).T
    names, n_distances, times = (np.array([each] * n_iter) for each in ("lloyd", n * k, seconds / n_iter))
    work = steps[:-1, -1].astype(np.int64), n_distances, np.zeros(n_iter, np.int64)
    return complete_history((names, excesses[:-1], shifts[:-1].copy(), *work, times), inertia, excesses[-1])
