"""Keeps the rows sorted into a *group* for each cluster, so that the rows of a tile have the same edges."""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, int64
from leanmeans.rows.kernels.nearest import first_lanes
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.target import TILE
from leanmeans.runtime.vector import bits, first_bit, load

MARK_BITS = 32


class Groups(NamedTuple):
    """The rows in group order. A tile of padding follows each group, so that a thread may write whole vectors."""

    rows: Array  # uint32, at each place
    marks: Array  # uint32, at each place: bit c % MARK_BITS is set if the row may be near its border with cluster c
    starts: Array  # int64 (k,)
    stops: Array
    newcomers: Array  # the place from which a group's rows came from another group

    @staticmethod
    def arbitrary(n: int, k: int) -> tuple["Groups", Array]:
        """Make k groups of consecutive rows, about equal in size. Return them, and each row's group."""
        homes = (np.arange(n) * k // n).astype(np.uint32)
        sizes, places = np.bincount(homes, minlength=k), np.arange(n) + homes.astype(np.int64) * TILE
        stops, rows = sizes.cumsum() + np.arange(k) * TILE, np.zeros(n + (k + 2) * TILE, np.uint32)
        rows[places] = np.arange(n)
        return Groups(rows, np.zeros_like(rows), stops - sizes, stops, stops.copy()), homes


@kernel
def regroup(old: Groups, labels: Array, homes: Array, new: Groups) -> None:
    """Sort the rows into new groups by `labels`, which is in the old order. It is quick if most rows stay."""
    _lay_out(old, labels, new)
    cursors = old.newcomers
    for home in range(len(cursors)):
        cursors[home] = new.newcomers[home]
    for home in range(len(cursors)):
        kept = new.starts[home]
        for place in range(old.starts[home], old.stops[home]):
            row, label = old.rows[place], int64(labels[place])
            if label == home:
                new.rows[kept], new.marks[kept] = row, old.marks[place]
                kept += 1
            else:
                new.rows[cursors[label]], homes[row] = row, label
                cursors[label] += 1


@helper
def _lay_out(old: Groups, labels: Array, new: Groups) -> None:
    k, n_staying, n_coming, start = len(old.starts), new.newcomers, new.stops, 0
    for home in range(k):
        n_staying[home], n_coming[home] = old.stops[home] - old.starts[home], 0
    for home in range(k):
        for at in range(old.starts[home], old.stops[home], TILE):
            leavers = ~bits(load(labels, at, TILE) == np.uint32(home)) & first_lanes(old.stops[home] - at)
            while leavers:
                n_staying[home] -= 1
                n_coming[labels[at + first_bit(leavers)]] += 1
                leavers &= leavers - 1
    for home in range(k):
        new.starts[home], new.newcomers[home] = start, start + n_staying[home]
        new.stops[home] = new.newcomers[home] + n_coming[home]
        start = new.stops[home] + TILE
