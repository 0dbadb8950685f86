"""What a Dask worker holds: chunks of rows, each with the state that a fit has built on it.

That state is only a cache. It lives in the chunk, so it is freed with the chunk, and it is dropped when the chunk is
moved or spilled. Each change of state is numbered. A chunk answers a repeated one from memory, and if it has missed
any, it asks for a history from which to rebuild.
"""

import sys
import threading
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple

from leanmeans.backends.dask.memory import Share
from leanmeans.backends.local.input import LocalInput
from leanmeans.core.arrays import Array
from leanmeans.core.compiling import seconds_compiling
from leanmeans.core.float_mode import in_default_mode
from leanmeans.core.metrics import Metric
from leanmeans.core.summary import Summary
from leanmeans.rows.shard import Shard
from leanmeans.runtime.threads import Team

Step = tuple[Any, ...]  # a function of (state, chunk, *arguments), then those arguments


class Request(NamedTuple):
    step: Step
    combine: Callable[[Any, Any], Any]
    version: int | None  # of the state that the step needs, if any
    changes: bool  # the step makes the next version
    history: Sequence[Step] | None  # the first step makes the state, and the rest bring it to `version`
    only: frozenset[int] | None = None  # the chunks to ask, if not all


class Reply(NamedTuple):
    value: Any = None
    lost: bool = False  # some chunk needed the history
    workers: frozenset[str | None] = frozenset()  # who answered
    compiling: float = 0.0  # seconds spent compiling, on the worker that spent most


class Terms(NamedTuple):
    number: int
    first_row: int
    metric: Metric
    n_threads: int | None
    share: Share


class Chunk:
    def __init__(self, terms: Terms, values: Array, weights: Array | None) -> None:
        self.terms, self.values, self.weights = terms, values, weights
        self.index, self.first_row = terms.number, terms.first_row
        self._shard: Shard | None = None
        self._lock = threading.Lock()  # Dask may run a task twice at once
        self._version: int | None = None
        self._state = self._outcome = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Chunk, (self.terms, self.values, self.weights)

    def __sizeof__(self) -> int:
        """Dask asks for the size only once, so it includes the state that is yet to be built."""
        return self.terms.share.n_bytes

    @cached_property
    def checked(self) -> LocalInput:
        worker, asked = this_worker(), self.terms.n_threads
        team = Team(min(worker.state.nthreads, asked or sys.maxsize) if worker else asked)
        return LocalInput(self.values, self.weights, team, self.terms.metric, self.first_row)

    def shard(self, summary: Summary) -> Shard:
        if self._shard is None:
            self._shard = self.checked.shard(summary, summary.weighting.inward(self.checked.weights))
            self._shard.memory = self.terms.share.allowance
        return self._shard

    def answer(self, request: Request) -> Reply:
        with self._lock:
            if request.version is None:
                return Reply(self._run(request.step, None))
            if request.changes and self._version == request.version + 1:
                return Reply(self._outcome)
            is_lost, self._version = self._version != request.version, None  # a step that fails spoils the state
            if is_lost:
                self._state = self._outcome = None  # freed before its successor is made
                if request.history is None:
                    return Reply(None, True)
                self._state = self._run(request.history[0], None)
                for step in request.history[1:]:
                    self._run(step, self._state)
            value = self._run(request.step, self._state)
            self._version = request.version + request.changes
            self._outcome = value if request.changes else self._outcome
            return Reply(value, is_lost)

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


@in_default_mode
def answer_batch(request: Request, so_far: Reply | None, *chunks: Chunk) -> Reply:
    """The Dask task that answers a request for a batch of one worker's chunks, and merges the replies into `so_far`.

    The chunks are taken in turn, and our threads share the work on each.
    """
    worker, reply, before = this_worker(), so_far or Reply(), seconds_compiling()
    for chunk in chunks:
        reply = merge(request.combine, reply, chunk.answer(request))
    compiling = reply.compiling + seconds_compiling() - before if worker else 0.0  # with no worker, already counted
    return reply._replace(workers=reply.workers | {worker and worker.address}, compiling=compiling)


@in_default_mode
def merge(combine: Callable[[Any, Any], Any], *replies: Reply) -> Reply:
    values = [reply.value for reply in replies if reply.value is not None]
    workers = frozenset[str | None]().union(*(reply.workers for reply in replies))
    lost, compiling = any(reply.lost for reply in replies), max(reply.compiling for reply in replies)
    return Reply(reduce(combine, values) if values else None, lost, workers, compiling)
