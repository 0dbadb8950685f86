"""Chooses an algorithm from the shape of the problem, the memory at hand and the data.

The thresholds come from timing every algorithm over a grid of n, d, k and kinds of data: `python -m benchmarks auto`.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from leanmeans.algorithms.assigner import ShardAssigner
from leanmeans.algorithms.bounds.elkan import Elkan
from leanmeans.algorithms.bounds.sketcher import sample_costs
from leanmeans.algorithms.bounds.yinyang import Yinyang
from leanmeans.algorithms.catalogue import start
from leanmeans.algorithms.codings import coding_for_search
from leanmeans.algorithms.effort import RANKING, search_cost
from leanmeans.algorithms.ledger import Ledger
from leanmeans.algorithms.lloyd import Lloyd
from leanmeans.algorithms.trees.kdtree import tree_bytes
from leanmeans.core.algorithm import Algorithm
from leanmeans.core.arrays import UNWEIGHTED, Array
from leanmeans.core.host import SURELY_FITS
from leanmeans.core.interfaces import Assigner, FarRows, Tally
from leanmeans.rows.copies.tiled import TiledRows, tiled_bytes
from leanmeans.rows.kinds.euclidean import EuclideanRows
from leanmeans.rows.kinds.sparse import SparseRows
from leanmeans.rows.shard import Shard
from leanmeans.runtime.target import LANES

# Each of these repays its set-up only if a plain pass, of every row against every centre, takes this many cycles.
_WORTH_BOUNDS = 1.5e5
_WORTH_A_COPY = 4e5  # a tree, or tiles
_WORTH_GROUPS = 2.5e6
_WORTH_A_PROBE = 1.5e7

_TILED_CENTRES, _TILED_COLUMNS = 12, 255  # at most; half as many centres for float32, of which the copy saves less
_CALM = 1e-3  # the share of rows that change cluster, below which bounds beat the tiles
_CALM_ITERATIONS = 6  # setting up bounds takes about as long as these, and many runs end sooner

_TREE_COLUMNS = 12  # at most
_LEAF_SIZES = 32, 256
_PROBE_STRIDE = 16

_CROWDED = 0.08  # the share of the centres within twice a row's least cost, from which bounds prune little


def make_assigner(shard: Shard, k: int, algorithm: Algorithm) -> Assigner:
    ledger = Ledger(shard, k)
    return Auto(ledger) if algorithm.name == "auto" else start(algorithm, ledger)


class Auto:
    """An assigner that picks an algorithm from the first centres. Tiles give way to bounds once few rows move."""

    current: ShardAssigner

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self._has_chosen, self._n_calm = ledger, False, 0

    def assign(self, centres: Array) -> Tally:
        shard = self.ledger.shard
        if not self._has_chosen:
            self.current, self._has_chosen = start(first_choice(shard, centres), self.ledger), True
        elif isinstance(self.current, Lloyd) and self.current.is_tiled and self._n_calm >= _CALM_ITERATIONS:
            self.current = start(_bounds_for(shard, centres), self.ledger)
        tally = self.current.assign(centres)
        self._n_calm += tally.work.n_changed < _CALM * shard.rows.shape[0]
        return tally

    def labels(self) -> Array:
        return self.current.labels()

    def inertia(self) -> float:
        return self.current.inertia()

    def farthest(self, count: int) -> FarRows:
        return self.current.farthest(count)


def first_choice(shard: Shard, centres: Array) -> Algorithm:
    k = len(centres)
    if _is_for_lloyd(shard, k):
        return Algorithm("lloyd")
    if tree := certain_tree(shard, k) or _probed_tree(shard, centres):
        return tree
    return Algorithm("lloyd", is_tiled=True) if tiles_win(shard, k) else _bounds_for(shard, centres)


def tiles_win(shard: Shard, k: int) -> bool:
    """With few centres, a pass over a 16-bit copy is quicker than fetching the rows whose bounds fail."""
    rows, (n, d) = shard.rows, shard.rows.shape
    if not isinstance(rows, EuclideanRows) or d > _TILED_COLUMNS or n * search_cost(rows, k) < _WORTH_A_COPY:
        return False
    are_few = 1 < k <= (_TILED_CENTRES if rows.values.itemsize == 8 else _TILED_CENTRES // 2)
    return are_few and shard.may_copy and (TiledRows in shard.copies or shard.memory.fits(tiled_bytes(n, d)))


def _is_for_lloyd(shard: Shard, k: int) -> bool:
    return shard.rows.shape[0] * search_cost(shard.rows, k) < _WORTH_BOUNDS or "hamerly" not in shard.algorithms


def _bounds_for(shard: Shard, centres: Array) -> Algorithm:
    """Pick among the algorithms with bounds. The wider the rows and the more centres, the more bounds a row repays."""
    rows, (n, d), k = shard.rows, shard.rows.shape, len(centres)
    if isinstance(rows, SparseRows):
        return Algorithm("elkan" if k >= 24 and _elkan_suits(shard, k) else "hamerly")
    is_crowded = functools.cache(lambda: _crowding(shard, centres) > _CROWDED)
    # In very wide rows, one distance costs more than reading a row's bounds for all centres. With few centres, the time
    # goes into reading rows from memory, which Elkan's sketch cuts down.
    is_bulky = isinstance(rows, EuclideanRows) and rows.values.nbytes >= max(2048 * n, 2**24)
    is_very_wide = d >= 512 or (k <= 4 and is_bulky)
    are_many = k >= (512 if is_very_wide else 144) and (k * d >= 80_000 or (k * d >= 28_000 and is_crowded()))
    if are_many and coding_for_search(shard, k, most_share=1.25):  # over 1, since screening also has bounds
        return Algorithm("screening")
    if (is_very_wide or (d >= 192 and k >= 64)) and _elkan_suits(shard, k):
        return Algorithm("elkan")
    if k < 24 or n * search_cost(rows, k) < _WORTH_GROUPS or not _groups_suit(shard):
        return Algorithm("hamerly")
    is_search_long = k >= 64 and k * (d + RANKING) >= 312 * LANES
    return Algorithm("yinyang" if is_search_long or (d >= 12 and not is_crowded()) else "hamerly")


def _crowding(shard: Shard, centres: Array) -> float:
    """The share of the centres at which a row costs at most twice its least cost, averaged over a few rows."""
    if not isinstance(shard.rows, EuclideanRows):
        return 0.0
    costs = sample_costs(shard, centres)
    return float(np.mean(costs <= 2 * costs[:, :1]))


def _groups_suit(shard: Shard) -> bool:
    return "yinyang" in shard.algorithms and shard.memory.fits(Yinyang.bounds_bytes(shard.rows.shape[0], 1))


def _elkan_suits(shard: Shard, k: int) -> bool:
    """Whether Elkan's n by k bounds fit in memory and, unless they are small, take no more room than the rows."""
    n, width = shard.rows.shape[0], shard.rows.width
    n_bytes = Elkan.bounds_bytes(n + 3 * k, k)
    is_in_proportion = n_bytes <= max(SURELY_FITS, n * width * (12 if isinstance(shard.rows, SparseRows) else 4))
    return "elkan" in shard.algorithms and is_in_proportion and shard.memory.fits(n_bytes)


