"""Chooses an algorithm from the shape of the problem, the memory at hand and the data.

The thresholds come from timing every algorithm over a grid of n, d, k and kinds of data: `python -m benchmarks auto`.
"""

import math
from dataclasses import replace

import numpy as np

from leanmeans.algorithms.assigner import Assigner, FarRows, ShardAssigner, Tally, search_cost
from leanmeans.algorithms.catalogue import Algorithm
from leanmeans.algorithms.elkan import Elkan
from leanmeans.algorithms.hamerly import Hamerly
from leanmeans.algorithms.ledger import Ledger, Shard
from leanmeans.algorithms.shortlist import Shortlist
from leanmeans.algorithms.sketching import is_sharp, may_sketch, sample_costs
from leanmeans.algorithms.yinyang import Yinyang
from leanmeans.kernels.arrays import UNWEIGHTED, Array
from leanmeans.kernels.euclidean import EuclideanRows
from leanmeans.kernels.host import LANES
from leanmeans.kernels.sparse import SparseRows

_PROBE_STRIDE = 16


def make_assigner(shard: Shard, k: int, algorithm: Algorithm) -> Assigner:
    ledger = Ledger(shard, k)
    return Auto(ledger) if algorithm.name == "auto" else algorithm.start(ledger)


class Auto:
    """An assigner that picks another when it sees the first centres, and may change it once."""

    current: ShardAssigner

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self._n_assigned = ledger, 0

    def assign(self, centres: Array) -> Tally:
        if self._n_assigned == 0:
            self.current = first_choice(self.ledger.shard, centres).start(self.ledger)
        elif self._n_assigned == 2 and (choice := self._second_choice(centres)):
            del self.current  # its bounds, before the next are made
            self.current = choice.start(self.ledger)
        self._n_assigned += 1
        return self.current.assign(centres)

    def _second_choice(self, centres: Array) -> Algorithm | None:
        """Stronger bounds, if those of the first choice have pruned little."""
        shard, k, current = self.ledger.shard, self.ledger.k, self.current
        n = shard.rows.shape[0]
        if isinstance(current, Hamerly) and current.last_work.n_skipped < 0.6 * n:
            choice = _bounds_for(shard, centres)
            return None if choice.name == "hamerly" else choice
        groups_fail = isinstance(current, Yinyang) and current.last_work.n_distances >= 0.9 * k * n
        return Algorithm("elkan") if groups_fail and shard.rows.width >= 96 and _elkan_suits(shard, k) else None

    def labels(self) -> Array:
        return self.current.labels()

    def inertia(self) -> float:
        return self.current.inertia()

    def farthest(self, count: int) -> FarRows:
        return self.current.farthest(count)


def first_choice(shard: Shard, centres: Array) -> Algorithm:
    rows, k = shard.rows, len(centres)
    n = rows.shape[0]
    if n * search_cost(rows, k) < 1.5e5 or "hamerly" not in rows.algorithms:
        return Algorithm("lloyd")  # bounds would cost more in Python than they could save
    if tree := certain_tree(shard, k) or _probed_tree(shard, centres):
        return tree
    choice = _bounds_for(shard, centres)
    return Algorithm("hamerly") if choice.name == "hamerly" or _looks_separated(shard, centres) else choice


def _looks_separated(shard: Shard, centres: Array) -> bool:
    """Sampled rows have one centre far nearer than the rest, so a single lower bound will do."""
    if len(centres) < 2 or not isinstance(shard.rows, EuclideanRows):
        return False
    costs = sample_costs(shard, centres)
    return bool((costs[:, 1] > 3 * costs[:, 0]).all())


def _bounds_for(shard: Shard, centres: Array) -> Algorithm:
    rows, k = shard.rows, len(centres)
    n = rows.shape[0]
    if _distances_are_dear(shard, k) and _elkan_suits(shard, k):
        return Algorithm("elkan")
    if n * search_cost(rows, k) < 2.5e6:
        return Algorithm("hamerly")  # too small to repay grouping or sketching
    if _shortlists_win(shard, centres):
        return Algorithm("yinyang", n_groups=1)
    groups_pay = "yinyang" in rows.algorithms and k >= 24 and k * (rows.width + 5) >= 1100
    if groups_pay and shard.memory.fits(Yinyang.table_bytes(n, 1)):
        return Algorithm("yinyang")
    return Algorithm("hamerly")


