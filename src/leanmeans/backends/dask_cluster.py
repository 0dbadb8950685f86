"""Sends requests to the chunks of a Dask array and combines their answers. Dask does all scheduling and retrying."""

import sys
import uuid
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask
import numpy as np

from leanmeans.backends.dask_chunk import Chunk, Reply, Request, Step, merge, serve
from leanmeans.backends.dask_input import weight_blocks

FAN_IN = 8  # with more workers than this, their answers are combined in a tree


def current_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    from distributed import get_client

    try:
        return get_client()
    except ValueError:
        return None


@contextmanager
def explaining_lost_data() -> Iterator[None]:
    try:
        yield
    except CancelledError as error:
        raise RuntimeError(
            "Part of the data is gone and Dask cannot compute it again: it was scattered to a worker that has died, or "
            f"was cancelled. Build X from files or computations, and fit again. Dask said: {error}"
        ) from error


class Cluster:
    """Chunks in the memory of the current client's workers, or without a client, of this process."""

    def __init__(self, X: Any, weights: Any, metric: str, n_threads: int | None) -> None:
        first_rows = np.cumsum([0, *X.chunks[0]]).tolist()
        blocks = zip(X.to_delayed()[:, 0], weight_blocks(weights, X), strict=True)
        make = dask.delayed(Chunk, pure=False)
        chunks = {
            index: make(*block, index, first_rows[index], metric, n_threads)
            for index, block in enumerate(blocks)
            if X.chunks[0][index]
        }
        self._client, self._numbers = current_client(), Counter[str]()
        held = self._client.compute(list(chunks.values())) if self._client else dask.compute(*chunks.values())
        self.chunks = dict(zip(chunks, held, strict=True))
        self._groups: dict[str | None, list[Any]] = {}

    def ask(
        self, role: str, step: Step, combine: Callable[[Any, Any], Any], history: Sequence[Step], fresh: bool = False
    ) -> Any:
        """Run a step on every chunk. `history` is sent only if it is needed, as it is for a `fresh` state."""
        self._numbers[role] += 1 + fresh
        request = Request(role, self._numbers[role], step, combine, history if fresh else None)
        reply = self._send(request)
        return (self._send(request._replace(history=history)) if reply.missed else reply).value

    def keep_only(self, indices: Sequence[int]) -> None:
        self.chunks, self._groups = {index: self.chunks[index] for index in indices}, {}

    def close(self) -> None:
        """Free the chunks now, although a traceback may still refer to them."""
        for chunk in self.chunks.values() if self._client else ():
            chunk.release()
        self.keep_only([])

    def _send(self, request: Request) -> Reply:
        client = self._client
        if client is None:
            return serve(request, *self.chunks.values())
        # In a partial, the request is opaque: Dask would search its tuples and strings for tasks and keys.
        task, combine = partial(serve, request), partial(merge, request.combine)
        self._groups, futures = self._groups or self._by_worker(), []
        try:
            for worker, chunks in self._groups.items():
                home = {"workers": [worker], "allow_other_workers": True} if worker else {}
                futures.append(client.submit(task, *chunks, key=_key("leanmeans-step"), **home))
            level = list(futures)
            while len(level) > FAN_IN:
                groups = [level[start : start + FAN_IN] for start in range(0, len(level), FAN_IN)]
                level = [client.submit(combine, *group, key=_key("leanmeans-merge")) for group in groups]
                futures += level
            reply = combine(*client.gather(level))
        finally:
            for future in futures:
                future.release()
        if reply.workers != tuple(self._groups):  # a worker died, or work was moved
            self._groups = {}
        return reply

    def _by_worker(self) -> dict[str | None, list[Any]]:
        from distributed import wait

        chunks = list(self.chunks.values())
        wait(chunks)
        holders, groups = self._client.who_has(chunks), defaultdict[str | None, list[Any]](list)
        for chunk in chunks:
            least_busy = min(holders.get(chunk.key, ()), key=lambda worker: len(groups.get(worker, ())), default=None)
            groups[least_busy].append(chunk)
        return groups


def _key(name: str) -> str:
    return f"{name}-{uuid.uuid4().hex}"
