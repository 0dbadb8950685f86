"""Mini-batch steps for very wide sparse rows, which read the centres in place.

Hashed text has a million columns, and a batch of it uses few of them. Copying such centres for the usual kernel would
take far longer than the batch itself. Here a thread takes a whole centre: it makes one pass over it, and then visits
only the batch's stored values.
"""

import numpy as np

from leanmeans.backends.local.input import LocalInput
from leanmeans.core.arrays import Array, read_only
from leanmeans.rows.kernels.sums import two_sum
from leanmeans.rows.kinds.sparse import Entries, entries_of
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.threads import Job, PerThread, Team
from leanmeans.runtime.vector import Vector, cast, full, lane_of, load, load_padded, minimum, root, store, total

_LANES = 16  # the same on every processor, so that the sums round alike
_AT_ONCE = 4  # centres whose costs are found together
_PARTS, _STRIP = 8, 512  # for the gaps: stretches of columns that threads take, and columns that stay in the cache


class LocalWideBatch:
    """The compiled `core.interfaces.WideBatch`, where its methods are described."""

    def __init__(self, checked: LocalInput) -> None:
        checked.refuse_bad_values()
        self._checked, self._team, self.values, self.metric = checked, checked.team, checked.values, checked.metric
        self.weights = np.ones(self.values.shape[0]) if checked.weights is None else checked.weights
        self._entries = Entries.of(self.values.indptr, self.values.indices, self.values.data)
        places = np.zeros(self.values.shape[1], np.uint32)
        places[self.values.indices] = 1
        self._used = np.flatnonzero(places > 0)
        places[self._used] = np.arange(len(self._used))
        self._compact = self._entries._replace(columns=places.take(self.values.indices))

    def _job(self, centres: Array) -> Job:
        return Job(len(centres), 1, centres.shape[1] + 4 * self.values.nnz)

    def norms(self, centres: Array) -> Array:
        norms = np.empty((len(centres), 2))
        self._team.run(_find_norms, self._job(centres), centres, norms)
        return norms

    def nearest(self, centres: Array, norms: Array) -> tuple[Array, Array, Array]:
        """Return each row's centre and weighted cost, and the rows for which rounding leaves that centre in doubt.

        With u = 2**-53, the two-part sums are out by at most (du)^2 of a norm. The rest of a cost, like the
        definition, is out by at most du of itself.
        """
        (n, d), costs = self.values.shape, np.empty((len(centres), self.values.shape[0]))
        picked = PerThread(lambda: np.empty((len(self._used), _AT_ONCE), centres.dtype))
        job = self._job(centres)._replace(block=_AT_ONCE)
        self._team.run(_find_costs, job, self._compact, self._used, centres, norms, picked, costs)
        labels = costs.argmin(axis=0)
        least = costs[labels, np.arange(n)].clip(min=0)
        reach = least * (1 + (d + 8) * 2.0**-50) + float(norms.max()) * d * d * 2.0**-102 + 2.0**-900
        near_ties = np.flatnonzero(np.count_nonzero(costs <= reach, axis=0) != 1)
        return labels.astype(np.int32), least * self.weights, near_ties

    def blend(self, centres: Array, shares: Array, labels: Array, pulls: Array) -> tuple[Array, Array, Array]:
        moved, norms, lengths = np.empty_like(centres), np.empty((len(centres), 2)), np.ones(len(centres))
        state = self._entries, centres, shares, labels, pulls, self.metric.on_sphere
        self._team.run(_blend, self._job(centres), *state, moved, norms, lengths)
        return moved, norms, lengths

    def take(self, rows: Array) -> Array:
        return self.values[rows].toarray().astype(np.float64, copy=False)

    def user_labels(self, labels: Array) -> Array:
        return self._checked.spread(labels, 0)

    def reported(self, costs: Array) -> float:
        return float(self.metric.reported(costs.sum(), self._checked.aimless_weight))

    def neighbours(self, centres: Array) -> tuple[Array, Array]:
        return wide_neighbours(centres, self._team)


