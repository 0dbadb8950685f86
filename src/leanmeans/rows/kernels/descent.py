"""Follows a binary tree of centres down to each row's leaf."""

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.rows.interface import Centres, Rows
from leanmeans.rows.kernels.nearest import settle
from leanmeans.runtime.jit import kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.threads import Job, Team


def find_leaves(rows: Rows, centres: Centres, children: Array, team: Team) -> tuple[Array, bool]:
    """Return each row's leaf, and whether every row had finite costs."""
    leaves = np.empty(rows.shape[0], np.int64)
    job = Job(len(leaves), 256, 2 * (rows.width + 20) * np.log2(len(children) + 1))
    return leaves, not any(team.run(_descend, job, rows, centres, children.astype(np.uint32), leaves))


@kernel
def _descend(queue: Queue, rows: Rows, centres: Centres, children: Array, leaves: Array) -> bool:
    """Return whether any row had no finite cost."""
    is_lost = False
    for block in blocks(queue):
        for row in range(block.start, block.stop):
            node = 0
            while children[node, 0]:
                node, least_cost, _ = settle(rows, row, centres, children[node], 2)
                if not least_cost < np.inf:
                    is_lost = True
                    break
            leaves[row] = node
    return is_lost
