"""A lower bound, or *entry*, for each row and group of centres. `elkan` and `yinyang` share them.

    values[row, g] - travel[g] <= the row's length to each centre of group g, its own centre aside

`travel[g]` adds up the longest step in the group, so moving the centres writes no entry.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from leanmeans.algorithms.bounds.row_bounds import BoundedAssigner
from leanmeans.algorithms.ledger import Ledger
from leanmeans.core.arrays import Array, aligned, round_up
from leanmeans.rows.interface import DOWN, UP
from leanmeans.rows.shard import Shard
from leanmeans.runtime.jit import bind, helper, kernel
from leanmeans.runtime.target import LANES
from leanmeans.runtime.threads import Job
from leanmeans.runtime.vector import Vector, load, maximum, minimum, per_cache_line, prefetch


class GroupBounds(NamedTuple):
    values: Array  # (n, groups), padded to whole vectors
    travel: Array  # float32; NaN in the padding, which no comparison or minimum then notices
    edges: Array  # group g holds the centres at positions edges[g] to edges[g + 1]


class GroupBoundsAssigner(BoundedAssigner):
    entry_type: ClassVar[type[np.number]] = np.float32
    first_travel: ClassVar[float] = 0.0

    @classmethod
    def bounds_bytes(cls, n: int, n_groups: int) -> int:
        return n * round_up(n_groups, LANES) * np.dtype(cls.entry_type).itemsize

    @classmethod
    def check_room(cls, shard: Shard, n_groups: int) -> None:
        n = shard.rows.shape[0]
        needed = cls.bounds_bytes(n, n_groups)
        if needed > (available := shard.memory.at_most(needed)):
            raise MemoryError(
                f"algorithm={cls.name!r} needs {needed / 1e9:,.1f} GB for {n_groups:,} bounds on each of {n:,} rows, "
                f"and {available / 1e9:,.1f} GB is available. 'auto', 'hamerly' and 'yinyang' (with its default "
                "n_groups) give the same result in less memory."
            )

    def __init__(self, ledger: Ledger, job: Job, edges: Array) -> None:
        n, n_groups = job.size, len(edges) - 1
        super().__init__(ledger, job)
        travel = np.full(round_up(n_groups, LANES), np.nan, np.float32)
        travel[:n_groups] = self.first_travel
        self.by_group = GroupBounds(aligned((n, len(travel)), self.entry_type), travel, edges)
        self._travel_groups = bind(_travel, travel, edges, self.centres.ids, self.stage.steps)

    def travel(self) -> None:
        super().travel()
        if self.has_bounds:
            self._travel_groups()
        else:
            self.by_group.travel[: len(self.by_group.edges) - 1] = self.first_travel


@kernel
def _travel(travel: Array, edges: Array, ids: Array, steps: Array) -> None:
    for group in range(len(edges) - 1):
        longest = 0.0
        for position in range(edges[group], edges[group + 1]):
            longest = maximum(steps[ids[position]], longest)
        if longest:
            travel[group] = (travel[group] + longest) * UP


@helper
def entry_for(by_group: GroupBounds, group: int, lower: Vector) -> Vector:
    """The value to store for a lower bound. DOWN outweighs the rounding here, and that in `read_entries`."""
    return (lower + by_group.travel[group]) * DOWN


@helper
def read_entries(by_group: GroupBounds, row: int, first: int) -> Vector:
    """The lower bounds for a vector of groups."""
    return load(by_group.values, (row, first), LANES) - load(by_group.travel, first, LANES)


@helper
def fetch_entries(by_group: GroupBounds, row: int) -> None:
    line = per_cache_line(by_group.values)
    for group in range(0, minimum(len(by_group.travel), 8 * line), line):
        prefetch(by_group.values, (row, group))