def wide_neighbours(centres: Array, team: Team) -> tuple[Array, Array]:
    """The nearest other centre of each, and the squared distance to it."""
    k, d = centres.shape
    parts = np.zeros((_PARTS, k, k))
    job = Job(d, -(-d // (_PARTS * _STRIP)) * _STRIP, k + k * k / 16)
    team.run(_find_gaps, job, read_only(centres), parts)
    gaps = parts.sum(axis=0)
    gaps += gaps.T
    np.fill_diagonal(gaps, np.inf)
    return gaps.argmin(axis=1), gaps.min(axis=1)


@helper
def _columns(centre: Array, j: int) -> Vector:
    return cast(load_padded(centre, j, _LANES, 0), np.float64)


@helper
def _keep_norm(centre: Array, norm: Array) -> None:
    """Write the squared norm in two parts, so that a row's columns can be taken out of it with no loss of digits."""
    highs = lows = full(0.0, _LANES)
    for j in range(0, len(centre), _LANES):
        values = _columns(centre, j)
        highs, errors = two_sum(highs, values * values)
        lows += errors
    high, low = 0.0, total(lows)
    for lane in range(_LANES):
        high, error = two_sum(high, lane_of(highs, lane))
        low += error
    norm[0], norm[1] = high, low


@kernel
def _find_norms(queue: Queue, centres: Array, norms: Array) -> None:
    for block in blocks(queue):
        _keep_norm(centres[block.number], norms[block.number])


@kernel
def _find_costs(
    queue: Queue, entries: Entries, used: Array, centres: Array, norms: Array, picked: Array, costs: Array
) -> None:
    """Find each row's cost at each centre.

    The entries' columns are places in `used`. A centre's values there are gathered first, so that they are cached.
    """
    for block in blocks(queue):
        for lane in range(_AT_ONCE):
            centre = centres[minimum(block.start + lane, block.stop - 1)]
            for place in range(len(used)):
                picked[place, lane] = centre[used[place]]
        for row in range(costs.shape[1]):
            inside = high = low = full(0.0, _AT_ONCE)
            for i in entries_of(entries, row):
                values = cast(load(picked, (entries.columns[i], 0), _AT_ONCE), np.float64)
                differences = values - entries.values[i]
                high, errors = two_sum(high, values * values)
                inside, low = inside + differences * differences, low + errors
            for cluster in range(block.start, block.stop):
                lane = cluster - block.start
                outside = (norms[cluster, 0] - lane_of(high, lane)) + (norms[cluster, 1] - lane_of(low, lane))
                costs[cluster, row] = lane_of(inside, lane) + outside


@helper
def _scale(centre: Array, factor: float, out: Array) -> None:
    whole = len(centre) & -_LANES
    for j in range(0, whole, _LANES):
        store(out, j, cast(cast(load(centre, j, _LANES), np.float64) * factor, out.dtype))
    for j in range(whole, len(centre)):
        out[j] = centre[j] * factor


@kernel
def _blend(
    queue: Queue,
    entries: Entries,
    centres: Array,
    shares: Array,
    labels: Array,
    pulls: Array,
    on_sphere: bool,
    moved: Array,
    norms: Array,
    lengths: Array,
) -> None:
    for block in blocks(queue):
        cluster = block.number
        centre, norm = moved[cluster], norms[cluster]
        _scale(centres[cluster], shares[cluster], centre)
        for row in range(len(labels)):
            if labels[row] == cluster:
                for i in entries_of(entries, row):
                    centre[entries.columns[i]] = centre[entries.columns[i]] + entries.values[i] * pulls[row]
        _keep_norm(centre, norm)
        if on_sphere and shares[cluster] < 1:
            lengths[cluster] = length = root(norm[0])
            _scale(centre if length > 1e-100 else centres[cluster], 1 / length if length > 1e-100 else 1.0, centre)
            _keep_norm(centre, norm)


@kernel
def _find_gaps(queue: Queue, centres: Array, parts: Array) -> None:
    for block in blocks(queue):
        for start in range(block.start, block.stop, _STRIP):
            for first in range(len(centres)):
                for second in range(first):
                    squares = full(0.0, _LANES)
                    for j in range(start, minimum(start + _STRIP, block.stop), _LANES):
                        differences = _columns(centres[first], j) - _columns(centres[second], j)
                        squares += differences * differences
                    parts[block.number, first, second] += total(squares)