def certain_tree(shard: Shard, k: int) -> Algorithm | None:
    """The kd-tree algorithm, if it would win even on rows that fill all their dimensions."""
    return _tree_for_dimension(shard, k, shard.rows.shape[1])


def _probed_tree(shard: Shard, centres: Array) -> Algorithm | None:
    """The kd-tree algorithm, if the problem is large and a trial shows that the rows fill few enough dimensions."""
    (n, d), k = shard.rows.shape, len(centres)
    tree = _tree_for_dimension(shard, k, min(d, 2)) if n * search_cost(shard.rows, k) > _WORTH_A_PROBE else None
    return tree if tree and _probe(shard, centres, tree) < _affordable_candidates(d, k) else None


def _affordable_candidates(d: int, k: int) -> float:
    """The tree wins when, on average, fewer candidate centres than this reach each row."""
    beats_a_plain_pass = k / 6 - (d - 1) / 2  # a candidate costs about six scores, and reading a leaf more with d
    beats_bounds = 200 / max(d, 4)
    return min(beats_a_plain_pass, beats_bounds)


def _tree_for_dimension(shard: Shard, k: int, dimension: int) -> Algorithm | None:
    n, d = shard.rows.shape
    too_small = n * search_cost(shard.rows, k) < _WORTH_A_COPY
    if too_small or d > _TREE_COLUMNS or "filtering" not in shard.algorithms or not shard.may_copy:
        return None
    leaf_size = min(max(math.isqrt(n) // 2, _LEAF_SIZES[0]), _LEAF_SIZES[1])
    leaf_over_cell = (k * leaf_size / n) ** (1 / dimension)  # the ratio of their sides
    cells_a_leaf_meets = (1 + 1.4 * leaf_over_cell) ** dimension - 0.7  # a fit to uniform data
    n_bytes = tree_bytes(n, d, leaf_size, len(shard.grid))
    wins = cells_a_leaf_meets < _affordable_candidates(d, k) and shard.memory.fits(n_bytes)
    return Algorithm("filtering", leaf_size=leaf_size) if wins else None


def _probe(shard: Shard, centres: Array, tree: Algorithm) -> float:
    """Count the distances per row in a tree on a sample. Its leaves hold fewer rows, so its boxes are much the same."""
    rows = shard.rows
    assert isinstance(rows, EuclideanRows)
    sample = Shard(rows.holding(rows.values[::_PROBE_STRIDE].copy()), UNWEIGHTED, shard.grid, shard.team)
    small_tree = replace(tree, leaf_size=max(4, tree.leaf_size // _PROBE_STRIDE))
    return start(small_tree, Ledger(sample, len(centres))).assign(centres).work.n_distances / sample.rows.shape[0]
