"""Makes runs, each of which is k-means from one start until it stops.

A small run is made by one call of a kernel (a *whole run*) if the back end can do that, and any other by the loop in
`core/loop.py`.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from leanmeans.core.algorithm import Algorithm
from leanmeans.core.arrays import Array
from leanmeans.core.checks import refuse_bad_values
from leanmeans.core.directions import directions_of
from leanmeans.core.interfaces import Dataset, InProcessDataset, WholeRuns
from leanmeans.core.loop import converge
from leanmeans.core.metrics import Metric
from leanmeans.core.progress import SILENT, Progress
from leanmeans.core.runs import Run, Stopping
from leanmeans.core.seedings import SEEDINGS, plusplus_fractions

_NO_FRACTIONS = np.empty((0, 0))


class Runs(NamedTuple):
    """Makes runs on one data set.

    `n_costs` says what `Run.costs` is to hold: nothing (0), each row's cost at its centre (1), or also its cost at the
    nearest other centre (2).
    """

    data: Dataset
    stopping: Stopping
    algorithm: Algorithm = Algorithm()

    def from_start(self, start: Array, n_costs: int = 0) -> Run:
        if whole := self.whole_runs(len(start), 1):
            (outcome,) = whole.make(len(start), self.stopping, start[None], _NO_FRACTIONS, n_costs)
            return self._finished(outcome, n_costs)
        return self._looped(start, n_costs)

    def restarts(
        self,
        k: int,
        init: Any,
        n_init: int,
        random: np.random.RandomState,
        progress: Progress = SILENT,
        n_costs: int = 0,
    ) -> Iterator[Run]:
        """Yield `n_init` seeded runs. Only seeding draws random numbers, so seeding them all first changes nothing."""
        if whole := self.whole_runs(k, n_init):
            progress.begin("Iterating", n_init)
            if isinstance(init, str) and init == "k-means++" and whole.can_seed(k, n_init):
                starts, fractions = None, plusplus_fractions(k, n_init, random)
            else:
                starts = np.array([initial_centres(self.data, k, init, random, SILENT) for _ in range(n_init)])
                fractions = _NO_FRACTIONS
            for outcome in whole.make(k, self.stopping, starts, fractions, n_costs):
                yield self._finished(outcome, n_costs)
                progress.step("whole runs")
            return
        for number in range(n_init):
            suffix = f" ({number + 1} of {n_init})" if n_init > 1 else ""
            progress.begin(f"Seeding{suffix}", k)
            start = initial_centres(self.data, k, init, random, progress)
            progress.begin(f"Iterating{suffix}", self.stopping.max_iter)
            yield self._looped(start, n_costs, progress)

    def whole_runs(self, k: int, n_runs: int) -> WholeRuns | None:
        return self.data.whole_runs(k, n_runs) if self.algorithm.name == "auto" else None

    def _finished(self, outcome: Run | Array, n_costs: int) -> Run:
        return outcome if isinstance(outcome, Run) else self._looped(outcome, n_costs)

    def _looped(self, start: Array, n_costs: int, progress: Progress = SILENT) -> Run:
        run = converge(self.data, self.data.assigner(len(start), self.algorithm), start, self.stopping, progress)
        data = cast(InProcessDataset, self.data)
        labelings = [run.labels, data.runners_up(run.centres, run.labels)] if n_costs == 2 else [run.labels][:n_costs]
        return run._replace(costs=[data.costs(run.centres, labels) for labels in labelings])


def initial_centres(data: Dataset, k: int, init: Any, random: np.random.RandomState, progress: Progress) -> Array:
    if isinstance(init, str):
        return SEEDINGS[init](data, k, random, progress)
    summary = data.summary
    given = init(cast(InProcessDataset, data).values, k, random_state=random) if callable(init) else init
    return given_centres(given, k, summary.d, summary.dtype, summary.metric)


def given_centres(given: Any, k: int, d: int, dtype: np.dtype, metric: Metric) -> Array:
    try:
        centres = np.array(given.toarray() if hasattr(given, "toarray") else given, np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"init must be the name of a seeding, an array of numbers or a callable: {error}") from None
    if centres.shape != (k, d):
        raise ValueError(f"The shape of init is {centres.shape}, but (n_clusters, n_features) is {(k, d)}.")
    refuse_bad_values(centres, "init", metric, dtype)
    centres = centres.astype(dtype)
    if metric.needs:
        refuse_bad_values(centres, f"init, rounded to {dtype} like X,", metric, dtype)
    return (directions_of(centres, "init", metric) if metric.on_sphere else centres).astype(np.float64)
