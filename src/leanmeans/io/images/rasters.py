"""TIFF files: any number of bands at full depth, with their masks, no-data values and georeferencing.

tifffile reads the tags, and the values. Pillow decodes what is plainly a picture, since it knows the colour models.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import tifffile
from PIL import Image
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from leanmeans.core.arrays import Array
from leanmeans.io.images import axes
from leanmeans.io.images.no_data import fill_value, unwritten, with_data
from leanmeans.io.images.photos import opened_photo, picture_of
from leanmeans.io.images.picture import ColourSpace, Picture, RefusedError, check_size
from leanmeans.io.wording import counted
from leanmeans.methods.images.pixels import without_hidden_colours

_GEOREFERENCING = 33550, 33922, 34264, 34735, 34736, 34737, 50844
_ORIENTATION, _ICC_PROFILE = 274, 34675
_GREY = PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE
_MEASURED = *_GREY, PHOTOMETRIC.RGB
_JPEG = 7
# Pillow's modes, by colour model and number of bands.
_MODES = {(model, count): "LA"[:count] for model in _GREY for count in (1, 2)}
_MODES |= {(PHOTOMETRIC.RGB, 3): "RGB", (PHOTOMETRIC.RGB, 4): "RGBA", (PHOTOMETRIC.SEPARATED, 4): "CMYK"}
_ALPHA = EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA
_PILLOWS_GREYS = "u1", "u2", "i2", "i4", "f4"
_EXTRA = "the 'rasters' extra of leanmeans: pip install imagecodecs"


def read_raster(file: IO[bytes], title: str, as_colours: bool) -> Picture:
    """Read a TIFF file. `as_colours` asks for just grey or RGB, and alpha if there is one."""
    with _quiet(), tifffile.TiffFile(file) as tiff:
        every: list[Any] = list(tiff.pages)
        full = [page for page in every if not page.subfiletype & tifffile.FILETYPE.REDUCEDIMAGE] or every[:1]
        masks, pages = ([page for page in full if bool(page.is_mask) == wanted] for wanted in (True, False))
        page = pages[0]
        is_stack = len({(each.shaped, each.dtype) for each in pages}) == 1 == page.samplesperpixel and not as_colours
        _check(page, title, len(pages) if is_stack else 1)
        orientation, georeferencing = page.tags.valueof(_ORIENTATION, 1), _georeferencing(page)
        series = axes.described_array(tiff)
        if series is not None and (not axes.has_planes_as_pages(series) or (is_stack and series.is_truncated)):
            stored, masks = _upright(_rearranged(series, title), orientation), []
            picture = _measured(page, stored, as_colours, bool(georeferencing))
        elif is_stack and len(pages) > 1:
            is_unnamed = series is not None and not georeferencing and axes.has_unnamed_axes(tiff, series)
            picture = _stacked(file, title, pages, is_unnamed)
            stored = picture.pixels
        else:
            picture, stored = _single(file, title, page, as_colours, bool(georeferencing))
            if len(pages) > 1:
                picture = picture.noting(f"Read only the first of {len(pages)} frames.")
        valid = [picture.valid, with_data(page, stored)]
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


def _rearranged(series: Any, title: str) -> Array:
    height, width, n_bands = axes.size_of(series)
    check_size(width, height, title, n_bands)
    series.keyframe.nodata = fill_value(series.keyframe)
    with _needing_codecs(f"The compression of {title}"):
        return axes.as_bands(series)


def _stacked(file: IO[bytes], title: str, pages: list[Any], has_unnamed_axes: bool) -> Picture:
    """Read the pages as bands, unless the axes are unnamed and the last is the shortest.

    tifffile saves an array of height x width x bands as a page for each row, so that last axis is then the bands.
    """
    stack = np.concatenate([_decoded(file, title, page)[0] for page in pages], axis=2)
    if has_unnamed_axes and stack.shape[1] < min(stack.shape[0], len(pages)):
        note = f"The file does not name its axes; took the last, of length {stack.shape[1]}, for the bands."
        return Picture(stack.transpose(2, 0, 1), notes=(note,), is_colour=False)
    return Picture(stack, notes=(f"Read the {len(pages)} pages as bands.",), is_colour=False)


def _single(file: IO[bytes], title: str, page: Any, as_colours: bool, is_georeferenced: bool) -> tuple[Picture, Array]:
    """Read one page. Also return its values as they are stored, which for a palette image are indices."""
    is_picture, is_palette = _is_picture(page, is_georeferenced), page.photometric == PHOTOMETRIC.PALETTE
    if is_picture and not any(unwritten(page)) and not (is_palette and page.bitspersample > 8):
        with opened_photo(file, title) as image:
            image.seek(page.index)
            return picture_of(image), _as_stored(page, np.atleast_3d(np.asarray(image)))
    stored, notes = _decoded(file, title, page)
    if is_picture:
        return (_looked_up if is_palette else _as_shown)(page, stored, title), stored
    return _measured(page, stored, as_colours, is_georeferenced).noting(*notes), stored


def _as_stored(page: Any, shown: Array) -> Array:
    """Undo what Pillow does to greys: it stretches them to 8 bits, and inverts them if 0 is white."""
    if page.photometric not in _GREY:
        return shown
    top = 2**page.bitspersample - 1
    levels = shown.astype(np.uint8) if shown.dtype == np.bool_ else shown // (255 // top)
    return top - levels if page.photometric == PHOTOMETRIC.MINISWHITE else levels


def _as_shown(page: Any, stored: Array, title: str) -> Picture:
    """Build the picture that Pillow would give, for a file with unwritten tiles, which Pillow cannot read."""
    is_jpeg = page.photometric == PHOTOMETRIC.YCBCR and page.compression == _JPEG  # tifffile decodes it to RGB
    mode = _MODES.get((PHOTOMETRIC.RGB if is_jpeg else page.photometric, stored.shape[2]))
    if mode is None or page.bitspersample > 8:
        raise RefusedError(f"{title} has tiles or strips that were never written, in a rare colour model.")
    levels = stored.astype(np.uint8) * (255 // (2**page.bitspersample - 1))
    levels = 255 - levels if page.photometric == PHOTOMETRIC.MINISWHITE else levels
    image = Image.frombytes(mode, (stored.shape[1], stored.shape[0]), levels.tobytes())
    image.info["icc_profile"] = page.tags.valueof(_ICC_PROFILE)
    return picture_of(image)


def _looked_up(page: Any, indices: Array, title: str) -> Picture:
    """Look up the indices in the page's palette, as 8-bit colours. TIFF asks for 16 bits, but some writers store 8."""
    colours = page.colormap
    if colours is None or colours.ndim != 2 or indices.shape[2] > 1 or indices.dtype.kind not in "bu":
        raise RefusedError(f"{title} is marked as a palette image, but lacks a palette or one band of indices into it.")
    palette = (colours.T >> 8 if colours.max() > 255 else colours.T).astype(np.uint8)
    return Picture(palette.take(indices[..., 0], axis=0), ColourSpace(page.tags.valueof(_ICC_PROFILE, b"")))


