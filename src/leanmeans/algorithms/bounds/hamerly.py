"""Hamerly, "Making k-means even faster" (2010): one upper and one lower bound for each row.

`row_bounds.py` states the bounds and keeps them true. We depart from the paper in four ways. Each step runs over a
block of rows before the next begins, so that the rows that fail both tests go through the vector kernel together.
The test against s is folded into the lower bound, where it lasts. The second test rests while it costs more than it
saves, as it does when k is small. And no test passes on a tie.
"""

import numpy as np

from leanmeans.algorithms.bounds.gaps import CentreSearch
from leanmeans.algorithms.bounds.row_bounds import BoundedAssigner, Bounds, commit_tile, list_doubtful, set_tile_bounds
from leanmeans.algorithms.effort import tightening_cost
from leanmeans.algorithms.ledger import Ledger, Log, close_span
from leanmeans.algorithms.lloyd import search_job
from leanmeans.core.arrays import Array
from leanmeans.core.interfaces import Work
from leanmeans.rows.interface import DOWN, UP, Centres, Rows, Scratch, cost, fetch_ahead, length
from leanmeans.rows.kernels.nearest import find_nearest, first_lanes, keep_lanes, pad_list
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import TILE
from leanmeans.runtime.vector import bits, load, maximum, store, take

_REST = 12  # iterations before a second test that did not pay is tried again


class Hamerly(BoundedAssigner):
    name = "hamerly"

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger, search_job(ledger.shard.rows, ledger.k))
        self.gaps = np.zeros(self.k, np.float32)  # at most the length to the nearest other centre: twice s
        self.task = self.make_task(_assign, self.gaps)
        self._centre_search, self.resting = CentreSearch(Hamerly), 0

    def find_gaps(self) -> None:
        among_centres = self._centre_search.run(self)
        self.gaps[:] = among_centres.bounds.lower[: self.k] if among_centres else 0

    def search(self, cost: float | None) -> Work:
        second_test = self.has_bounds and self.resting <= 0
        self.resting -= 1
        if second_test and self.k > 2:  # of two centres, the lower bound already knows the other
            self.find_gaps()
        work = Work.add(self.task.run(self.has_bounds, second_test, cost=cost))
        if second_test:
            n_searched = self.job.size - work.n_skipped
            n_tightened = work.n_distances - n_searched * self.k
            if (n_tightened - n_searched) * self.job.item_cost < n_tightened * tightening_cost(self.shard.rows):
                self.resting = _REST
        return work


@kernel
def _assign(
    queue: Queue,
    rows: Rows,
    centres: Centres,
    log: Log,
    bounds: Bounds,
    gaps: Array,
    scratch: Scratch,
    has_bounds: bool,
    second_test: bool,
) -> tuple[int, int, int]:
    n_changed = n_distances = n_skipped = 0
    picks = scratch.picks
    for block in blocks(queue):
        count = list_doubtful(block, log.labels, bounds, has_bounds, picks)  # the first bound test
        if second_test:
            n_distances += count
            count = _tighten(rows, centres, log.labels, bounds, gaps, count, scratch)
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
def _tighten(
    rows: Rows, centres: Centres, labels: Array, bounds: Bounds, gaps: Array, count: int, scratch: Scratch
) -> int:
    """Tighten the upper bounds of the listed rows, and keep in the list those that fail the second test."""
    picks, margin, kept = scratch.picks, rows.margin, 0
    pad_list(picks, count)
    for at in range(0, count, TILE):
        for lane in range(TILE):
            fetch_ahead(rows, picks[at + TILE + lane])
            row = picks[at + lane]
            scratch.label[lane] = labels[row]
            scratch.upper[lane] = cost(rows, row, centres, labels[row]) * margin.scale
        upper = length(rows, load(scratch.upper, 0, TILE) * (1 + margin.close) + margin.floor) * UP
        lower = take(bounds.lower, picks, at, TILE) - take(bounds.fall, scratch.label, 0, TILE)
        lower = maximum(take(gaps, scratch.label, 0, TILE) * DOWN - upper, lower)  # the nearest-other-centre test
        store(scratch.upper, 0, upper)
        store(scratch.lower, 0, lower)
        set_tile_bounds(bounds, picks, at, scratch)
        kept = keep_lanes(picks, kept, at, ~bits(upper < lower) & first_lanes(count - at), scratch)
    return kept
