"""Writing images. Each function returns notes on what the format could not keep."""

import io
import struct
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, PngImagePlugin

from leanmeans.core.arrays import Array
from leanmeans.io.files import written_whole
from leanmeans.io.images.picture import UNSTATED, ColourSpace
from leanmeans.io.wording import first_line
from leanmeans.methods.images.pixels import to_8_bits

PALETTE_FORMATS = (".png", ".gif", ".tif", ".tiff", ".bmp")
FULL_FORMATS = (".png", ".tif", ".tiff", ".bmp", ".webp", ".jpg", ".jpeg")
UNLABELLED = 255  # the index of a pixel that is in no region
_TIFF = (".tif", ".tiff")
_WITH_ALPHA = (".png", *_TIFF, ".webp")
_WITH_16_BITS = (".png", *_TIFF)
_USUAL_GAMMA = 45455  # what a viewer assumes


def check_format(path: Path, formats: tuple[str, ...]) -> None:
    if path.suffix.lower() not in formats:
        raise ValueError(f"Cannot write {path}: end its name in {', '.join(formats[:-1])} or {formats[-1]}.")


def write_palette_image(
    path: Path, palette: Array, labels: Array, space: ColourSpace = UNSTATED, georeferencing: tuple[Any, ...] = ()
) -> list[str]:
    """Write labels as indices into `palette`, which is uint8 with 1 to 4 bands. A label of -1 becomes UNLABELLED."""
    bands, suffix, has_gaps = palette.shape[1], path.suffix.lower(), bool(labels.min() < 0)
    if bands in (2, 4) and suffix != ".png":
        raise ValueError(f"Cannot write {path}: a palette with transparency needs .png.")
    if has_gaps and len(palette) > UNLABELLED:
        raise ValueError(f"Cannot write {path}: a palette has room for {UNLABELLED} regions beside no-data; use .npy.")
    if has_gaps:
        palette = np.pad(palette, [(0, 256 - len(palette)), (0, 0)])
    elif len(palette) == 2 and suffix == ".bmp":
        palette = palette[[0, 1, 1]]  # Pillow would read a palette of just black and white back at one bit a pixel
    colours, indices = palette[:, [0, 0, 0] if bands < 3 else [0, 1, 2]], labels.astype(np.uint8)
    space = space if bands >= 3 else space._replace(icc=b"")
    if suffix in _TIFF and (georeferencing or has_gaps):
        _save_map(path, colours, indices, space.icc, georeferencing, has_gaps)
        return []
    image = Image.fromarray(indices)
    image.putpalette(colours.tobytes())
    transparency = palette[:, -1].tobytes() if bands in (2, 4) else UNLABELLED if has_gaps else None
    notes = _save(path, image, space, optimize=False, **{} if transparency is None else {"transparency": transparency})
    if has_gaps and suffix == ".bmp":
        notes.append("BMP has no transparency, so the unlabelled pixels are black.")
    return notes + without_georeferencing(georeferencing)


def without_georeferencing(georeferencing: tuple[Any, ...]) -> list[str]:
    return ["The georeferencing was dropped; only a .tif from segment or quantize keeps it."] if georeferencing else []


def write_image(path: Path, pixels: Array, space: ColourSpace = UNSTATED) -> list[str]:
    suffix, bands, notes = path.suffix.lower(), pixels.shape[2], []
    if bands in (2, 4) and suffix not in _WITH_ALPHA:
        raise ValueError(f"Cannot write {path}: the image has transparency, which needs .png, .tif or .webp.")
    if pixels.dtype == np.uint16 and (bands > 1 or suffix not in _WITH_16_BITS):
        pixels = to_8_bits(pixels)
        notes.append("The 16-bit values were written at 8 bits; only plain grey keeps its depth, in .png or .tif.")
    if bands < 3 and suffix == ".webp":
        space = space._replace(icc=b"")  # WebP stores grey as RGB, which a grey profile does not describe
    settings: dict[str, Any] = {".webp": {"lossless": True}, ".jpg": {"quality": 95}, ".jpeg": {"quality": 95}}
    image = Image.fromarray(pixels[..., 0] if bands == 1 else pixels)
    return notes + _save(path, image, space, **settings.get(suffix, {}))


def _save(path: Path, image: Image.Image, space: ColourSpace, **settings: Any) -> list[str]:
    encoded, suffix, chunks = io.BytesIO(), path.suffix.lower(), PngImagePlugin.PngInfo()
    if space.gamma:
        chunks.add(b"gAMA", struct.pack(">I", space.gamma))
    if space.chromaticities:
        chunks.add(b"cHRM", struct.pack(">8I", *space.chromaticities))
    try:
        image.save(encoded, Image.registered_extensions()[suffix], icc_profile=space.icc, pnginfo=chunks, **settings)
    except (OSError, ValueError, KeyError, struct.error) as error:
        raise ValueError(f"Cannot write {path} in that format: {first_line(error)}.") from None
    with written_whole(path) as stream:
        stream.write(encoded.getbuffer())
    loses_gamma = space.gamma not in (0, _USUAL_GAMMA) and suffix != ".png"
    lost = "colour profile" if space.icc and suffix in (".gif", ".bmp") else "gamma" if loses_gamma else None
    return [f"A {suffix} file has no place for the image's {lost}; .png keeps it."] if lost else []


def _save_map(
    path: Path, colours: Array, indices: Array, icc: bytes, georeferencing: tuple[Any, ...], has_gaps: bool
) -> None:
    import tifffile

    from leanmeans.io.images.no_data import NO_DATA

    encoded, colormap = io.BytesIO(), np.pad(colours.T.astype(np.uint16) * 257, [(0, 0), (0, 256 - len(colours))])
    tags = [*georeferencing, (NO_DATA, "s", 0, str(UNLABELLED), True)] if has_gaps else [*georeferencing]
    settings: dict[str, Any] = {"compression": "zlib", "metadata": None, "iccprofile": icc or None}
    tifffile.imwrite(encoded, indices, photometric="palette", colormap=colormap, extratags=tags, **settings)
    with written_whole(path) as stream:
        stream.write(encoded.getbuffer())
