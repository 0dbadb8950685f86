"""Puts nearby centres in the same group, for `yinyang`. Any grouping gives the same result; a good one is faster."""

import numpy as np

from leanmeans.core.arrays import Array, round_up
from leanmeans.runtime.target import PANEL


def group_edges(k: int, n_groups: int) -> Array:
    """The positions that cut k centres into even groups, of whole panels where there are enough centres."""
    unit = PANEL if n_groups * PANEL <= round_up(k, PANEL) else 1
    return np.minimum(np.arange(n_groups + 1) * -(-k // unit) // n_groups * unit, k)


def order_by_nearness(centres: Array, edges: Array) -> Array:
    """Order the centres so that each group is compact: halve them along their principal direction, and repeat."""
    order = np.arange(len(centres), dtype=np.uint32)
    pending = [edges]
    while pending:
        if len(part := pending.pop()) > 2:
            members = order[part[0] : part[-1]]
            spread = centres[members] - centres[members].mean(axis=0)
            spread /= np.abs(spread).max() or 1
            along = np.einsum("ij,j->i", spread, spread[np.einsum("ij,ij->i", spread, spread).argmax()])
            for _ in range(3):  # power iteration
                along = np.einsum("ij,j->i", spread, np.einsum("i,ij->j", along, spread))
            members[:] = members[np.argsort(along, kind="stable")]
            pending += part[: len(part) // 2 + 1], part[len(part) // 2 :]
    return order
