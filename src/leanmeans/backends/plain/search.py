"""Finds nearest centres in NumPy. A matrix product ranks them, and direct differences settle near ties."""

from collections.abc import Iterator

import numpy as np

from leanmeans.backends.plain.arithmetic import costs_between, in_order, pieces
from leanmeans.core.arrays import Array

_KEPT_VALUES = 2**22  # up to so many, the centred rows are kept between passes
_SERIAL_PRODUCT = 2**17  # multiplications, too few for BLAS to start its threads
_SAMPLE = 15  # rows


def _middle_of(values: Array) -> Array:
    """The medians of a few rows, so that an outlier does not make the norms of all the others large."""
    ordered = np.sort(values[:: 1 + len(values) // _SAMPLE].astype(np.float64), axis=0)  # NaN sorts last
    middle = ordered[np.count_nonzero(ordered == ordered, axis=0) // 2, np.arange(values.shape[1])]
    return np.where(np.isfinite(middle), middle, 0)


class Search:
    def __init__(self, values: Array, n_threads: int | None) -> None:
        self.values, self._origin, self._is_serial = values, _middle_of(values), n_threads == 1
        self._has_gaps = values.dtype.kind == "f" and bool(np.isnan(values.min(initial=0)))
        self._kept = self._centred(slice(None)) if values.size <= _KEPT_VALUES else None

    def _centred(self, piece: slice) -> tuple[Array, Array]:
        """Return these rows, centred and transposed, and their squared norms.

        A line of ones follows the columns. If any value is missing, a line for each column flags those present instead.
        """
        rows = self.values[piece]
        n, d = rows.shape
        columns = np.ones((2 * d if self._has_gaps else d + 1, n))
        centred = np.subtract(rows.T, self._origin[:, None], out=columns[:d])
        if self._has_gaps:
            columns[d:] = is_present = ~np.isnan(centred)
            centred[~is_present] = 0
        return columns, np.einsum("ij,ij->j", centred, centred)

    def error(self, norms: Array, costs: Array) -> Array:
        """How far the score of any centre can be from the truth, if it would cost the row at most `costs`.

        With u = 2**-53, centring and the sums, in any order and any mode of rounding, put a cost D out by at most
        2(d + 4)u(|x| + |c|)^2, and the definition is out by half of that. Since |c| <= |x| + sqrt(D), that square is
        at most 6|x|^2 + 3D. The last term is for underflow.
        """
        n_terms = self.values.shape[1] * (2 if self._has_gaps else 1) + 4
        return n_terms * 2.0**-51 * (6 * norms + 3 * np.abs(costs)) + 2.0**-900

    def scores(self, centres: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Yield each slice of the rows, their costs less their squared norms as (k, rows), and those norms."""
        (k, d), centred = centres.shape, centres - self._origin
        norms_of_centres = np.einsum("ij,ij->i", centred, centred)
        lines = np.hstack([-2 * centred, centred * centred if self._has_gaps else norms_of_centres[:, None]])
        n = len(self.values)
        for piece in pieces(n, k * d, _SERIAL_PRODUCT) if self._is_serial else pieces(n, k + d):
            columns, norms = (
                self._centred(piece) if self._kept is None else (self._kept[0][:, piece], self._kept[1][piece])
            )
            yield piece, lines @ columns, norms

    def nearest(self, centres: Array, barred: Array | None = None) -> tuple[Array, bool]:
        """Return each row's nearest centre, other than its `barred` one, and whether every row had a finite cost."""
        labels, are_finite = np.empty(len(self.values), np.intp), True
        numbers = np.arange(len(centres), dtype=np.min_scalar_type(len(centres)))[:, None]
        for piece, scores, norms in self.scores(centres):
            own = None if barred is None else (barred[piece], np.arange(len(norms)))
            if own:
                scores[own] = np.inf
            best = scores.min(axis=0)
            errors = self.error(norms, best + norms)
            near = ~(scores > best + 2 * errors)
            if own:
                near[own] = False
            labels[piece] = (near * numbers).max(axis=0)
            if np.count_nonzero(near) > len(errors) or not errors.max() < np.inf:
                unsure = np.flatnonzero((near.sum(axis=0) > 1) | ~(errors < np.inf))
                costs = np.full((len(centres), len(unsure)), np.inf)
                rivals, places = np.nonzero(near[:, unsure])
                costs[rivals, places] = costs_between(self.values[piece], unsure[places], centres, rivals, in_order)
                labels[piece][unsure] = costs.argmin(axis=0)
                are_finite &= bool(costs.min(axis=0).max() < np.inf)
        return labels, are_finite
