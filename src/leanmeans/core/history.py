"""The record of a run."""

from typing import Any, TypeAlias

import numpy as np

from leanmeans.core.arrays import Array

History: TypeAlias = dict[str, Array]


FIELDS = "algorithm", "inertia", "shift", "n_changed", "n_distances", "n_skipped", "seconds"


def compile_history(iterations: list[tuple[Any, ...]], final_inertia: float, final_excess: float) -> History:
    """Arrays with one entry for each iteration.

    A pass over the rows for each inertia would cost more than the iteration. The sums give its *excess* over a
    constant, and the final inertia gives the constant.
    """
    history = dict(zip(FIELDS, map(np.array, zip(*iterations, strict=True)), strict=True))
    history["inertia"] = final_inertia + np.maximum(history["inertia"] - final_excess, 0)
    return history
