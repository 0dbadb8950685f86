"""A seeding's `Potential` (each row's weight times its cost so far) on a cluster. Draws take the chunks in order."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from leanmeans.algorithms.codings import codings_for_seeding
from leanmeans.backends.dask.chunk import Chunk, Step
from leanmeans.backends.dask.cluster import Cluster
from leanmeans.core.arrays import Array
from leanmeans.core.interfaces import TIED, Estimate
from leanmeans.core.summary import Summary
from leanmeans.seeding.potential import ShardPotential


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
        self._steps: list[Step] = [(_make, summary, n_candidates, k)]
        self._chosen: list[Array] = []  # by `choose`; a chunk that is rebuilt takes them in one pass
        self._candidates: Array | None = None  # of the round that is under way
        cluster.begin()
        self._totals = self._ask((_change,), operator.or_)

    def draw(self, fractions: Array) -> Array:
        """Draw rows, and fetch their values in the same request, which saves `Dataset.take` a round trip."""
        indices = [index for index in self._layout.indices if self._totals[index] > 0]
        if not indices:
            return np.full(len(fractions), -1)
        totals = np.array([self._totals[index] for index in indices])
        edges = np.cumsum([0, *totals])
        targets = fractions * edges[-1]
        places = np.minimum(np.searchsorted(edges, targets, "right") - 1, len(indices) - 1)
        within = (targets - edges[places]) / totals[places]
        by_chunk = {indices[place]: within[places == place] for place in np.unique(places)}
        found = self._cluster.ask((_draw, by_chunk), operator.or_, self._history, only=by_chunk)
        self._layout.remember(found)
        rows = np.empty(len(fractions), np.int64)
        for place in np.unique(places):
            rows[places == place] = self._layout.start_of(indices[place]) + found[indices[place]][0]
        return rows

    def retire(self, rows: Array) -> None:
        self._steps.append(self._change((_retire, self._layout.by_chunk(rows))))

    def estimate(self, candidates: Array) -> Estimate:
        self._candidates = None
        estimate = self._ask((_call, "estimate", candidates), _add_estimates, changes=True)
        self._candidates = candidates
        return estimate

    def gain(self, candidate: int) -> float:
        return self._ask((_call, "gain", candidate), operator.add)

    def choose(self, candidate: int) -> None:
        assert self._candidates is not None
        self._change((_call, "choose", candidate))
        self._chosen.append(self._candidates[candidate])
        self._candidates = None

    def absorb(self, points: Array) -> None:
        self._steps.append(self._change((_call, "absorb", points)))

    def masses(self) -> Array:
        return self._ask((_call, "masses"), operator.add)

    def farthest(self) -> tuple[int, float]:
        found = self._ask((_farthest,), operator.or_)
        greatest = max(cost for _, cost in found.values())
        index = min(index for index, (_, cost) in found.items() if cost >= greatest * (1 - TIED))
        return self._layout.start_of(index) + found[index][0], greatest

    def _history(self) -> list[Step]:
        chosen = [(_call, "resume", np.array(self._chosen))] if self._chosen else []
        round_ = [] if self._candidates is None else [(_call, "estimate", self._candidates)]
        return [*self._steps, *chosen, *round_]

    def _ask(self, step: Step, combine: Callable[[Any, Any], Any], changes: bool = False) -> Any:
        return self._cluster.ask(step, combine, self._history, changes)

    def _change(self, step: Step) -> Step:
        self._totals = self._ask((_change, *step), operator.or_, changes=True)
        return step


def _make(_: None, chunk: Chunk, summary: Summary, n_candidates: int, k: int) -> ShardPotential:
    shard = chunk.shard(summary)
    return ShardPotential(shard, n_candidates, k, codings_for_seeding(shard, k) if n_candidates > 1 else ())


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
    rows = potential.draw(fractions[chunk.index])
    return {chunk.index: (rows, potential.rows.take(rows))}


def _farthest(potential: ShardPotential, chunk: Chunk) -> dict[int, tuple[int, float]]:
    return {chunk.index: potential.farthest()}


def _add_estimates(a: Estimate, b: Estimate) -> Estimate:
    return Estimate(a.gains + b.gains, a.doubt + b.doubt)
