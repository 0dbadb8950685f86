"""k-means on images: palettes, regions and block compression.

An image is a path, a Pillow image, or an array of height x width or height x width x bands. `random_state` and
`n_threads` are those of `KMeans`.
"""

import typing as _typing

from leanmeans.core.arrays import Array as _Array
from leanmeans.core.float_mode import in_default_mode as _in_default_mode
from leanmeans.io.images import lmq as _lmq
from leanmeans.io.images import reading as _reading
from leanmeans.methods.images import block_coding as _block_coding
from leanmeans.methods.images import palette as _palette
from leanmeans.methods.images import regions as _regions
from leanmeans.methods.images.pixels import Fitter as _Fitter

__all__ = ["compress", "decompress", "quantize", "segment"]


@_in_default_mode
def quantize(
    image: _typing.Any, k: int = 16, *, random_state: _typing.Any = None, n_threads: int | None = None
) -> _palette.Quantized:
    """Reduce an image to at most `k` colours, up to 256.

    Returns the named tuple `(palette, labels, psnr)`: the uint8 colours x bands, commonest first; the uint8
    height x width indices into them; and the peak signal-to-noise ratio in decibels. `palette[labels]` is the image.
    """
    return _palette.quantize(_reading.read_colours(image).pixels, k, _Fitter(random_state, n_threads))


@_in_default_mode
def segment(
    image: _typing.Any,
    k: int,
    *,
    position_weight: float = 0.0,
    random_state: _typing.Any = None,
    n_threads: int | None = None,
) -> _Array:
    """Divide an image of any number of bands into at most `k` regions.

    Returns int32 labels, height x width, with 0 for the largest region, and -1 for a pixel that is masked, has no
    data or holds NaN. At `position_weight` 0 only colour counts. At 1, crossing the longer side counts as much as
    going from the image's lowest value to its highest.
    """
    picture = _reading.read_bands(image)
    return _regions.segment(picture.pixels, picture.valid, k, position_weight, _Fitter(random_state, n_threads))


@_in_default_mode
def compress(
    image: _typing.Any, k: int = 256, *, block: int = 4, random_state: _typing.Any = None, n_threads: int | None = None
) -> bytes:
    """Compress an image by vector quantisation, and return the bytes of an .lmq file.

    Each `block` x `block` square of pixels is replaced by the nearest of at most `k` squares that k-means finds.
    """
    picture = _reading.read_colours(image)
    return _lmq.pack(_block_coding.encode(picture.pixels, k, block, _Fitter(random_state, n_threads)), picture.space)


def decompress(data: bytes) -> _Array:
    """Decode the bytes of an .lmq file to pixels: height x width if grey, and otherwise height x width x bands."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise ValueError(f"decompress takes the bytes of an .lmq file; got a {type(data).__name__}.")
    pixels = _block_coding.decode(_lmq.unpack(bytes(data))[0])
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels
