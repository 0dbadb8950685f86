"""The assigner for clusters of limited size."""

import numpy as np

from leanmeans.algorithms.assigner import ShardAssigner
from leanmeans.algorithms.ledger import Ledger, Log, close_span, relabel
from leanmeans.algorithms.limited.edges import BYTES_AN_EDGE
from leanmeans.algorithms.limited.repair import repair
from leanmeans.algorithms.limited.transport import Transport
from leanmeans.core.arrays import Array
from leanmeans.core.interfaces import Work
from leanmeans.core.limits import Limits
from leanmeans.rows.interface import BLOCK
from leanmeans.rows.kernels.costs import total_cost
from leanmeans.rows.kinds.euclidean import EuclideanRows
from leanmeans.rows.shard import Shard
from leanmeans.runtime.jit import kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.threads import Job, Task


class Limited(ShardAssigner):
    """Assigns rows within limits on size. With `repairs`, it mends limits that making split rows whole has broken."""

    name = "transport"

    @staticmethod
    def check_room(shard: Shard, k: int) -> None:
        if shard.memory.at_most(needed := BYTES_AN_EDGE * k * k) < needed:
            raise MemoryError(
                f"Limits on size take {BYTES_AN_EDGE} bytes for each pair of clusters, which at n_clusters={k:,} is "
                f"{needed / 1e9:,.1f} GB: more than is available. Split the rows into a few parts, and then each part."
            )

    def __init__(self, ledger: Ledger, limits: Limits, repairs: bool) -> None:
        super().__init__(ledger)
        rows, team = self.shard.rows, self.shard.team
        assert isinstance(rows, EuclideanRows)
        self._limits, self._repairs = limits, repairs
        self._transport = Transport(rows, self.centres, limits, team)
        job = Job(rows.shape[0], BLOCK, 3)
        self._log_changes = Task(team, _log_changes, job, ledger.open_log(job.n_blocks), self._transport.labels)

    def update_ledger(self) -> Work:
        shard, transport = self.shard, self._transport
        n_before, is_optimal = transport.n_distances, transport.solve()
        if not is_optimal and self._repairs:
            repair(shard.rows, self.centres, self._limits, transport.prices[: self.k], transport.labels)
        # Labels that are not optimal could lead the loop in circles, so they must beat the last ones.
        is_better = is_optimal or self.ledger.is_blank or self._faults(transport.labels) < self._faults(self.labels())
        n_changed = sum(self._log_changes.run()) if is_better else 0
        if is_better:
            self.ledger.post(n_changed)
        return Work(n_changed, transport.n_distances - n_before, 0)

    def _faults(self, labels: Array) -> tuple[int, float]:
        shard, breach = self.shard, self._limits.breach(labels) if self._repairs else 0
        return breach, total_cost(shard.rows, shard.weights, self.centres, labels.view(np.uint32), shard.team)


@kernel
def _log_changes(queue: Queue, log: Log, labels: Array) -> int:
    n_changed = 0
    for block in blocks(queue):
        slot = block.start
        for row in range(block.start, block.stop):
            slot = relabel(log, slot, row, labels[row])
        n_changed += close_span(log, block.number, block.start, slot)
    return n_changed
