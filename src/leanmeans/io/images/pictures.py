"""Reading images upright and in plain bands, and writing them."""

import io
import os
import struct
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageOps, ImageSequence, UnidentifiedImageError

from leanmeans.core.arrays import Array
from leanmeans.io.files import written_whole
from leanmeans.io.matrix import open_array
from leanmeans.io.wording import first_line
from leanmeans.methods.images.pixels import to_8_bits, without_hidden_colours

MAX_PIXELS = 160_000_000
MAX_SIDE = 1_000_000
MAX_PAGE_VALUES = 4 * MAX_PIXELS
PALETTE_FORMATS = (".png", ".gif", ".tif", ".tiff", ".bmp")
FULL_FORMATS = (".png", ".tif", ".tiff", ".bmp", ".webp", ".jpg", ".jpeg")
_WITH_ALPHA = (".png", ".tif", ".tiff", ".webp")
_WITH_16_BITS = (".png", ".tif", ".tiff")
# Pillow reads more, but some of those run other programs.
_READ_FORMATS = "PNG JPEG TIFF BMP GIF WEBP AVIF JPEG2000 PPM TGA ICO PCX QOI".split()  # noqa: SIM905
_DECODING_ERRORS = OSError, SyntaxError, ValueError, TypeError, EOFError, IndexError, KeyError, struct.error


class Picture(NamedTuple):
    pixels: Array  # height x width x bands
    profile: bytes = b""  # ICC
    notes: tuple[str, ...] = ()
    is_colour: bool = True  # the bands are grey or RGB, and perhaps alpha


class _TooLargeError(ValueError):
    pass


def check_size(width: int, height: int, title: str) -> None:
    if width * height > MAX_PIXELS or max(width, height) > MAX_SIDE:
        raise _TooLargeError(
            f"{title} is {width:,} x {height:,} pixels, past the limit of {MAX_PIXELS:,} in all or {MAX_SIDE:,} a side."
        )


def read_bands(image: Any, pages_are_bands: bool = True) -> Picture:
    """From a path, a Pillow image or an array: any number of bands, of any real dtype."""
    if isinstance(image, Image.Image):
        if 0 in image.size:
            raise ValueError("The image has no pixels.")
        check_size(*image.size, "The image")
        return _picture_of(image)
    if not isinstance(image, str | os.PathLike):
        return _picture_of_array(np.asarray(image), "The image")
    with open(image, "rb") as file, warnings.catch_warnings():
        if file.peek(6).startswith(b"\x93NUMPY"):
            return _picture_of_array(open_array(Path(image), str(image)), str(image))
        warnings.simplefilter("ignore")  # Pillow remarks on odd metadata, and on sizes within our limit
        try:
            Image.init()
            with Image.open(file, formats=[name for name in _READ_FORMATS if name in Image.OPEN]) as opened:
                check_size(*opened.size, str(image))
                return _picture_of_file(opened, pages_are_bands)
        except Image.DecompressionBombError:
            raise ValueError(f"{image} has more pixels than the limit of {MAX_PIXELS:,}.") from None
        except UnidentifiedImageError:
            raise ValueError(f"{image} is not an image in a known format, such as PNG, JPEG or TIFF.") from None
        except _TooLargeError as error:
            raise ValueError(str(error)) from None
        except _DECODING_ERRORS as error:
            raise ValueError(f"{image} is damaged or cut short: {first_line(error)}.") from None


def read_colours(image: Any) -> Picture:
    """Grey or RGB, with or without alpha, as uint8 or uint16."""
    pixels, profile, notes, _ = read_bands(image, pages_are_bands=False)
    if pixels.shape[2] > 4:
        raise ValueError(f"The image has {pixels.shape[2]} bands; only segment takes more than 4.")
    if pixels.dtype.kind == "u" and pixels.itemsize <= 2:
        return Picture(np.asarray(pixels, f"u{pixels.itemsize}"), profile, notes)
    low, high = float(pixels.min()), float(pixels.max())
    if not np.isfinite(high - low):
        raise ValueError("The image has pixels that are NaN or infinite; fill them first.")
    if pixels.dtype.kind in "fb" and low >= 0 and high <= 1:
        return Picture(np.rint(pixels * np.float32(255)).astype(np.uint8), profile, notes)
    if low >= 0 and high <= (255 if pixels.dtype.kind == "f" else 65535):
        return Picture(np.rint(pixels).astype(np.uint8 if high <= 255 else np.uint16), profile, notes)
    stretched = np.rint((pixels.astype(np.float64) - low) / (high - low or 1) * 65535).astype(np.uint16)
    return Picture(stretched, profile, (*notes, f"Values from {low:g} to {high:g} were stretched from black to white."))


def _picture_of_array(pixels: Array, title: str) -> Picture:
    if pixels.dtype.kind not in "biuf" or pixels.ndim not in (2, 3) or not pixels.size:
        raise ValueError(
            f"{title} must be numbers, height x width or height x width x bands; got {pixels.dtype} {pixels.shape}."
        )
    check_size(pixels.shape[1], pixels.shape[0], title)
    return Picture(np.atleast_3d(pixels), is_colour=pixels.shape[2:] in ((), (1,), (3,)))


