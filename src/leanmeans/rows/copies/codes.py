"""Codes: short integer copies of Euclidean rows and centres, whose distances bound the true lengths from below.

A point t, centred and scaled, is first mapped to z. That is t itself, or for a basis P of norm at most 1, its
leading components Pt with the norm r of what they leave: r^2 = |t|^2 - |Pt|^2. As r is the norm of Qt for
Q^2 = I - P'P, we have |t - t'|^2 = |P(t - t')|^2 + |Q(t - t')|^2 >= |z - z'|^2, whether P is orthonormal or not.

Then z is rounded to 8-bit or 16-bit integers on a scale of its own. Its *error* bounds the way from the exact z to
its code, so that a length is at least the distance between the two codes less their two errors.
"""

import math
from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, aligned, round_up
from leanmeans.rows.interface import INFINITY, ROUNDING, SAFE_COST, Centres, Scratch, load_tile, score_tile
from leanmeans.rows.kernels.nearest import list_all, pad_list
from leanmeans.rows.kinds.dense import STRIP
from leanmeans.rows.kinds.euclidean import EuclideanRows
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import LANES, PANEL, PRODUCTS, TILE
from leanmeans.runtime.threads import Job, PerThread, Task, Team, rows_per_block
from leanmeans.runtime.vector import (
    Vector,
    bits,
    cast,
    full,
    load,
    magnitude,
    maximum,
    minimum,
    multiply_add,
    put,
    root,
    store,
    take,
    where,
)

SCALE, NORM, ERROR, LEADING = range(4)  # the lines of `Codes.facts`
N_LEADING = 4
ALL_LANES = 2**TILE - 1
MOST_COLUMNS = 2**16  # a product of two 8-bit codes then fits in 32 bits

# A point far beyond float32's range has a scale of 0. It is more than this from every point with a finite error.
FAR = np.float32(math.sqrt(SAFE_COST) / 2)

# Where products of bytes are added up in 16 bits, there is one sum for the first two bytes of each word in a *stretch*
# of words, and one for the last two. Each covers 128 values, so rounding adds at most sqrt(128) / 2 to their norm. That
# leaves it under 181, and by Cauchy and Schwarz the sum under 181^2 < 2^15.
STRETCH = 64 if PRODUCTS.has_short_sums else MOST_COLUMNS // 4
SHORT_SUM_NORM = 175 if PRODUCTS.has_short_sums else 0

_FINE_NORM = 32_000  # of a 16-bit code, so that a product of two fits in 32 bits
_LEAST_SCALE = np.float32(2.0**-40)  # products of two scales stay normal; what underflows is far less than this
_ROUNDER = np.float32(1.5 * 2**23)


