"""The pruning of Kanungo et al., "An efficient k-means clustering algorithm" (2002), also Pelleg and Moore's.

z* is the candidate nearest the box's midpoint. Another candidate z is dropped if z* beats it at the corner that lies
farthest in the direction z - z*, for then z* beats it everywhere in the box. A tie prunes nothing.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.trees.kdtree import HIGH, LOW, Tree
from leanmeans.algorithms.trees.walk import TreeAssigner, Visit, box_margin, keep_candidates, prune
from leanmeans.core.arrays import Array, aligned, round_up
from leanmeans.rows.interface import INFINITY
from leanmeans.runtime.jit import helper, implements
from leanmeans.runtime.target import LANES
from leanmeans.runtime.vector import (
    bits,
    first_bit,
    full,
    least,
    load,
    maximum,
    minimum,
    multiply_add,
    store,
    take,
    where,
)


class CornerRule(NamedTuple):
    coordinates: Array  # (d, k): of the candidates at hand


class Filtering(TreeAssigner):
    name = "filtering"

    @staticmethod
    def make_rule(tree: Tree, k: int) -> CornerRule:
        return CornerRule(aligned((len(tree.points), round_up(k, LANES))))


@implements(prune, CornerRule)
def _prune(rule: CornerRule, visit: Visit) -> tuple[int, np.float32]:
    if visit.n_candidates == 2:
        return _prune_pair(visit)
    box, coordinates = visit.box, rule.coordinates
    leader = _nearest_to_midpoint(visit, coordinates)  # z*
    reach = np.float32(0)
    for j in range(len(coordinates)):
        side = maximum(coordinates[j, leader] - box[LOW, j], box[HIGH, j] - coordinates[j, leader])
        reach += side * side
    margin, count = box_margin(box, reach), 0
    for first in range(0, visit.n_candidates, LANES):
        to_rival = to_leader = full(np.float32(0), LANES)
        for j in range(len(coordinates)):
            rival = load(coordinates, (j, first), LANES)
            corner = where(rival > coordinates[j, leader], full(box[HIGH, j], LANES), box[LOW, j])
            to_rival = multiply_add(corner - rival, corner - rival, to_rival)
            to_leader = multiply_add(corner - coordinates[j, leader], corner - coordinates[j, leader], to_leader)
        count = keep_candidates(visit, first, ~bits(to_rival - to_leader > margin), count)
    return count, margin


@helper
def _prune_pair(visit: Visit) -> tuple[int, np.float32]:
    """Test two candidates against each other, which is quicker than finding z*. Most nodes have just two."""
    a, b = visit.candidates[0], visit.candidates[1]
    lead_a = lead_b = reach_a = reach_b = np.float32(0)  # each one's least lead, and its greatest squared distance
    for j in range(len(visit.columns)):
        low, high, at_a, at_b = visit.box[LOW, j], visit.box[HIGH, j], visit.columns[j, a], visit.columns[j, b]
        low_a, low_b = (low - at_a) * (low - at_a), (low - at_b) * (low - at_b)
        high_a, high_b = (high - at_a) * (high - at_a), (high - at_b) * (high - at_b)
        lead_a += minimum(low_b - low_a, high_b - high_a)
        lead_b += minimum(low_a - low_b, high_a - high_b)
        reach_a += maximum(low_a, high_a)
        reach_b += maximum(low_b, high_b)
    margin = box_margin(visit.box, maximum(reach_a, reach_b))
    visit.survivors[0], visit.survivors[1] = where(lead_b > margin, b, a), b
    return 2 - (maximum(lead_a, lead_b) > margin), margin


@helper
def _nearest_to_midpoint(visit: Visit, coordinates: Array) -> int:
    """Gather the candidates' coordinates, and return the place of the nearest. Any choice would be safe."""
    leader, best = 0, INFINITY
    for first in range(0, visit.n_candidates, LANES):
        squares = full(np.float32(0), LANES)
        for j in range(len(coordinates)):
            values = take(visit.columns[j], visit.candidates, first, LANES)
            store(coordinates, (j, first), values)
            difference = values - (visit.box[LOW, j] + visit.box[HIGH, j]) * np.float32(0.5)
            squares = multiply_add(difference, difference, squares)
        nearest = least(squares)
        if nearest < best:
            leader, best = first + first_bit(bits(squares == nearest)), nearest
    return leader
