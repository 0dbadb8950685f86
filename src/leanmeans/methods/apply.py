"""Using fitted centres on any rows."""

import numpy as np

from leanmeans.algorithms.lloyd import label_rows
from leanmeans.engine.summary import check_weights, largest_allowed, refuse_bad_values
from leanmeans.kernels.arrays import UNWEIGHTED, Array, read_only
from leanmeans.kernels.costs import total_cost
from leanmeans.kernels.dense import EuclideanRows
from leanmeans.kernels.pairwise import euclidean_distances
from leanmeans.kernels.rows import Centres, Rows
from leanmeans.kernels.stage import staged_centres
from leanmeans.kernels.threads import Team


def predict(values: Array, centres: Array, team: Team) -> Array:
    return _label(values, centres, team)[2].view(np.int32)


def inertia(values: Array, weights: Array | None, centres: Array, team: Team) -> float:
    if weights is not None:
        check_weights(weights)
    rows, staged, labels = _label(values, centres, team)
    return total_cost(rows, UNWEIGHTED if weights is None else read_only(weights), staged, labels, team)


def distances(values: Array, centres: Array, team: Team) -> Array:
    out = np.empty((len(values), len(centres)), values.dtype)
    euclidean_distances(read_only(values), centres.astype(np.float64), team, out)
    if not np.isfinite(out[:, 0]).all():
        refuse_bad_values(values, "X", largest_allowed(values.dtype))
    return out


def _label(values: Array, centres: Array, team: Team) -> tuple[Rows, Centres, Array]:
    """The centres stand in for a survey of the rows, and a bad value shows up as a row with no label."""
    centres = np.array(centres, np.float64, order="C")
    sample = np.sort(centres[:: 1 + len(centres) // 32], axis=0)
    limit = largest_allowed(values.dtype)
    origin = sample[len(sample) // 2].clip(-limit, limit)
    rows = EuclideanRows.around(values, origin, min(float((sample[-1] - sample[0]).max()), limit))
    staged = staged_centres(rows, centres, team)
    labels = label_rows(rows, staged, team)
    if labels.max() == len(centres):
        refuse_bad_values(values, "X", limit)
        raise ValueError("The distances to the centres overflow.")
    return rows, staged, labels