@contextmanager
def _needing_codecs(subject: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, ImportError, NotImplementedError) as error:
        if "imagecodecs" not in str(error) and not isinstance(error, ImportError):
            raise
        raise RefusedError(f"{subject} needs {_EXTRA}.") from None


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence tifffile's log of odd tags, and make its error a ValueError, which it is not in every release."""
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
        return True
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        return bool(page.dtype in (np.uint8, np.bool_) and page.samplesperpixel == 1)
    n_extra = page.samplesperpixel - (3 if page.photometric == PHOTOMETRIC.RGB else 1)
    has_alpha = n_extra == 1 and not is_georeferenced and all(each in _ALPHA for each in page.extrasamples)
    is_common = page.compression in (1, 5, 6, 7, 8, 32773, 32946) or page.bitspersample < 8  # or Pillow may lack it
    is_common &= not (is_georeferenced and 1 < page.bitspersample < 8)  # Pillow would stretch these to 8 bits
    return bool(page.dtype in (np.uint8, np.bool_) and (n_extra == 0 or has_alpha) and is_common)


def _decoded(file: IO[bytes], title: str, page: Any) -> tuple[Array, list[str]]:
    """Decode a page upright, as height x width x bands, with notes. If tifffile lacks the codec, try Pillow."""
    try:
        with _needing_codecs(f"The compression of {title}"):
            planes = _planes(page)
    except RefusedError:
        kind, is_rgb = page.dtype.str[1:], page.photometric == PHOTOMETRIC.RGB and page.planarconfig == 1
        is_grey = page.samplesperpixel == 1 and kind in _PILLOWS_GREYS and page.photometric != PHOTOMETRIC.PALETTE
        if any(unwritten(page)) or not (is_grey or (is_rgb and kind in ("u1", "u2") and page.samplesperpixel <= 4)):
            raise
    else:
        bands = np.moveaxis(planes, 0, 2).reshape(*planes.shape[1:3], -1)
        return _upright(bands, page.tags.valueof(_ORIENTATION, 1)), []
    with opened_photo(file, title) as image:
        image.seek(page.index)
        bands = np.atleast_3d(np.asarray(image))[..., : 3 + (set(page.extrasamples) <= set(_ALPHA))]
    if is_grey and page.bitspersample <= 8:
        return _as_stored(page, bands), []
    if is_grey or (page.bitspersample == 8 and bands.shape[2] == page.samplesperpixel):
        return bands, []
    kept = f"{bands.shape[2]} of the {page.samplesperpixel} bands at 8 bits"
    return bands, [f"Read only {kept}; all of this file needs {_EXTRA}."]


