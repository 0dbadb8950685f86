"""Using fitted centres on any rows."""

from typing import Any

import numpy as np

from leanmeans.algorithms.lloyd import label_rows
from leanmeans.backends.part import Part, directions_of
from leanmeans.engine.metrics import METRICS
from leanmeans.kernels.arrays import Array, is_sparse
from leanmeans.kernels.costs import total_cost
from leanmeans.kernels.euclidean import EuclideanRows
from leanmeans.kernels.pairwise import all_costs, euclidean_distances
from leanmeans.kernels.rows import Centres, Rows
from leanmeans.kernels.stage import staged_centres
from leanmeans.kernels.threads import Team


def predict(values: Any, centres: Array, team: Team, metric: str = "euclidean", first_row: int = 0) -> Array:
    part = Part(values, None, team, METRICS[metric], first_row)
    labels = _label(part, *stage(part, centres)) if part.values.shape[0] else np.empty(0, np.uint32)
    return part.spread(labels.view(np.int32), 0)


def inertia(
    values: Any, weights: Array | None, centres: Array, team: Team, metric: str = "euclidean", first_row: int = 0
) -> float:
    part = Part(values, weights, team, METRICS[metric], first_row)
    if not part.values.shape[0]:
        return part.aimless_weight
    rows, staged = stage(part, centres)
    total = total_cost(rows, part.kernel_weights, staged, _label(part, rows, staged), team)
    return part.metric.reported(total, part.aimless_weight)


def distances(values: Any, centres: Array, team: Team, metric: str = "euclidean", first_row: int = 0) -> Array:
    """For the Euclidean metric the distance itself, and for the others the cost."""
    part = Part(values, None, team, METRICS[metric], first_row)
    out = np.empty((part.values.shape[0], len(centres)), part.dtype)
    if len(out):
        is_euclidean = part.metric.rows is EuclideanRows
        if is_euclidean and not is_sparse(values):
            euclidean_distances(part.values, _comparable(part, centres), team, out)
        else:
            all_costs(*stage(part, centres), team, is_euclidean, out)
        if not np.isfinite(out[:, 0]).all():
            part.refuse_bad_values()
        if part.metric.on_sphere:
            out *= out
            out /= 2
    return part.spread(out, 1)


def stage(part: Part, centres: Array) -> tuple[Rows, Centres]:
    """The centres stand in for a survey of the rows."""
    centres = _comparable(part, centres)
    if part.metric.needs:
        part.checked_ranges()
    sample = centres[:: 1 + len(centres) // 32]
    rows = part.rows(sample, float(np.ptp(sample, axis=0).max()))
    return rows, staged_centres(rows, centres, part.team)


def _comparable(part: Part, centres: Array) -> Array:
    """Fitted centres keep their bits. Centres that a user put in their place may first need to go onto the sphere."""
    centres, metric = np.asarray(centres, np.float64), part.metric
    if not metric.on_sphere:
        return centres
    units = directions_of(centres, "cluster_centers_", metric)
    return np.where(np.abs(units - centres).max(axis=1, keepdims=True) > 1e-6, units, centres)


def _label(part: Part, rows: Rows, centres: Centres) -> Array:
    return checked_labels(part, label_rows(rows, centres, part.team), len(centres.ids))


def checked_labels(part: Part, labels: Array, k: int) -> Array:
    """A bad value shows up as a row with no label."""
    if labels.max() >= k:
        part.refuse_bad_values()
        raise ValueError("The distances to the centres are not finite.")
    return labels
