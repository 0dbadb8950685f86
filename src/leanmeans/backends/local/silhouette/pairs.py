"""The silhouette's Euclidean or Manhattan mean distances, which need pairs of rows. A trial picks one of two ways.

*Pruned:* by convexity, a row's distance to a cluster's mean is at most its mean distance to that cluster's rows. So a
tile is measured against its rows' own clusters, the clusters with the nearest means, and then only those whose bound
is under the best so far. *By strips:* each pair is measured once for both of its rows, which halves the work.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from leanmeans.backends.local.silhouette.points import (
    FEW,
    ROWS,
    Points,
    Tile,
    blank_tile,
    distances_to,
    fill_tile,
    find_costs,
    points_of,
)
from leanmeans.core.arrays import Array, is_sparse
from leanmeans.core.silhouette import Grouping, by_strips, compacted
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.threads import Job, PerThread, Task, Team
from leanmeans.runtime.vector import (
    Vector,
    bits,
    cast,
    count_from,
    full,
    lane_of,
    load,
    load_padded,
    magnitude,
    maximum,
    minimum,
    multiply_add,
    store,
    take,
    total,
    where,
)

_TRIAL_STRIDE = 64  # one tile in so many is tried
_PIECE = 4 * ROWS  # rows of one cluster that a thread measures against a strip
_STRIP_ROWS, _STRIP_CLUSTERS, _STRIP_SUMS = 768, 8, 2**22  # at most
_SHRINK = 1 - 1e-4  # the factor by which a bound is lowered, to allow for rounding


class _Clusters(NamedTuple):
    edges: Array
    labels: Array  # uint32, of each point
    slack: Array  # how far rounding may have moved each mean


class _Found(NamedTuple):
    """The results of `_prune`, for each place in its list of points."""

    own: Array  # the summed distance
    nearest: Array
    key: Array  # points with near keys need much the same clusters


def pairwise_means(values: Any, grouping: Grouping, metric: str, team: Team) -> tuple[Array, Array]:
    values, (n, k) = compacted(values), (len(grouping.order), len(grouping.sizes))
    points = points_of(values, grouping.order, 0 if is_sparse(values) else k, metric)
    tiles = PerThread(partial(blank_tile, points))
    pair_cost = 1 + (values.nnz / n if is_sparse(values) else values.shape[1]) / 8
    if not is_sparse(values):  # pruning needs the means, which would be dense
        pruning = _Pruning(points, grouping, tiles, pair_cost, team)
        in_strips = 0.5 * n * (n + min(n, _STRIP_ROWS) + k * ROWS / 2)
        if pruning.expected_pairs() < in_strips:
            return pruning.means()
    edges = grouping.edges

    def sums_of(start: int, stop: int, cuts: Array) -> tuple[Array, Array]:
        counts = -(-np.diff(cuts, append=n) // _PIECE)
        firsts = counts.cumsum() - counts
        pieces = np.append(cuts.repeat(counts) + _PIECE * (np.arange(counts.sum()) - firsts.repeat(counts)), n)
        parts = np.append(cuts[cuts < stop], stop)
        across, down = np.zeros((len(pieces) - 1, stop - start)), np.empty((len(parts) - 1, n - start))
        job = Job(len(across), 1, _PIECE * (stop - start) * pair_cost)
        team.run(_measure_strip, job, points, tiles, every_point, pieces, parts, across, down)
        return np.add.reduceat(across, firsts).T, down[:, stop - start :]

    every_point, n_pieces = np.arange(n, dtype=np.uint32), n // _PIECE + len(edges)
    return by_strips(grouping, sums_of, max(ROWS, min(_STRIP_ROWS, _STRIP_SUMS // n_pieces)), _STRIP_CLUSTERS)


class _Pruning:
    def __init__(
        self, points: Points, grouping: Grouping, tiles: PerThread[Tile], pair_cost: float, team: Team
    ) -> None:
        n, k, d = len(grouping.order), len(grouping.sizes), points.values.shape[1]
        self._grouping, self._team, self._pair_cost = grouping, team, pair_cost
        clusters = _Clusters(grouping.edges, grouping.labels.astype(np.uint32), np.empty(k))
        team.run(_add_means, Job(k, 1 + k // 64, n * d / k), points, clusters, PerThread(lambda: np.empty(d)))
        self._found = _Found(*np.empty((3, n + ROWS)))
        self._state = points, clusters, tiles, PerThread(lambda: np.empty((k, ROWS))), self._found
        self._run(np.arange(n, dtype=np.uint32), only_bounds=True)
        self._listed = np.argsort(self._found.key[:n] + grouping.labels * float(k * k), kind="stable").astype(np.uint32)

    def _run(self, listed: Array, only_bounds: bool = False) -> int:
        n_others = len(self._grouping.sizes if only_bounds else self._grouping.order)
        job = Job(len(listed), ROWS, (n_others + 8) * self._pair_cost)
        return sum(Task(self._team, _prune, job, *self._state, listed, only_bounds).run())

    def expected_pairs(self) -> float:
        listed = self._listed
        tried = listed[np.arange(len(listed)) // ROWS % _TRIAL_STRIDE == min(_TRIAL_STRIDE, len(listed) // ROWS) // 2]
        return self._run(tried) * len(listed) / len(tried)

    def means(self) -> tuple[Array, Array]:
        self._run(self._listed)
        own, nearest = np.empty((2, n := len(self._listed)))
        own[self._listed], nearest[self._listed] = self._found.own[:n], self._found.nearest[:n]
        return self._grouping.among_others(own), nearest


@helper
def _keep_norm(points: Points, point: int) -> None:
    if len(points.norms):
        squares = full(0.0, 8)
        for j in range(0, points.values.shape[1], 8):
            values = cast(load_padded(points.values, (point, j), 8, 0), np.float64)
            squares = multiply_add(values, values, squares)
        points.norms[point] = total(squares)


@kernel
def _add_means(queue: Queue, points: Points, clusters: _Clusters, offsets: Array) -> None:
    """Write each cluster's mean after the rows, and the norms of all."""
    values, d = points.values, len(offsets)
    for block in blocks(queue):
        for cluster in range(block.start, block.stop):
            first, stop, mean = clusters.edges[cluster], clusters.edges[cluster + 1], len(points.order) + cluster
            for j in range(d):
                offsets[j] = 0
            for point in range(first, stop):
                _keep_norm(points, point)
                for j in range(d):
                    offsets[j] += np.float64(values[point, j]) - values[first, j]
            slack = 0.0
            for j in range(d):
                values[mean, j] = values[first, j] + offsets[j] / (stop - first)
                slack += magnitude((np.float64(values[mean, j]) - values[first, j]) - offsets[j] / (stop - first))
            clusters.slack[cluster] = slack
            _keep_norm(points, mean)


