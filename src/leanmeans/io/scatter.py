"""A clustering laid out in a plane, for a plot or a report to draw."""

import colorsys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, filled_in, is_sparse
from leanmeans.io.features.step import Features
from leanmeans.io.wording import printable

_MAX_VALUES, _MAX_SPARSE_COLUMNS = 2**23, 1000
_POINTS_PER_CLUSTER = 30  # at least, so that sampling hides no small cluster
_FIRST_COLOURS = "0072b2 e69f00 009e73 cc79a7 56b4e9 d55e00 7b52ab 8c6d31 9bbb2f 6b6b6b"


class Clusters(NamedTuple):
    values: Any  # as they were clustered
    labels: Array
    centres: Array
    columns: Sequence[str]  # the names of the columns that `features.undo` returns
    features: Features | None


class Scatter(NamedTuple):
    rows: Array  # a sample, shuffled so that no cluster covers the others
    points: Array
    centres: Array
    axes: list[str]


def distinct_colours(count: int) -> Array:
    """Return `count` colours as uint8 RGB. After a fixed first ten, hues step by the golden ratio."""
    first = [tuple(bytes.fromhex(code)) for code in _FIRST_COLOURS.split()]
    more = [colorsys.hsv_to_rgb(i * 0.618034 % 1, 0.5 + i % 3 * 0.2, 235 - i % 4 * 30) for i in range(count)]
    return np.array([*first, *more][:count]).astype(np.uint8)


def scatter_of(clusters: Clusters, most_points: int) -> Scatter:
    rows = np.random.default_rng(0).permutation(_sample(clusters, most_points))
    points, centres, labels = clusters.values[rows], clusters.centres.astype(np.float64), clusters.labels[rows]
    if is_sparse(points):  # only the columns in which the centres differ most are made dense
        telling = np.sort(np.argsort(-centres.var(axis=0))[:_MAX_SPARSE_COLUMNS])
        points, centres = points[:, telling].toarray(), centres[:, telling]
    return Scatter(
        rows, *_flattened(filled_in(np.asarray(points, np.float64), centres, labels), centres, clusters, labels)
    )


def _sample(clusters: Clusters, most_points: int) -> Array:
    sizes = np.bincount(clusters.labels)
    n, width = clusters.values.shape
    width = min(width, _MAX_SPARSE_COLUMNS) if is_sparse(clusters.values) else width
    share = min(most_points, _MAX_VALUES // width) / n
    chances = np.maximum(share, _POINTS_PER_CLUSTER / np.maximum(sizes, 1)).astype(np.float32)
    return np.flatnonzero(np.random.default_rng(0).random(n, np.float32) < chances[clusters.labels])


def _flattened(points: Array, centres: Array, clusters: Clusters, labels: Array) -> tuple[Array, Array, list[str]]:
    """The points and centres in two dimensions, and the names of the two axes."""
    if len(clusters.columns) > 2:
        mean = points.mean(axis=0)
        reach = np.abs(points - mean).max() or 1.0
        directions, shares = _principal_plane((points - mean) / reach)
        names = [f"principal component {i + 1} ({share:.0%} of variance)" for i, share in enumerate(shares)]
        return (points - mean) @ directions, (centres - mean) @ directions, names
    if features := clusters.features:
        points, centres = features.undo(points), features.undo(centres)
    names = [printable(name)[:60] for name in clusters.columns]
    if features and any(place.latitude == 0 for place in features.places):  # north is up
        return points[:, ::-1], centres[:, ::-1], names[::-1]
    if points.shape[1] == 2:
        return points, centres, names
    heights = labels + np.random.default_rng(0).uniform(-0.3, 0.3, len(labels))
    return np.column_stack([points, heights]), np.column_stack([centres, np.arange(len(centres))]), [*names, "cluster"]


def _principal_plane(centred: Array) -> tuple[Array, Array]:
    """The first two principal directions and their shares of variance, by subspace iteration to suit wide tables."""
    basis = np.random.default_rng(0).normal(size=(centred.shape[1], min(centred.shape[1], 16)))
    for _ in range(8):
        basis = np.linalg.qr(centred.T @ (centred @ basis))[0]
    projected = centred @ basis
    variances, turns = np.linalg.eigh(projected.T @ projected)
    directions = basis @ turns[:, :-3:-1]
    directions *= np.sign(directions[np.abs(directions).argmax(axis=0), [0, 1]])
    return directions, np.maximum(variances[:-3:-1], 0) / (np.square(centred).sum() or 1.0)
