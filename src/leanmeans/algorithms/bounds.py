"""Hamerly's two bounds on each row, which `hamerly`, `elkan` and `yinyang` all test first.

For a row with label a, at every moment:

    upper[row] + rise[a] >= its length to centre a
    lower[row] - fall[a] <= its length to any other centre

`rise[a]` is how far centre a has travelled in all, and `fall[a]` adds up the longest step that another centre took
in each iteration. So Hamerly's Update-Bounds changes k numbers, and a row whose bounds hold is never written.
"""

from abc import abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from leanmeans.algorithms.assigner import ShardAssigner, Work, search_cost
from leanmeans.algorithms.ledger import Ledger, Log, Shard, relabel
from leanmeans.algorithms.lloyd import search_job
from leanmeans.kernels.arrays import UNWEIGHTED, Array
from leanmeans.kernels.dense import DenseRows
from leanmeans.kernels.host import TILE
from leanmeans.kernels.jit import helper
from leanmeans.kernels.nearest import first_lanes, list_all
from leanmeans.kernels.queue import Block
from leanmeans.kernels.rows import DOWN, TRUSTED, UP, Centres, Scratch
from leanmeans.kernels.threads import PerThread
from leanmeans.kernels.vector import append_set_bits, bits, load, maximum, minimum, take

# Bounds are stored in float32 on top of the travel. Past this many typical lengths, travel drowns their digits.
_MOST_TRAVEL = 512


class Bounds(NamedTuple):
    upper: Array  # float32 (n,)
    lower: Array
    rise: Array  # float64 (k,)
    fall: Array
    wear: Array  # float32 (k,): rise + fall, rounded up
    gap: Array  # float32 (k,): at most the length to the nearest other centre; twice Hamerly's s
    valid: bool  # if not, every row needs a full search


@helper
def set_bounds(bounds: Bounds, row: int, label: int, upper: float, lower: float) -> None:
    bounds.upper[row] = upper * UP - bounds.rise[label] * DOWN
    bounds.lower[row] = (lower + bounds.fall[label]) * DOWN


@helper
def get_bounds(bounds: Bounds, row: int, label: int) -> tuple[float, float]:
    return bounds.upper[row] + bounds.rise[label], bounds.lower[row] - bounds.fall[label]


@helper
def raise_by_gap(bounds: Bounds, label: int, upper: float, lower: float) -> float:
    """The nearest-other-centre test, as a lower bound: no other centre is nearer than the gap less `upper`."""
    return maximum(bounds.gap[label] - upper, lower)


@helper
def list_doubtful(block: Block, labels: Array, bounds: Bounds, picks: Array) -> int:
    """List the rows that fail the first bound test, upper < lower."""
    if not bounds.valid:
        return list_all(picks, block.start, block.stop)
    count = 0
    for row in range(block.start, block.stop, TILE):
        slack = load(bounds.lower, row, TILE) - load(bounds.upper, row, TILE)
        safe = bits(take(bounds.wear, labels, row, TILE) < slack)
        count = append_set_bits(picks, count, ~safe & first_lanes(block.stop - row), row, TILE)
    return count


@helper
def commit_tile(log: Log, slot: int, bounds: Bounds, picks: Array, at: int, count: int, scratch: Scratch) -> int:
    """Record what `find_nearest` found for the tile of `picks[:count]` that starts at `at`."""
    for lane in range(minimum(count - at, TILE)):
        row, label = picks[at + lane], scratch.label[lane]
        slot = relabel(log, slot, row, label)
        set_bounds(bounds, row, label, scratch.upper[lane], scratch.lower[lane])
    return slot


class BoundedAssigner(ShardAssigner):
    """Keeps the bounds true as centres move. A subclass searches the rows whose bounds fail."""

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        rows, k = self.shard.rows, self.k
        self.rows, self.job = rows, search_job(rows, k)
        self.log = ledger.new_log(self.job.n_blocks)
        self.scratch: PerThread[Any] = PerThread(lambda: rows.scratch(k))
        upper, lower = np.zeros((2, rows.shape[0] + TILE), np.float32)
        self.bounds = Bounds(upper, lower, *np.zeros((2, k)), *np.zeros((2, k), np.float32), valid=False)
        self.order = np.arange(k, dtype=np.uint32)
        self._travel_limit = 0.0
        self._last_work = Work(0, 0, 0)
        self._among_centres: Self | None = None

    @abstractmethod
    def search(self) -> Work:
        """Log every row's move to `self.centres`, and leave all bounds true."""

    def update_ledger(self, centres: Array) -> Work:
        if self.bounds.valid:
            self.travel(self.rows.lengths(centres - self.centres.exact))
        self.centres = self.rows.stage(centres, self.order)
        if self.bounds.valid:
            self.set_gaps(self._search_centres() if self._gaps_are_cheap() else None)
            expected = 2 * self.job.size + self._last_work.n_distances * (self.rows.width + 5) / 4
            self.job = self.job._replace(expected_cost=expected)
        self._last_work = work = self.search()
        if not self.bounds.valid:
            self._start_trusting_bounds()
        self.ledger.apply(self.log, work.n_changed)
        return work

    def travel(self, steps: Array) -> None:
        """Loosen all bounds by the steps that the centres took."""
        rise, fall = self.bounds.rise, self.bounds.fall
        farthest = steps.argmax()
        longest_other = np.full(self.k, steps[farthest])
        longest_other[farthest] = np.partition(steps, -2)[-2] if self.k > 1 else 0
        rise += steps
        fall += longest_other
        if rise[farthest] + fall[farthest - 1] < self._travel_limit:
            # The relative 2**-50 pays for rounding in the sums, the UP for that in the test.
            rise *= 1 + 2.0**-50
            fall *= 1 + 2.0**-50
            self.bounds.wear[:] = (rise + fall) * UP
        else:
            self.forget()

    def forget(self) -> None:
        self.bounds.rise[:] = self.bounds.fall[:] = 0
        self.bounds = self.bounds._replace(valid=False)
        self.job = self.job._replace(expected_cost=None)

    def set_gaps(self, among_centres: Self | None) -> None:
        self.bounds.gap[:] = 0 if among_centres is None else among_centres.bounds.lower[: self.k]

    def _start_trusting_bounds(self) -> None:
        n = self.job.size
        sample = np.sort(self.bounds.lower[: n : 1 + n // 32])
        self._travel_limit = min(_MOST_TRAVEL * float(sample[-1 - len(sample) // 8]), TRUSTED)
        self.bounds = self.bounds._replace(valid=True)

    def _gaps_are_cheap(self) -> bool:
        """Hamerly's lesion study found that the k * k gaps cost more than they save where distances are dear."""
        small = self.k * search_cost(self.rows, self.k) < 1e5 + self.job.size
        return isinstance(self.rows, DenseRows) and (small or 16 * self.k**2 < self._last_work.n_distances)

    def _search_centres(self) -> Self:
        """Search with the centres as rows. Each finds itself, so its lower bounds are gaps to the others."""
        rows = self.rows.holding(self.centres.exact)
        if self._among_centres is None:
            self._among_centres = self.twin(Ledger(Shard(rows, UNWEIGHTED, np.empty((0, 0)), self.shard.team), self.k))
        twin = self._among_centres
        twin.rows, twin.centres, twin.scratch = rows, self.centres, self.scratch
        twin.search()
        return twin

    def twin(self, ledger: Ledger) -> Self:
        return type(self)(ledger)

    def run(self, kernel: Any, *state: Any) -> Work:
        """Run a subclass's kernel over all blocks."""
        common: tuple[Any, Centres, Log, Bounds] = self.rows, self.centres, self.log, self.bounds
        return Work.add(self.shard.team.run(kernel, self.job, *common, *state, self.scratch))
