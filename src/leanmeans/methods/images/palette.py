"""Colour quantisation (Kanungo et al.), on the distinct colours weighted by their counts."""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.methods.images.pixels import (
    Fitter,
    commonest_first,
    has_alpha,
    psnr,
    psnr_of,
    to_8_bits,
    without_hidden_colours,
)
from leanmeans.methods.options import whole_number

MAX_COLOURS = 256


class Quantized(NamedTuple):
    """`palette[labels]` is the quantised image."""

    palette: Array  # uint8, colours x bands, the commonest first
    labels: Array  # uint8, height x width
    psnr: float  # in decibels; infinite if nothing was lost


def quantize(pixels: Array, k: int, fitter: Fitter) -> Quantized:
    if whole_number("k", k) > MAX_COLOURS:
        raise ValueError(f"A palette holds at most {MAX_COLOURS} colours; got k={k}.")
    if pixels.dtype == np.uint16:
        palette, labels, _ = quantize(to_8_bits(pixels), k, fitter)
        return Quantized(
            palette, labels, psnr(without_hidden_colours(pixels), (257 * palette.astype(np.uint16))[labels])
        )
    bands = pixels.shape[2]
    packed = np.zeros((*pixels.shape[:2], 4), np.uint8)
    packed[..., :bands] = without_hidden_colours(pixels)
    codes = packed.view("<u4")[..., 0]
    distinct, counts = np.unique(codes, return_counts=True)
    colours = distinct.view(np.uint8).reshape(-1, 4)[:, :bands].astype(np.float64, order="C")
    weights = counts.astype(np.float64)
    if len(colours) <= k:
        palette, labels = colours, np.arange(len(colours))
    else:
        # Transparent pixels must stay transparent, so they get a palette entry of their own.
        reserved = int(has_alpha(pixels) and distinct[0] == 0 and k > 1)
        centres = np.rint(fitter.centres(colours[reserved:], k - reserved, weights[reserved:]))
        labels = fitter.label(lambda rows: colours[reserved + rows], len(colours) - reserved, centres)
        palette, labels = np.vstack([colours[:reserved], centres]), np.r_[:reserved, labels + reserved]
    error = float((np.square(colours - palette[labels]).sum(axis=1) * weights).sum()) / pixels.size
    used, places = commonest_first(labels, len(palette), weights)
    entries = places[labels].astype(np.uint8)
    return Quantized(palette[used].astype(np.uint8), _look_up(codes, distinct, entries), psnr_of(error, 255))


def _look_up(codes: Array, distinct: Array, entries: Array) -> Array:
    """Map each pixel's packed colour to its palette index. `entries` has the index for each `distinct` colour."""
    if distinct[-1] < 2**24:
        table = np.zeros(int(distinct[-1]) + 1, np.uint8)
        table[distinct] = entries
        return table[codes]
    # With alpha a full table is too large, so only opaque pixels, which are most, use a table.
    opaque, is_opaque = distinct >= 0xFF000000, codes >= 0xFF000000
    table = np.zeros(2**24, np.uint8)
    table[distinct[opaque] & 0xFFFFFF] = entries[opaque]
    labels = table[codes & 0xFFFFFF]
    labels[~is_opaque] = entries[np.searchsorted(distinct, codes[~is_opaque])]
    return labels
