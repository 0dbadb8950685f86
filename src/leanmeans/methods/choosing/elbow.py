"""The elbow: where the inertia stops falling fast."""

import numpy as np

from leanmeans.core.arrays import Array

CLEAR_ELBOW = 6.0  # data with no clusters reach 5.4, when they are uniform on a line


def elbows(ks: Array, inertia: Array) -> Array:
    """How many times faster the inertia falls on the way to each k than at its fastest from there on."""
    bends = np.full(len(ks), np.nan)
    for i in range(1, len(ks) - 1):
        before = (inertia[:i] - inertia[i]) / (ks[i] - ks[:i])
        after = (inertia[i] - inertia[i + 1 :]) / (ks[i + 1 :] - ks[i])
        if after.max() > 0:
            bends[i] = before.min() / after.max()
        elif inertia[i] == 0 < before.min():
            bends[i] = np.inf
    return bends
