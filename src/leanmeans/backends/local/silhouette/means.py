"""The silhouette's mean distances, where they follow from each cluster's mean and variance. It takes two passes.

The rows are dense. A mean is kept as one of its rows, the *anchor*, plus an offset, so that a tight cluster far from
the origin keeps its precision.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, aligned, round_up
from leanmeans.core.silhouette import Grouping, linear_terms, unit_for
from leanmeans.runtime.jit import helper, kernel
from leanmeans.runtime.queue import Queue, blocks
from leanmeans.runtime.target import LANES
from leanmeans.runtime.threads import Job, PerThread, Team
from leanmeans.runtime.vector import (
    Vector,
    cast,
    count_from,
    full,
    lane_of,
    least,
    load,
    load_padded,
    maximum,
    minimum,
    multiply_add,
    root,
    store,
    total,
    where,
)

_WIDTH = 16  # columns at once; the same on every processor, so that the sums round alike
_BLOCK = 32  # rows, which stay in the cache while the means pass by


class _Rows(NamedTuple):
    values: Array
    order: Array
    unit: float
    on_sphere: bool
    is_centred: bool  # each row first loses its own mean


def linear_means(values: Array, grouping: Grouping, metric: str, team: Team) -> tuple[Array, Array]:
    (n, d), k, on_sphere = values.shape, len(grouping.sizes), metric != "sqeuclidean"
    unit = 1.0 if on_sphere else unit_for(values, 400)
    rows = _Rows(np.ascontiguousarray(values), grouping.order, unit, on_sphere, metric == "correlation")
    features = PerThread(lambda: aligned((_BLOCK, round_up(d, _WIDTH)), np.float64))
    means, moments = np.zeros((round_up(k, LANES), 2, round_up(d, _WIDTH))), np.empty((2, k))
    team.run(_find_means, Job(k, 1, grouping.sizes.max() * (d + 20)), rows, grouping.edges, features, means, moments)
    terms = np.zeros((2, len(means)))
    terms[1], terms[:, :k] = np.inf, linear_terms(grouping, moments[0], moments[1], metric)
    panels = aligned((len(means) // LANES, d, 2, LANES), np.float64)
    panels[:] = means[:, :, :d].reshape(-1, LANES, 2, d).transpose(0, 3, 2, 1)
    found, job = np.empty((3, n)), Job(n, _BLOCK, len(means) * (d + 10) / 6 + d)
    team.run(_measure, job, rows, grouping.labels, features, panels, terms, found)
    own, nearest, aimed = found
    return np.where(aimed, grouping.among_others(own * grouping.sizes[grouping.labels]), 1), np.where(aimed, nearest, 1)


@helper
def _scale(features: Array, factor: float) -> float:
    """Scale the features in place, and return their new squared norm."""
    squares = full(0.0, _WIDTH)
    for j in range(0, len(features), _WIDTH):
        scaled = load(features, j, _WIDTH) * factor
        store(features, j, scaled)
        squares = multiply_add(scaled, scaled, squares)
    return total(squares)


@helper
def _read(rows: _Rows, place: int, features: Array) -> bool:
    """Write the row as the metric sees it, and return whether it has a direction or needs none."""
    row, sums = rows.values[rows.order[place]], full(0.0, _WIDTH)
    first = row[0] if rows.is_centred else 0  # measured from it, a constant row is exactly zero
    for j in range(0, len(row), _WIDTH):
        values = (cast(load_padded(row, j, _WIDTH, first), np.float64) - first) * rows.unit
        store(features, j, values)
        sums += values
    if not rows.on_sphere:
        return True
    for j in range(0, len(row) if rows.is_centred else 0, _WIDTH):
        store(
            features, j, where(count_from(j, _WIDTH) < len(row), load(features, j, _WIDTH) - total(sums) / len(row), 0)
        )
    norm = _scale(features, 1.0)
    if not 2.0**-800 < norm < 2.0**800:
        norm = _scale(features, 2.0**600 if norm < 1 else 2.0**-600)
    if norm > 0:
        _scale(features, 1 / root(norm))
    return norm > 0


@kernel
def _find_means(queue: Queue, rows: _Rows, edges: Array, features: Array, means: Array, moments: Array) -> None:
    """Find each cluster's mean. `moments` receives its count of rows with a direction, and their variance."""
    for block in blocks(queue):
        cluster, count, squares = block.number, 0, full(0.0, _WIDTH)
        anchor, offset = means[cluster, 0], means[cluster, 1]
        for place in range(edges[cluster], edges[cluster + 1]):
            if _read(rows, place, features[0]):
                for j in range(0, len(anchor), _WIDTH):
                    if count == 0:
                        store(anchor, j, load(features, (0, j), _WIDTH))
                    differences = load(features, (0, j), _WIDTH) - load(anchor, j, _WIDTH)
                    store(offset, j, load(offset, j, _WIDTH) + differences)
                    squares = multiply_add(differences, differences, squares)
                count += 1
        variance = total(squares) / maximum(count, 1) - _scale(offset, 1 / maximum(count, 1))
        moments[0, cluster], moments[1, cluster] = count, maximum(variance, 0)


@helper
def _add_square(anchors: Vector, offsets: Vector, value: float, squares: Vector) -> Vector:
    differences = (anchors - value) + offsets
    return multiply_add(differences, differences, squares)


@helper
def _note(squares: Vector, first: int, label: int, terms: Array, found: Array, place: int) -> None:
    means = squares * load(terms, (0, first), LANES) + load(terms, (1, first), LANES)
    if first <= label < first + LANES:
        found[0, place] = lane_of(means, label - first)
    found[1, place] = minimum(least(where(count_from(first, LANES) == label, np.inf, means)), found[1, place])


@kernel
def _measure(
    queue: Queue, rows: _Rows, labels: Array, features: Array, panels: Array, terms: Array, found: Array
) -> None:
    """Find each row's mean distance to its own cluster and the nearest other, four rows at a time."""
    for block in blocks(queue):
        last = block.stop - 1
        for place in range(block.start, block.stop):
            found[1, place], found[2, place] = np.inf, _read(rows, place, features[place - block.start])
        for panel in range(len(panels)):
            for w in range(block.start, block.stop, 4):
                x, y, z = minimum(w + 1, last), minimum(w + 2, last), minimum(w + 3, last)
                p, q = features[w - block.start], features[x - block.start]
                r, s = features[y - block.start], features[z - block.start]
                a = b = c = d = full(0.0, LANES)
                for j in range(panels.shape[1]):
                    anchors, offsets = load(panels, (panel, j, 0, 0), LANES), load(panels, (panel, j, 1, 0), LANES)
                    a, b = _add_square(anchors, offsets, p[j], a), _add_square(anchors, offsets, q[j], b)
                    c, d = _add_square(anchors, offsets, r[j], c), _add_square(anchors, offsets, s[j], d)
                _note(a, panel * LANES, labels[w], terms, found, w)
                _note(b, panel * LANES, labels[x], terms, found, x)
                _note(c, panel * LANES, labels[y], terms, found, y)
                _note(d, panel * LANES, labels[z], terms, found, z)
