"""Fits a stack of small problems in a few calls. NumPy does for all at once what a data set does for one."""

import math

import numpy as np

from leanmeans.backends.local.whole_runs.kernel import HANDED_BACK, LONGEST_RUN, Rules
from leanmeans.backends.local.whole_runs.optima import optimal_starts
from leanmeans.backends.local.whole_runs.runner import LEAST_EXTENT, MOST_EXTENT, Runner, suits_whole_runs
from leanmeans.core.arrays import UNWEIGHTED, Array, read_only
from leanmeans.core.grids import exact_grid
from leanmeans.core.interfaces import Fits, Stack
from leanmeans.core.metrics import Metric
from leanmeans.core.runs import Stopping, is_clearly_less
from leanmeans.core.summary import Ranges, variance_bounds
from leanmeans.rows.kernels.directions import dense_directions
from leanmeans.rows.kernels.survey import survey_spans
from leanmeans.runtime.threads import Team

# Within these, no rule of `core/summary.py` or `core/weighting.py` against overflow and underflow comes into play.
_FINEST, _LARGEST = 2.0**-200, 2.0**100
_NO_FRACTIONS = np.empty((0, 0))


def fit_together(stack: Stack, k: int, metric: Metric, stopping: Stopping, team: Team) -> Fits:
    """Fit each problem of the stack. One that needs `core/loop.py` is left with an `n_iter` of 0."""
    (n_rows, d), m, values = stack.values.shape, len(stack.sizes), read_only(stack.values)
    fits = Fits(np.empty((m, k, d), values.dtype), np.empty(n_rows, np.int32), np.empty(m), np.zeros(m, np.int64))
    spans = np.column_stack([np.cumsum(stack.sizes) - stack.sizes, stack.sizes])
    is_plain = suits_whole_runs(stack.sizes, d, k, m * stack.n_runs, team)
    if metric.on_sphere:
        units = np.empty_like(values)
        is_plain &= np.logical_and.reduceat(dense_directions(values, metric.centres_rows, units, team), spans[:, 0])
        values = read_only(units)
    ranges, moments = survey_spans(values, spans, team)
    extents = (ranges.high - ranges.low).max(axis=1)
    is_plain &= _is_ordinary(ranges) & (extents > LEAST_EXTENT) & (extents < MOST_EXTENT)
    (top, last), weights, scales = ranges.digits(), UNWEIGHTED, np.ones(m)
    if stack.weights is not None:
        weight_ranges = survey_spans(stack.weights[:, None], spans, team)[0]
        is_plain &= _is_ordinary(weight_ranges)
        weights, scales, weight_top, weight_last = _for_the_loop(stack, weight_ranges)
        top, last = top + weight_top, last + weight_last
    starts, fractions = stack.starts, _NO_FRACTIONS if stack.fractions is None else stack.fractions
    if starts is None and stack.fractions is None and is_plain.any():
        starts = np.full((m, 1, k, 1), np.nan)
        starts[is_plain, 0, :, 0] = optimal_starts(values[:, 0], weights, spans[is_plain], k, team).astype(values.dtype)
        # These means may differ from those of `core/optimal.py` in their last bits. That must not add an iteration.
        last_bits = 16 * np.finfo(values.dtype).eps * ranges.largest[:, 0]
        is_plain &= np.isfinite(starts[:, 0, 0, 0]) & (stopping.shift * extents**2 > 2 * stack.sizes * k * last_bits**2)
    if not len(chosen := np.flatnonzero(is_plain)):
        return fits

    sizes, n_runs = stack.sizes[chosen], stack.n_runs
    grids = exact_grid(top[chosen], last[chosen], sizes[:, None])
    measures = int(sizes.max()), float(extents[chosen].max()), metric.on_sphere
    runner = Runner(values, weights, spans[chosen], grids, *measures, team)
    if len(fractions) > n_runs:
        fractions = fractions.reshape(m, n_runs, -1)[chosen].reshape(-1, fractions.shape[1])
    shifts = stopping.shifts(variance_bounds(ranges, moments, stack.sizes))
    limits = np.column_stack([*shifts, stopping.n_changed * stack.sizes])[chosen]
    rules = Rules(n_runs, min(stopping.max_iter, LONGEST_RUN), limits, fractions)
    centres = np.empty((len(chosen), n_runs, k, d)) if starts is None else starts[chosen]
    out = runner.run(centres.reshape(-1, k, d), rules)

    totals = out.totals[:, 0] if out.totals.shape[1] == 1 else np.array(list(map(math.fsum, out.totals.tolist())))
    inertias, n_iter, each = totals.reshape(-1, n_runs), out.n_iter.reshape(-1, n_runs), np.arange(len(chosen))
    best = np.zeros(len(chosen), np.intp)
    for run in range(1, n_runs):
        best[is_clearly_less(inertias[:, run], inertias[each, best])] = run
    is_done = (n_iter != HANDED_BACK).all(axis=1) & out.weights.reshape(-1, n_runs, k)[each, best].all(axis=1)
    fits.centers[chosen], fits.n_iter[chosen] = centres[each, best], np.where(is_done, n_iter[each, best], 0)
    fits.inertia[chosen] = metric.reported(inertias[each, best] * scales[chosen], 0.0)
    if n_runs == 1:
        return fits._replace(labels=out.labels[0])
    best_runs = np.zeros(m, np.intp)
    best_runs[chosen] = best
    return fits._replace(labels=out.labels[best_runs.repeat(stack.sizes), np.arange(n_rows)])


def _is_ordinary(ranges: Ranges) -> Array:
    return np.logical_and.reduce((ranges.resolution > _FINEST) & (ranges.largest < _LARGEST), axis=1)


def _for_the_loop(stack: Stack, ranges: Ranges) -> tuple[Array, Array, Array, Array]:
    """Scale weights as `core/weighting.py` does: equal ones become 1, and otherwise the heaviest is from 1 to 2.

    Return them, each problem's factor back to the user's, and what they add to the exponents of its grid.
    """
    top, last = (exponents[:, :1] for exponents in ranges.digits())
    are_equal = ranges.low == ranges.high
    scales = np.where(are_equal, ranges.high, np.ldexp(0.5, top))[:, 0]
    weights = read_only(stack.weights / scales.repeat(stack.sizes))
    return weights, scales, np.where(are_equal, 0, 1), np.where(are_equal, 0, last + 1 - top)
