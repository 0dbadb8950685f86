"""One thread's working memory for the kernel in `kernel.py`.

It is kept between fits: laying it out, and touching its pages for the first time, would take longer than a run.
"""

import itertools
from typing import NamedTuple

import numpy as np

from leanmeans.backends.local.whole_runs.seeds import Trials
from leanmeans.backends.local.whole_runs.tiles import Tiles
from leanmeans.core.arrays import Array, round_up
from leanmeans.core.grids import WIDTH
from leanmeans.core.means import Means
from leanmeans.core.seedings import usual_trials
from leanmeans.rows.interface import Centres
from leanmeans.rows.kinds.dense import PAIR_STEP, blank_centres
from leanmeans.runtime.target import TILE

_KEPT_BYTES = 2**26
_LEAST_K = 16


class Workspace(NamedTuple):
    tiles: Tiles
    trials: Trials
    centres: Centres
    means: Means
    sums: Array
    lists: Array  # uint32 (3, rows and a tile more): each row's cluster, its next one, and the rows that move
    origin: Array  # of the rows in the tiles
    staged: Array  # int64 (1,): the serial number of their problem


class Needs(NamedTuple):
    """The size of a workspace. It serves any problem of its kind, up to its n and its k."""

    kind: tuple[np.dtype, int, int, bool]  # the dtype, d, the grid's slices, and whether centres are on the sphere
    n: int
    k: int

    @property
    def n_bytes(self) -> int:
        """The rough size in bytes. It has a floor, so that only a few small workspaces are kept."""
        d = self.kind[1]
        return max(self.n * (12 * d + 80) + self.k * d * (40 + 8 * self.kind[2]), _KEPT_BYTES // 32)


# Idle workspaces, the latest last. Threads share the dict with no lock, since each of its methods is atomic.
_spare: dict[int, tuple[Needs, Workspace]] = {}
_keys = itertools.count()


def borrow(needs: Needs) -> tuple[Needs, Workspace]:
    for key, (size, _) in reversed(_spare.copy().items()):
        if size.kind == needs.kind and size.n >= needs.n and size.k >= needs.k and (spare := _spare.pop(key, None)):
            return spare
    size = needs._replace(k=max(_LEAST_K, needs.k + needs.k // 2))  # a search for k, or refining, will want more
    return size, _blank(size)


def give_back(borrowed: list[tuple[Needs, Workspace]]) -> None:
    for each in borrowed:
        _spare[next(_keys)] = each
    n_bytes = 0
    for key, (size, _) in reversed(_spare.copy().items()):
        n_bytes += size.n_bytes
        if n_bytes > _KEPT_BYTES:
            _spare.pop(key, None)


def _blank(size: Needs) -> Workspace:
    (dtype, d, n_slices, on_sphere), n, k = size
    return Workspace(
        Tiles.room_for(n, d, k, dtype),
        Trials.room_for(n, usual_trials(k)),
        blank_centres(k, d),
        Means.blank(k, d, dtype, on_sphere),
        np.empty((k, n_slices, round_up(d + 1, WIDTH))),
        np.empty((3, n + 2 * TILE), np.uint32),
        np.zeros(round_up(d, PAIR_STEP), dtype),
        np.array([-1]),
    )
