"""A `Dataset` on a cluster's chunks. The client holds centres and sums, never anything of the size of the data."""

import operator
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import numpy as np

from leanmeans.algorithms.catalogue import check_room
from leanmeans.backends.dask.applying import lazy_labels
from leanmeans.backends.dask.assigner import DaskAssigner
from leanmeans.backends.dask.chunk import Chunk, Terms
from leanmeans.backends.dask.cluster import Cluster, connected
from leanmeans.backends.dask.collections import dtype_of
from leanmeans.backends.dask.memory import Demand, Workers, chunk_edges, share_out
from leanmeans.backends.dask.partitions import Partitions
from leanmeans.backends.dask.potential import DaskPotential, Layout
from leanmeans.backends.local.dataset import LocalDataset
from leanmeans.backends.local.means import LocalMover
from leanmeans.core.algorithm import Algorithm
from leanmeans.core.arrays import Array, working_dtype
from leanmeans.core.interfaces import Assigner, Mover, Purpose
from leanmeans.core.summary import Summary
from leanmeans.core.surveyed import Surveyed
from leanmeans.rows.kernels.survey import sum_moments
from leanmeans.runtime.threads import Team


@contextmanager
def dask_dataset(X: Any, weights: Any, purpose: Purpose, n_threads: int | None) -> Iterator["DaskDataset"]:
    """Load X, a matrix from `as_matrix`, as a data set. The workers hold its chunks until the `with` block ends."""
    metric, k, algorithm = purpose.metric, purpose.k, purpose.algorithm
    with connected() as client:
        partitions, d = Partitions(X, weights, client), X.shape[1]
        if not sum(partitions.sizes):
            raise ValueError("X has no rows.")
        dtype = dtype_of(X)
        row_bytes = d * (dtype.itemsize + working_dtype(np.empty(0, dtype)).itemsize * metric.on_sphere) + 16 * (
            weights is not None
        )
        demand, workers = Demand(row_bytes, d, min(k, sum(partitions.sizes)), algorithm), Workers.of(client)
        edges = chunk_edges(partitions.sizes, demand, workers)
        shares = share_out(np.diff(edges).tolist(), demand, workers)
        makers = [partial(Chunk, Terms(i, edges[i], metric, n_threads, share)) for i, share in enumerate(shares)]
        cluster = Cluster(
            client, partitions.hold(makers, edges), [share.n_bytes for share in shares], workers.batch_bytes
        )
        row_chunks = partitions.sizes_of_x()
        del partitions  # Dask keeps them until the chunks are made
        with closing(cluster):
            yield DaskDataset(cluster, Team(n_threads), partial(lazy_labels, X, metric=metric, row_chunks=row_chunks))


class DaskDataset(Surveyed):
    def __init__(self, cluster: Cluster, team: Team, label: Callable[[Array], Any]) -> None:
        self._cluster, self._team, self._label = cluster, team, label
        self.summary, sizes = self._cluster.survey((_summarise,), _merge_summaries)
        self.summary.check()
        self.n_rows, self._layout = self.summary.n, Layout(sizes)
        cluster.keep_only(self._layout.indices)

    def sum_moments(self) -> Array:
        return self._cluster.survey((_sum_moments, self.summary), operator.add)

    def fetch(self, rows: Array) -> Array:
        layout = self._layout
        if not layout.fetched.keys() >= set(rows.tolist()):
            by_chunk = layout.by_chunk(rows)
            layout.remember(self._cluster.survey((_take, by_chunk), operator.or_, only=by_chunk))
        return np.array([layout.fetched[row] for row in rows.tolist()])

    def alike(self, points: Array, weights: Array | None) -> LocalDataset:
        return LocalDataset(points, weights, self._team, self.summary.metric)

    def potential(self, n_candidates: int, k: int) -> DaskPotential:
        return DaskPotential(self._cluster, self._layout, self.summary, n_candidates, k)

    greedy_potential = potential

    def check(self, k: int, algorithm: Algorithm) -> None:
        algorithm.check(self.summary.metric, False, k)
        if algorithm.name != "auto":
            self._cluster.survey((_check, self.summary, k, algorithm), operator.or_)

    def assigner(self, k: int, algorithm: Algorithm) -> Assigner:
        return DaskAssigner(self._cluster, self.summary, k, algorithm)

    def mover(self, centres: Array, assigner: Assigner) -> Mover:
        return LocalMover(centres, self.summary, self._team)

    def user_labels(self, centres: Array, labels: None) -> Any:
        """Return the lazy labels of `predict`, since a fit on Dask keeps none."""
        return self._label(centres)


def _summarise(_: None, chunk: Chunk) -> tuple[Summary, dict[int, int]]:
    summary = chunk.checked.summarise()
    return summary, {chunk.index: summary.n} if summary.n else {}


def _merge_summaries(*parts: tuple[Summary, dict[int, int]]) -> tuple[Summary, dict[int, int]]:
    return Summary.merge([summary for summary, _ in parts]), parts[0][1] | parts[1][1]


def _sum_moments(_: None, chunk: Chunk, summary: Summary) -> Array:
    return sum_moments(chunk.checked.values, summary.reference, summary.moment_grids(), chunk.checked.team)


def _take(_: None, chunk: Chunk, rows: dict[int, Array]) -> dict[int, tuple[Array, Array]]:
    mine = rows[chunk.index]
    return {chunk.index: (mine, chunk.checked.values[mine].astype(np.float64))}


def _check(_: None, chunk: Chunk, summary: Summary, k: int, algorithm: Algorithm) -> None:
    check_room(algorithm, chunk.shard(summary), k)
