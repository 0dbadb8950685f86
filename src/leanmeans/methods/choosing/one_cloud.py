"""Whether rows are one cloud with a long tail, which the gap statistic alone takes for many clusters.

The gap compares the rows with uniform noise. Centres spent on a long tail lower the inertia faster than they would in
noise, so the gap climbs though there is nothing to find. What real groups have, and a tail lacks, is a valley: a
stretch between two centres where the rows lie thinner than on either side. Both tails and valleys are sought by
projecting all the rows onto the line through two neighbouring centres.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from leanmeans.core.arrays import Array

_SKEWED, _HEAVY_TAILED = 1.0, 4.0  # skewness and kurtosis; a normal cloud has 0 and 3
_STRAYS = 0.01  # a share of the rows that is too small to make a tail
# A tail is long if it exceeds either pair: (the outer rows' distance over the median, the share of lines drawn out).
_LONG_TAILS = (2.5, 0.0), (1.5, 0.75)
# Depths of a valley, in standard errors. These are high, since many stretches of each line are tried.
_CLEAR_VALLEY = 3.2  # on a single line between the picked centres
_CLEAR_IN_EVEN_ROWS = 4.0  # likewise, where no slope hides the dips that chance makes
_CLEAR_ELSEWHERE = 5.0  # on any line for another k
_NEIGHBOURS = 3  # of each centre
_LEAST_LEVELS = 4  # of a column of counts; fewer values are more likely kinds than amounts

# Along a line, the two centres are at 0 and 1. A stretch is any run of these bins.
_EDGES = np.linspace(-0.5, 1.5, 33)
_STARTS, _ENDS = np.triu_indices(len(_EDGES), 1)
_BETWEEN = np.flatnonzero((_EDGES[_STARTS] >= 0) & (_EDGES[_ENDS] <= 1))[:, None]


def is_one_cloud(rows: Array, weights: Array, picked: Array, others: Sequence[Array]) -> bool:
    """Whether the rows, which may hold NaN, have a long tail and no valley.

    `picked` holds the centres that the gap prefers, and `others` those for other k.
    """
    rows, weights = _smoothed(rows), _as_counts(weights)
    with np.errstate(all="ignore"):
        if not _has_long_tail(rows, weights, picked) or _are_divided(rows, weights, picked, _CLEAR_VALLEY):
            return False
        lines = (line for centres in others for line in _lines(rows, centres))
        return all(_deepest_valley(line, weights) < _CLEAR_ELSEWHERE for line in lines)


def has_valley(rows: Array, weights: Array, centres: Array) -> bool:
    """Whether rows that may be evenly spread lie clearly thinner somewhere between two neighbouring centres."""
    with np.errstate(all="ignore"):
        return _are_divided(_smoothed(rows), _as_counts(weights), centres, _CLEAR_IN_EVEN_ROWS)


def _are_divided(rows: Array, weights: Array, centres: Array, least: float) -> bool:
    """Whether some line has a valley of `least` standard errors, after Bonferroni's allowance for several lines."""
    depths = [_deepest_valley(line, weights) for line in _lines(rows, centres)]
    return bool(depths and max(depths) ** 2 > least**2 + 2 * np.log(len(depths)))


def _as_counts(weights: Array) -> Array:
    """Scale the weights to add up to Kish's effective sample size."""
    weights = weights / weights.max()
    return weights * weights.sum() / np.square(weights).sum()


def _smoothed(rows: Array) -> Array:
    """The rows without the spikes that rounding and missing values make, between which there would be valleys.

    Counts and rounded values are spread over their step. A missing value is drawn from the rest of its column.
    """
    rng, rows = np.random.default_rng(0), rows.astype(np.float64)
    for column in rows.T:
        is_missing = np.isnan(column)
        levels = np.unique(present := column[~is_missing])
        column[is_missing] = rng.choice(present, is_missing.sum()) if len(present) else 0
        if len(levels) >= _LEAST_LEVELS:
            column += np.diff(levels).min() * rng.uniform(-0.5, 0.5, len(column))
    return rows


def _lines(rows: Array, centres: Array) -> Iterator[Array]:
    """For each pair of neighbouring centres, the places of the rows along the line through them."""
    centres = centres.astype(np.float64)
    nearest = (np.argsort(np.square(centres - centre).sum(axis=1))[1 : 1 + _NEIGHBOURS] for centre in centres)
    for a, b in sorted({(min(a, b), max(a, b)) for a, row in enumerate(nearest) for b in row.tolist()}):
        if (direction := centres[b] - centres[a]).any():
            yield (rows - centres[a]) @ direction / (direction @ direction)


def _has_long_tail(rows: Array, weights: Array, centres: Array) -> bool:
    """Whether the rows are drawn out along lines between centres, and the outer rows lie far beyond the rest.

    Lines alone would not show it: among many groups in many columns, each sticks out from the rest along its own.
    """
    usual, outer = np.quantile(np.linalg.norm(rows - np.median(rows, axis=0), axis=1), [0.5, 1 - _STRAYS])
    drawn_out = [_is_drawn_out(line, weights) for line in _lines(rows, centres)]
    return any(outer > reach * usual and sum(drawn_out) > share * len(drawn_out) for reach, share in _LONG_TAILS)


def _is_drawn_out(places: Array, weights: Array) -> bool:
    """Whether the rows are skewed or heavy-tailed along one line."""
    distances = np.abs(places - np.median(places))
    is_kept = distances <= np.quantile(distances, 1 - _STRAYS)
    places, shares = places[is_kept], weights[is_kept] / weights[is_kept].sum()
    offsets = places - shares @ places
    offsets /= np.sqrt(shares @ offsets**2)
    return bool(abs(shares @ offsets**3) > _SKEWED or shares @ offsets**4 > _HEAVY_TAILED)


def _deepest_valley(places: Array, weights: Array) -> float:
    """By how many standard errors a stretch between the centres is thinner than some stretch on each side of it.

    Each pair of stretches gets the likelihood-ratio test that two Poisson counts have one rate.
    """
    below = np.r_[0, np.histogram(places, _EDGES, weights=weights)[0].cumsum()]
    counts, widths = below[_ENDS] - below[_STARTS], _ENDS - _STARTS
    rates = (counts + counts[_BETWEEN]) / (widths + widths[_BETWEEN])  # (valleys, peaks)
    deviances = 2 * sum(
        np.where(counts[each] > 0, counts[each] * np.log(counts[each] / (rates * widths[each])), 0)
        for each in (slice(None), _BETWEEN)
    )
    depths = np.sqrt(np.where(counts > rates * widths, np.maximum(deviances, 0), 0))
    is_before, is_after = _STARTS[_BETWEEN] >= _ENDS, _ENDS[_BETWEEN] <= _STARTS
    return float(np.minimum((depths * is_before).max(axis=1), (depths * is_after).max(axis=1)).max())
