"""Rescales the user's weights for the loop, so that their overall scale does not matter.

Equal weights become none at all. Others are multiplied by a power of two, so that the heaviest is about 1, or
higher if the lightest would otherwise make a product underflow.
"""

from typing import Any, NamedTuple

import numpy as np

from leanmeans.core.arrays import UNWEIGHTED, Array, read_only

# Binary exponents.
_CEILING = 960  # of any weighted sum
_COMFORTABLE = -900  # a product's last digit is above this, and so are the corrections to a mean
_LAST_DIGIT = -1074
_ORDINARY_SPAN = 200  # if weights span no more digits than this, they are not to blame for an underflow


class Weighting(NamedTuple):
    common: float | None = 1.0  # every row's weight, if they are all equal
    shift: int = 0

    @staticmethod
    def between(top: int, last: int, terms_top: int, terms_last: int) -> "Weighting":
        """Choose the scaling for weights under 2**top that are multiples of 2**last.

        What they multiply adds up to less than 2**terms_top, in multiples of 2**terms_last.
        """
        shift = min(max(1 - top, _COMFORTABLE - last - terms_last), _CEILING - top - terms_top)
        if last + shift + terms_last < _LAST_DIGIT and top - last > _ORDINARY_SPAN:
            raise ValueError(
                "sample_weight and X together span more orders of magnitude than float64 holds. "
                "Set the smallest weights to zero."
            )
        return Weighting(None, shift)

    def inward(self, weights: Array | None) -> Array:
        if weights is None or self.common is not None:
            return UNWEIGHTED
        return read_only(np.ldexp(weights, self.shift) if self.shift else weights)

    def outward(self, weighted: Any) -> Any:
        """Convert sums under the loop's weights to sums under the user's."""
        return np.ldexp(weighted, -self.shift) if self.common is None else weighted * self.common
