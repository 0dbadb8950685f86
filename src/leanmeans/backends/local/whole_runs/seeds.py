"""Greedy k-means++ inside the kernel of whole runs. It chooses the rows that `core.seedings.plusplus_rows` does.

Every gain is measured in float64, which for so few rows is as quick as an estimate and its checks.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.backends.local.whole_runs.tiles import Span, Tiles
from leanmeans.core.arrays import Array, aligned, round_up
from leanmeans.core.interfaces import TIED
from leanmeans.runtime.jit import helper
from leanmeans.runtime.target import TILE
from leanmeans.runtime.vector import cast, full, known_width, load, maximum, minimum, multiply_add, store, total
from leanmeans.seeding.draws import Masses, drawn_row


class Trials(NamedTuple):
    costs: Array  # (candidates + 1, rows): each row's cost if that candidate were chosen; last, its cost so far
    gains: Array  # (candidates, TILE)
    rows: Array  # int64 (candidates,)
    tile_sums: Array  # of the rows' potential
    no_places: Array

    @staticmethod
    def room_for(n: int, n_trials: int) -> "Trials":
        n = round_up(n, TILE)
        floats = aligned(((n_trials + 1) * n + n_trials * TILE,), np.float64)
        costs, gains = floats[n_trials * TILE :].reshape(n_trials + 1, n), floats[: n_trials * TILE].reshape(-1, TILE)
        return Trials(costs, gains, np.empty(n_trials, np.int64), np.empty(n // TILE), np.empty(0, np.uint32))


@helper
def seed(values: Array, span: Span, tiles: Tiles, trials: Trials, fractions: Array, centres: Array) -> None:
    """Fill `centres`. The first takes one of the fractions, and each of the others an equal number."""
    k, n_tiles, so_far = len(centres), (span.n + TILE - 1) // TILE, trials.costs[len(trials.rows)]
    masses = Masses(span.n, TILE, tiles.weights, so_far, trials.no_places, trials.tile_sums[:n_tiles])
    for at in range(0, span.n, TILE):
        store(so_far, at, full(1.0, TILE))  # so that the first draw goes by weight alone
    used, first_row = 0, 0
    for centre in range(k):
        potential, n_trials = 0.0, (len(fractions) - 1) // (k - 1) if centre else 1
        for at in range(0, span.n, TILE):
            masses.sums[at // TILE] = mass = total(load(so_far, at, TILE) * load(tiles.weights, at, TILE))
            potential += mass
        for trial in range(n_trials):
            # With no potential, every row already is a centre.
            trials.rows[trial] = drawn_row(masses, fractions[used + trial] * potential) if potential else first_row
        used += n_trials
        best = _best_trial(values[span.first :], span.n, tiles, trials, n_trials, centre == 0)
        first_row = first_row if centre else trials.rows[best]
        for j in range(values.shape[1]):
            centres[centre, j] = values[span.first + trials.rows[best], j]
        for at in range(0, span.n, TILE):
            store(so_far, at, load(trials.costs, (best, at), TILE))


@helper
def _best_trial(values: Array, n: int, tiles: Tiles, trials: Trials, n_trials: int, is_first: bool) -> int:
    """Return the candidate with the greatest gain, or on a tie the first."""
    gains = known_width(trials.gains, TILE)
    for trial in range(n_trials):
        store(gains, (trial, 0), full(0.0, TILE))
    for at in range(0, n, TILE):
        tile = known_width(tiles.exact[at // TILE], TILE)
        so_far = full(np.inf, TILE) if is_first else load(trials.costs, (len(trials.rows), at), TILE)
        for trial in range(n_trials):
            point, costs = values[trials.rows[trial]], full(0.0, TILE)
            for j in range(len(point)):
                differences = cast(load(tile, (j, 0), TILE), np.float64) - point[j]
                costs = multiply_add(differences, differences, costs)
            costs = minimum(costs, so_far)
            store(trials.costs, (trial, at), costs)
            gain = multiply_add(so_far - costs, load(tiles.weights, at, TILE), load(gains, (trial, 0), TILE))
            store(gains, (trial, 0), gain)
    greatest, best = 0.0, 0
    for trial in range(n_trials):
        gains[trial, 0] = total(load(gains, (trial, 0), TILE))
        greatest = maximum(gains[trial, 0], greatest)
    while gains[best, 0] < greatest * (1 - TIED):
        best += 1
    return best
