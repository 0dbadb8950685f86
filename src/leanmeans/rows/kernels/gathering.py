"""Copies listed rows with threads and prefetching. NumPy's `take` would wait on memory for each row in turn."""

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.runtime.jit import kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import LANES
from leanmeans.runtime.threads import WORTH_A_THREAD, Job, Team
from leanmeans.runtime.vector import load, minimum, prefetch, store

_BYTES_AHEAD = 4096


def gather(values: Array, indices: Array, out: Array, team: Team) -> None:
    row_bytes = values.shape[1] * values.itemsize
    if not values.flags.c_contiguous:  # `take` would first copy them all
        out[:] = values[indices]
    elif row_bytes % 4 or row_bytes < 4 * LANES or out.nbytes < 8 * WORTH_A_THREAD:
        np.take(values, indices, axis=0, out=out, mode="clip")
    else:
        job, ahead = Job(len(indices), 256, row_bytes / 2), 1 + _BYTES_AHEAD // row_bytes
        team.run(_gather, job, values.view(np.int32), indices, out.view(np.int32), ahead)


@kernel
def _gather(queue: Queue, words: Array, indices: Array, out: Array, ahead: int) -> None:
    for block in blocks(queue):
        for i in range(block.start, block.stop):
            row, later = indices[i], indices[minimum(i + ahead, len(indices) - 1)]
            for j in range(0, words.shape[1], LANES):
                at = minimum(j, words.shape[1] - LANES)
                prefetch(words, (later, at))
                store(out, (i, at), load(words, (row, at), LANES))
