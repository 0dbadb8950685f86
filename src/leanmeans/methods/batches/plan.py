"""The schedule of a mini-batch fit: how many batches there are, of which rows, and how fast they are forgotten.

The plan has three parts. At first each cluster remembers few rows, so the centres are shaken out of poor optima,
and those least needed are moved. The memory then lengthens. At the close, each centre becomes the mean of its rows.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, is_sparse
from leanmeans.core.interfaces import InProcessDataset
from leanmeans.methods.batches.memory import Memory
from leanmeans.methods.batches.options import BatchOptions

_ROWS_A_CENTRE = 8  # in a batch
_LEAST_BATCH = 2048
_STEP_OVERHEAD = 24  # a step costs as much as assigning this many full rows
_PASSES, _MOST_ROWS_A_CENTRE, _LEAST_ROWS = 8, 1000, 60_000  # these set how many rows a plan reads in all
_LEAST_STEPS = 10
_FIRST_MEMORY = 12  # rows that each cluster remembers at first
_ORDINARY_SIZE = 0.7  # a cluster is of ordinary size above this share of the mean size
_LENGTHENING = 4  # the factor by which the memory has lengthened at the end
_SLOWER_FADING = 2.5  # weights and errors, which price the moves, are remembered this many times as long
_MOVING_SHARE, _MOVING_ROUNDS = 0.6, 10  # centres move in this first share of the steps, about this many times
_CLOSING_SHARE = 0.3  # the closing is one pass, but at most this share of the steps


class Plan(NamedTuple):
    batch_size: int
    n_steps: int
    n_closing: int
    loosening: float = 0.75  # the share of its mass that a cluster of ordinary size forgoes at first

    @staticmethod
    def of(values: Any, k: int, options: BatchOptions, effort: float = 1) -> "Plan":
        (n, d), size = values.shape, options.batch_size
        if size == "auto":
            width = max(1.0, values.nnz / n) if is_sparse(values) else d
            size = max(_ROWS_A_CENTRE * k, _LEAST_BATCH, int(_STEP_OVERHEAD * d / width))
            if not is_sparse(values):
                size = min(size, max(n // 4, _LEAST_BATCH))
        size = min(size, n)
        n_rows = effort * min(_PASSES * n, max(_MOST_ROWS_A_CENTRE * k, _LEAST_ROWS))
        n_steps = min(max(int(n_rows / size), _LEAST_STEPS), max(1, options.max_iter * n // size))
        return Plan(size, n_steps, max(1, min(round(n / size), int(_CLOSING_SHARE * n_steps))))

    def forget(self, memory: Memory, step: int, k: int) -> None:
        """Fade the memory, and limit each centre's mass to a few rows, times the root of its cluster's relative size.

        The limit rises along a cosine. It starts lower still for clusters of ordinary size, or a tight group of rows
        would hold on to a poor centre. A small cluster keeps more, since a batch has too few of its rows to place it.
        """
        if step < self.n_steps:
            height = (1 + math.cos(math.pi * step / self.n_steps)) / 2
            n_rows, n_fresh = _FIRST_MEMORY / (height + (1 - height) / _LENGTHENING), self.batch_size / k
            memory.fade(max(0.0, 1 - n_fresh / (_SLOWER_FADING * n_rows)))
            sizes = memory.weights / (memory.weights.mean() or 1)
            limits = max(0.0, n_rows - n_fresh) * np.sqrt(sizes)
            limits[sizes > _ORDINARY_SIZE] *= 1 - self.loosening * height
            np.minimum(memory.masses, limits, out=memory.masses)

    def moves_at(self, step: int, k: int) -> bool:
        n_moving = int(_MOVING_SHARE * self.n_steps)
        spacing = max(1, n_moving // _MOVING_ROUNDS, _FIRST_MEMORY * k // self.batch_size)
        return step < n_moving and step % spacing == spacing - 1


def batches_of(data: InProcessDataset, size: int, plan: Plan, random: np.random.RandomState) -> Iterator[Array]:
    """Yield batches of row numbers from shuffled passes, with each row about as often as its weight asks.

    The plan's closing batches start a pass of their own.
    """
    n, draws = data.summary.n, np.random.default_rng(random.randint(2**31))
    running = np.cumsum(data.weights)

    def a_pass(count: int) -> Array:
        if not len(running):
            return draws.choice(n, count, replace=False)
        places = (draws.permutation(count) + draws.random()) / count * running[-1]
        return np.searchsorted(running, places.clip(max=np.nextafter(running[-1], 0)), "right")

    for n_batches in itertools.chain([plan.n_steps - plan.n_closing, plan.n_closing], itertools.repeat(plan.n_steps)):
        waiting = np.empty(0, np.int64)
        for n_left in range(n_batches, 0, -1):
            if len(waiting) < size:
                waiting = np.concatenate([waiting, a_pass(min(n, n_left * size))])
            yield np.sort(waiting[:size])
            waiting = waiting[size:]
