"""The record of a run's iterations, which users see as `history_`."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from leanmeans.core.arrays import Array

History: TypeAlias = dict[str, Array]


FIELDS = "algorithm", "inertia", "shift", "n_changed", "n_distances", "n_skipped", "seconds"


def complete_history(columns: Iterable[Any], final_inertia: float, final_relative_inertia: float) -> History:
    """Make the history from a column for each of FIELDS, whose inertias are known only up to a constant.

    A pass over the rows for each inertia would cost more than the iteration. The sums give the inertia less a
    constant, and the final inertia gives the constant.
    """
    history = dict(zip(FIELDS, map(np.asarray, columns), strict=True))
    history["inertia"] = final_inertia + np.maximum(history["inertia"] - final_relative_inertia, 0)
    return history
