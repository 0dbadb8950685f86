"""Hamerly's algorithm with a part taken out. The work of taking it out is not timed."""

import time

import numpy as np

from leanmeans.algorithms.bounds.hamerly import Hamerly
from leanmeans.algorithms.ledger import Ledger
from leanmeans.backends.local.dataset import LocalDataset
from leanmeans.core.interfaces import Work
from leanmeans.core.loop import Stopping, converge
from leanmeans.runtime.threads import Team


class Shipped(Hamerly):
    untimed = 0.0


class AsPublished(Shipped):
    """The second bound test never rests."""

    def search(self, cost: float | None) -> Work:
        self.resting = 0
        if self.has_bounds:
            began = time.perf_counter()
            self.maim()
            self.untimed += time.perf_counter() - began
        return super().search(cost)

    def maim(self) -> None:
        pass


class NoS(AsPublished):
    def find_gaps(self) -> None:
        pass


class NoLower(AsPublished):
    def maim(self) -> None:
        self.find_gaps()
        labels, bounds = self.ledger.labels, self.bounds
        bounds.lower[:] = 0.9999 * (self.gaps[labels] + bounds.fall[labels]) - (bounds.upper + bounds.rise[labels])


class NoUpper(AsPublished):
    def maim(self) -> None:
        self.bounds.upper[:] = np.inf


class NoDelta(AsPublished):
    def update_ledger(self) -> Work:
        work = super().update_ledger()
        began, log, n = time.perf_counter(), self.log, self.job.size
        log.moves[:] = np.column_stack([np.arange(n), np.full(n, self.k), log.labels[:n]])
        log.spans[:, 1] = np.minimum(log.spans[:, 0] + self.job.block, n)
        self.untimed += time.perf_counter() - began
        self.ledger.sums[:] = 0
        self.ledger.post(n)
        return work


LESIONS = {
    "As published": AsPublished,
    "Shipped": Shipped,
    "No-S": NoS,
    "No-Lower": NoLower,
    "No-Upper": NoUpper,
    "No-Delta": NoDelta,
}


def run_lesion(lesion: type[Shipped], X: np.ndarray, start: np.ndarray) -> float:
    rows = LocalDataset(X, None, Team(1))
    assigner = lesion(Ledger(rows.shard, len(start)))
    began = time.perf_counter()
    converge(rows, assigner, start, Stopping(100, 0.0, 0))
    return time.perf_counter() - began - assigner.untimed
