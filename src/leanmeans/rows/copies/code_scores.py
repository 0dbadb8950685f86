"""A tile of coded rows against groups of coded centres: the inner loop of screening.

A *score* here is the squared distance between two codes, less the norm of the row's.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, aligned, int64, round_up
from leanmeans.rows.copies.codes import ALL_LANES, ERROR, FAR, LEADING, N_LEADING, NORM, SCALE, STRETCH, Codes, Coding
from leanmeans.rows.interface import DOWN, INFINITY, UP
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.target import LANES, PANEL, PRODUCTS, TILE
from leanmeans.runtime.vector import (
    Vector,
    bits,
    cast,
    count_from,
    dot_bytes,
    dot_halves,
    full,
    known_width,
    load,
    maximum,
    minimum,
    multiply_add,
    prefetch,
    root,
    store,
    take,
    transpose,
)

GROUP = 2 * PANEL  # centres

_OFFSET, _HAS_SHORT_SUMS, _WORDS_A_LINE = PRODUCTS.offset, PRODUCTS.has_short_sums, 16
_SIGN_BITS = 0x80808080 if PRODUCTS.offset else 0
_LOWERING = (128 - PRODUCTS.offset) * 0x01010101 if PRODUCTS.offset else 0  # flipping a byte's sign bit adds 128


class CodedCentres(NamedTuple):
    """By position. Padding and centres that are FAR have infinite scores."""

    # int32 (panels, stretches + words, PANEL): for each stretch a start for its sums, which cancels the rows' offset;
    # then the words
    panels: Array
    factors: Array  # float32: minus twice the scale
    norms: Array
    ids: Array  # uint32
    errors: Array  # the greatest in each group
    boxes: Array  # (2, N_LEADING, groups), padded: each group's least and greatest leading values
    is_fine: bool
    n_stretches: int


def blank_groups(n_positions: int, coding: Coding, with_boxes: bool) -> CodedCentres:
    n_groups = n_positions // GROUP
    panels = np.empty((n_positions // PANEL, coding.n_stretches + coding.n_words, PANEL), np.int32)
    boxes = np.full((2, N_LEADING, round_up(n_groups, LANES) * with_boxes), np.inf, np.float32)
    ids, errors = np.empty(n_positions, np.uint32), np.empty(n_groups, np.float32)
    factors, norms = np.empty((2, n_positions), np.float32)
    return CodedCentres(panels, factors, norms, ids, errors, boxes, coding.is_fine, coding.n_stretches)


@kernel
def lay_out(codes: Codes, ids: Array, centres: CodedCentres) -> None:
    """Fill the groups with these of the coded points, in this order. -1 is padding, and never begins a group."""
    for position in range(len(ids)):
        group, is_first = position // GROUP, position % GROUP == 0
        point = ids[position] if ids[position] >= 0 else ids[group * GROUP]
        panel, seat, n_stretches = centres.panels[position // PANEL], position % PANEL, centres.n_stretches
        for j in range(len(panel) - n_stretches):
            panel[n_stretches + j, seat] = codes.words[point, j]
        for stretch in range(n_stretches):
            words = codes.words[point][stretch * STRETCH : minimum((stretch + 1) * STRETCH, len(panel) - n_stretches)]
            panel[stretch, seat] = 0 if codes.is_fine else _cancelling_start(words)
        centres.ids[position], centres.factors[position] = point, -2 * codes.facts[SCALE, point]
        is_scored = ids[position] >= 0 and codes.facts[SCALE, point] > 0
        centres.norms[position] = codes.facts[NORM, point] if is_scored else INFINITY
        error = codes.facts[ERROR, point] if is_scored else np.float32(0)
        centres.errors[group] = error if is_first else maximum(error, centres.errors[group])
        for j in range(N_LEADING * (centres.boxes.shape[2] > 0)):
            value, boxes = codes.facts[LEADING + j, point], centres.boxes
            boxes[0, j, group] = value if is_first else minimum(value, boxes[0, j, group])
            boxes[1, j, group] = value if is_first else maximum(value, boxes[1, j, group])


@helper
def _cancelling_start(words: Array) -> int:
    """Minus what the rows' offset adds to the sums of `dot_bytes` with these words."""
    first = last = 0
    for j in range(len(words)):
        word = int64(words[j])
        first -= _OFFSET * ((word << 56 >> 56) + (word << 48 >> 56))
        last -= _OFFSET * ((word << 40 >> 56) + (word >> 24))
    return first & 0xFFFF | last << 16 if _HAS_SHORT_SUMS else first + last


def padded(ids: Array) -> Array:
    return np.concatenate([ids, np.full(-len(ids) % GROUP, -1)])


class CodeTile(NamedTuple):
    """One thread's working memory."""

    square: Array  # int32 (LANES, LANES)
    words: Array  # int32 (words, TILE)
    scores: Array  # float32 (positions, TILE)

    @staticmethod
    def of(codes: Codes, n_positions: int) -> "CodeTile":
        square, words = aligned((LANES, LANES), np.int32), aligned((codes.words.shape[1], TILE), np.int32)
        return CodeTile(square, words, aligned((n_positions, TILE)))


class Facts(NamedTuple):
    """Of the rows in a tile."""

    scale: Vector
    norm: Vector
    error: Vector


class Ahead(NamedTuple):
    """The next tile's rows. Asked for all at once, they would stall the products; so each step asks for one line."""

    is_wanted: bool
    words: Array
    picks: Array


