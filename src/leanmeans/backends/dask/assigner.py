"""Assigns rows on a cluster, by one assigner for each chunk. Only centres go out, and only tallies come back."""

import math
import operator
from functools import partial
from typing import Any

import numpy as np

from leanmeans.algorithms.auto import make_assigner
from leanmeans.backends.dask.chunk import Chunk, Step
from leanmeans.backends.dask.cluster import Cluster
from leanmeans.core.algorithm import Algorithm
from leanmeans.core.arrays import Array
from leanmeans.core.interfaces import Assigner, FarRows, Tally, Work
from leanmeans.core.summary import Summary


class DaskAssigner:
    def __init__(self, cluster: Cluster, summary: Summary, k: int, algorithm: Algorithm) -> None:
        self._cluster = cluster
        # Labels depend on the last centres alone, so that is all the history that a chunk needs.
        self._history: list[Step] = [(_make, summary, k, algorithm)]

    def assign(self, centres: Array) -> Tally:
        step = _assign, centres.copy()
        if len(self._history) == 1:
            self._cluster.begin()
        tally = self._cluster.ask(step, _add_tallies, self._history.copy, changes=True)
        self._history = [self._history[0], step]
        return tally

    def labels(self) -> Any:
        """Return None, since the labels stay on the cluster."""

    def inertia(self) -> float:
        return math.fsum(self._cluster.ask((_inertia,), operator.add, self._history.copy))

    def farthest(self, count: int) -> FarRows:
        return self._cluster.ask((_farthest, count), partial(_merge_far, count), self._history.copy)


def _make(_: None, chunk: Chunk, summary: Summary, k: int, algorithm: Algorithm) -> Assigner:
    return make_assigner(chunk.shard(summary), k, algorithm)


def _assign(assigner: Assigner, _: Chunk, centres: Array) -> Tally:
    return assigner.assign(centres)


def _add_tallies(a: Tally, b: Tally) -> Tally:
    names = sorted({*a.algorithm.split("+"), *b.algorithm.split("+")})  # `auto` chooses for each chunk
    return Tally(a.sums + b.sums, Work.add([a.work, b.work]), "+".join(names))


def _inertia(assigner: Assigner, _: Chunk) -> list[float]:
    return [assigner.inertia()]


def _farthest(assigner: Assigner, chunk: Chunk, count: int) -> FarRows:
    far = assigner.farthest(count)
    return far._replace(rows=far.rows + chunk.first_row)


def _merge_far(count: int, a: FarRows, b: FarRows) -> FarRows:
    both = FarRows(*map(np.concatenate, zip(a, b, strict=True)))
    order = np.lexsort((both.rows, -both.costs))[:count]
    return FarRows(*(field[order] for field in both))
