"""How rows are cut into chunks, and how much memory each chunk may take on a worker."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import dask

from leanmeans.algorithms.catalogue import least_bytes
from leanmeans.core.algorithm import Algorithm
from leanmeans.core.host import SURELY_FITS, Allowance, available_memory

_PROGRAM_BYTES = 300 * 2**20  # Python, the libraries and the compiler, which Dask's limit also counts
_PAUSE = 0.8  # the share of its limit at which Dask pauses a worker
_ROW_STATE = 48  # bytes for a row's label, log and bounds, or its part in a seeding
_CENTRE_STATE = 160  # bytes for a coordinate of a centre: its staged forms, and its sums
_SMALL_CHUNK = 2**24  # bytes; a request spends longer in Python than on so few rows
_CHUNKS_A_WORKER = 4  # small chunks are not joined into fewer than this
_BATCHES = 8  # a task holds at most 1 / _BATCHES of a worker's limit, so that Dask can spill the rest


class Workers(NamedTuple):
    number: int
    limit: int  # the memory limit of the smallest worker, in bytes
    room: int  # the bytes that Dask will hold on that worker without spilling
    held: int  # the bytes that all the workers hold already

    @staticmethod
    def of(client: Any) -> "Workers":
        workers = client.scheduler_info(n_workers=-1)["workers"] if client else {}
        if client and not workers:  # a cluster that grows on demand
            return Workers(1, 2**32, 0, 0)
        limits = [worker["memory_limit"] for worker in workers.values()]
        if not all(limits):
            limits = [*filter(None, limits), *(free // len(limits) for free in client.run(available_memory).values())]
        limit = min(limits) if limits else available_memory()
        target, spill = (dask.config.get(f"distributed.worker.memory.{name}", 0) or 0.6 for name in ("target", "spill"))
        room = min(target * limit, spill * limit - _PROGRAM_BYTES)
        held = sum(worker["metrics"].get("managed_bytes", 0) for worker in workers.values())
        return Workers(max(len(workers), 1), limit, max(int(room), 0), held)

    @property
    def batch_bytes(self) -> int:
        return self.limit // _BATCHES

    def most_beside(self, n_bytes: int) -> int:
        """The bytes that one more array can have before Dask pauses a worker."""
        return max(SURELY_FITS, int(_PAUSE * self.limit) - _PROGRAM_BYTES - n_bytes)


class Share(NamedTuple):
    """One chunk's share of a worker's memory."""

    n_bytes: int  # its rows and all the state that it may build, as Dask is told
    allowance: Allowance


class Demand(NamedTuple):
    """The sizes from which a fit's need for memory is estimated."""

    row_bytes: int  # of a row and its weight, with any copy that the metric makes
    d: int
    k: int
    algorithm: Algorithm

    def least_bytes(self, n: int) -> int:
        return n * (self.row_bytes + _ROW_STATE) + self.chunk_bytes

    @property
    def chunk_bytes(self) -> int:
        """The bytes that a chunk needs however few rows it has."""
        return 2**18 + _CENTRE_STATE * self.k * (self.d + 8)


def chunk_edges(sizes: Sequence[int], demand: Demand, workers: Workers) -> list[int]:
    """Join neighbouring blocks that are too small to repay a state of their own, and leave out empty ones."""
    most_bytes = min(max(_SMALL_CHUNK, 4 * demand.chunk_bytes), workers.batch_bytes)
    most_rows = min(most_bytes // demand.row_bytes, math.ceil(sum(sizes) / (_CHUNKS_A_WORKER * workers.number)))
    edges = [0]
    for size in filter(None, sizes):
        if len(edges) > 1 and edges[-1] - edges[-2] + size <= most_rows:
            edges[-1] += size
        else:
            edges.append(edges[-1] + size)
    return edges


def share_out(sizes: Sequence[int], demand: Demand, workers: Workers) -> list[Share]:
    """Divide the workers' memory among chunks with these numbers of rows.

    Trees, bounds and copies get what the rows leave, up to a quarter of the limit. A chunk keeps three of them at most.
    """
    needs = [demand.least_bytes(n) + least_bytes(demand.algorithm, n, demand.d, demand.k) for n in sizes]
    spare = min(workers.number * workers.room - workers.held - sum(needs), workers.number * workers.limit // 4)
    of_use = 3 * max(2 * demand.k, 8 * demand.d, 128)  # bytes a row
    per_row, shares = min(spare / sum(sizes), of_use), []
    for n, needed in zip(sizes, needs, strict=True):
        extra = max(0, int(min(n * per_row, workers.room - needed, workers.limit // 4)))
        shares.append(Share(needed + extra, Allowance(extra // 3, workers.most_beside(demand.least_bytes(n)))))
    return shares