def _picture_of_file(image: Image.Image, pages_are_bands: bool) -> Picture:
    n_frames = getattr(image, "n_frames", 1) if image.format != "MPO" else 1
    if pages_are_bands and n_frames > 1 and image.format == "TIFF":
        kinds = {(page.size, len(page.getbands())) for page in ImageSequence.Iterator(image)}
        image.seek(0)
        if kinds == {(image.size, 1)}:
            if n_frames * image.width * image.height > MAX_PAGE_VALUES:
                raise _TooLargeError(f"The pages together pass the limit of {MAX_PAGE_VALUES:,} values.")
            pages = [_picture_of(page).pixels for page in ImageSequence.Iterator(image)]
            return Picture(
                np.concatenate(pages, axis=2), notes=(f"Read the {n_frames} pages as bands.",), is_colour=False
            )
    picture = _picture_of(image)
    return picture._replace(notes=(f"Read only the first of {n_frames} frames.",)) if n_frames > 1 else picture


def _picture_of(image: Image.Image) -> Picture:
    profile = image.info.get("icc_profile") or b""
    is_deep_pgm = image.format == "PPM" and image.mode == "I"  # Pillow holds its 16 bits in 32
    image = ImageOps.exif_transpose(image) or image
    if image.mode.startswith(("I", "F")):
        return Picture(np.atleast_3d(np.asarray(image, np.uint16 if is_deep_pgm else None)), profile)
    if image.mode in ("CMYK", "LAB"):
        image, profile = _as_srgb(image, profile), b""
    mode = "L" if image.mode in ("1", "L", "LA", "La") else "RGB"
    if image.has_transparency_data:
        image = image.convert(mode + "A")
        if image.getchannel("A").getextrema()[0] != 255:
            return Picture(without_hidden_colours(np.asarray(image)), profile)
    return Picture(np.atleast_3d(np.asarray(image if image.mode == mode else image.convert(mode))), profile)


def _as_srgb(image: Image.Image, profile: bytes) -> Image.Image:
    if profile:
        from PIL import ImageCms

        try:
            srgb = ImageCms.createProfile("sRGB")
            return ImageCms.profileToProfile(image, io.BytesIO(profile), srgb, outputMode="RGB") or image
        except ImageCms.PyCMSError:
            pass  # a broken profile leaves the plain formula
    return image.convert("RGB")


def check_format(path: Path, formats: tuple[str, ...]) -> None:
    if path.suffix.lower() not in formats:
        raise ValueError(f"Cannot write {path}: end its name in {', '.join(formats[:-1])} or {formats[-1]}.")


def write_palette_image(path: Path, palette: Array, labels: Array, profile: bytes = b"") -> None:
    """`palette` is uint8, with 1 to 4 bands."""
    bands = palette.shape[1]
    if bands in (2, 4) and path.suffix.lower() != ".png":
        raise ValueError(f"Cannot write {path}: a palette with transparency needs .png.")
    if len(palette) == 2 and path.suffix.lower() == ".bmp":
        palette = palette[[0, 1, 1]]  # Pillow would read a palette of just black and white back at one bit a pixel
    image = Image.fromarray(labels.astype(np.uint8))
    image.putpalette(palette[:, [0, 0, 0] if bands < 3 else [0, 1, 2]].tobytes())
    transparency = {"transparency": palette[:, -1].tobytes()} if bands in (2, 4) else {}
    _save(path, image, profile if bands >= 3 else b"", optimize=False, **transparency)


def write_image(path: Path, pixels: Array, profile: bytes = b"") -> None:
    suffix, bands = path.suffix.lower(), pixels.shape[2]
    if bands in (2, 4) and suffix not in _WITH_ALPHA:
        raise ValueError(f"Cannot write {path}: the image has transparency, which needs .png, .tif or .webp.")
    if pixels.dtype == np.uint16 and (bands > 1 or suffix not in _WITH_16_BITS):
        pixels = to_8_bits(pixels)
    if bands < 3 and suffix == ".webp":
        profile = b""  # WebP stores grey as RGB, which a grey profile does not describe
    settings: dict[str, Any] = {".webp": {"lossless": True}, ".jpg": {"quality": 95}, ".jpeg": {"quality": 95}}
    _save(path, Image.fromarray(pixels[..., 0] if bands == 1 else pixels), profile, **settings.get(suffix, {}))


def _save(path: Path, image: Image.Image, profile: bytes, **settings: Any) -> None:
    encoded = io.BytesIO()
    try:
        image.save(encoded, Image.registered_extensions()[path.suffix.lower()], icc_profile=profile, **settings)
    except (OSError, ValueError, KeyError, struct.error) as error:
        raise ValueError(f"Cannot write {path} in that format: {first_line(error)}.") from None
    with written_whole(path) as stream:
        stream.write(encoded.getbuffer())