def _is_bulky(shard: Shard) -> bool:
    """Whether reading the rows is the cost however few the centres, and a sketch would quarter it."""
    rows = shard.rows
    is_large = isinstance(rows, EuclideanRows) and rows.values.itemsize == 8 and rows.values.nbytes > 2**24
    return is_large and rows.width >= 128 and may_sketch(shard)


def _distances_are_dear(shard: Shard, k: int) -> bool:
    rows = shard.rows
    if isinstance(rows, SparseRows):
        return k >= 24
    least = 3 * max(LANES, 8)  # wider vectors make a full search cheaper
    return rows.width >= 256 and (k * (rows.width / 256) ** 2 >= least or (k <= 4 and _is_bulky(shard)))


def _elkan_suits(shard: Shard, k: int) -> bool:
    return "elkan" in shard.rows.algorithms and shard.memory.fits(Elkan.table_bytes(shard.rows.shape[0] + 3 * k, k))


def _shortlists_win(shard: Shard, centres: Array) -> bool:
    """With many centres, the fastest one soon wears out every list. Groups are also better if they can prune most."""
    k, d = centres.shape
    searches_are_dear = (k >= 8 and k * (d + 5) >= 1000) or _is_bulky(shard)
    if not (searches_are_dear and k <= (500 if d <= 32 else 200) and Shortlist.can_serve(shard, k)):
        return False
    costs = sample_costs(shard, centres)
    return is_sharp(shard, costs) and float(np.mean(costs <= 4 * costs[:, 4:5])) > 0.4


def certain_tree(shard: Shard, k: int) -> Algorithm | None:
    """The tree, if it wins even on rows that fill all their dimensions."""
    return _tree_for_dimension(shard, k, shard.rows.shape[1])


def _probed_tree(shard: Shard, centres: Array) -> Algorithm | None:
    """Clustered or flat data fill fewer dimensions than they have. Where much is at stake, find out."""
    (n, d), k = shard.rows.shape, len(centres)
    tree = _tree_for_dimension(shard, k, min(d, 2)) if n * search_cost(shard.rows, k) > 1.5e7 else None
    return tree if tree and _probe(shard, centres, tree) < _affordable_candidates(d, k) else None


def _affordable_candidates(d: int, k: int) -> float:
    """The tree wins when fewer than this many reach each row."""
    return min(k / 6 - (d - 1) / 2, 50, 200 / d)


def _tree_for_dimension(shard: Shard, k: int, dimension: int) -> Algorithm | None:
    n, d = shard.rows.shape
    too_small = n * search_cost(shard.rows, k) < 4e5  # to repay the Python that builds a tree
    if too_small or d > 12 or "filtering" not in shard.rows.algorithms or not shard.may_copy:
        return None
    leaf_size = min(max(math.isqrt(n) // 2, 32), 256)
    cells_a_leaf_meets = (1 + 1.4 * (k * leaf_size / n) ** (1 / dimension)) ** dimension - 0.7
    n_bytes = n * (4 * d + 8) + 4 * n // leaf_size * shard.grid.nbytes
    wins = cells_a_leaf_meets < _affordable_candidates(d, k) and shard.memory.fits(n_bytes)
    return Algorithm("filtering", leaf_size=leaf_size) if wins else None


def _probe(shard: Shard, centres: Array, tree: Algorithm) -> float:
    """Distances a row in a tree on a sample, with leaves smaller in proportion and so with much the same boxes."""
    rows = shard.rows
    assert isinstance(rows, EuclideanRows)
    sample = Shard(rows.holding(rows.values[::_PROBE_STRIDE].copy()), UNWEIGHTED, shard.grid, shard.team)
    small_tree = replace(tree, leaf_size=max(4, tree.leaf_size // _PROBE_STRIDE))
    return small_tree.start(Ledger(sample, len(centres))).assign(centres).work.n_distances / sample.rows.shape[0]
