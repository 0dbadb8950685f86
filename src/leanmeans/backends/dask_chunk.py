"""What a Dask worker holds: chunks of rows, each with the state that a fit has built on it.

That state is only a cache. It lives in the chunk, so it is freed with the chunk, and it is dropped when the chunk is
moved or spilled. Requests are numbered. A chunk answers a repeated request from memory, and if it has missed any, it
asks for a history from which to rebuild.
"""

import sys
import threading
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from leanmeans.algorithms.ledger import Shard
from leanmeans.backends.part import Part
from leanmeans.engine.metrics import METRICS
from leanmeans.engine.summary import Summary
from leanmeans.kernels.arrays import Array
from leanmeans.kernels.threads import Team

Step = tuple[Any, ...]  # a function of (state, chunk, *arguments), then those arguments


class Request(NamedTuple):
    role: str  # a chunk keeps one state in each
    number: int  # counts the requests to that role
    step: Step
    combine: Callable[[Any, Any], Any]
    history: Sequence[Step] | None  # the first step makes the state


class Reply(NamedTuple):
    value: Any
    missed: bool  # some chunk needs the history
    workers: tuple[str | None, ...]  # who answered


class Chunk:
    def __init__(
        self, values: Array, weights: Array | None, index: int, first_row: int, metric: str, n_threads: int | None
    ) -> None:
        self.values = np.ascontiguousarray(values)
        self.weights = None if weights is None else np.ascontiguousarray(weights)
        self.index, self.first_row, self.metric, self.n_threads = index, first_row, metric, n_threads
        self._shard: Shard | None = None
        self._lock = threading.Lock()  # Dask may run a task twice at once
        self._states: dict[str, tuple[int, Any, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Chunk, (self.values, self.weights, self.index, self.first_row, self.metric, self.n_threads)

    def __sizeof__(self) -> int:
        return self.values.nbytes + 32 * len(self.values)  # Dask weighs this against moving it

    @cached_property
    def part(self) -> Part:
        worker = this_worker()
        n_threads = worker and min(worker.state.nthreads, self.n_threads or sys.maxsize)
        return Part(self.values, self.weights, Team(n_threads or self.n_threads), METRICS[self.metric], self.first_row)

    def shard(self, summary: Summary) -> Shard:
        if self._shard is None:
            self._shard = self.part.shard(summary)
        return self._shard

    def answer(self, request: Request) -> tuple[bool, Any]:
        """Whether the request could be answered, and the answer."""
        with self._lock:
            number, state, value = self._states.pop(request.role, (None, None, None))
            if number != request.number:
                if number != request.number - 1:
                    if request.history is None:
                        return False, None
                    state = None  # freed before its successor is made
                    state = self._run(request.history[0], None)
                    for step in request.history[1:]:
                        self._run(step, state)
                value = self._run(request.step, state)
            self._states[request.role] = request.number, state, value
            return True, value

    def _run(self, step: Step, state: Any) -> Any:
        return step[0](state, self, *step[1:])


def this_worker() -> Any:
    """The Dask worker that runs this task, or None."""
    if "distributed" not in sys.modules:
        return None
    from distributed import get_worker

    try:
        return get_worker()
    except ValueError:
        return None


def serve(request: Request, *chunks: Chunk) -> Reply:
    """One task for all of a worker's chunks, so that it sends one answer. Our threads share each chunk in turn."""
    worker = this_worker()
    reply = Reply(None, False, (worker and worker.address,))
    for chunk in chunks:
        answered, value = chunk.answer(request)
        reply = merge(request.combine, reply, Reply(value, not answered, ()))
    return reply


def merge(combine: Callable[[Any, Any], Any], *replies: Reply) -> Reply:
    values = [reply.value for reply in replies if reply.value is not None]
    workers = tuple(worker for reply in replies for worker in reply.workers)
    return Reply(reduce(combine, values) if values else None, any(reply.missed for reply in replies), workers)
