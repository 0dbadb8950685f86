"""The pruning of Alsabti, Ranka and Singh, "An efficient k-means clustering algorithm" (1997).

MinMax is the least of the candidates' greatest distances to the box. A candidate whose least distance exceeds it
is dropped. The paper updates these distances from the parent's in constant time, which needs boxes that differ from
the parent's on one side only. We compute them afresh for tight boxes, which prune more (see docs/papers.md).
"""

from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.trees.kdtree import HIGH, LOW, Tree
from leanmeans.algorithms.trees.walk import TreeAssigner, Visit, box_margin, keep_candidates, prune
from leanmeans.core.arrays import Array, aligned, round_up
from leanmeans.rows.interface import INFINITY
from leanmeans.runtime.jit import implements
from leanmeans.runtime.target import LANES
from leanmeans.runtime.vector import bits, full, least, load, maximum, minimum, multiply_add, store, take


class MinMaxRule(NamedTuple):
    nearest: Array  # (k,): each candidate's least squared distance to the box


class Alsabti(TreeAssigner):
    name = "alsabti"

    @staticmethod
    def make_rule(tree: Tree, k: int) -> MinMaxRule:
        return MinMaxRule(aligned((round_up(k, LANES),)))


@implements(prune, MinMaxRule)
def _prune(rule: MinMaxRule, visit: Visit) -> tuple[int, np.float32]:
    box, least_farthest = visit.box, full(INFINITY, LANES)
    for first in range(0, visit.n_candidates, LANES):
        nearest = farthest = full(np.float32(0), LANES)
        for j in range(box.shape[1]):
            values = take(visit.columns[j], visit.candidates, first, LANES)
            below, above = box[LOW, j] - values, values - box[HIGH, j]
            near, far = maximum(maximum(below, above), 0), minimum(below, above)
            nearest, farthest = multiply_add(near, near, nearest), multiply_add(far, far, farthest)
        store(rule.nearest, first, nearest)
        least_farthest = minimum(farthest, least_farthest)
    min_max = least(least_farthest)
    margin, count = box_margin(box, min_max), 0
    for first in range(0, visit.n_candidates, LANES):
        count = keep_candidates(visit, first, ~bits(load(rule.nearest, first, LANES) - min_max > margin), count)
    return count, margin
