"""The kernel that seeds and iterates small problems in one call. It follows `core.loop.converge` step for step."""

from typing import NamedTuple

import numpy as np

from leanmeans.backends.local.means import average_cluster
from leanmeans.backends.local.whole_runs.seeds import seed
from leanmeans.backends.local.whole_runs.tiles import Span, label_tile, stage_tiles
from leanmeans.backends.local.whole_runs.workspace import Workspace
from leanmeans.core.arrays import Array
from leanmeans.core.grids import WIDTH
from leanmeans.core.means import Means
from leanmeans.rows.interface import cost, stage_centre
from leanmeans.rows.kernels.nearest import first_lanes
from leanmeans.rows.kernels.sums import add_row
from leanmeans.rows.kinds.euclidean import EuclideanRows
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import TILE
from leanmeans.runtime.vector import append_set_bits, bits, full, load, minimum, store

HANDED_BACK = 0  # the number of iterations of a run that the kernel leaves to `core/loop.py`
LONGEST_RUN = 500  # iterations; the loop in Python takes longer ones, since it can be interrupted

# The kernel adds up the centres' shifts in another order than the loop does, so it leaves this much to rounding.
_SHIFT_ROUNDING = 1e-12


class Problems(NamedTuple):
    """The problems of one call. Each has `Rules.n_runs` runs, which are numbered problem by problem."""

    spans: Array  # int64 (problems, 2): the first row of each, and how many it has
    weights: Array  # scaled as in `core/weighting.py`, or UNWEIGHTED
    grids: Array  # (problems, slices, columns)
    summing_block: int
    first_serial: int  # no other problems in this process have the numbers from here on


class Rules(NamedTuple):
    n_runs: int
    max_iter: int
    limits: Array  # (problems, 3): `Stopping.shifts`, and the most rows that may change cluster in a last iteration
    fractions: Array  # for k-means++: a line for each run, repeated if there are fewer; none if the starts are given


class Outcomes(NamedTuple):
    centres: Array  # (runs, k, d): any given starts, and then the results. A run that is handed back leaves its start.
    n_iter: Array  # int64 (runs,)
    weights: Array  # (runs, k)
    labels: Array  # int32 (n_runs, the rows of all problems)
    totals: Array  # (runs, summing blocks): the inertia's parts
    costs: Array  # (runs, 0 to 2, rows), for one problem: each row's at its centre, and at the nearest other one
    steps: Array  # (runs, iterations + 1, 2k + 1) or empty: `Means.measures` and the rows that moved


@kernel
def make_runs(
    queue: Queue, rows: EuclideanRows, problems: Problems, work: Workspace, rules: Rules, out: Outcomes
) -> None:
    for block in blocks(queue):
        for run in range(block.start, block.stop):
            problem = run // rules.n_runs
            span = Span(problems.spans[problem, 0], problems.spans[problem, 1])
            if work.staged[0] != problems.first_serial + problem:
                work.staged[0] = problems.first_serial + problem
                stage_tiles(rows, problems.weights, span, work.tiles)
            if len(rules.fractions):
                fractions = rules.fractions[run % len(rules.fractions)]
                seed(rows.values, span, work.tiles, work.trials, fractions, out.centres[run])
            out.n_iter[run] = _converge(rows, problems, work, rules, out, run, span)
            if out.n_iter[run] != HANDED_BACK:
                _report(rows, problems, work, out, run, span, out.labels[run % rules.n_runs])


@helper
def _converge(
    rows: EuclideanRows, problems: Problems, work: Workspace, rules: Rules, out: Outcomes, run: int, span: Span
) -> int:
    """Iterate one run. Return the number of iterations or HANDED_BACK, and leave the last centres in `work.centres`."""
    means, k, d, problem = work.means, out.centres.shape[1], out.centres.shape[2], run // rules.n_runs
    sums, limits = work.sums[:k], rules.limits[problem]
    surely_still, surely_moving = limits[0] * (1 - _SHIFT_ROUNDING), limits[1] * (1 + _SHIFT_ROUNDING)
    _clear(sums, work.lists[0], span.n)
    for centre in range(k):
        for j in range(d):
            means.new[centre, j] = out.centres[run, centre, j]
    n_iter, is_closing = 0, False
    while n_iter < LONGEST_RUN:
        _advance(rows, work, k)
        n_changed = _assign(rows, work, problems.weights, problems.grids[problem], sums, span)
        if n_iter == 0:
            _find_reference(sums, means.reference, d)
        shift, is_any_empty = 0.0, False
        for centre in range(k):
            is_any_empty |= average_cluster(sums, means, centre, d)
            shift += means.measures[0, centre]
        if len(out.steps):
            step = out.steps[run, n_iter]
            for centre in range(k):
                step[centre], step[k + centre] = means.measures[0, centre], means.measures[1, centre]
            step[2 * k] = n_changed
        if is_closing:
            return n_iter
        if is_any_empty or surely_still < shift <= surely_moving:
            break
        n_iter += 1
        # The last assignment gives the labels of the last centres. If those stood still, it changes nothing.
        is_closing = shift <= surely_still or n_changed <= limits[2] or n_iter == rules.max_iter
        if is_closing and shift == 0 and _stood_still(means, k, d):
            for place in range(out.steps.shape[2] if len(out.steps) else 0):
                out.steps[run, n_iter, place] = out.steps[run, n_iter - 1, place]
            return n_iter
    return HANDED_BACK


