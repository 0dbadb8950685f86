"""`GroupBounds` with 16-bit entries, for `elkan`, whose late iterations go mostly into reading the entries.

An entry is a float32 from 1 to 2**32, cut to five bits of exponent and eleven of fraction. Cutting only lowers a
bound. Travel starts at 1, so that the least entry claims nothing.
"""

import numpy as np

from leanmeans.algorithms.bounds.group_bounds import GroupBounds, GroupBoundsAssigner
from leanmeans.core.arrays import Array
from leanmeans.rows.interface import DOWN
from leanmeans.runtime.jit import helper
from leanmeans.runtime.target import LANES
from leanmeans.runtime.vector import Vector, cast, load, maximum, minimum, reinterpret

FIRST_TRAVEL = 1.0
FARTHEST = 2**16 - 1  # the greatest entry
_CUT = 12  # bits
_ONE = int(np.float32(1).view(np.int32))


class PackedBoundsAssigner(GroupBoundsAssigner):
    entry_type, first_travel = np.uint16, FIRST_TRAVEL


@helper
def pack(lower: Vector, travel: Vector) -> Vector:
    """The 16-bit entries to store for these lower bounds; compare `entry_for`."""
    above_one = reinterpret(maximum((lower + travel) * DOWN, 1), np.int32) - _ONE
    return cast(minimum(above_one >> _CUT, FARTHEST), np.uint16)


@helper
def unpack(entries: Array, row: int, first: int) -> Vector:
    """A vector of entries as numbers, with the travel still in them."""
    return reinterpret((cast(load(entries, (row, first), LANES), np.int32) << _CUT) + _ONE, np.float32)


@helper
def read_packed(by_group: GroupBounds, row: int, first: int) -> Vector:
    """The lower bounds for a vector of centres."""
    return unpack(by_group.values, row, first) - load(by_group.travel, first, LANES)
