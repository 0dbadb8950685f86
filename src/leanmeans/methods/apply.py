"""Using fitted centres on any rows."""

from typing import Any

import numpy as np

from leanmeans.algorithms.lloyd import label_rows
from leanmeans.backends.part import Part
from leanmeans.engine.metrics import METRICS
from leanmeans.kernels.arrays import Array, is_sparse
from leanmeans.kernels.costs import total_cost
from leanmeans.kernels.euclidean import EuclideanRows
from leanmeans.kernels.pairwise import all_costs, euclidean_distances
from leanmeans.kernels.rows import Centres, Rows
from leanmeans.kernels.threads import Team
from leanmeans.methods.staging import comparable, stage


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
            euclidean_distances(part.values, comparable(part, centres), team, out)
        else:
            all_costs(*stage(part, centres), team, is_euclidean, out)
        if not np.isfinite(out[:, 0]).all():
            part.refuse_bad_values()
        if part.metric.on_sphere:
            out *= out
            out /= 2
    return part.spread(out, 1)


def _label(part: Part, rows: Rows, centres: Centres) -> Array:
    labels, are_finite = label_rows(rows, centres, part.team)
    if not are_finite:
        refuse_infinite_costs(part)
    return labels


def refuse_infinite_costs(part: Part) -> None:
    """That is how a bad value shows up."""
    part.refuse_bad_values()
    raise ValueError("The distances to the centres are not finite.")