@helper
def _fetch_line(ahead: Ahead, number: int) -> int:
    if ahead.is_wanted:
        prefetch(ahead.words, (ahead.picks[number & TILE - 1], (number & -TILE) // TILE * _WORDS_A_LINE))
    return number + 1


@helper
def fetch_codes(codes: Codes, picks: Array) -> None:
    for lane in range(TILE):
        for j in range(0, codes.words.shape[1], _WORDS_A_LINE):
            prefetch(codes.words, (picks[lane], j))


@helper
def load_codes(codes: Codes, picks: Array, at: int, tile: CodeTile) -> Facts:
    """Put the rows `picks[at : at + TILE]` into the lanes."""
    square, words = known_width(tile.square, LANES), known_width(tile.words, TILE)
    flipped, lowering = _SIGN_BITS * (not codes.is_fine), _LOWERING * (not codes.is_fine)
    for first in range(0, TILE, LANES):
        for j in range(0, len(words), LANES):
            for lane in range(LANES):
                store(square, (lane, 0), (load(codes.words, (picks[at + first + lane], j), LANES) ^ flipped) - lowering)
            transpose(square, (0, 0), words, (j, first), LANES)
    facts = codes.facts
    if bits(load(picks, at, TILE) == count_from(picks[at], TILE)) == ALL_LANES:
        row = picks[at]
        return Facts(load(facts, (SCALE, row), TILE), load(facts, (NORM, row), TILE), load(facts, (ERROR, row), TILE))
    return Facts(
        take(facts[SCALE], picks, at, TILE), take(facts[NORM], picks, at, TILE), take(facts[ERROR], picks, at, TILE)
    )


@helper
def score_group(centres: CodedCentres, group: int, facts: Facts, tile: CodeTile, ahead: Ahead) -> Vector:
    """Fill the group's lines of `tile.scores`, and return their least."""
    words, least, n_fetched = known_width(tile.words, TILE), full(INFINITY, TILE), 0
    for first in range(group * GROUP, (group + 1) * GROUP, PANEL):
        panel = known_width(centres.panels[np.uint32(first) // np.uint32(PANEL)], PANEL)
        a = b = c = d = e = f = full(np.int32(0), TILE)
        if centres.is_fine:
            for j in range(1, len(panel)):
                x, n_fetched = load(words, (j - 1, 0), TILE), _fetch_line(ahead, n_fetched)
                a, b, c = dot_halves(a, x, panel[j, 0]), dot_halves(b, x, panel[j, 1]), dot_halves(c, x, panel[j, 2])
                d, e, f = dot_halves(d, x, panel[j, 3]), dot_halves(e, x, panel[j, 4]), dot_halves(f, x, panel[j, 5])
        else:
            n_stretches = centres.n_stretches if _HAS_SHORT_SUMS else 1
            for i in range(n_stretches):
                p, q, r = full(panel[i, 0], TILE), full(panel[i, 1], TILE), full(panel[i, 2], TILE)
                s, t, u = full(panel[i, 3], TILE), full(panel[i, 4], TILE), full(panel[i, 5], TILE)
                for j in range(n_stretches + i * STRETCH, minimum(n_stretches + (i + 1) * STRETCH, len(panel))):
                    x, n_fetched = load(words, (j - n_stretches, 0), TILE), _fetch_line(ahead, n_fetched)
                    p, q, r = dot_bytes(p, x, panel[j, 0]), dot_bytes(q, x, panel[j, 1]), dot_bytes(r, x, panel[j, 2])
                    s, t, u = dot_bytes(s, x, panel[j, 3]), dot_bytes(t, x, panel[j, 4]), dot_bytes(u, x, panel[j, 5])
                a, b, c = _add_byte_sums(a, p), _add_byte_sums(b, q), _add_byte_sums(c, r)
                d, e, f = _add_byte_sums(d, s), _add_byte_sums(e, t), _add_byte_sums(f, u)
        least = minimum(_score_two(centres, first, facts, a, b, tile), least)
        least = minimum(_score_two(centres, first + 2, facts, c, d, tile), least)
        least = minimum(_score_two(centres, first + 4, facts, e, f, tile), least)
    return least


@helper
def _add_byte_sums(products: Vector, sums: Vector) -> Vector:
    """Add what `dot_bytes` has summed to int32 products. A dot product with two ones joins two short sums."""
    return dot_halves(products, sums, 0x00010001) if _HAS_SHORT_SUMS else products + sums


@helper
def _score_two(centres: CodedCentres, position: int, facts: Facts, a: Vector, b: Vector, tile: CodeTile) -> Vector:
    factors, norms, scores = centres.factors, centres.norms, known_width(tile.scores, TILE)
    first = multiply_add(cast(a, np.float32) * factors[position], facts.scale, norms[position])
    second = multiply_add(cast(b, np.float32) * factors[position + 1], facts.scale, norms[position + 1])
    store(scores, (position, 0), first)
    store(scores, (position + 1, 0), second)
    return minimum(first, second)


@helper
def can_be_screened(facts: Facts, upper: Vector) -> Vector:
    """Not if a centre that is FAR could be the nearest."""
    return upper + facts.error < FAR


@helper
def score_limit(facts: Facts, group_error: np.float32, upper: Vector) -> Vector:
    """A centre that scores at least this is farther than `upper`."""
    reach = upper + facts.error + group_error
    return reach * reach * UP - facts.norm


@helper
def lower_from_over_limit(facts: Facts, most_error: np.float32, upper: Vector, over_limit: Vector) -> Vector:
    """The least length to centres whose squared distances between codes exceed (upper + errors)^2 by this much.

    That is root(over_limit + (upper + e)^2) - e, which falls as the errors e rise.
    """
    error = facts.error + most_error
    reach = upper + error
    return minimum(maximum(root(multiply_add(reach, reach, over_limit)) * DOWN - error, upper), FAR)