@helper
def _summed_distances(points: Points, tile: Tile, start: int, stop: int, n_real: int, across: Array) -> Vector:
    """Return the summed distance from each row of the tile to the points from `start` to `stop`.

    Unless it is empty, `across` gains each point's summed distance to the tile's first `n_real` rows.
    """
    sums = full(0.0, ROWS)
    for first in range(start, stop, FEW):
        find_costs(points, tile, first, stop - 1)
        for point in range(first, minimum(first + FEW, stop)):
            distances = distances_to(points, tile, point - first, point)
            sums += cast(distances, np.float64)
            if len(across):
                across[point - start] += total(where(count_from(0, ROWS) < n_real, distances, 0))
    return sums


@kernel
def _measure_strip(
    queue: Queue,
    points: Points,
    tile: Tile,
    every_point: Array,
    pieces: Array,
    parts: Array,
    across: Array,
    down: Array,
) -> None:
    for block in blocks(queue):
        piece, start = block.number, parts[0]
        for at in range(pieces[piece], pieces[piece + 1], ROWS):
            n_real = minimum(pieces[piece + 1] - at, ROWS)
            fill_tile(points, tile, every_point[at : at + n_real])
            for part in range(len(down)):
                sums = _summed_distances(
                    points, tile, parts[part], parts[part + 1], n_real, across[piece][parts[part] - start :]
                )
                for lane in range(n_real):
                    down[part, at - start + lane] = lane_of(sums, lane)


@kernel
def _prune(
    queue: Queue,
    points: Points,
    clusters: _Clusters,
    tile: Tile,
    bounds: Array,
    found: _Found,
    listed: Array,
    only_bounds: bool,
) -> int:
    """Return how many pairs were measured. A cluster's bounds become infinite once the tile is done with it."""
    n_pairs, k = 0, len(bounds)
    for block in blocks(queue):
        fill_tile(points, tile, listed[block.start : block.stop])
        labels = take(clusters.labels, tile.members, 0, ROWS)
        neighbours, keys = _find_bounds(points, clusters, tile, labels, bounds)
        store(found.key, block.start, keys)
        own, nearest = full(0.0, ROWS), full(np.inf, ROWS)
        for turn in range(0 if only_bounds else 2 * k):  # first the clusters that are sure to be needed
            cluster = turn - k if turn >= k else turn
            if turn < k:
                is_needed = bits((labels == cluster) | (neighbours == cluster))
            else:
                is_needed = bits(load(bounds, (cluster, 0), ROWS) < nearest)
            if is_needed:
                start, stop = clusters.edges[cluster], clusters.edges[cluster + 1]
                sums = _summed_distances(points, tile, start, stop, 0, clusters.slack[:0])
                own = where(labels == cluster, sums, own)
                nearest = where(labels == cluster, nearest, minimum(sums / (stop - start), nearest))
                store(bounds, (cluster, 0), full(np.inf, ROWS))
                n_pairs += (block.stop - block.start) * (stop - start + FEW // 2)
        store(found.own, block.start, own)
        store(found.nearest, block.start, nearest)
    return n_pairs


@helper
def _find_bounds(
    points: Points, clusters: _Clusters, tile: Tile, labels: Vector, bounds: Array
) -> tuple[Vector, Vector]:
    """Fill `bounds`. Return for each lane the other cluster with the least bound, and a key to sort rows by.

    Keys go by that cluster, then by the one with the next bound, and then by the ratio of the two bounds.
    """
    n, k, neighbours, seconds = len(points.order), len(bounds), labels, labels
    least = next_least = full(np.inf, ROWS)
    for first in range(0, k, FEW):
        find_costs(points, tile, n + first, n + k - 1)
        for cluster in range(first, minimum(first + FEW, k)):
            distances = cast(distances_to(points, tile, cluster - first, n + cluster), np.float64)
            bound = where(labels == cluster, np.inf, distances * _SHRINK - clusters.slack[cluster])
            store(bounds, (cluster, 0), bound)
            seconds = where(bound < least, neighbours, where(bound < next_least, cluster, seconds))
            neighbours = where(bound < least, cluster, neighbours)
            least, next_least = minimum(bound, least), minimum(maximum(bound, least), next_least)
    ratios = minimum(maximum(least / next_least, 0), 0.99)
    return neighbours, cast(neighbours, np.float64) * k + cast(seconds, np.float64) + ratios
