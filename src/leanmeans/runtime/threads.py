"""Runs a serial kernel on several threads. Numba's own pools hang or abort under forks and concurrent callers."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.host import allowed_threads
from leanmeans.core.progress import watcher
from leanmeans.runtime.contention import contention
from leanmeans.runtime.jit import entry_point
from leanmeans.runtime.queue import ALLOWANCE, END, HELPING, NEXT, Queue, deal
from leanmeans.runtime.target import TILE
from leanmeans.runtime.workers import Worker

Value = TypeVar("Value")
_Plan = tuple[Array, Array, tuple[Any, ...], list[tuple[Any, ...]]]  # see `Task._plan`

# Costs are rough counts of processor cycles.
WORTH_A_THREAD = 1e5  # the least work for each thread: waking one and waiting for it takes a good part of this
_BETWEEN_INTERRUPTS = 2e8  # the calling thread returns to Python this often, so that Ctrl-C is heard
_LONGEST_BLOCK = 2e7
_OUTLASTS_STALLS = 1e8  # a job this long gains even from a thread that has to share its core


class Job(NamedTuple):
    """The work to share out: `size` items, which threads take `block` at a time."""

    size: int
    block: int
    item_cost: float  # cycles, at worst

    @property
    def n_blocks(self) -> int:
        return -(-self.size // self.block)


def rows_per_block(row_cost: float, most: int) -> int:
    """Choose a block size: a multiple of `TILE`, up to `most` if possible, and small enough that a block ends soon."""
    return max(1, int(min(most, _LONGEST_BLOCK / row_cost)) // TILE) * TILE


class PerThread(Generic[Value]):
    """A kernel argument of which each thread gets its own, made when it is first needed."""

    def __init__(self, make: Callable[[], Value], *made: Value) -> None:
        self._make, self.made = make, list(made)

    def of(self, thread: int) -> Value:
        while len(self.made) <= thread:
            self.made.append(self._make())
        return self.made[thread]


class Team:
    """A team runs jobs on up to `n_threads` threads, the caller among them. Small jobs use fewer."""

    def __init__(self, n_threads: int | None = None) -> None:
        self.n_cores = allowed_threads()
        self.n_threads = self.n_cores if n_threads is None else n_threads
        self.gives_way = n_threads is None  # whether to use one thread while other programs keep the cores busy

    def run(self, kernel: Callable[..., Value], job: Job, *arguments: Any) -> list[Value]:
        return Task(self, kernel, job, *arguments).run()


class Task(Generic[Value]):
    """A kernel with its job and arguments, ready to run many times."""

    def __init__(self, team: Team, kernel: Callable[..., Value], job: Job, *arguments: Any) -> None:
        self.job, self._kernel, self._arguments = job, kernel, arguments
        self._n_cores, self._most_threads = team.n_cores, min(team.n_threads, job.n_blocks)
        self._allowance = 1 + int(_BETWEEN_INTERRUPTS / (job.block * job.item_cost))
        self._may_pause = self._allowance < job.n_blocks
        self._gives_way = team.gives_way and job.block * job.item_cost < _LONGEST_BLOCK
        self._plans: dict[int, _Plan] = {}
        self._code: Callable[..., Value] | None = None

    def run(self, *extras: Any, cost: float | None = None) -> list[Value]:
        """Call `kernel(queue, *arguments, *extras)` until all blocks are done, and return what the calls returned.

        `cost` is the expected total in cycles. Give it where that is far below the job's worst case.
        """
        cost = self.job.size * self.job.item_cost if cost is None else cost
        n_threads = min(self._most_threads, int(cost / WORTH_A_THREAD)) or 1
        if n_threads == 1 or not self._gives_way or cost > _OUTLASTS_STALLS:
            return self._run_on(n_threads, extras)
        if contention.is_high():
            return self._run_on(1, extras)
        began = contention.clocks()
        results = self._run_on(n_threads, extras)
        contention.note(began, self.job.block * self.job.item_cost)
        return results

    def _run_on(self, n_threads: int, extras: tuple[Any, ...]) -> list[Value]:
        cursors, fresh, mine, others = self._plans.get(n_threads) or self._plan(n_threads)
        cursors[...] = fresh
        mine += extras
        code = self._code = self._code or entry_point(self._kernel, mine)
        workers = []
        try:
            for theirs in others:
                workers.append(Worker.hire(code, theirs + extras, n_threads <= self._n_cores))
            results = [code(*mine)]
            while self._may_pause and cursors[0, HELPING] < n_threads:
                n_left = np.maximum(cursors[:, END] - cursors[:, NEXT], 0).sum()
                watcher.progress.within_step(1 - n_left / self.job.n_blocks)
                cursors[0, ALLOWANCE] = self._allowance
                results.append(code(*mine))
            for worker in workers:
                results.append(worker.result())
        except BaseException:
            cursors[:, END] = 0  # each worker ends after its current block
            raise
        return results

    def _plan(self, n_threads: int) -> _Plan:
        """Make the cursors, their initial values, the calling thread's arguments, and each other thread's."""
        fresh = deal(self.job.size, self.job.block, n_threads, self._allowance)
        cursors = np.empty_like(fresh)
        calls = [
            (Queue(cursors, t), *[each.of(t) if type(each) is PerThread else each for each in self._arguments])
            for t in range(n_threads)
        ]
        self._plans[n_threads] = plan = cursors, fresh, calls[0], calls[1:]
        return plan
