"""The pixels of a TIFF page that have no data: GDAL's no-data value, and tiles or strips that were never written."""

from typing import Any

import numpy as np

from leanmeans.core.arrays import Array

NO_DATA = 42113  # GDAL's tag


def unwritten(page: Any) -> list[bool]:
    """For each tile or strip, whether the file leaves it out, as GDAL does with empty ones in a sparse file."""
    is_sized = len(page.dataoffsets) > 1  # some writers give a lone strip no size
    sizes = zip(page.dataoffsets, page.databytecounts, strict=False)
    return [not offset or (is_sized and not size) for offset, size in sizes]


def fill_value(page: Any) -> float:
    """What an unwritten tile holds: the no-data value, or 0 if there is none that the page's type can hold.

    tifffile's own choice falls back to 0 for values that do fit, such as 32767 in int16 or "255.0" in uint8.
    """
    if (value := _no_data_value(page)) is None or page.dtype.kind == "b":
        return value == 1
    if page.dtype.kind == "f":
        most = float(np.finfo(page.dtype).max)
        return float(np.clip(value, -most, most))
    limits = np.iinfo(page.dtype)
    return min(int(value), limits.max) if value.is_integer() and limits.min <= value <= float(limits.max) else 0


def with_data(page: Any, bands: Array) -> Array | None:
    """A mask of the pixels that have data, or None if the page declares no no-data value.

    A pixel lacks data if any band has that value. At 8 bits the value is also an ordinary level, so all bands must.
    """
    if (value := _no_data_value(page)) is None:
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


def _no_data_value(page: Any) -> float | None:
    try:
        return float(page.tags.valueof(NO_DATA).replace(",", "."))
    except (AttributeError, ValueError):
        return None
