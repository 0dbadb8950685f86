"""Alsabti's constant-time update, which lost to tight boxes and so lives here rather than in the product.

A child's cell is its parent's with one side moved, so one term of each squared distance changes. The updates cancel
digits that the product's margin does not allow for; the benchmark checks that the result is still the same.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.ledger import Ledger
from leanmeans.algorithms.trees.alsabti import Alsabti
from leanmeans.algorithms.trees.kdtree import CHILD, HIGH, LOW, SplitRule, Tree
from leanmeans.algorithms.trees.walk import TreeAssigner, Visit, box_margin, keep_candidates, prune
from leanmeans.backends.local.dataset import LocalDataset
from leanmeans.core.loop import Run, Stopping, converge
from leanmeans.rows.interface import INFINITY
from leanmeans.runtime.jit import helper, implements
from leanmeans.runtime.target import LANES, TILE
from leanmeans.runtime.threads import Team
from leanmeans.runtime.vector import Vector, append_set_bits, bits, full, least, load, maximum, minimum, store, take


class CellRule(NamedTuple):
    axes: np.ndarray  # for each node: the axis on which its cell differs from its parent's,
    sides: np.ndarray  # and LOW and HIGH there, for the parent and for itself
    squares: np.ndarray  # (depth, 2, k): the least and greatest squared distance of the candidates at each depth
    places: np.ndarray


class ConstantTime(TreeAssigner):
    name = "alsabti"

    @staticmethod
    def make_rule(tree: Tree, k: int) -> CellRule:
        axes, sides = np.zeros(len(tree.nodes), np.uint32), np.zeros((len(tree.nodes), 2, 2), np.float32)
        pending = [(root, tree.boxes[root]) for root in tree.roots]
        while pending:
            node, cell = pending.pop()
            if left := tree.nodes[node, CHILD]:
                axis = np.argmax(tree.boxes[left + 1, LOW] - tree.boxes[left, HIGH])
                for child, side in (left, HIGH), (left + 1, LOW):
                    narrower = cell.copy()
                    narrower[side, axis] = tree.boxes[child, side, axis]
                    axes[child], sides[child] = axis, (cell[:, axis], narrower[:, axis])
                    pending.append((child, narrower))
        return CellRule(axes, sides, np.zeros((tree.depth + 1, 2, k + TILE), np.float32), np.zeros(TILE, np.uint32))


@helper
def _terms(values: Vector, low: np.float32, high: np.float32) -> tuple[Vector, Vector]:
    near, far = maximum(maximum(low - values, values - high), 0), minimum(low - values, values - high)
    return near * near, far * far


@implements(prune, CellRule)
def _prune(rule: CellRule, visit: Visit) -> tuple[int, np.float32]:
    inherited, own, sides = rule.squares[visit.depth], rule.squares[visit.depth + 1], rule.sides[visit.node]
    min_max = INFINITY
    for first in range(0, visit.n_candidates, LANES):
        if visit.depth == 0:
            near = far = full(np.float32(0), LANES)
            for j in range(visit.box.shape[1]):
                terms = _terms(
                    take(visit.columns[j], visit.candidates, first, LANES), visit.box[LOW, j], visit.box[HIGH, j]
                )
                near, far = near + terms[0], far + terms[1]
        else:
            values = take(visit.columns[rule.axes[visit.node]], visit.candidates, first, LANES)
            old, new = _terms(values, sides[0, LOW], sides[0, HIGH]), _terms(values, sides[1, LOW], sides[1, HIGH])
            near = load(inherited, (0, first), LANES) + (new[0] - old[0])
            far = load(inherited, (1, first), LANES) + (new[1] - old[1])
        store(own, (0, first), near)
        store(own, (1, first), far)
        min_max = minimum(least(far), min_max)
    margin, count = 16 * box_margin(visit.box, min_max), 0
    for first in range(0, visit.n_candidates, LANES):
        flags = (
            ~bits(load(own, (0, first), LANES) - min_max > margin)
            & (1 << minimum(visit.n_candidates - first, LANES)) - 1
        )
        append_set_bits(rule.places, 0, flags, first, LANES)
        near, far = take(own[0], rule.places, 0, LANES), take(own[1], rule.places, 0, LANES)
        store(own, (0, count), near)
        store(own, (1, count), far)
        count = keep_candidates(visit, first, flags, count)
    store(own, (1, count), full(INFINITY, LANES))
    return count, np.float32(margin)


def fit_with_tree(X: np.ndarray, start: np.ndarray, n_iter: int, constant_time: bool) -> Run:
    """The history's seconds hold the iterations alone."""
    rows = LocalDataset(X, None, Team(1))
    assigner = (ConstantTime if constant_time else Alsabti)(Ledger(rows.shard, len(start)), SplitRule(64, False, False))
    assigner.assign(start)  # makes the rule
    return converge(rows, assigner, start, Stopping(n_iter, 0.0, -1))
