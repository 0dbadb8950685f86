"""Says which problems are small enough to run in one call of a kernel (a *whole run*), and calls that kernel."""

import functools
import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from leanmeans.backends.local.whole_runs import workspace
from leanmeans.backends.local.whole_runs.kernel import Outcomes, Problems, Rules, make_runs
from leanmeans.core.arrays import Array
from leanmeans.core.grids import summing_block
from leanmeans.rows.kinds.dense import unit_for
from leanmeans.rows.kinds.euclidean import EuclideanRows
from leanmeans.runtime.jit import entry_point, kind_of
from leanmeans.runtime.queue import Queue, deal
from leanmeans.runtime.registry import Code
from leanmeans.runtime.target import LANES, TILE
from leanmeans.runtime.threads import Job, PerThread, Team

# Outside these, a column's range suggests a fill value or squares that underflow, which the loop is built for.
LEAST_EXTENT, MOST_EXTENT = 1e-30, 1e15

# Cycles of a pass over the rows. Beyond them, bounds and threads gain more than Python costs.
_LONGEST_PASS_ALONE, _LONGEST_PASS_AMONG_MANY = 6e5, 1.5e6
_MOST_VALUES = 2**21  # so that a thread's tiles stay small
_USUAL_ITERATIONS = 20

_ONE_RUN = deal(1, 1, 1, 2)
_entry_points: dict[Any, Code] = {}
_serial_numbers = itertools.count(step=2**24)  # each stack of problems gets a range of its own


def pass_cycles(n: Any, d: int, k: int) -> Any:
    return (n + 2 * TILE) * ((k * (d + 8) + 4 * d + 60) / (2 * LANES)) + 12 * k * (d + 8)


def suits_whole_runs(n: Any, d: int, k: int, n_runs: int, team: Team) -> Any:
    """Whether a problem is quicker in whole runs than in the loop. `n` is a number of rows, or an array of them."""
    return (n * d <= _MOST_VALUES) & (pass_cycles(n, d, k) <= longest_pass(n_runs, team))


def longest_pass(n_runs: int, team: Team) -> float:
    return _LONGEST_PASS_AMONG_MANY if n_runs >= max(2, team.n_threads) else _LONGEST_PASS_ALONE


class Runner:
    """Calls the kernel on some problems. `n` is the most rows, and `extent` the greatest range of a column, in any."""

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
        self._given_kinds = kind_of((values, weights, spans, grids))

    def run(self, starts: Array, rules: Rules, n_costs: int = 0, keeps_steps: bool = False) -> Outcomes:
        """Make a run for each of `starts`, which is (runs, k, d) and receives the final centres."""
        (n_runs, k, d), n, n_problems = starts.shape, self._n, len(self._problems.spans)
        if n_runs == 1:
            with self.alone(k, rules) as run_alone:
                return run_alone(starts, n_costs, keeps_steps)
        out = self._room(starts, rules, n_costs, keeps_steps)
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

    @contextmanager
    def alone(self, most_k: int, rules: Rules) -> Iterator[Callable[[Array, int, bool], Outcomes]]:
        """Yield a quicker `run` for single runs. It looks up the kernel once, since that outlasts a small run."""
        borrowed = workspace.borrow(workspace.Needs(self._kind, self._n, most_k))
        rows = EuclideanRows(self._values, borrowed[1].origin, self._unit, self._margin)
        kinds = self._given_kinds, kind_of((rules.limits, rules.fractions))  # the others never vary

        def run(start: Array, n_costs: int, keeps_steps: bool) -> Outcomes:
            out = self._room(start, rules, n_costs, keeps_steps)
            arguments = Queue(_ONE_RUN.copy(), 0), rows, self._problems, borrowed[1], rules, out
            if (key := (kinds, kind_of(start))) not in _entry_points:
                _entry_points[key] = entry_point(make_runs, arguments)
            _entry_points[key](*arguments)
            return out

        yield run
        workspace.give_back([borrowed])

    def _room(self, starts: Array, rules: Rules, n_costs: int, keeps_steps: bool) -> Outcomes:
        n_runs, k, _ = starts.shape
        return Outcomes(
            starts,
            np.empty(n_runs, np.int64),
            np.empty((n_runs, k)),
            np.empty((rules.n_runs, len(self._values)), np.int32),
            np.zeros((n_runs, -(-self._n // self._problems.summing_block))),
            np.empty((n_runs, n_costs, self._n)),
            np.empty((n_runs if keeps_steps else 0, rules.max_iter + 1, 2 * k + 1)),
        )


_margin = functools.lru_cache(64)(EuclideanRows.margin_for)
