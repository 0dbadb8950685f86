"""TIFF files that hold an array whose pages are not simply the planes of the image.

tifffile saves any array by making pages of its last axes, and describes its shape, and perhaps its axes, in the first.
"""

import math
from typing import Any

import numpy as np

from leanmeans.core.arrays import Array


def described_array(tiff: Any) -> Any:
    """The tifffile series that the file describes, if it has the axes Y and X. Otherwise None."""
    if not (tiff.is_shaped or tiff.is_imagej):
        return None
    try:
        series = tiff.series[0]
    except (ValueError, LookupError, TypeError, RuntimeError):
        return None  # an editor may have changed the pages and kept the description
    return series if series.axes.upper().count("Y") == series.axes.upper().count("X") == 1 else None


def size_of(series: Any) -> tuple[int, int, int]:
    """The height, width and number of bands of a series. Every axis but Y and X counts towards the bands."""
    height, width = (series.shape[series.axes.upper().index(axis)] for axis in "YX")
    return height, width, math.prod(series.shape) // max(height * width, 1)


def has_planes_as_pages(series: Any) -> bool:
    """Whether each page spans Y and then X, so that the pages can be read without the description."""
    axes, page = series.axes.upper(), series.keyframe
    n_inner = math.prod(series.shape[axes.index("X") + 1 :])
    return "YX" in axes and (*size_of(series)[:2], n_inner) == page.shaped[2:]


def has_unnamed_axes(tiff: Any, series: Any) -> bool:
    """Whether the series is an array of three axes that was saved without their names."""
    return series.kind == "shaped" and series.axes == "QYX" and "axes" not in tiff.shaped_metadata[0]


def as_bands(series: Any) -> Array:
    """The values as height x width x bands."""
    axes = series.axes.upper()
    values = np.moveaxis(series.asarray().reshape(series.shape), (axes.index("Y"), axes.index("X")), (0, 1))
    return values.reshape(size_of(series))
