"""Keeps centres ready for the kernels as they move."""

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.rows.interface import UP, Centres, Rows, stage_centre, step_length
from leanmeans.runtime.jit import kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.threads import Job, Task, Team


class CentreStage:
    """Holds the centres and their last steps. Both change in place, so kernels can stay bound to them."""

    def __init__(self, rows: Rows, k: int, team: Team) -> None:
        self.centres = rows.blank_centres(k)
        self.steps = np.zeros(k)  # at least the length that each centre last moved; NaN at first
        self._incoming = np.empty(self.centres.exact.shape)
        job = Job(k, 12, 6 * rows.shape[1] + 20)  # whole panels, so that threads write far apart
        self._task = Task(team, _move, job, rows, self.centres, self._incoming, self.steps)

    def move(self, centres: Array) -> None:
        self._incoming[:] = centres
        self._task.run()

    def reorder(self, ids: Array) -> None:
        """Put the centres in other positions, from the next move on."""
        self.centres.ids[:] = ids
        self.centres.exact[:] = np.nan


def staged_centres(rows: Rows, centres: Array, team: Team) -> Centres:
    stage = CentreStage(rows, len(centres), team)
    stage.move(centres)
    return stage.centres


@kernel
def _move(queue: Queue, rows: Rows, centres: Centres, incoming: Array, steps: Array) -> None:
    for block in blocks(queue):
        for position in range(block.start, block.stop):
            centre = centres.ids[position]
            old, new = centres.exact[centre], incoming[centre]
            step, moved = step_length(rows, old, new), False
            for j in range(len(old)):
                moved |= old[j] != new[j]
                old[j] = new[j]
            steps[centre] = step * UP + 2.0**-100 if moved else 0.0  # the floor is for underflow
            if moved:
                stage_centre(rows, centres, position)
