"""A table of lower bounds, with a column for each group of centres. `elkan` and `yinyang` share it.

    values[row, g] - travel[g] <= the row's length to each centre of group g, its own centre aside

`travel[g]` adds up the longest step in the group, so moving the centres writes nothing to the table.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.bounds import BoundedAssigner
from leanmeans.algorithms.ledger import Ledger
from leanmeans.kernels.arrays import Array, aligned, round_up
from leanmeans.kernels.host import LANES, SURELY_FITS, available_memory
from leanmeans.kernels.jit import bind, helper, kernel
from leanmeans.kernels.rows import DOWN, UP
from leanmeans.kernels.threads import Job
from leanmeans.kernels.vector import Vector, load, maximum, minimum, prefetch


class Table(NamedTuple):
    values: Array  # float32 (n, groups), padded to whole vectors
    travel: Array  # float32; NaN in the padding, which no comparison or minimum then notices
    edges: Array  # group g holds the centres at positions edges[g] to edges[g + 1]


def table_bytes(n: int, n_groups: int) -> int:
    return 4 * n * round_up(n_groups, LANES)


def check_room(algorithm: str, n: int, n_groups: int) -> None:
    needed = table_bytes(n, n_groups)
    if needed > SURELY_FITS and needed > (available := available_memory()):
        raise MemoryError(
            f"algorithm={algorithm!r} needs {needed / 1e9:,.1f} GB for {n_groups:,} bounds on each of {n:,} rows, and "
            f"{available / 1e9:,.1f} GB is available. 'auto', 'hamerly' and 'yinyang' (with its default n_groups) "
            "give the same result in less memory."
        )


class TableAssigner(BoundedAssigner):
    def __init__(self, ledger: Ledger, job: Job, edges: Array) -> None:
        n, n_groups = job.size, len(edges) - 1
        super().__init__(ledger, job)
        travel = np.full(round_up(n_groups, LANES), np.nan, np.float32)
        travel[:n_groups] = 0
        self.table = Table(aligned((n, len(travel))), travel, edges)
        self._travel_groups = bind(_travel, self.table, self.centres.ids, self.stage.steps)

    def travel(self) -> None:
        super().travel()
        if self.trusted:
            self._travel_groups()
        else:
            self.table.travel[: len(self.table.edges) - 1] = 0


@kernel
def _travel(table: Table, ids: Array, steps: Array) -> None:
    for group in range(len(table.edges) - 1):
        longest = 0.0
        for position in range(table.edges[group], table.edges[group + 1]):
            longest = maximum(steps[ids[position]], longest)
        if longest:
            table.travel[group] = (table.travel[group] + longest) * UP


@helper
def entry_for(table: Table, group: int, lower: Vector) -> Vector:
    """What to store for a lower bound. DOWN outweighs the rounding here, and that in `read_entries`."""
    return (lower + table.travel[group]) * DOWN


@helper
def read_entries(table: Table, row: int, first: int) -> Vector:
    """The lower bounds for a vector of groups."""
    return load(table.values, (row, first), LANES) - load(table.travel, first, LANES)


@helper
def fetch_entries(table: Table, row: int) -> None:
    for group in range(0, minimum(len(table.travel), 128), 16):
        prefetch(table.values, (row, group))
