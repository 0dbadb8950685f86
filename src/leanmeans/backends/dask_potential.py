"""The potential of a seeding over a cluster's chunks. The running sum passes through them in row order."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from leanmeans.backends.dask_chunk import Chunk, Step
from leanmeans.backends.dask_cluster import Cluster
from leanmeans.engine.potential import TIED, Estimate, ShardPotential
from leanmeans.engine.summary import Summary
from leanmeans.kernels.arrays import Array


class Layout:
    """Where each chunk's rows start among those that the loop sees, and the rows last fetched from them."""

    def __init__(self, sizes: dict[int, int]) -> None:
        self.indices = sorted(sizes)
        self.starts = np.cumsum([0, *(sizes[index] for index in self.indices)])
        self.fetched: dict[int, Array] = {}

    def by_chunk(self, rows: Array) -> dict[int, Array]:
        places = np.searchsorted(self.starts, rows, "right") - 1
        return {self.indices[place]: rows[places == place] - self.starts[place] for place in np.unique(places)}

    def start_of(self, index: int) -> int:
        return int(self.starts[np.searchsorted(self.indices, index)])

    def remember(self, found: dict[int, tuple[Array, Array]]) -> None:
        self.fetched = {
            self.start_of(index) + row: point
            for index, (rows, points) in found.items()
            for row, point in zip(rows.tolist(), points, strict=True)
        }


class DaskPotential:
    def __init__(self, cluster: Cluster, layout: Layout, summary: Summary, n_candidates: int, k: int) -> None:
        self._cluster, self._layout = cluster, layout
        self._history: list[Step] = [(_make, summary, n_candidates, k)]
        self._round: list[Step] = []
        self._totals = cluster.ask("potential", (_change,), operator.or_, self._history, fresh=True)

    def draw(self, fractions: Array) -> Array:
        """The drawn rows come along, which saves `take` a round trip."""
        indices = [index for index in self._layout.indices if self._totals[index] > 0]
        if not indices:
            return np.full(len(fractions), -1)
        totals = np.array([self._totals[index] for index in indices])
        edges = np.cumsum([0, *totals])
        targets = fractions * edges[-1]
        places = np.minimum(np.searchsorted(edges, targets, "right") - 1, len(indices) - 1)
        within = (targets - edges[places]) / totals[places]
        found = self._ask(
            (_draw, {indices[place]: within[places == place] for place in np.unique(places)}), operator.or_
        )
        self._layout.remember(found)
        rows = np.empty(len(fractions), np.int64)
        for place in np.unique(places):
            rows[places == place] = self._layout.start_of(indices[place]) + found[indices[place]][0]
        return rows

    def retire(self, rows: Array) -> None:
        self._change((_retire, self._layout.by_chunk(rows)))

    def estimate(self, candidates: Array) -> Estimate:
        self._round = []
        estimate = self._ask((_call, "estimate", candidates), _add_estimates)
        self._round = [(_call, "estimate", candidates)]
        return estimate

    def gain(self, candidate: int) -> float:
        return self._ask((_call, "gain", candidate), operator.add)

    def choose(self, candidate: int) -> None:
        self._change((_call, "choose", candidate))

    def absorb(self, points: Array) -> None:
        self._change((_call, "absorb", points))

    def masses(self) -> Array:
        return self._ask((_call, "masses"), operator.add)

    def farthest(self) -> tuple[int, float]:
        found = self._ask((_farthest,), operator.or_)
        greatest = max(cost for _, cost in found.values())
        index = min(index for index, (_, cost) in found.items() if cost >= greatest * (1 - TIED))
        return self._layout.start_of(index) + found[index][0], greatest

    def _ask(self, step: Step, combine: Callable[[Any, Any], Any]) -> Any:
        return self._cluster.ask("potential", step, combine, self._history + self._round)

    def _change(self, step: Step) -> None:
        self._totals = self._ask((_change, *step), operator.or_)
        self._history += [*self._round, step]
        self._round = []


def _make(_: None, chunk: Chunk, summary: Summary, n_candidates: int, k: int) -> ShardPotential:
    return ShardPotential(chunk.shard(summary), n_candidates, k)


def _call(potential: ShardPotential, _: Chunk, method: str, *arguments: Any) -> Any:
    return getattr(potential, method)(*arguments)


def _change(potential: ShardPotential, chunk: Chunk, *step: Any) -> dict[int, float]:
    if step:
        step[0](potential, chunk, *step[1:])
    return {chunk.index: potential.total()}


def _retire(potential: ShardPotential, chunk: Chunk, rows: dict[int, Array]) -> None:
    if chunk.index in rows:
        potential.retire(rows[chunk.index])


def _draw(potential: ShardPotential, chunk: Chunk, fractions: dict[int, Array]) -> dict[int, tuple[Array, Array]]:
    if chunk.index not in fractions:
        return {}
    rows = potential.draw(fractions[chunk.index])
    return {chunk.index: (rows, potential.rows.take(rows))}


def _farthest(potential: ShardPotential, chunk: Chunk) -> dict[int, tuple[int, float]]:
    return {chunk.index: potential.farthest()}


def _add_estimates(a: Estimate, b: Estimate) -> Estimate:
    return Estimate(a.gains + b.gains, a.doubt + b.doubt)
