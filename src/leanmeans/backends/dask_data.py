"""The back end for a Dask array. The client holds centres and sums, never anything of the size of the data."""

import operator
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np

from leanmeans.algorithms.assigner import Assigner
from leanmeans.algorithms.catalogue import Algorithm
from leanmeans.backends.dask_assigner import DaskAssigner
from leanmeans.backends.dask_blocks import Blocks
from leanmeans.backends.dask_chunk import Chunk, Terms
from leanmeans.backends.dask_cluster import Cluster, connected
from leanmeans.backends.dask_input import dtype_of
from leanmeans.backends.dask_memory import Demand, Workers, chunk_edges, share_out
from leanmeans.backends.dask_potential import DaskPotential, Layout
from leanmeans.backends.local import LocalData
from leanmeans.engine.means import Mover
from leanmeans.engine.metrics import Metric
from leanmeans.engine.summary import Summary
from leanmeans.kernels.arrays import Array
from leanmeans.kernels.survey import sum_moments
from leanmeans.kernels.threads import Team


@contextmanager
def dask_data(
    X: Any, weights: Any, metric: Metric, k: int, algorithm: Algorithm, n_threads: int | None
) -> Iterator["DaskData"]:
    """X comes from `as_matrix`. The workers hold its chunks until the block ends."""
    with connected() as client:
        blocks, d = Blocks(X, weights, client), X.shape[1]
        if not sum(blocks.sizes):
            raise ValueError("X has no rows.")
        row_bytes = d * dtype_of(X).itemsize * (1 + metric.on_sphere) + 16 * (weights is not None)
        demand, workers = Demand(row_bytes, d, min(k, sum(blocks.sizes)), algorithm), Workers.of(client)
        edges = chunk_edges(blocks.sizes, demand, workers)
        shares = share_out(np.diff(edges).tolist(), demand, workers)
        makers = [partial(Chunk, Terms(i, edges[i], metric.name, n_threads, share)) for i, share in enumerate(shares)]
        cluster = Cluster(client, blocks.hold(makers, edges), [share.n_bytes for share in shares], workers.batch_bytes)
        row_chunks = tuple(blocks.sizes)
        del blocks  # Dask keeps them until the chunks are made
        with closing(cluster):
            yield DaskData(cluster, Team(n_threads), row_chunks)


class DaskData:
    values = None

    def __init__(self, cluster: Cluster, team: Team, row_chunks: tuple[int, ...]) -> None:
        self._cluster, self._team, self.row_chunks = cluster, team, row_chunks
        self.summary, sizes = self._cluster.survey((_summarise,), _merge_summaries)
        self.summary.check()
        self._layout = Layout(sizes)
        cluster.keep_only(self._layout.indices)

    @cached_property
    def mean_variance(self) -> float:
        return self.summary.mean_variance(self._cluster.survey((_sum_moments, self.summary), operator.add))

    def take(self, rows: Array) -> Array:
        layout = self._layout
        if not layout.fetched.keys() >= set(rows.tolist()):
            by_chunk = layout.by_chunk(rows)
            layout.remember(self._cluster.survey((_take, by_chunk), operator.or_, only=by_chunk))
        return np.array([layout.fetched[row] for row in rows.tolist()])

    def alike(self, points: Array, weights: Array) -> LocalData:
        return LocalData(points.astype(self.summary.dtype), weights, self._team, self.summary.metric)

    def potential(self, n_candidates: int, k: int) -> DaskPotential:
        return DaskPotential(self._cluster, self._layout, self.summary, n_candidates, k)

    greedy_potential = potential

    def check(self, k: int, algorithm: Algorithm) -> None:
        if algorithm.name != "auto":
            self._cluster.survey((_check, self.summary, k, algorithm), operator.or_)

    def assigner(self, k: int, algorithm: Algorithm) -> Assigner:
        return DaskAssigner(self._cluster, self.summary, k, algorithm)

    def mover(self, centres: Array, assigner: Assigner) -> Mover:
        return Mover(centres, self.summary, self._team)

    def spread(self, labels: None) -> None:
        """Labels are not kept. They are those of `predict`, which the caller builds lazily."""


def _summarise(_: None, chunk: Chunk) -> tuple[Summary, dict[int, int]]:
    summary = chunk.part.summarise()
    return summary, {chunk.index: summary.n} if summary.n else {}


def _merge_summaries(*parts: tuple[Summary, dict[int, int]]) -> tuple[Summary, dict[int, int]]:
    return Summary.merge([summary for summary, _ in parts]), parts[0][1] | parts[1][1]


def _sum_moments(_: None, chunk: Chunk, summary: Summary) -> Array:
    return sum_moments(chunk.part.values, summary.reference, summary.moment_grids(), chunk.part.team)


def _take(_: None, chunk: Chunk, rows: dict[int, Array]) -> dict[int, tuple[Array, Array]]:
    mine = rows[chunk.index]
    return {chunk.index: (mine, chunk.part.values[mine].astype(np.float64))}


def _check(_: None, chunk: Chunk, summary: Summary, k: int, algorithm: Algorithm) -> None:
    algorithm.check(chunk.shard(summary), k)
