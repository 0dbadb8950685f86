"""Runs a serial kernel on several threads. Numba's own pools hang or abort under forks and concurrent callers."""

import os
import threading
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

from leanmeans.kernels.host import TILE, allowed_threads
from leanmeans.kernels.queue import ALLOWANCE, END, HELPING, Queue, deal

Value = TypeVar("Value")

# Costs are rough counts of processor cycles.
_WORTH_A_THREAD = 3e5  # waking one and waiting for it takes a good part of this
_BETWEEN_INTERRUPTS = 2e8  # the calling thread returns to Python this often, so that Ctrl-C is heard
_LONGEST_BLOCK = 2e7


class Job(NamedTuple):
    """`size` items, taken `block` at a time."""

    size: int
    block: int
    item_cost: float  # at worst
    expected_cost: float | None = None  # in all, where that is far below the worst

    @property
    def n_blocks(self) -> int:
        return -(-self.size // self.block)


def rows_per_block(row_cost: float, most: int) -> int:
    """Whole tiles, and few enough that a block ends soon."""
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
    """Up to `n_threads` threads, the caller among them. Small jobs use fewer."""

    def __init__(self, n_threads: int | None = None) -> None:
        self.n_threads = allowed_threads() if n_threads is None else n_threads

    def run(self, kernel: Callable[..., Value], job: Job, *arguments: Any, most: int | None = None) -> list[Value]:
        """Call `kernel(queue, *arguments)` until all blocks are done, and return what the calls returned."""
        cost = job.size * job.item_cost if job.expected_cost is None else job.expected_cost
        n_threads = max(1, min(most or self.n_threads, self.n_threads, job.n_blocks, int(cost / _WORTH_A_THREAD)))
        cursors = deal(job.size, job.block, n_threads)
        calls = [
            (Queue(cursors, t), *[each.of(t) if type(each) is PerThread else each for each in arguments])
            for t in range(n_threads)
        ]
        allowance = 1 + int(_BETWEEN_INTERRUPTS / (job.block * job.item_cost))
        results, workers = [], []
        if n_threads > 1 and not kernel.overloads:  # type: ignore[attr-defined]
            cursors[0, ALLOWANCE] = 0
            kernel(*calls[0])  # an empty turn, so that compiling happens here, where Ctrl-C can stop it
        try:
            for call in calls[1:]:
                workers.append(_Worker.hire(kernel, call))
            while cursors[0, HELPING] < n_threads:
                cursors[0, ALLOWANCE] = allowance
                results.append(kernel(*calls[0]))
            results.extend(worker.result() for worker in workers)
        except BaseException:
            cursors[:, END] = 0  # each worker ends after its current block
            raise
        return results


class _Worker:
    """A thread that lives on between jobs. Idle ones are shared by all teams."""

    idle: list["_Worker"] = []  # noqa: RUF012

    def __init__(self) -> None:
        self._begin, self._end = threading.Lock(), threading.Lock()
        self._begin.acquire()
        self._end.acquire()
        self._task: Any = None
        self._outcome: Any = None
        threading.Thread(target=self._serve, name="leanmeans", daemon=True).start()

    @classmethod
    def hire(cls, kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> "_Worker":
        try:
            worker = cls.idle.pop()
        except IndexError:
            worker = cls()
        worker._task = kernel, arguments
        worker._begin.release()
        return worker

    def _serve(self) -> None:
        while self._begin.acquire():
            try:
                self._outcome = self._task[0](*self._task[1])
            except Exception as error:
                self._outcome = error
            self._task = None
            self._end.release()

    def result(self) -> Any:
        self._end.acquire()
        outcome, self._outcome = self._outcome, None
        self.idle.append(self)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_Worker.idle.clear)  # threads do not survive a fork
