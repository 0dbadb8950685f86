"""Reading an image from a path, a Pillow image or an array."""

import io
import lzma
import os
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, UnidentifiedImageError

from leanmeans.core.arrays import Array
from leanmeans.io.images.photos import picture_of, read_photo
from leanmeans.io.images.picture import MAX_PIXELS, Picture, RefusedError, check_size
from leanmeans.io.matrix import open_array
from leanmeans.io.wording import first_line

_TIFF_MAGIC = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
_DECODING_ERRORS = (
    *(OSError, SyntaxError, ValueError, TypeError, EOFError, LookupError, ArithmeticError, RuntimeError),
    *(struct.error, zlib.error, lzma.LZMAError),
)


def read_bands(image: Any, as_colours: bool = False) -> Picture:
    """Read an image with any number of bands, of any real dtype."""
    if isinstance(image, Image.Image):
        if 0 in image.size:
            raise ValueError("The image has no pixels.")
        check_size(*image.size, "The image")
        return picture_of(image)
    if not isinstance(image, str | os.PathLike):
        return _picture_of_array(np.asarray(image), "The image")
    with open(image, "rb") as file, warnings.catch_warnings():
        if file.peek(6).startswith(b"\x93NUMPY"):
            return _picture_of_array(open_array(Path(image), str(image)), str(image))
        warnings.simplefilter("ignore")  # Pillow remarks on odd metadata, and on sizes within our limit
        stream = file if file.seekable() else io.BytesIO(file.read())
        try:
            if stream.read(4) in _TIFF_MAGIC:
                from leanmeans.io.images.rasters import read_raster

                stream.seek(0)
                return read_raster(stream, str(image), as_colours)
            return read_photo(stream, str(image))
        except Image.DecompressionBombError:
            raise ValueError(f"{image} has more pixels than the limit of {MAX_PIXELS:,}.") from None
        except UnidentifiedImageError:
            raise ValueError(f"{image} is not an image in a known format, such as PNG, JPEG or TIFF.") from None
        except RefusedError as error:
            raise ValueError(str(error)) from None
        except _DECODING_ERRORS as error:
            raise ValueError(f"{image} is damaged or cut short: {first_line(error)}.") from None


def read_colours(image: Any) -> Picture:
    """Read an image as grey or RGB, with or without alpha, in uint8 or uint16."""
    picture = read_bands(image, as_colours=True)
    pixels = picture.pixels
    if pixels.shape[2] > 4:
        raise ValueError(f"The image has {pixels.shape[2]} bands; only segment takes more than 4.")
    if picture.valid is not None:
        picture = picture.noting("Masked and no-data pixels count as colours here; segment leaves them out.")
    if pixels.dtype.kind == "u" and pixels.itemsize <= 2:
        return picture._replace(pixels=np.asarray(pixels, f"u{pixels.itemsize}"))
    low, high = float(pixels.min()), float(pixels.max())
    if not np.isfinite(high - low):
        raise ValueError("The image has pixels that are NaN or infinite; fill them first, or use segment.")
    if pixels.dtype.kind in "fb" and low >= 0 and high <= 1:
        if pixels.dtype.kind == "f":
            picture = picture.noting("Values from 0 to 1 were rounded to 8 bits.")
        return picture._replace(pixels=np.rint(pixels * np.float32(255)).astype(np.uint8))
    if low >= 0 and high <= (255 if pixels.dtype.kind == "f" else 65535):
        whole = np.rint(pixels).astype(np.uint8 if high <= 255 else np.uint16)
        if (whole != pixels).any():
            picture = picture.noting("Values were rounded to 8 bits.")
        return picture._replace(pixels=whole)
    stretched = np.rint((pixels.astype(np.float64) - low) / (high - low or 1) * 65535).astype(np.uint16)
    return picture._replace(pixels=stretched).noting(
        f"Values from {low:g} to {high:g} were stretched from black to white."
    )


def _picture_of_array(pixels: Array, title: str) -> Picture:
    if pixels.dtype.kind not in "biuf" or pixels.ndim not in (2, 3) or not pixels.size:
        raise ValueError(
            f"{title} must be numbers, height x width or height x width x bands; got {pixels.dtype} {pixels.shape}."
        )
    check_size(pixels.shape[1], pixels.shape[0], title)
    return Picture(np.atleast_3d(pixels), is_colour=pixels.shape[2:] in ((), (1,), (3,)))
