"""The one interface between the loop and the algorithms."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from leanmeans.algorithms.ledger import Ledger
from leanmeans.kernels.arrays import Array
from leanmeans.kernels.costs import farthest_rows, total_cost
from leanmeans.kernels.rows import Rows
from leanmeans.kernels.stage import Stage


class Work(NamedTuple):
    n_changed: int  # rows that changed cluster
    n_distances: int  # row-centre distances and node-candidate tests
    n_skipped: int  # rows settled with no search over centres

    @staticmethod
    def add(parts: "list[tuple[int, int, int]] | list[Work]") -> "Work":
        return Work(*(parts[0] if len(parts) == 1 else map(sum, zip(*parts, strict=True))))


class Tally(NamedTuple):
    """The outcome of one assignment. Tallies of different shards add."""

    sums: Array  # exact, (k, slices, columns); valid until the next assignment
    work: Work
    algorithm: str


class FarRows(NamedTuple):
    """Rows in falling order of cost."""

    rows: Array
    costs: Array
    values: Array
    weights: Array
    labels: Array


class Assigner(Protocol):
    """Assigns some rows to centres. The other methods speak of the last centres it was given."""

    def assign(self, centres: Array) -> Tally: ...

    def labels(self) -> Array: ...

    def inertia(self) -> float: ...

    def farthest(self, count: int) -> FarRows:
        """The rows of positive weight that cost most, the lowest row first on a tie."""


def search_cost(rows: Rows, k: int) -> float:
    """Rough cycles to score one row at k centres."""
    return k * (rows.width + 5) / 8 + 2 * rows.width + 16


class ShardAssigner(ABC):
    """An algorithm at work on one shard. All it keeps beside the ledger is a cache, so another may take over."""

    name: ClassVar[str]

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.shard, self.k = ledger, ledger.shard, ledger.k
        self.stage = Stage(self.shard.rows, self.k, self.shard.team)
        self.centres = self.stage.centres

    @abstractmethod
    def update_ledger(self) -> Work:
        """Bring the ledger up to date with the centres on the stage."""

    def assign(self, centres: Array) -> Tally:
        self.stage.move(centres)
        work = self.update_ledger()
        return Tally(self.ledger.sums, work, self.name)

    def release(self) -> Ledger:
        """The ledger, with its labels up to date."""
        return self.ledger

    def labels(self) -> Array:
        return self.release().labels[: self.shard.rows.shape[0]].view(np.int32)

    def inertia(self) -> float:
        shard = self.shard
        return total_cost(shard.rows, shard.weights, self.centres, self.release().labels, shard.team)

    def farthest(self, count: int) -> FarRows:
        shard, labels = self.shard, self.release().labels
        far, costs = farthest_rows(shard.rows, shard.weights, self.centres, labels, shard.team, count)
        weights = shard.weights[far] if len(shard.weights) else np.ones(len(far))
        return FarRows(far, costs, shard.rows.take(far), weights, labels[far])
