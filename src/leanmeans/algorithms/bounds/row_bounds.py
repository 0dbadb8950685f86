"""Hamerly's two bounds on each row, which `hamerly`, `elkan` and `yinyang` all test first.

For a row with label a, at every moment:

    upper[row] + rise[a] >= its length to centre a
    lower[row] - fall[a] <= its length to any other centre

`rise[a]` is how far centre a has travelled in all, and `fall[a]` adds up the longest step that another centre took
in each iteration. So Hamerly's Update-Bounds changes k numbers, and a row whose bounds hold is never written.

All are float32. UP and DOWN outweigh the rounding in storing a bound, and in reading it back.
"""

from typing import Any, NamedTuple

import numpy as np

from leanmeans.algorithms.assigner import ShardAssigner
from leanmeans.algorithms.effort import RENEWING_BOUNDS, TESTING_BOUNDS, score_cost
from leanmeans.algorithms.ledger import Ledger, Log, relabel_tile
from leanmeans.core.arrays import Array
from leanmeans.core.interfaces import Work
from leanmeans.rows.interface import DOWN, SAFE_COST, UP, Scratch
from leanmeans.rows.kernels.nearest import first_lanes, list_all
from leanmeans.runtime.jit import bind, helper, kernel
from leanmeans.runtime.queue import Block
from leanmeans.runtime.target import TILE
from leanmeans.runtime.threads import Job, PerThread, Task
from leanmeans.runtime.vector import append_set_bits, bits, load, maximum, minimum, put, take

# Bounds are stored relative to `rise` and `fall`. Past this many typical lengths that costs digits, so they restart.
_MOST_TRAVEL = 512


class Bounds(NamedTuple):
    upper: Array  # (n,)
    lower: Array
    rise: Array  # (k,)
    fall: Array
    wear: Array  # rise + fall, rounded up


@helper
def set_bounds(bounds: Bounds, row: int, label: int, upper: np.float32, lower: np.float32) -> None:
    bounds.upper[row] = upper * UP - bounds.rise[label] * DOWN
    bounds.lower[row] = (lower + bounds.fall[label]) * DOWN


@helper
def set_tile_bounds(bounds: Bounds, picks: Array, at: int, scratch: Scratch) -> None:
    """Store the bounds of a tile of rows, as `set_bounds` does, from the labels and bounds in `scratch`."""
    rise, fall = take(bounds.rise, scratch.label, 0, TILE), take(bounds.fall, scratch.label, 0, TILE)
    put(bounds.upper, picks, at, load(scratch.upper, 0, TILE) * UP - rise * DOWN)
    put(bounds.lower, picks, at, (load(scratch.lower, 0, TILE) + fall) * DOWN)


@helper
def commit_tile(log: Log, slot: int, bounds: Bounds, picks: Array, at: int, count: int, scratch: Scratch) -> int:
    """Record what a search found for the tile of `picks[:count]` that starts at `at`."""
    set_tile_bounds(bounds, picks, at, scratch)
    return relabel_tile(log, slot, picks, at, count, load(scratch.label, 0, TILE))


@helper
def list_doubtful(block: Block, labels: Array, bounds: Bounds, has_bounds: bool, picks: Array) -> int:
    """List the rows that fail the first bound test, upper < lower."""
    if not has_bounds:
        return list_all(picks, block.start, block.stop)
    count = 0
    for row in range(block.start, block.stop, TILE):
        slack = load(bounds.lower, row, TILE) - load(bounds.upper, row, TILE)
        safe = bits(take(bounds.wear, labels, row, TILE) < slack)
        count = append_set_bits(picks, count, ~safe & first_lanes(block.stop - row), row, TILE)
    return count


@kernel
def _travel(bounds: Bounds, steps: Array) -> float:
    """Hamerly's Update-Bounds: add the centres' steps to `rise` and `fall`. Return the greatest `wear`."""
    longest = second_longest = most_wear = 0.0
    for centre in range(len(steps)):
        second_longest = maximum(minimum(steps[centre], longest), second_longest)
        longest = maximum(steps[centre], longest)
    for centre in range(len(steps)):
        if steps[centre]:
            bounds.rise[centre] = (bounds.rise[centre] + steps[centre]) * UP
        bounds.fall[centre] = (bounds.fall[centre] + (second_longest if steps[centre] == longest else longest)) * UP
        bounds.wear[centre] = (bounds.rise[centre] + bounds.fall[centre]) * UP
        most_wear = maximum(most_wear, bounds.wear[centre])
    return most_wear


class BoundedAssigner(ShardAssigner):
    """Keeps the bounds true as centres move. A subclass searches the rows whose bounds fail."""

    task: Task[tuple[int, int, int]]

    def __init__(self, ledger: Ledger, job: Job) -> None:
        super().__init__(ledger)
        rows, k = self.shard.rows, self.k
        self.job, self.log = job, ledger.open_log(job.n_blocks)
        self.scratch = PerThread(lambda: rows.scratch(k))
        self.bounds = Bounds(*np.zeros((2, job.size + TILE), np.float32), *np.zeros((3, k), np.float32))
        self.has_bounds = False  # until then, every row needs a full search
        self.last_work = Work(0, 0, 0)
        self._travel, self._travel_limit = bind(_travel, self.bounds, self.stage.steps), 0.0

    def make_task(self, search: Any, *state: Any) -> Task[tuple[int, int, int]]:
        common = self.shard.rows, self.centres, self.log, self.bounds
        return Task(self.shard.team, search, self.job, *common, *state, self.scratch)

    def search(self, cost: float | None) -> Work:
        """Log every row's move, and leave all bounds true."""
        return Work.add(self.task.run(self.has_bounds, cost=cost))

    def update_ledger(self) -> Work:
        if self.has_bounds:
            self.travel()
        n, last = self.job.size, self.last_work
        cost: float = TESTING_BOUNDS * n + RENEWING_BOUNDS * (n - last.n_skipped)
        cost += last.n_distances * score_cost(self.shard.rows)
        self.last_work = work = self.search(cost if self.has_bounds else None)
        if not self.has_bounds:
            sample = np.sort(self.bounds.lower[: n : 1 + n // 32])
            self._travel_limit = min(_MOST_TRAVEL * float(sample[-1 - len(sample) // 8]), SAFE_COST)
            self.has_bounds = True
        self.ledger.post(work.n_changed)
        return work

    def travel(self) -> None:
        """Loosen all bounds by the steps that the centres took."""
        if not self._travel() < self._travel_limit:
            self.bounds.rise[:] = self.bounds.fall[:] = 0
            self.has_bounds = False
