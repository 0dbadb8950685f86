"""Exact summation: values are cut so that they add with no rounding, and so give the same sum in any order.

Each weighted value is cut into slices on a binary grid that is fixed for its column. A slice is a whole number of
its grid's units, and so short that n of them add up in float64 with no rounding.
"""

from typing import Any

import numpy as np

from leanmeans.core.arrays import Array, round_up

WIDTH = 4  # columns summed at once


def sums_width(d: int) -> int:
    """The columns of exact sums of d-wide rows: the values, then the weight, repeated up to a whole vector."""
    return round_up(d + 1, WIDTH)


def exact_grid(largest: Array, resolution: Array, n: Any) -> Array:
    """The grid for n terms of at most 2**largest that are multiples of 2**resolution.

    To make the grids of several problems at once, give the exponents a line for each problem, and n as a column.
    """
    return make_grid(largest, n, max(1, -int(((resolution - largest) // _slice_bits(n)).min())))


def make_grid(largest: Array, n: Any, n_slices: int) -> Array:
    """Return a grid as constants, (slices, columns). Adding and subtracting 1.5 * 2**52 units rounds to whole units."""
    top = largest.take(np.arange(round_up(largest.shape[-1], WIDTH)), axis=-1, mode="clip")
    steps = _slice_bits(n) * np.arange(1, n_slices + 1, dtype=np.intc)
    return np.ldexp(1.5, np.maximum((top + 52)[..., None, :] - steps[..., None], -1022, dtype=np.intc))


def _slice_bits(n: Any) -> Any:
    return 52 - (max(1, (n - 1).bit_length()) if isinstance(n, int) else np.maximum(1, np.frexp(n - 1)[1]))


def summing_block(width: float) -> int:
    """How many rows' costs make one subtotal. Long rows make short blocks, so that threads can share even a few."""
    return 1024 if width <= 512 else 256 if width <= 4096 else 64
