"""Sends requests to the chunks of a Dask array and combines their answers. Dask does all scheduling and retrying."""

import sys
import uuid
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

from leanmeans.backends.dask.chunk import Reply, Request, Step, answer_batch, merge, this_worker
from leanmeans.core.compiling import count_as_compiling

FAN_IN = 8  # with more workers than this, their answers are combined in a tree

Combine = Callable[[Any, Any], Any]
History = Callable[[], Sequence[Step]]


@contextmanager
def connected() -> Iterator[Any]:
    """Yield the current Dask client, or None. Inside a task, give up the worker's slot, since the task only waits."""
    with ExitStack() as stack:
        client = None
        if "distributed" in sys.modules:
            from distributed import get_client, worker_client

            with suppress(ValueError):
                client = stack.enter_context(worker_client()) if this_worker() else get_client()
        try:
            yield client
        except CancelledError as error:
            raise RuntimeError(
                "Part of the data is gone and Dask cannot compute it again: it was scattered to a worker that has "
                f"died, or was cancelled. Build X from files or computations, and fit again. Dask said: {error}"
            ) from error


class Cluster:
    """The chunks of one data set, held by a client's workers or, if there is no client, by this process."""

    def __init__(self, client: Any, chunks: Sequence[Any], n_bytes: Sequence[int], batch_bytes: int) -> None:
        self._client, self.chunks = client, dict(enumerate(chunks))
        self._n_bytes, self._batch_bytes = n_bytes, batch_bytes
        self._groups: dict[str | None, list[int]] = {}
        self._version, self._is_new, self._is_losing = 0, False, False

    def survey(self, step: Step, combine: Combine, only: Collection[int] | None = None) -> Any:
        """Run a step that needs no state."""
        return self._send(Request(step, combine, None, False, None, _frozen(only))).value

    def begin(self) -> None:
        """Discard the chunks' state. They build a new one from the history that the next request carries."""
        self._version, self._is_new = self._version + 1, True

    def ask(
        self, step: Step, combine: Combine, history: History, changes: bool = False, only: Collection[int] | None = None
    ) -> Any:
        """Run a step on the chunks' state, and return their combined answers.

        The history is sent if a chunk asks for it, and unasked while states are new or keep being lost, as by spilling.
        """
        sent = history() if self._is_new or self._is_losing else None
        request = Request(step, combine, self._version, changes, sent, _frozen(only))
        reply = self._send(request)
        if only is None:
            self._is_losing, self._is_new = reply.lost and not self._is_new, False
        if reply.lost and sent is None:
            reply = self._send(request._replace(history=history()))
        self._version += changes
        return reply.value

    def keep_only(self, indices: Sequence[int]) -> None:
        self.chunks, self._groups = {index: self.chunks[index] for index in indices}, {}

    def close(self) -> None:
        """Free the chunks now, although a traceback may still refer to them."""
        for chunk in self.chunks.values() if self._client else ():
            chunk.release()
        self.keep_only([])

    def _send(self, request: Request) -> Reply:
        client, wanted = self._client, self.chunks if request.only is None else request.only
        if client is None:
            return answer_batch(request, None, *(self.chunks[index] for index in wanted))
        # In a partial, the request is opaque: Dask would search its tuples and strings for tasks and keys.
        task, combine = partial(answer_batch, request), partial(merge, request.combine)
        self._groups, futures, level = self._groups or self._by_worker(), [], []
        try:
            for worker, indices in self._groups.items():
                home, so_far = {"workers": [worker], "allow_other_workers": True} if worker else {}, None
                for batch in self._batches([index for index in indices if index in wanted]):
                    so_far = client.submit(task, so_far, *batch, key=_key("leanmeans-step"), **home)
                level += [so_far] if so_far else []
                if request.only is None:
                    indices.reverse()  # the chunks used last are those that Dask has not spilled
            futures += level
            while len(level) > FAN_IN:
                groups = [level[start : start + FAN_IN] for start in range(0, len(level), FAN_IN)]
                level = [client.submit(combine, *group, key=_key("leanmeans-merge")) for group in groups]
                futures += level
            reply = combine(*client.gather(level))
        finally:
            for future in futures:
                future.release()
        count_as_compiling(reply.compiling)
        if not reply.workers <= self._groups.keys() or (request.only is None and reply.workers != self._groups.keys()):
            self._groups = {}  # a worker died, or work was moved
        return reply

    def _batches(self, indices: list[int]) -> list[list[Any]]:
        batches: list[list[Any]] = []
        n_bytes = 0
        for index in indices:
            n_bytes += self._n_bytes[index]
            if not batches or n_bytes > self._batch_bytes:
                batches.append([])
                n_bytes = self._n_bytes[index]
            batches[-1].append(self.chunks[index])
        return batches

    def _by_worker(self) -> dict[str | None, list[int]]:
        for chunk in self.chunks.values():
            chunk.exception()  # this waits on the chunk's own client, where `wait` would take the default one
        holders, groups = self._client.who_has(list(self.chunks.values())), defaultdict[str | None, list[int]](list)
        for index, chunk in self.chunks.items():
            least_busy = min(holders.get(chunk.key, ()), key=lambda worker: len(groups.get(worker, ())), default=None)
            groups[least_busy].append(index)
        return groups


def _frozen(indices: Collection[int] | None) -> frozenset[int] | None:
    return None if indices is None else frozenset(indices)


def _key(name: str) -> str:
    return f"{name}-{uuid.uuid4().hex}"