@helper
def _clear(sums: Array, labels: Array, n: int) -> None:
    for centre in range(len(sums)):
        for level in range(sums.shape[1]):
            for j in range(0, sums.shape[2], WIDTH):
                store(sums, (centre, level, j), full(0.0, WIDTH))
    for at in range(0, n, TILE):
        store(labels, at, full(np.uint32(len(sums)), TILE))


@helper
def _advance(rows: EuclideanRows, work: Workspace, k: int) -> None:
    means, centres = work.means, work.centres
    for centre in range(k):
        for j in range(centres.exact.shape[1]):
            means.old[centre, j] = centres.exact[centre, j] = means.new[centre, j]
    for centre in range(k):
        stage_centre(rows, centres, centre)


@helper
def _assign(rows: EuclideanRows, work: Workspace, weights: Array, grid: Array, sums: Array, span: Span) -> int:
    """Give each row to its nearest centre, and return how many moved."""
    labels, nearest, moved, n_moved = work.lists[0], work.lists[1], work.lists[2], 0
    for at in range(0, span.n, TILE):
        found = label_tile(rows, span, at, work.tiles, work.centres, len(sums), labels[:0], nearest)
        changed = ~bits(found == load(labels, at, TILE)) & first_lanes(span.n - at)
        n_moved = append_set_bits(moved, n_moved, changed, at, TILE)
    for i in range(n_moved):
        row = moved[i]
        add_row(rows, span.first + row, weights, grid, sums, labels[row], nearest[row])
        labels[row] = nearest[row]
    return n_moved


@helper
def _find_reference(sums: Array, reference: Array, d: int) -> None:
    """Write the mean of all rows to `reference`, added up in the order that `MeanMover.average` uses."""
    for j in range(0, sums.shape[2], WIDTH):
        whole = full(0.0, WIDTH)
        for centre in range(len(sums)):
            for level in range(sums.shape[1]):
                whole += load(sums, (centre, level, j), WIDTH)
        store(reference, j, whole)
    weight = reference[d]
    for j in range(len(reference)):
        reference[j] /= weight


@helper
def _stood_still(means: Means, k: int, d: int) -> bool:
    is_still = True
    for centre in range(k):
        for j in range(d):
            is_still &= means.old[centre, j] == means.new[centre, j]
    return is_still


@helper
def _report(
    rows: EuclideanRows, problems: Problems, work: Workspace, out: Outcomes, run: int, span: Span, labels: Array
) -> None:
    k, tiles, own = out.centres.shape[1], work.tiles, work.lists[0][: span.n]
    for centre in range(k):
        out.weights[run, centre] = work.means.weights[centre]
        for j in range(out.centres.shape[2]):
            out.centres[run, centre, j] = work.centres.exact[centre, j]
    for start in range(0, span.n, problems.summing_block):
        subtotal = 0.0
        for row in range(start, minimum(start + problems.summing_block, span.n)):
            labels[span.first + row] = own[row]
            value = cost(rows, span.first + row, work.centres, own[row])
            subtotal += value * tiles.weights[row]
            if out.costs.shape[1]:
                out.costs[run, 0, row] = value
        out.totals[run, start // problems.summing_block] = subtotal
    if out.costs.shape[1] == 2:
        for at in range(0, span.n, TILE):
            label_tile(rows, span, at, tiles, work.centres, k, own, work.lists[1])
        for row in range(span.n):
            out.costs[run, 1, row] = cost(rows, span.first + row, work.centres, work.lists[1, row])