class Coding(NamedTuple):
    basis: Array  # float32 (components, d), or none of them for the columns as they are
    is_fine: bool  # 16 bits rather than 8
    has_boxes: bool = False  # the first few components alone rule out most centres

    @property
    def length(self) -> int:
        return len(self.basis) + 1 if len(self.basis) else self.basis.shape[1]

    @property
    def n_words(self) -> int:
        return -(-self.length // (2 if self.is_fine else 4))

    @property
    def n_stretches(self) -> int:
        return 1 if self.is_fine else -(-self.n_words // STRETCH)

    def n_bytes(self, n: int) -> int:
        return 4 * n * (round_up(self.n_words, LANES) + LEADING + N_LEADING)


class Codes(NamedTuple):
    words: Array  # int32 (n, words), padded to whole vectors
    facts: Array  # float32 (facts, n): the scale, at most the code's squared norm, the error, and z's first values
    is_fine: bool


class Errors(NamedTuple):
    """Bounds on the rounding of the encoder, as shares of |t| or of its square.

    With u = ROUNDING and g = (terms + 4)u, staging and a sum of products put |t|^2 out by g|t|^2 and a component by
    g|t|, so all m components by g sqrt(m)|t|. Then r^2 is out by at most (g + 2g sqrt(m) + (m + 2)u)|t|^2.
    With no basis only the staging counts. Three more roundings for each value cover the measuring of the loss.

    A distance between codes is found as two norms, each a sum of m squares, less a product that has four
    roundings. Lowering each norm by (m + 16)u covers those, and the sums and comparisons that follow.
    """

    components: np.float32
    remainder: np.float32
    loss: np.float32  # a factor
    norm: np.float32  # a factor

    @staticmethod
    def of(coding: Coding) -> "Errors":
        (m, d), length, u = coding.basis.shape, coding.length, 1.1 * ROUNDING
        g = (min(d, STRIP + d // STRIP + 1) + 4) * u
        components, remainder = g * math.sqrt(m) + 6 * u, g + 2 * g * math.sqrt(m) + (m + 2) * u
        return Errors(*map(np.float32, (components, remainder, 1 + (length + 16) * u, 1 - (length + 16) * u)))


def contracted(basis: Array) -> Array:
    """In float32 and of norm below 1, by Gershgorin's bound on PP'.

    It is shrunk a little more, which covers that last rounding. It also keeps r from zero, where its root is unsteady.
    """
    basis = basis.astype(np.float64)
    return (basis * (1 - 2.0**-9) / math.sqrt(np.abs(basis @ basis.T).sum(axis=1).max())).astype(np.float32)


class Encoder:
    """Makes the codes of some points, as often as they change."""

    def __init__(self, points: EuclideanRows, coding: Coding, team: Team, are_centres: bool = False) -> None:
        (n, d), m = points.shape, len(coding.basis)
        words = aligned((n, round_up(coding.n_words, LANES)), np.int32)
        self.codes = Codes(words, np.empty((LEADING + N_LEADING, n), np.float32), coding.is_fine)
        basis = points.blank_centres(m)
        lines = np.resize(coding.basis, (round_up(m, PANEL), d))
        basis.panels[:, 1:-1] = lines.reshape(-1, PANEL, d).transpose(0, 2, 1)
        most = np.float32(127 if are_centres else PRODUCTS.most)
        row_cost = d * (m / 16 + 2)
        job, scratch = Job(n, rows_per_block(row_cost, 512), row_cost), PerThread(lambda: points.scratch(m + 1))
        self.run = Task(team, _encode, job, points, basis, Errors.of(coding), most, self.codes, scratch).run


@kernel
def _encode(
    queue: Queue,
    points: EuclideanRows,
    basis: Centres,
    errors: Errors,
    most: np.float32,
    codes: Codes,
    scratch: Scratch,
) -> None:
    picks, m = scratch.picks, len(basis.ids)
    for block in blocks(queue):
        count = list_all(picks, block.start, block.stop)
        pad_list(picks, count)
        for at in range(0, count, TILE):
            leeway = load_tile(points, picks, at, scratch)
            norm, mapped = (leeway.low + leeway.high) * 0.5, scratch.tile[: points.values.shape[1]]
            error, largest = root(norm) * errors.components + _LEAST_SCALE, full(np.float32(0), TILE)
            for j in range(len(mapped) * (bits(norm < SAFE_COST) != ALL_LANES)):
                largest = maximum(magnitude(load(mapped, (j, 0), TILE)), largest)
            if m:
                score_tile(points, picks, at, basis, (0, m), scratch)
                mapped = scratch.scores[: m + 1]
                error += _add_remainder(mapped, norm, errors)
            _round(mapped, norm < SAFE_COST, error, errors, most, picks[at:], codes)
            scales = take(codes.facts[SCALE], picks, at, TILE)
            put(codes.facts[SCALE], picks, at, where(largest > 4 * FAR, 0, scales))


@helper
def _add_remainder(mapped: Array, norm: Vector, errors: Errors) -> Vector:
    """Write r after the components, and return its error. Roots differ by the squares' difference over their sum."""
    rest = norm
    for j in range(len(mapped) - 1):
        rest -= load(mapped, (j, 0), TILE) * load(mapped, (j, 0), TILE)
    remainder, doubt = root(maximum(rest, 0)), norm * errors.remainder + _LEAST_SCALE * _LEAST_SCALE
    store(mapped, (len(mapped) - 1, 0), remainder)
    return doubt / maximum(remainder, root(doubt))


@helper
def _greatest_part_norm(mapped: Array) -> Vector:
    """The greatest norm of the values that share a 16-bit sum."""
    greatest = full(np.float32(0), TILE)
    for start in range(0, len(mapped), 4 * STRETCH):
        for part in range(2):
            squares = full(np.float32(0), TILE)
            for pair in range(start + 2 * part, minimum(start + 4 * STRETCH, len(mapped)), 4):
                first = load(mapped, (pair, 0), TILE)
                second = load(mapped, (pair + 1, 0), TILE) if pair + 1 < len(mapped) else full(np.float32(0), TILE)
                squares += multiply_add(first, first, second * second)
            greatest = maximum(squares, greatest)
    return root(greatest)


@helper
def _round(
    mapped: Array, is_in_range: Vector, error: Vector, errors: Errors, most: np.float32, rows: Array, codes: Codes
) -> None:
    """A point beyond float32 gets a code of zeros, and an infinite error."""
    largest = norm = loss = zero = full(np.float32(0), TILE)
    for j in range(len(mapped)):
        value = where(is_in_range, load(mapped, (j, 0), TILE), 0)
        store(mapped, (j, 0), value)
        largest, norm = maximum(magnitude(value), largest), multiply_add(value, value, norm)
    scale = maximum(root(norm) / _FINE_NORM if codes.is_fine else largest / most, _LEAST_SCALE)
    if SHORT_SUM_NORM and not codes.is_fine:
        scale = maximum(_greatest_part_norm(mapped) / SHORT_SUM_NORM, scale)
    density, norm, n_bits = 1 / scale, zero, 16 if codes.is_fine else 8
    word, shift = full(np.int32(0), TILE), 0
    for j in range(len(mapped)):
        value = load(mapped, (j, 0), TILE)
        whole = (value * density + _ROUNDER) - _ROUNDER
        rounded = whole * scale
        loss, norm = multiply_add(value - rounded, value - rounded, loss), multiply_add(rounded, rounded, norm)
        word = word | (cast(whole, np.int32) & (1 << n_bits) - 1) << shift
        shift += n_bits
        if shift == 32 or j == len(mapped) - 1:
            put(codes.words[:, j * n_bits >> 5], rows, 0, word)
            word, shift = full(np.int32(0), TILE), 0
    put(codes.facts[SCALE], rows, 0, scale)
    put(codes.facts[NORM], rows, 0, norm * errors.norm)
    put(codes.facts[ERROR], rows, 0, where(is_in_range, (root(loss) + error) * errors.loss, INFINITY))
    for j in range(N_LEADING):
        put(codes.facts[LEADING + j], rows, 0, load(mapped, (j, 0), TILE) if j < len(mapped) else zero)
