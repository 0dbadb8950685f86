"""An image in memory, and the limits on its size."""

from typing import Any, NamedTuple

from leanmeans.core.arrays import Array

MAX_PIXELS = 160_000_000
MAX_SIDE = 1_000_000
MAX_VALUES = 4 * MAX_PIXELS  # in all bands


class ColourSpace(NamedTuple):
    """How pixel values map to colours. `gamma` and `chromaticities` are times 100,000, as PNG stores them."""

    icc: bytes = b""
    gamma: int = 0
    chromaticities: tuple[int, ...] = ()


UNSTATED = ColourSpace()


class Picture(NamedTuple):
    pixels: Array  # height x width x bands
    space: ColourSpace = UNSTATED
    notes: tuple[str, ...] = ()
    is_colour: bool = True  # the bands are grey or RGB, and perhaps alpha
    valid: Array | None = None  # height x width: false where the file has a mask or its no-data value
    georeferencing: tuple[Any, ...] = ()  # TIFF tags

    def noting(self, *notes: str) -> "Picture":
        return self._replace(notes=self.notes + notes)


class RefusedError(ValueError):
    """An image that we refuse to read, as distinct from one that a decoder finds damaged."""


def check_size(width: int, height: int, title: str, bands: int = 1) -> None:
    if width * height > MAX_PIXELS or max(width, height) > MAX_SIDE:
        raise RefusedError(
            f"{title} is {width:,} x {height:,} pixels, past the limit of {MAX_PIXELS:,} in all or {MAX_SIDE:,} a side."
        )
    if width * height * bands > MAX_VALUES:
        raise RefusedError(f"The {bands:,} bands of {title} together pass the limit of {MAX_VALUES:,} values.")
