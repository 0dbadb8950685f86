"""Chooses an algorithm from the shape of the problem, the memory at hand and the data.

The thresholds come from timing every algorithm over a grid of n, d, k and kinds of data: `python -m benchmarks auto`.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.assigner import ShardAssigner
from leanmeans.algorithms.bounds.elkan import Elkan
from leanmeans.algorithms.bounds.hamerly import Hamerly
from leanmeans.algorithms.bounds.shortlist import Shortlist
from leanmeans.algorithms.bounds.sketcher import is_sharp, may_sketch, sample_costs
from leanmeans.algorithms.bounds.yinyang import Yinyang
from leanmeans.algorithms.catalogue import start
from leanmeans.algorithms.codings import can_code, fitting_trials, may_keep
from leanmeans.algorithms.effort import RANKING, plain_search_cost, search_cost
from leanmeans.algorithms.ledger import Ledger
from leanmeans.algorithms.lloyd import Lloyd
from leanmeans.algorithms.trees.kdtree import tree_bytes
from leanmeans.core.algorithm import Algorithm
from leanmeans.core.arrays import UNWEIGHTED, Array
from leanmeans.core.host import SURELY_FITS
from leanmeans.core.interfaces import Assigner, FarRows, Tally
from leanmeans.rows.euclidean import EuclideanRows
from leanmeans.rows.shard import Shard
from leanmeans.rows.sparse import SparseRows
from leanmeans.rows.tiled import TiledRows, tiled_bytes
from leanmeans.runtime.target import LANES

# The cycles of a plain pass that it takes to repay the Python and the preparation of each of these.
_WORTH_BOUNDS = 1.5e5
_WORTH_A_COPY = 4e5  # a tree, or tiles
_WORTH_GROUPS = 2.5e6  # or a sketch
_WORTH_A_PROBE = 1.5e7
_WORTH_CODES = 3e7

_SCREENED_CENTRES, SCREENED_COLUMNS = 256, 48  # at least
_SCREENING_GAIN = 0.75  # at most this share of a plain pass

_TILED_CENTRES = 12  # at most, for float64 rows; the copy saves half as much of float32
_CALM = 1e-3  # the share of rows that change cluster, below which bounds beat the tiles
_CALM_ITERATIONS = 6  # setting up bounds takes about as long as these, and many runs end sooner

_TREE_COLUMNS = 12  # at most
_LEAF_SIZES = 32, 256
_PROBE_STRIDE = 16

_SEPARATE = 3  # a row costs this many times more at its second centre than at its first
_ENOUGH_SKIPPED = 0.6  # of the rows, for Hamerly's one bound to stay
_NOTHING_PRUNED = 0.9  # of the distances, for groups to give way

_DEAR_COLUMNS = 256  # from here, one distance costs more than reading a row's bounds for all centres
_DEAR_COLUMNS_WITHOUT_GROUPS = 96
_DEAR_CENTRES = 3 * max(LANES, 8)  # at _DEAR_COLUMNS; wider vectors make a full search cheaper
_DEAR_SPARSE_CENTRES = 24
_BULKY_BYTES, _BULKY_COLUMNS = 2**24, 128
_VAST_BYTES, _VAST_CENTRES, _PASSES_FOR_A_SKETCH = 2**29, 64, 10
_FEW_CENTRES = 4  # too few for a shortlist


class _Least(NamedTuple):
    """The smallest search that an algorithm can speed up."""

    centres: int
    terms: int  # of a row against all centres

    def is_met(self, k: int, width: float) -> bool:
        return k >= self.centres and k * (width + RANKING) >= self.terms


_FOR_GROUPS, _FOR_SHORTLISTS = _Least(24, 1100), _Least(8, 1000)
_SHORTLIST_CENTRES, _NARROW_SHORTLIST_CENTRES, _NARROW = 200, 500, 32  # at most; the second for so few columns
_CROWDED = 0.4  # the share of centres within twice the distance of the fifth nearest, from which groups prune little


def make_assigner(shard: Shard, k: int, algorithm: Algorithm) -> Assigner:
    ledger = Ledger(shard, k)
    return Auto(ledger) if algorithm.name == "auto" else start(algorithm, ledger)


class Auto:
    """An assigner that picks another when it sees the first centres, and may change it once."""

    current: ShardAssigner

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self._n_assigned, self._n_searched, self._may_change = ledger, 0, 0, True
        self._n_calm = 0

    def assign(self, centres: Array) -> Tally:
        if self._n_assigned == 0:
            self.current = start(first_choice(self.ledger.shard, centres), self.ledger)
        elif self._may_change and self._has_seen_enough():
            self._may_change = False
            if choice := self._second_choice(centres):
                del self.current  # its bounds, before the next are made
                self.current = start(choice, self.ledger)
        tally = self.current.assign(centres)
        self._n_assigned += 1
        self._n_searched += self.ledger.shard.rows.shape[0] - tally.work.n_skipped
        return tally

    def _has_seen_enough(self) -> bool:
        """A sketch of vast data waits until the searches so far would have paid for it, since many runs end sooner."""
        shard = self.ledger.shard
        if isinstance(self.current, Lloyd):
            self._n_calm += self.current.last_work.n_changed < _CALM * shard.rows.shape[0]
            return self._n_calm >= _CALM_ITERATIONS
        is_due = not _is_vast(shard, self.ledger.k) or self._n_searched > _PASSES_FOR_A_SKETCH * shard.rows.shape[0]
        return self._n_assigned >= 2 and is_due

    def _second_choice(self, centres: Array) -> Algorithm | None:
        """Stronger bounds, if those of the first choice have pruned little."""
        shard, k, current = self.ledger.shard, self.ledger.k, self.current
        n = shard.rows.shape[0]
        if isinstance(current, Lloyd):
            return _bounds_for(shard, centres) if current.is_tiled else None
        if isinstance(current, Hamerly) and current.last_work.n_skipped < _ENOUGH_SKIPPED * n:
            choice = _bounds_for(shard, centres)
            return None if choice.name == "hamerly" else choice
        groups_fail = isinstance(current, Yinyang) and current.last_work.n_distances >= _NOTHING_PRUNED * k * n
        is_wide = shard.rows.width >= _DEAR_COLUMNS_WITHOUT_GROUPS
        return Algorithm("elkan") if groups_fail and is_wide and _elkan_suits(shard, k) else None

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
    if tiles_win(shard, k):
        return Algorithm("lloyd", is_tiled=True)
    choice = _bounds_for(shard, centres)
    can_wait = choice.n_groups == 1 and _is_vast(shard, k)
    return Algorithm("hamerly") if choice.name == "hamerly" or can_wait or _looks_separated(shard, centres) else choice


def tiles_win(shard: Shard, k: int) -> bool:
    """With few centres, a pass over a 16-bit copy is quicker than fetching the rows whose bounds fail."""
    rows, (n, d) = shard.rows, shard.rows.shape
    if not isinstance(rows, EuclideanRows) or d >= _DEAR_COLUMNS or n * search_cost(rows, k) < _WORTH_A_COPY:
        return False
    are_few = 1 < k <= (_TILED_CENTRES if rows.values.itemsize == 8 else _TILED_CENTRES // 2)
    return are_few and shard.may_copy and (TiledRows in shard.copies or shard.memory.fits(tiled_bytes(n, d)))


def _is_vast(shard: Shard, k: int) -> bool:
    """So large that memory sets the pace, for so few centres that a search costs about as much as a copy."""
    return isinstance(shard.rows, EuclideanRows) and shard.rows.values.nbytes > _VAST_BYTES and k <= _VAST_CENTRES


def likely_choice(shard: Shard, k: int) -> Algorithm:
    """A guess at `first_choice` before there are centres, which runs no kernel."""
    n = shard.rows.shape[0]
    if _is_for_lloyd(shard, k):
        return Algorithm("lloyd")
    if isinstance(shard.rows, SparseRows):
        return _bounds_for(shard, np.empty((k, 0)))
    tiles = Algorithm("lloyd", is_tiled=True) if tiles_win(shard, k) else None
    return certain_tree(shard, k) or tiles or _bounds_for(shard, shard.rows.take((np.arange(k) * n // k + 1) % n))


def _is_for_lloyd(shard: Shard, k: int) -> bool:
    return shard.rows.shape[0] * search_cost(shard.rows, k) < _WORTH_BOUNDS or "hamerly" not in shard.algorithms


def _looks_separated(shard: Shard, centres: Array) -> bool:
    """Sampled rows have one centre far nearer than the rest, so a single lower bound will do."""
    if len(centres) < 2 or not isinstance(shard.rows, EuclideanRows):
        return False
    costs = sample_costs(shard, centres)
    return bool((costs[:, 1] > _SEPARATE * costs[:, 0]).all())


def _bounds_for(shard: Shard, centres: Array) -> Algorithm:
    rows, k = shard.rows, len(centres)
    n = rows.shape[0]
    if screening_wins(shard, k):
        return Algorithm("screening")
    if _distances_are_dear(shard, k) and _elkan_suits(shard, k):
        return Algorithm("elkan")
    if n * search_cost(rows, k) < _WORTH_GROUPS:
        return Algorithm("hamerly")
    if _shortlists_win(shard, centres):
        return Algorithm("yinyang", n_groups=1)
    groups_pay = "yinyang" in shard.algorithms and _FOR_GROUPS.is_met(k, rows.width)
    if groups_pay and shard.memory.fits(Yinyang.bounds_bytes(n, 1)):
        return Algorithm("yinyang")
    return Algorithm("hamerly")


def screening_wins(shard: Shard, k: int) -> bool:
    n, d = shard.rows.shape
    plain = plain_search_cost(d, k)
    if k < _SCREENED_CENTRES or d < SCREENED_COLUMNS or n * plain < _WORTH_CODES or not can_code(shard):
        return False
    trial = fitting_trials(shard, k)[0]
    return trial.cycles < _SCREENING_GAIN * plain and may_keep(shard, trial.coding)


def _is_bulky(shard: Shard) -> bool:
    """Whether reading the rows is the cost however few the centres, and a sketch would quarter it."""
    rows = shard.rows
    is_large = isinstance(rows, EuclideanRows) and rows.values.itemsize == 8 and rows.values.nbytes > _BULKY_BYTES
    return is_large and rows.width >= _BULKY_COLUMNS and may_sketch(shard)


def _distances_are_dear(shard: Shard, k: int) -> bool:
    rows = shard.rows
    if isinstance(rows, SparseRows):
        return k >= _DEAR_SPARSE_CENTRES
    dearness = rows.width / _DEAR_COLUMNS
    return dearness >= 1 and (k * dearness**2 >= _DEAR_CENTRES or (k <= _FEW_CENTRES and _is_bulky(shard)))


def _elkan_suits(shard: Shard, k: int) -> bool:
    """Its entries grow with n times k, so they may be no larger than the rows."""
    n, width = shard.rows.shape[0], shard.rows.width
    n_bytes = Elkan.bounds_bytes(n + 3 * k, k)
    is_in_proportion = n_bytes <= max(SURELY_FITS, n * width * (12 if isinstance(shard.rows, SparseRows) else 4))
    return "elkan" in shard.algorithms and is_in_proportion and shard.memory.fits(n_bytes)


def _shortlists_win(shard: Shard, centres: Array) -> bool:
    """With many centres, the fastest one soon wears out every list. Groups are also better if they can prune most."""
    k, d = centres.shape
    searches_are_dear = _FOR_SHORTLISTS.is_met(k, d) or _is_bulky(shard)
    lists_last = k <= (_NARROW_SHORTLIST_CENTRES if d <= _NARROW else _SHORTLIST_CENTRES)
    if not (searches_are_dear and lists_last and Shortlist.can_serve(shard, k)):
        return False
    costs = sample_costs(shard, centres)
    return is_sharp(shard, costs) and float(np.mean(costs <= 4 * costs[:, 4:5])) > _CROWDED


def certain_tree(shard: Shard, k: int) -> Algorithm | None:
    """The tree, if it wins even on rows that fill all their dimensions."""
    return _tree_for_dimension(shard, k, shard.rows.shape[1])


def _probed_tree(shard: Shard, centres: Array) -> Algorithm | None:
    """Clustered or flat data fill fewer dimensions than they have. Where much is at stake, find out."""
    (n, d), k = shard.rows.shape, len(centres)
    tree = _tree_for_dimension(shard, k, min(d, 2)) if n * search_cost(shard.rows, k) > _WORTH_A_PROBE else None
    return tree if tree and _probe(shard, centres, tree) < _affordable_candidates(d, k) else None


def _affordable_candidates(d: int, k: int) -> float:
    """The tree wins when fewer than this many reach each row."""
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
    """Distances a row in a tree on a sample, with leaves smaller in proportion and so with much the same boxes."""
    rows = shard.rows
    assert isinstance(rows, EuclideanRows)
    sample = Shard(rows.holding(rows.values[::_PROBE_STRIDE].copy()), UNWEIGHTED, shard.grid, shard.team)
    small_tree = replace(tree, leaf_size=max(4, tree.leaf_size // _PROBE_STRIDE))
    return start(small_tree, Ledger(sample, len(centres))).assign(centres).work.n_distances / sample.rows.shape[0]