def _planes(page: Any) -> Array:
    """The values as planes x height x width x samples, with unwritten tiles and strips filled."""
    page.nodata = fill_value(page)
    if (gaps := unwritten(page)) and all(gaps):  # tifffile would read a lone strip from the file's header
        return np.full(page.shaped, page.nodata, page.dtype)[:, 0]
    return page.asarray(squeeze=False)[:, 0]


def _measured(page: Any, bands: Array, as_colours: bool, is_georeferenced: bool) -> Picture:
    """Make a picture of bands that are measurements, or with `as_colours` of just their grey or RGB, and alpha.

    Among measurements, a last band called alpha is a mask only if it looks like one: infrared is often so mislabelled.
    """
    n_colours, n_bands = 3 if page.photometric == PHOTOMETRIC.RGB else 1, bands.shape[2]
    space = ColourSpace(page.tags.valueof(_ICC_PROFILE, b""))
    has_alpha = n_bands == page.samplesperpixel > n_colours and set(page.extrasamples[-1:]) <= set(_ALPHA)
    has_alpha = has_alpha and bool(page.extrasamples)
    if as_colours:
        n_colours = 3 if n_bands - has_alpha >= 3 else 1
        kept, notes = bands[..., [*range(n_colours), -1] if has_alpha else [*range(n_colours)]], []
        if kept.shape[2] < n_bands:
            notes.append(f"Read only {counted(kept.shape[2], 'band')} of {n_bands}; segment takes them all.")
        if page.photometric == PHOTOMETRIC.RGB and kept.dtype == np.uint16 and not is_georeferenced:
            kept, notes = (kept >> 8).astype(np.uint8), [*notes, "Read only the top 8 of each band's 16 bits."]
        if page.photometric == PHOTOMETRIC.MINISWHITE and kept.dtype.kind == "u":
            kept[..., :n_colours] = 2**page.bitspersample - 1 - kept[..., :n_colours]
        return Picture(without_hidden_colours(kept), space, tuple(notes))
    if (
        has_alpha
        and ((last := bands[..., -1]).min() == 0 or np.ptp(last) == 0)
        and np.isin(last, (0, last.max())).all()
    ):
        return Picture(bands[..., :-1], space, is_colour=n_bands - 1 == n_colours, valid=last > 0)
    return Picture(bands, space, is_colour=n_bands == n_colours)


def _mask(page: Any, title: str) -> Array:
    _check(page, title)
    with _needing_codecs(f"The mask of {title}"):
        return _planes(page)[0, :, :, 0] > 0


def _upright(values: Array, orientation: int) -> Array:
    """TIFF's orientations 5 to 8 swap rows and columns; then some run right to left, and some bottom to top."""
    values = values.swapaxes(0, 1) if 5 <= orientation <= 8 else values
    return values[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]
