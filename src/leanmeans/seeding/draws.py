"""Draws rows from the running sum of their potential, in row order, as scikit-learn does.

Only each block's sum is kept, so a draw walks the blocks and then one block's rows.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.vector import minimum

IN_ROW_ORDER = np.empty(0, np.uint32)


class Masses(NamedTuple):
    """What a draw reads of the rows' potential, which is each one's weight times its cost."""

    n: int
    block: int  # rows; it does not depend on the number of threads, so nor do the sums
    weights: Array
    costs: Array  # empty while all are 1
    places: Array  # of each row in `costs`, or IN_ROW_ORDER
    sums: Array  # of each block


def block_weights(weights: Array, n: int, block: int) -> Array:
    starts = np.arange(0, n, block)
    return np.add.reduceat(weights, starts) if len(weights) else np.minimum(n - starts, float(block))


def draw(masses: Masses, fractions: Array) -> Array:
    """The rows at these fractions of the running sum. None of them has zero potential; if all rows have, -1."""
    found = np.empty(len(fractions), np.int64)
    _draw(masses, fractions, found)
    return found


@helper
def mass_of(masses: Masses, row: int) -> float:
    weight = masses.weights[row] if len(masses.weights) else 1.0
    if len(masses.costs) == 0:
        return weight
    return weight * (masses.costs[masses.places[row]] if len(masses.places) else masses.costs[row])


@kernel
def _draw(masses: Masses, fractions: Array, found: Array) -> None:
    potential = 0.0
    for block in range(len(masses.sums)):
        potential += masses.sums[block]
    for i in range(len(fractions)):
        found[i] = drawn_row(masses, fractions[i] * potential)


@helper
def drawn_row(masses: Masses, target: float) -> int:
    """The row at which the running sum passes `target`.

    Rounding can leave a target beyond the end of a sum. It then gets the last block, or row, with any potential.
    """
    sums, rest, before, home, found = masses.sums, target, 0.0, 0, -1
    for block in range(len(sums)):
        if sums[block] > 0:
            home, rest = block, target - before
            before += sums[block]
            if rest < sums[block]:
                break
    for row in range(home * masses.block, minimum((home + 1) * masses.block, masses.n)):
        mass = mass_of(masses, row)
        if mass > 0:
            found = row
            rest -= mass
            if rest < 0:
                break
    return found
