"""Scaling, the last rule applied to features, which centres them and sets how much each counts."""

from typing import Any, NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, working_dtype


class Scaling(NamedTuple):
    """A scaled value is (value - offset) / scale."""

    offset: Array
    scale: Array

    @staticmethod
    def standardising(mean: Array, deviation: Array) -> "Scaling":
        if not np.isfinite(deviation).all():
            raise ValueError("The values are too large to scale: their squares overflow.")
        return Scaling(mean, np.where(deviation > 0, deviation, 1.0))

    def apply(self, values: Any) -> Any:
        """Scale an array, or a Dask array lazily."""
        return ((values - self.offset) / self.scale).astype(working_dtype(values))

    def undo(self, centres: Array) -> Array:
        return centres * self.scale + self.offset
