"""Where things go in the page's drawings, in SVG's units."""

import math
from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.io.features.logarithms import Logarithm

LEFT, RIGHT, TOP, BOTTOM = 62, 470, 14, 290  # of a drawing that is 480 x 340

_TICKS = 5


class Axis(NamedTuple):
    low: float
    high: float
    start: int
    end: int
    is_whole: bool = False
    logarithm: Logarithm | None = None  # the one that was applied to the axis's values, if any

    @staticmethod
    def around(values: Array, start: int, end: int, is_whole: bool = False) -> "Axis":
        finite = values[np.isfinite(values)]
        low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
        room = 0.05 * (high - low) or 0.05 * abs(low) or 1.0
        return Axis(low - room, high + room, start, end, is_whole)

    def place(self, values: Array) -> list[float]:
        return np.round(self.start + (values - self.low) / (self.high - self.low) * (self.end - self.start), 1).tolist()

    def ticks(self) -> list[tuple[float, str]]:
        if self.logarithm and len(marks := self._powers(self.logarithm)) > 1:
            return marks
        rough = max((self.high - self.low) / _TICKS, self.is_whole, 1e-300)
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= 0.8 * rough)
        values = np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1, dtype=np.float64) * step
        texts = [f"{value:z.7g}" for value in values]
        if self.logarithm:
            texts = [f"{value:z.4g}" for value in self.logarithm.undo(values)]
        return list(zip(self.place(values), texts, strict=True))

    def _powers(self, logarithm: Logarithm) -> list[tuple[float, str]]:
        """Ticks at powers of ten."""
        values = 10.0 ** np.arange(math.ceil(math.log10(logarithm.unit)), 300)
        values = np.r_[-values[::-1], 0, values] if logarithm.is_signed else values
        values = values[(self.low <= logarithm.apply(values)) & (logarithm.apply(values) <= self.high)]
        values = values[:: 1 + len(values) // (_TICKS + 2)]
        return list(zip(self.place(logarithm.apply(values)), (f"{value:.7g}" for value in values), strict=True))


class Chart(NamedTuple):
    x: Axis
    y: Axis
    names: list[str]

    @staticmethod
    def around(points: Array, names: list[str], whole: tuple[bool, bool] = (False, False)) -> "Chart":
        return Chart(
            Axis.around(points[:, 0], LEFT, RIGHT, whole[0]), Axis.around(points[:, 1], BOTTOM, TOP, whole[1]), names
        )

    def place(self, points: Array) -> list[tuple[float, float]]:
        return list(zip(self.x.place(points[:, 0]), self.y.place(points[:, 1]), strict=True))
