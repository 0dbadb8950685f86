"""The base class of the algorithms, which implements the `Assigner` interface on one shard of rows."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from leanmeans.algorithms.ledger import Ledger
from leanmeans.core.arrays import Array
from leanmeans.core.interfaces import FarRows, Tally, Work
from leanmeans.rows.kernels.costs import farthest_rows, total_cost
from leanmeans.rows.kernels.stage import CentreStage


class ShardAssigner(ABC):
    """An algorithm at work on one shard. All it keeps beside the ledger is a cache, so another may take over."""

    name: ClassVar[str]

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.shard, self.k = ledger, ledger.shard, ledger.k
        self.stage = CentreStage(self.shard.rows, self.k, self.shard.team)
        self.centres = self.stage.centres

    @abstractmethod
    def update_ledger(self) -> Work:
        """Bring the ledger's labels and sums up to date with `self.centres`."""

    def assign(self, centres: Array) -> Tally:
        self.stage.move(centres)
        work = self.update_ledger()
        return Tally(self.ledger.sums, work, self.name)

    def release(self) -> Ledger:
        """Return the ledger, with its labels up to date."""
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
