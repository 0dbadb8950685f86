"""Hamerly, "Making k-means even faster" (2010): one upper and one lower bound for each row.

`bounds.py` states the bounds and keeps them true. We depart from the paper in three ways. Each step runs over a
block of rows before the next begins, so that the rows that fail both tests go through the vector kernel together.
The test against s is folded into the lower bound, where it lasts. And no test passes on a tie.
"""

from leanmeans.algorithms.assigner import Work
from leanmeans.algorithms.bounds import (
    BoundedAssigner,
    Bounds,
    commit_tile,
    get_bounds,
    list_doubtful,
    raise_by_gap,
    set_bounds,
)
from leanmeans.algorithms.ledger import Log, close_span
from leanmeans.kernels.arrays import Array
from leanmeans.kernels.host import TILE
from leanmeans.kernels.jit import helper, kernel
from leanmeans.kernels.nearest import find_nearest, pad_list
from leanmeans.kernels.queue import Queue, blocks
from leanmeans.kernels.rows import Centres, Rows, Scratch, cost, fetch_ahead, upper_from_cost


class Hamerly(BoundedAssigner):
    name = "hamerly"

    def search(self) -> Work:
        return self.run(_assign)


@kernel
def _assign(
    queue: Queue, rows: Rows, centres: Centres, log: Log, bounds: Bounds, scratch: Scratch
) -> tuple[int, int, int]:
    n_changed = n_distances = n_skipped = 0
    picks = scratch.picks
    for block in blocks(queue):
        count = list_doubtful(block, log.labels, bounds, picks)  # the first bound test
        if bounds.valid:
            n_distances += count
            count = tighten(rows, centres, log.labels, bounds, picks, count)  # and the second
        pad_list(picks, count)
        slot = block.start
        for at in range(0, count, TILE):
            find_nearest(rows, picks, at, centres, scratch)  # Point-All-Ctrs
            slot = commit_tile(log, slot, bounds, picks, at, count, scratch)
        n_changed += close_span(log, block.number, block.start, slot)
        n_distances += count * len(centres.ids)
        n_skipped += block.stop - block.start - count
    return n_changed, n_distances, n_skipped


@helper
def tighten(rows: Rows, centres: Centres, labels: Array, bounds: Bounds, picks: Array, count: int) -> int:
    """Tighten the upper bounds of the listed rows, and keep in the list those whose bounds still fail."""
    pad_list(picks, count)
    kept = 0
    for i in range(count):
        fetch_ahead(rows, picks[i + 8])
        row = picks[i]
        label = labels[row]
        upper = upper_from_cost(rows, cost(rows, row, centres, label))
        lower = raise_by_gap(bounds, label, upper, get_bounds(bounds, row, label)[1])
        set_bounds(bounds, row, label, upper, lower)
        picks[kept] = row
        kept += not upper < lower
    return kept
