"""TIFF files: any number of bands at full depth, with their masks, no-data values and georeferencing.

tifffile reads the tags, and the values. Pillow decodes what is plainly a picture, since it knows the colour models.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from leanmeans.core.arrays import Array
from leanmeans.io.images.photos import opened_photo, picture_of
from leanmeans.io.images.picture import ColourSpace, Picture, RefusedError, check_size
from leanmeans.io.wording import counted
from leanmeans.methods.images.pixels import without_hidden_colours

NO_DATA = 42113  # GDAL's tag
_GEOREFERENCING = 33550, 33922, 34264, 34735, 34736, 34737, 50844
_ORIENTATION, _ICC_PROFILE = 274, 34675
_MEASURED = PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB
_ALPHA = EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA
_PILLOWS_GREYS = "u1", "u2", "i2", "i4", "f4"
_EXTRA = "the 'rasters' extra of leanmeans: pip install imagecodecs"


def read_raster(file: IO[bytes], title: str, as_colours: bool) -> Picture:
    """`as_colours` asks for grey or RGB, and alpha if there is one."""
    with _quiet(), tifffile.TiffFile(file) as tiff:
        every: list[Any] = list(tiff.pages)
        full = [page for page in every if not page.subfiletype & tifffile.FILETYPE.REDUCEDIMAGE] or every[:1]
        masks, pages = ([page for page in full if bool(page.is_mask) == wanted] for wanted in (True, False))
        page = pages[0]
        is_stack = len({(each.shaped, each.dtype) for each in pages}) == 1 == page.samplesperpixel and not as_colours
        _check(page, title, len(pages) if is_stack else 1)
        orientation, georeferencing = page.tags.valueof(_ORIENTATION, 1), _georeferencing(page)
        if is_stack and len(pages) > 1:
            picture = _stacked(file, title, pages, tiff.is_shaped)
            stored = picture.pixels
        else:
            picture, stored = _single(file, title, page, as_colours, bool(georeferencing))
            picture = picture.noting(*[f"Read only the first of {len(pages)} frames."] * (len(pages) > 1))
        valid = [picture.valid, _with_data(page, stored)]
        if masks and masks[0].shaped[2:4] == page.shaped[2:4]:
            valid.append(_upright(_mask(masks[0], title), orientation))
    if georeferencing and orientation != 1:
        picture, georeferencing = picture.noting("Turned the image upright, which voids its georeferencing."), ()
    found = [each for each in valid if each is not None and not each.all()]
    return picture._replace(valid=np.logical_and.reduce(found) if found else None, georeferencing=georeferencing)


def _check(page: Any, title: str, n_pages: int = 1) -> None:
    check_size(page.imagewidth, page.imagelength, title, page.samplesperpixel * n_pages)
    check_size(page.tilewidth, page.tilelength, f"A tile of {title}", page.samplesperpixel)
    if page.dtype is None or page.dtype.kind not in "biuf" or page.imagedepth > 1:
        raise RefusedError(f"{title} holds complex numbers, a volume, or values of an unknown kind.")


def _stacked(file: IO[bytes], title: str, pages: list[Any], was_an_array: bool) -> Picture:
    """tifffile saves an array of height x width x bands as a page for each row."""
    stack = np.concatenate([_decoded(file, title, page)[0] for page in pages], axis=2)
    if was_an_array and stack.shape[1] < min(stack.shape[0], len(pages)):
        return Picture(stack.transpose(2, 0, 1), is_colour=False)
    return Picture(stack, notes=(f"Read the {len(pages)} pages as bands.",), is_colour=False)


def _single(file: IO[bytes], title: str, page: Any, as_colours: bool, is_georeferenced: bool) -> tuple[Picture, Array]:
    """With the values as they are stored, which for a palette are its indices."""
    if _is_picture(page, is_georeferenced):
        with opened_photo(file, title) as image:
            image.seek(page.index)
            return picture_of(image), np.atleast_3d(np.asarray(image))
    stored, notes = _decoded(file, title, page)
    return _measured(page, stored, as_colours, is_georeferenced).noting(*notes), stored


@contextmanager
def _quiet() -> Iterator[None]:
    """tifffile logs what it thinks of odd tags, and its error has not always been a ValueError."""
    logger = logging.getLogger("tifffile")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    except tifffile.TiffFileError as error:
        raise ValueError(error) from None
    finally:
        logger.disabled = was_disabled


def _georeferencing(page: Any) -> tuple[Any, ...]:
    tags = [tag for tag in page.tags if tag.code in _GEOREFERENCING]
    values = [tag.value.encode() if isinstance(tag.value, str) else tag.value for tag in tags]
    return tuple((tag.code, tag.dtype, tag.count, value, True) for tag, value in zip(tags, values, strict=True))


def _is_picture(page: Any, is_georeferenced: bool) -> bool:
    if page.photometric not in _MEASURED:
        return bool(page.bitspersample <= 8 or page.photometric != PHOTOMETRIC.MINISWHITE)
    n_extra = page.samplesperpixel - (3 if page.photometric == PHOTOMETRIC.RGB else 1)
    has_alpha = n_extra == 1 and not is_georeferenced and all(each in _ALPHA for each in page.extrasamples)
    is_common = page.compression in (1, 5, 6, 7, 8, 32773, 32946) or page.bitspersample < 8  # or Pillow may lack it
    is_common &= not (is_georeferenced and 1 < page.bitspersample < 8)  # Pillow would stretch these to 8 bits
    return bool(page.dtype in (np.uint8, np.bool_) and (n_extra == 0 or has_alpha) and is_common)


def _decoded(file: IO[bytes], title: str, page: Any) -> tuple[Array, list[str]]:
    """Upright, as height x width x bands. Without a codec, Pillow gives what it can."""
    try:
        planes = page.asarray(squeeze=False)[:, 0]
    except (ValueError, ImportError, NotImplementedError) as error:
        if "imagecodecs" not in str(error) and not isinstance(error, ImportError):
            raise
    else:
        bands = np.moveaxis(planes, 0, 2).reshape(*planes.shape[1:3], -1)
        return _upright(bands, page.tags.valueof(_ORIENTATION, 1)), []
    is_grey = page.samplesperpixel == 1 and page.dtype.str[1:] in _PILLOWS_GREYS
    is_rgb = page.photometric == PHOTOMETRIC.RGB and page.planarconfig == 1 and page.dtype.str[1:] in ("u1", "u2")
    if not (is_grey or (is_rgb and page.samplesperpixel <= 4)):
        raise RefusedError(f"The compression of {title} needs {_EXTRA}.")
    with opened_photo(file, title) as image:
        image.seek(page.index)
        bands = np.atleast_3d(np.asarray(image))[..., : 3 + (set(page.extrasamples) <= set(_ALPHA))]
    if is_grey or (page.bitspersample == 8 and bands.shape[2] == page.samplesperpixel):
        return bands, []
    kept = f"{bands.shape[2]} of the {page.samplesperpixel} bands at 8 bits"
    return bands, [f"Read only {kept}; all of this file needs {_EXTRA}."]


def _measured(page: Any, bands: Array, as_colours: bool, is_georeferenced: bool) -> Picture:
    """A last band that is called alpha is a mask only if it looks like one: infrared is often so mislabelled."""
    n_colours, n_bands = 3 if page.photometric == PHOTOMETRIC.RGB else 1, bands.shape[2]
    space = ColourSpace(page.tags.valueof(_ICC_PROFILE, b""))
    has_alpha = n_bands == page.samplesperpixel > n_colours and set(page.extrasamples[-1:]) <= set(_ALPHA)
    has_alpha = has_alpha and bool(page.extrasamples)
    if as_colours:
        n_colours = 3 if n_bands - has_alpha >= 3 else 1
        kept = bands[..., [*range(n_colours), *[-1] * has_alpha]]
        notes = [f"Read only {counted(kept.shape[2], 'band')} of {n_bands}; segment takes them all."] * (
            kept.shape[2] < n_bands
        )
        if page.photometric == PHOTOMETRIC.RGB and kept.dtype == np.uint16 and not is_georeferenced:
            kept, notes = (kept >> 8).astype(np.uint8), [*notes, "Read only the top 8 of each band's 16 bits."]
        return Picture(without_hidden_colours(kept), space, tuple(notes))
    if (
        has_alpha
        and ((last := bands[..., -1]).min() == 0 or np.ptp(last) == 0)
        and np.isin(last, (0, last.max())).all()
    ):
        return Picture(bands[..., :-1], space, is_colour=n_bands - 1 == n_colours, valid=last > 0)
    return Picture(bands, space, is_colour=n_bands == n_colours)


def _with_data(page: Any, bands: Array) -> Array | None:
    """One band with the no-data value spoils a pixel. At 8 bits that is also an ordinary level, so all must have it."""
    try:
        value = float(page.tags.valueof(NO_DATA).replace(",", "."))
    except (AttributeError, ValueError):
        return None
    if bands.dtype.kind != "f":
        lacks = bands == value
    elif abs(value) > 0.9999 * (most := float(np.finfo(bands.dtype).max)):  # the tag often rounds this one
        lacks = bands * np.sign(value).astype(bands.dtype) > 0.9999 * most
    else:
        lacks = bands == bands.dtype.type(value)
    if bands.dtype == np.uint8 and bands.shape[2] > 1:
        return ~lacks.all(axis=2)
    return ~lacks.any(axis=2)


def _mask(page: Any, title: str) -> Array:
    _check(page, title)
    try:
        return page.asarray(squeeze=False)[0, 0, :, :, 0] > 0
    except (ValueError, ImportError) as error:
        raise RefusedError(f"The mask of {title} needs {_EXTRA}.") if "imagecodecs" in str(error) else error from None


def _upright(values: Array, orientation: int) -> Array:
    """TIFF's orientations 5 to 8 swap rows and columns; then some run right to left, and some bottom to top."""
    values = values.swapaxes(0, 1) if 5 <= orientation <= 8 else values
    return values[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]
