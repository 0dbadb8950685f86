"""A table of lower bounds, with a column for each group of centres. `elkan` and `yinyang` share it.

    values[row, g] - travel[g] <= the row's length to each centre of group g, its own centre aside

`travel[g]` adds up the longest step in the group, so moving the centres writes nothing to the table.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.bounds import BoundedAssigner, Bounds, get_bounds, raise_by_gap, set_bounds
from leanmeans.algorithms.ledger import Ledger
from leanmeans.kernels.arrays import Array, aligned, round_up
from leanmeans.kernels.host import LANES, TILE, available_memory
from leanmeans.kernels.jit import helper
from leanmeans.kernels.nearest import pad_list
from leanmeans.kernels.rows import DOWN, INFINITY, UP, Reading, Rows, Scratch, lower_from_score
from leanmeans.kernels.vector import full, least, load, minimum, prefetch, store, transpose


class Table(NamedTuple):
    values: Array  # float32 (n, groups), padded to whole vectors
    travel: Array  # float32; NaN in the padding, which no comparison or minimum then notices
    edges: Array  # group g holds the centres at positions edges[g] to edges[g + 1]


def table_bytes(n: int, n_groups: int) -> int:
    return 4 * n * round_up(n_groups, LANES)


def table_budget() -> int:
    return available_memory() // 4


class TableAssigner(BoundedAssigner):
    def __init__(self, ledger: Ledger, edges: Array) -> None:
        super().__init__(ledger)
        n, n_groups = self.job.size, len(edges) - 1
        needed = table_bytes(n, n_groups)
        if needed > 2**26 and needed > (available := available_memory()):
            raise MemoryError(
                f"algorithm={self.name!r} needs {needed / 1e9:,.1f} GB for {n_groups:,} bounds on each of {n:,} rows, "
                f"and {available / 1e9:,.1f} GB is available. 'auto', 'hamerly' and 'yinyang' (with its default "
                "n_groups) give the same result in less memory."
            )
        travel = np.full(round_up(n_groups, LANES), np.nan, np.float32)
        travel[:n_groups] = 0
        self.table = Table(aligned((n, len(travel))), travel, edges)

    def travel(self, steps: Array) -> None:
        super().travel(steps)
        if self.bounds.valid:
            longest = np.maximum.reduceat(steps[self.order], self.table.edges[:-1])
            self.table.travel[: len(longest)] = (self.table.travel[: len(longest)] + longest) * UP

    def forget(self) -> None:
        super().forget()
        self.table.travel[:] *= 0


@helper
def set_entry(table: Table, row: int, group: int, lower: float) -> None:
    # DOWN pays for rounding here, and for that in taking the travel off again.
    table.values[row, group] = (lower + table.travel[group]) * DOWN


@helper
def least_entry(table: Table, row: int) -> np.float32:
    lowest = full(INFINITY, LANES)
    for group in range(0, len(table.travel), LANES):
        lowest = minimum(load(table.values, (row, group), LANES) - load(table.travel, group, LANES), lowest)
    return least(lowest)


@helper
def consult_table(table: Table, labels: Array, bounds: Bounds, picks: Array, count: int) -> int:
    """Renew the listed rows' single lower bound from the table, and keep in the list those that still fail.

    This reads no data.
    """
    pad_list(picks, count)
    kept = 0
    for i in range(count):
        for group in range(0, minimum(len(table.travel), 128), 16):
            prefetch(table.values, (picks[i + 4], group))
        row = picks[i]
        label = labels[row]
        upper = get_bounds(bounds, row, label)[0]
        lower = raise_by_gap(bounds, label, upper, least_entry(table, row))
        set_bounds(bounds, row, label, upper, lower)
        picks[kept] = row
        kept += not upper < lower
    return kept


@helper
def fill_entries(rows: Rows, table: Table, picks: Array, at: int, reading: Reading, scratch: Scratch) -> None:
    """Write the table's rows for a tile, from each group's least score in `scratch.scores`."""
    for first in range(0, len(table.travel), LANES):
        for group in range(first, first + LANES):
            lower = lower_from_score(rows, load(scratch.scores, (group, 0), TILE), reading)
            store(scratch.scores, (group, 0), (lower + table.travel[group]) * DOWN)
        for lanes in range(0, TILE, LANES):
            transpose(scratch.scores, (first, lanes), scratch.square, (0, 0), LANES)
            for lane in range(LANES):
                store(table.values, (picks[at + lanes + lane], first), load(scratch.square, (lane, 0), LANES))
