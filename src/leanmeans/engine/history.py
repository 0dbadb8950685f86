"""The record of a run."""

from typing import NamedTuple, TypeAlias

import numpy as np

from leanmeans.kernels.arrays import Array

History: TypeAlias = dict[str, Array]


class Iteration(NamedTuple):
    algorithm: str
    inertia: float  # of the assignment, give or take a constant
    shift: float
    n_changed: int
    n_distances: int
    n_skipped: int
    seconds: float


def compile_history(iterations: list[Iteration], final_inertia: float, final_excess: float) -> History:
    """Arrays with one entry for each iteration.

    A pass over the rows for each inertia would cost more than the iteration. The sums give it but for a constant,
    and the final inertia gives the constant.
    """
    history = dict(zip(Iteration._fields, map(np.array, zip(*iterations, strict=True)), strict=True))
    history["inertia"] = final_inertia + np.maximum(history["inertia"] - final_excess, 0)
    return history
