"""The gap statistic of Tibshirani, Walther and Hastie (2001): how far the log inertia falls below that of noise.

Their rule takes the first k that the next does not beat, and so stops at any pause on the way to many clusters. The
highest gap fails the other way: on real data it drifts upwards long after the clusters are found. So among the k
that have made most of the climb, we take the one where the gap turns most sharply.
"""

from collections.abc import Iterator

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.methods.choosing.pick import Pick

N_REFERENCES = 10

# These thresholds are in standard errors.
_ABOVE_THE_FIRST = 2  # by which some gap must beat the first
_LEAP = 7  # a step this large finds a cluster, so no smaller k will do
_CORNER = 8.5  # a step and the turn after it, together, that are not chance

_MOST_OF_THE_CLIMB = 2 / 3
_CLOSE = 0.7  # a turn of this share of the sharpest makes a close call


def references(sample: Array, lacks: Array, n: int, may_rotate: bool, random: np.random.RandomState) -> Iterator[Array]:
    """Yield the reference data sets: n uniform rows in the sample's bounding box, with NaN where it `lacks` values.

    With `may_rotate` the box lies along the principal axes, and so follows the sample's shape.
    """
    if may_rotate:
        sample = sample - sample.mean(axis=0)
        sample = sample @ (axes := np.linalg.svd(sample, full_matrices=False)[2]).T
    for _ in range(N_REFERENCES):
        rows = random.uniform(sample.min(axis=0), sample.max(axis=0), (n, sample.shape[1]))
        yield np.where(np.resize(lacks, (n, lacks.shape[1])), np.nan, rows @ axes) if lacks.any() else rows


def gaps(observed: Array, expected: Array) -> tuple[Array, Array, Pick]:
    """Return the gaps, their standard errors and the pick, from the data's and the references' inertia per weight."""
    n_imperfect, least_expected = max(1, int(np.count_nonzero(observed > 0))), expected.min(axis=0)
    observed, expected = (np.log(np.maximum(each, np.finfo(np.float64).tiny)) for each in (observed, expected))
    scores, errors = expected.mean(axis=0) - observed, _error(expected)
    if n_imperfect < len(scores) and least_expected[n_imperfect] > 0:  # a centre on every row, where noise has none
        return scores, errors, Pick(int(observed.argmin()))
    some = slice(n_imperfect)
    return scores, errors, _pick(scores[some], _smoothed(errors[some]), _smoothed(_error(_turns(expected[:, some]))))


def _error(samples: Array) -> Array:
    return samples.std(axis=0) * np.sqrt(1 + 1 / len(samples))


def _smoothed(errors: Array) -> Array:
    """Average each squared error with its neighbours, since ten references give only a rough figure for each k."""
    return np.sqrt(np.convolve(np.pad(errors**2, 2, "reflect"), np.ones(5) / 5, "valid")) + 1e-12


def _turns(curves: Array) -> Array:
    """How far each point is above the mean of its two neighbours; 0 at the ends."""
    turns = np.zeros_like(curves)
    turns[..., 1:-1] = curves[..., 1:-1] - (curves[..., :-2] + curves[..., 2:]) / 2
    return turns


def _pick(scores: Array, errors: Array, errors_of_turns: Array) -> Pick:
    top, places, turns = int(scores.argmax()), np.arange(len(scores)), _turns(scores)
    if scores[top] <= scores[0] + _ABOVE_THE_FIRST * errors[top]:
        return Pick(0)
    low, steps = scores[:top].min(), np.diff(scores, prepend=scores[0])
    has_climbed = (scores - low >= _MOST_OF_THE_CLIMB * (scores[top] - low)) & (scores > scores[0]) & (places <= top)
    leaps = places[has_climbed & (steps > _LEAP * errors) & (scores == np.maximum.accumulate(scores))]
    is_marked = (turns / errors_of_turns + steps / errors > _CORNER) | np.isin(places, leaps)
    candidates = has_climbed & (places >= leaps.max(initial=0))
    if not (candidates & is_marked).any():  # a smooth drift
        pauses = np.flatnonzero(scores[:-1] >= (scores - errors)[1:])
        if not len(pauses):
            return Pick(top)
        if pauses[0] == 0:  # as on skewed data with no clusters
            return Pick(0, top)
        is_marked[:] = True
    ranked = places[candidates & is_marked]
    best, *rest = ranked[np.argsort(-turns[ranked], kind="stable")].tolist()
    if rest and turns[rest[0]] >= _CLOSE * turns[best]:
        return Pick(best, rest[0])
    return Pick(best, top if top == places[-1] and scores[top] > scores[best] + _LEAP * errors[top] else None)
