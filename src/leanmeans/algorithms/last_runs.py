"""Computes one layer of the dynamic program in `core/optimal.py`, which clusters a single column optimally.

For each prefix of the sorted values, which ends at a *stop*, it finds the best *start* of the last cluster.

That start never falls, so a stop half way between two that are done need only try the starts between theirs.
"""

import numpy as np

from leanmeans.core.arrays import Array, int64
from leanmeans.core.optimal import PADDING
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.threads import Job, Team
from leanmeans.runtime.vector import cast, count_from, full, least, load, maximum, minimum, where

_STRETCH = 2**12  # stops that a thread takes at once
_LANES = 4
_A_STOP = 60  # cycles for one stop


def next_layer(team: Team, sums: Array, errors: Array, floors: Array) -> tuple[Array, Array]:
    n = len(errors) - 1 - PADDING
    layer = np.zeros_like(errors), np.zeros_like(floors)
    whole = 1 << n.bit_length()
    for block, finest in (whole, _STRETCH), (_STRETCH, 1):  # the ends of the stretches first
        team.run(_fill, Job(n + 1, block, _A_STOP), sums, errors, floors, *layer, min(block, whole) // 2, finest)
    return layer


@kernel
def _fill(
    queue: Queue, sums: Array, errors: Array, floors: Array, lowest: Array, starts: Array, coarsest: int, finest: int
) -> None:
    n = len(errors) - 1 - PADDING
    for block in blocks(queue):
        stride = coarsest
        while stride >= finest:
            stop = block.start + stride
            while stop < block.stop:
                high = minimum(int64(starts[stop + stride]) if stop + stride <= n else n, stop - 1)
                low = minimum(int64(maximum(starts[stop - stride], floors[stop])), high)
                lowest[stop], starts[stop] = _best_start(sums, errors, low, high, stop)
                stop += 2 * stride
            stride >>= 1


@helper
def _best_start(sums: Array, errors: Array, low: int, high: int, stop: int) -> tuple[float, int]:
    best, places = full(np.inf, _LANES), full(np.float64(low), _LANES)
    for start in range(low, high + 1, _LANES):
        weight, total = sums[0, stop] - load(sums, (0, start), _LANES), sums[1, stop] - load(sums, (1, start), _LANES)
        error = where(weight > 0, sums[2, stop] - load(sums, (2, start), _LANES) - total * total / weight, 0)
        error += load(errors, start, _LANES)
        tried = cast(count_from(0, _LANES), np.float64) + start
        is_better = (error < best) & (tried < high + 1)
        best, places = where(is_better, error, best), where(is_better, tried, places)
    return least(best), int64(least(where(best == least(best), places, high)))
