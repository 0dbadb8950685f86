"""The vector operations of kernels. These are declarations: `compiler/instructions.py` gives each its LLVM.

Vectors take `+ - * /`, the bitwise operators, and scalars, which spread across the lanes. They compare only with `<`,
`>` and `==`, which give a mask. A vector may be wider than the host's registers: LLVM splits it. `docs/kernels.md` has
the types of each operation.
"""

from typing import Any, TypeAlias

from leanmeans.core.arrays import Array

Vector: TypeAlias = Any  # for annotations: vectors exist only inside compiled code


# Making vectors, and moving them to and from arrays


def full(value: Any, lanes: Any) -> Any:
    """`value` in every lane."""


def two_registers(array: Array) -> Any:
    """Zeros of the array's type, as many as two of the processor's vectors hold."""


def count_from(start: int, lanes: Any) -> Any:
    """start, start + 1, ... as uint32."""


def load(array: Array, index: Any, lanes: Any) -> Any:
    """So many elements along the last axis. `lanes` is a constant, or a vector that has as many."""


def load_padded(array: Array, index: Any, lanes: Any, fill: Any) -> Any:
    """Like `load`, with `fill` in the lanes past the end of the row. The row may have ended already."""


def take(array: Array, indices: Array, start: int, lanes: Any) -> Any:
    """`array[indices[start : start + lanes]]`, for uint32 indices."""


def store(array: Array, index: Any, vector: Any) -> None:
    """The reverse of `load`."""


def put(array: Array, indices: Array, start: int, vector: Any) -> None:
    """`array[indices[start : start + lanes]] = vector`, for uint32 indices."""


def known_width(array: Array, width: int) -> Any:
    """The same array, telling LLVM how long its last axis is, so that offsets become constants."""


def transpose(source: Array, corner: Any, target: Array, target_corner: Any, lanes: Any) -> None:
    """Copy a square block of `source` to `target`, rows becoming columns."""


def append_set_bits(listed: Array, count: int, flags: int, first: int, lanes: Any) -> Any:
    """Append `first + b` to the uint32 list for each bit b set in `flags`, with no branch; return the new count.

    It writes up to `lanes` entries, or eight, whatever the count.
    """


def prefetch(array: Array, index: Any) -> None:
    """Ask for the cache line of an element. The index may be out of range."""


def per_cache_line(array: Array) -> Any:
    """How many of the array's elements a cache line holds, as a constant."""


def fetch_add(array: Array, index: Any, amount: int) -> Any:
    """Atomically add to an int64 element, and return what it held."""


# Arithmetic. `multiply_add` to `magnitude` also take scalars alone, and then compute in the type of the first.


def multiply_add(a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the host can."""


def product_error(a: Any, b: Any) -> Any:
    """Exactly what rounding takes from a * b."""


def minimum(a: Any, b: Any) -> Any:
    """The lesser in each lane; `b` where either is NaN."""


def maximum(a: Any, b: Any) -> Any:
    """The greater in each lane; `b` where either is NaN."""


def root(a: Any) -> Any:
    """The square root."""


def magnitude(a: Any) -> Any:
    """The absolute value."""


def clear_lowest_bit(a: Any) -> Any:
    """Each float64 with the lowest set bit of its representation cleared."""


def where(mask: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where the mask is set."""


def cast(vector: Any, dtype: Any) -> Any:
    """The vector in another type, given as `np.float32` or `array.dtype`. Floats become integers by truncation."""


def square_pairs(vector: Any) -> Any:
    """For each two neighbouring int16 lanes, the sum of their squares as a float32. x86 has an instruction for it."""


def dot_bytes(sums: Any, words: Any, word: Any) -> Any:
    """Add to each int32 lane the dot product of its word's four bytes with those of `word`, which are signed.

    The bytes of `words` are within `target.PRODUCTS.most` of its `offset`. With `PRODUCTS.has_short_sums`, each lane
    holds two int16 sums instead, which wrap around: one for the first two bytes, and one for the last two.
    """


def dot_halves(sums: Any, words: Any, word: Any) -> Any:
    """Add to each int32 lane the dot product of its word's two signed 16-bit integers with those of `word`."""


def reinterpret(vector: Any, dtype: Any) -> Any:
    """The same bits as another type of the same size."""


# From vectors to scalars


def lane_of(vector: Any, lane: int) -> Any:
    """One lane, as a scalar."""


def total(vector: Any) -> Any:
    """The sum of the lanes, in an order that depends on their number alone."""


def totals(a: Any, b: Any, c: Any, d: Any) -> Any:
    """The sums of four vectors, as one of four lanes."""


def add_in_order(sums: Any, square: Any) -> Any:
    """Add the lanes of the tuple's vector i, one after another, to lane i of `sums`."""


def least(vector: Any) -> Any:
    """The least lane."""


def greatest(vector: Any) -> Any:
    """The greatest lane."""


def bits(mask: Any) -> Any:
    """An integer whose bit b is lane b of the mask."""


def first_bit(flags: int) -> Any:
    """The position of the lowest set bit."""


def count_bits(flags: int) -> Any:
    """How many bits are set."""
