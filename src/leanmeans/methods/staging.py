"""Fitted centres made ready for new rows. That takes longer than labelling a few rows, so the result is kept."""

import weakref
from typing import Any, NamedTuple

import numpy as np

from leanmeans.backends.part import Part, directions_of
from leanmeans.engine.checks import refuse_bad_values
from leanmeans.kernels.arrays import Array, is_sparse
from leanmeans.kernels.frame import Frame, dense_frame, sparse_frame_of_centres
from leanmeans.kernels.rows import Centres, Rows
from leanmeans.kernels.stage import staged_centres


class _Staged(NamedTuple):
    given: Array  # a copy, since users may change centres in place
    kind: tuple[Any, ...]  # of the rows that it serves
    frame: Frame
    centres: Centres
    watch: "weakref.ref[Array]"  # drops the entry with its array


_kept: dict[int, _Staged] = {}  # by the identity of the array of centres


def stage(part: Part, centres: Array) -> tuple[Rows, Centres]:
    if part.metric.needs:
        part.checked_ranges()
    key, kind = id(centres), (part.metric.name, part.dtype, is_sparse(part.values))
    if (kept := _kept.get(key)) and kept.kind == kind and np.array_equal(kept.given, centres):
        return part.rows(kept.frame), kept.centres
    given = centres.copy()
    points = comparable(part, given)
    values = part.values  # the centres stand in for a survey of these
    frame = sparse_frame_of_centres(points, values.nnz / values.shape[0]) if is_sparse(values) else dense_frame(points)
    rows = part.rows(frame)
    staged, forget = staged_centres(rows, points, part.team), _kept.pop
    _kept[key] = _Staged(given, kind, frame, staged, weakref.ref(centres, lambda _: forget(key, None)))
    return rows, staged


def comparable(part: Part, centres: Array) -> Array:
    """Fitted centres keep their bits. Centres that a user put in their place may first need to go onto the sphere."""
    centres, metric = np.asarray(centres, np.float64), part.metric
    if centres.shape[1] != part.values.shape[1]:
        raise ValueError(f"X has {part.values.shape[1]} features, but the centres have {centres.shape[1]}.")
    if not np.isfinite(centres).all():
        raise ValueError("cluster_centers_ must hold finite numbers only.")
    if metric.needs:
        refuse_bad_values(centres, "cluster_centers_", metric, centres.dtype)
    if not metric.on_sphere:
        return centres
    units = directions_of(centres, "cluster_centers_", metric)
    return np.where(np.abs(units - centres).max(axis=1, keepdims=True) > 1e-6, units, centres)
