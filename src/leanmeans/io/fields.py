"""Checks on the fields of a model file, which may be damaged."""

import math
from typing import Any

import numpy as np

from leanmeans.core.arrays import Array


def require(condition: Any, field: str, expected: str) -> None:
    if not condition:
        raise ValueError(f'"{field}" must be {expected}')


def numbers_of(value: Any, field: str, shape: tuple[int | None, ...], dtype: str = "float64") -> Array:
    """Check that a field holds finite numbers of this shape, and return them. None in `shape` is any length but 0."""
    kinds, noun = ((int,), "whole number") if dtype == "int64" else ((int, float), "finite number")
    sizes = " by ".join(str(size or "n") for size in shape)
    expected = f"a {noun}" if not shape else f"{sizes if all(shape) else 'equal rows of'} {noun}s"
    cells = [value]
    for size in shape:
        require(all(isinstance(cell, list) and cell for cell in cells), field, expected)
        require({len(cell) for cell in cells} == {size or len(cells[0])}, field, expected)
        cells = [inner for cell in cells for inner in cell]
    limit = 2**62 if dtype == "int64" else float(np.finfo(dtype).max)
    require(all(type(cell) in kinds and abs(cell) <= limit and math.isfinite(cell) for cell in cells), field, expected)
    return np.array(value, dtype)
