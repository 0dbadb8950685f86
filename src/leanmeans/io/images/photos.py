"""Images that Pillow decodes: upright, and in grey or RGB with or without alpha."""

import io
import re
from typing import IO, Any

import numpy as np
from PIL import Image, ImageOps

from leanmeans.core.arrays import Array
from leanmeans.io.images.picture import ColourSpace, Picture, check_size
from leanmeans.methods.images.pixels import without_hidden_colours

# Pillow reads more, but some of those run other programs.
_READ_FORMATS = "PNG JPEG TIFF BMP GIF WEBP AVIF JPEG2000 PPM TGA ICO PCX QOI".split()  # noqa: SIM905
# Where a header gives the bits of a band, which Pillow does not tell. JPEG 2000 gives one less.
_BITS = {"PNG": rb"IHDR.{8}(.)", "JPEG2000": rb"\xff\x4f\xff\x51.{38}(.)", "AVIF": rb"pixi.{5}(.)"}


def opened_photo(file: IO[bytes], title: str) -> Any:
    Image.init()
    file.seek(0)
    image = Image.open(file, formats=[name for name in _READ_FORMATS if name in Image.OPEN])
    check_size(*image.size, title)
    return image


def read_photo(file: IO[bytes], title: str) -> Picture:
    with opened_photo(file, title) as image:
        n_frames, bits = getattr(image, "n_frames", 1) if image.format != "MPO" else 1, _stored_bits(file, image)
        key = image.info.pop("transparency", None) if image.format == "PNG" and image.mode != "P" else None
        picture = picture_of(image)
    if key is not None:
        picture = picture._replace(pixels=_with_transparent(picture.pixels, np.array(key), bits, file))
    if bits > 8 * picture.pixels.itemsize:
        picture = picture.noting(f"Read only the top 8 of each band's {bits} bits.")
    return picture.noting(f"Read only the first of {n_frames} frames.") if n_frames > 1 else picture


def picture_of(image: Image.Image) -> Picture:
    info, notes = image.info, list[str]()
    gamma, *chromaticities = (round(each * 1e5) for each in (info.get("gamma", 0), *info.get("chromaticity", ())))
    space = ColourSpace(
        info.get("icc_profile") or b"", gamma, tuple(chromaticities) if len(chromaticities) == 8 else ()
    )
    is_deep_pgm = image.format == "PPM" and image.mode == "I"  # Pillow holds its 16 bits in 32
    image = ImageOps.exif_transpose(image) or image
    if image.mode.startswith(("I", "F")):
        return Picture(np.atleast_3d(np.asarray(image, np.uint16 if is_deep_pgm else None)), space)
    if image.mode in ("CMYK", "LAB"):
        notes.append(f"Turned the {image.mode} colours into RGB.")
        image, space = _as_srgb(image, space.icc), ColourSpace()
    mode = "L" if image.mode in ("1", "L", "LA", "La") else "RGB"
    if image.has_transparency_data:
        image = image.convert(mode + "A")
        if image.getchannel("A").getextrema()[0] != 255:
            return Picture(without_hidden_colours(np.asarray(image)), space, tuple(notes))
    return Picture(np.atleast_3d(np.asarray(image if image.mode == mode else image.convert(mode))), space, tuple(notes))


def _stored_bits(file: IO[bytes], image: Any) -> int:
    """The bits that the file stores for each band, or 0 if its header does not say."""
    place = file.tell()
    file.seek(0)
    head = file.read(2**12)
    file.seek(place)
    if image.format == "PPM":
        found = re.match(rb"P[36](?:(?:\s|#.*\n)+(\d{1,9})){3}", head)
        return int(found[1]).bit_length() if found else 0
    found = re.search(_BITS[image.format], head, re.DOTALL) if image.format in _BITS else None
    return (found[1][0] & 127) + (image.format == "JPEG2000") if found else 0


def _with_transparent(pixels: Array, key: Array, bits: int, file: IO[bytes]) -> Array:
    """Add alpha for a PNG's transparent colour `key`, compared at the file's own depth rather than Pillow's 8 bits."""
    stored = pixels
    if bits < 8 and key < 2**bits:
        key = key * 255 // (2**bits - 1)
    elif bits > 8 * pixels.itemsize:
        with opened_photo(file, "") as image:  # taken for little-endian, it yields the low bytes
            image.tile = [image.tile[0]._replace(args="RGB;16L")]
            del image.info["transparency"]
            stored = pixels.astype(np.uint16) << 8 | picture_of(image).pixels
    is_seen = (stored != key).any(axis=2, keepdims=True)
    alpha = (is_seen * np.iinfo(pixels.dtype).max).astype(pixels.dtype)
    return pixels if is_seen.all() else np.concatenate([pixels * is_seen, alpha], axis=2)


def _as_srgb(image: Image.Image, profile: bytes) -> Image.Image:
    if profile:
        from PIL import ImageCms

        try:
            srgb = ImageCms.createProfile("sRGB")
            return ImageCms.profileToProfile(image, io.BytesIO(profile), srgb, outputMode="RGB") or image
        except ImageCms.PyCMSError:
            pass  # a broken profile leaves the plain formula
    return image.convert("RGB")
