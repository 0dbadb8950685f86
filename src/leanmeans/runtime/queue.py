"""How threads share out the blocks of a job: `for block in blocks(queue)`.

Each thread starts on its own stretch of the blocks, which keeps them in its cache from one iteration to the next,
and then helps the others. No result may depend on which thread takes which block.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.runtime.jit import helper
from leanmeans.runtime.registry import repeat
from leanmeans.runtime.vector import fetch_add, minimum

# The fields of a thread's cursor: the next block of its stretch, where the stretch ends, how many more blocks it may
# take before it returns to Python, how many stretches it has found empty, the items in a block, and those in the job.
NEXT, END, ALLOWANCE, HELPING, BLOCK, SIZE = range(6)


class Queue(NamedTuple):
    """The first argument of every threaded kernel: all the threads' cursors, and the number of this thread."""

    cursors: Array  # int64 (threads, 8): a cache line each
    thread: int


class Block(NamedTuple):
    number: int
    start: int
    stop: int


@functools.lru_cache(256)
def deal(size: int, block: int, n_threads: int, first_allowance: int) -> Array:
    """Return cursors that give each thread an equal stretch of the blocks.

    Only the first thread returns to Python early, after `first_allowance` blocks. The result is cached, so callers
    must copy it.
    """
    n_blocks = -(-size // block)
    edges = [n_blocks * t // n_threads for t in range(n_threads + 1)]
    allowances = [first_allowance] + [n_blocks + 1] * (n_threads - 1)
    return np.array([(*edges[t : t + 2], allowances[t], 0, block, size, 0, 0) for t in range(n_threads)], np.int64)


@helper
def _claim(queue: Queue) -> Block:
    """Take the next block of this thread's stretch, or else of another's. An empty block ends the loop."""
    cursors, me = queue.cursors, queue.thread
    mine = cursors[me]
    while mine[ALLOWANCE] > 0 and mine[HELPING] < len(cursors):
        owner = me + mine[HELPING]
        owner -= len(cursors) * (owner >= len(cursors))
        number = fetch_add(cursors, (owner, NEXT), 1)
        if number < cursors[owner, END]:
            mine[ALLOWANCE] -= 1
            start = number * mine[BLOCK]
            return Block(number, start, minimum(start + mine[BLOCK], mine[SIZE]))
        mine[HELPING] += 1
    return Block(0, 0, 0)


@helper
def blocks(queue: Queue) -> Iterator[Block]:
    return repeat(_claim, queue)
