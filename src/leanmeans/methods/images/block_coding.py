"""Vector quantisation of square blocks of pixels (Kanungo et al.)."""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.methods.images.pixels import Fitter, commonest_first, without_hidden_colours
from leanmeans.methods.options import whole_number

MAX_BLOCK, MAX_CODEWORDS = 32, 2**16


class BlockCode(NamedTuple):
    height: int
    width: int
    codebook: Array  # codewords x block x block x bands, of the pixels' dtype
    indices: Array  # a codeword for each block: blocks down x blocks across


def encode(pixels: Array, k: int, block: int, fitter: Fitter) -> BlockCode:
    for name, value, most in ("k", k, MAX_CODEWORDS), ("block", block, MAX_BLOCK):
        if whole_number(name, value) > most:
            raise ValueError(f"{name} can be at most {most}; got {value}.")
    height, width, bands = pixels.shape
    padded = np.pad(without_hidden_colours(pixels), ((0, -height % block), (0, -width % block), (0, 0)), "edge")
    down, across = padded.shape[0] // block, padded.shape[1] // block
    blocks = padded.reshape(down, block, across, block, bands).swapaxes(1, 2).reshape(down * across, -1)

    def rows_at(indices: Array) -> Array:
        return blocks[indices].astype(np.float64, order="C")

    centres = np.rint(fitter.train(rows_at, (len(blocks), blocks.shape[1]), k))  # label by what will be stored
    labels = fitter.label(rows_at, len(blocks), centres)
    used, places = commonest_first(labels, len(centres))
    codebook = centres[used].astype(pixels.dtype).reshape(-1, block, block, bands)
    return BlockCode(height, width, codebook, places[labels].reshape(down, across))


def decode(code: BlockCode) -> Array:
    (down, across), (_, block, _, bands) = code.indices.shape, code.codebook.shape
    pixels = code.codebook[code.indices].swapaxes(1, 2).reshape(down * block, across * block, bands)
    return np.ascontiguousarray(pixels[: code.height, : code.width])
