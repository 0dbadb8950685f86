"""The choice that a method makes from its scores."""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array


class Pick(NamedTuple):
    """The chosen k and any rival, as indices into the k that were tried."""

    best: int | None
    rival: int | None = None  # one that came close


def highest(scores: Array, least: float, closeness: float) -> Pick:
    """Pick the highest score if it reaches `least`. The next is a rival if it reaches `closeness` times that score."""
    best, *rest = np.argsort(-np.nan_to_num(scores, nan=-np.inf), kind="stable").tolist()
    if not scores[best] >= least:
        return Pick(None)
    return Pick(best, rest[0] if rest and scores[rest[0]] >= closeness * scores[best] else None)
