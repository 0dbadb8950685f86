"""Prepares fitted centres for the kernels, and caches the result: that takes longer than labelling a few rows."""

import weakref
from typing import Any, NamedTuple

import numpy as np

from leanmeans.backends.local.input import LocalInput
from leanmeans.core.arrays import Array, is_sparse
from leanmeans.rows.interface import Centres, Rows
from leanmeans.rows.kernels.stage import staged_centres
from leanmeans.rows.kinds.placement import Placement, place_dense, place_sparse_by_centres


class _Staged(NamedTuple):
    given: Array  # a copy, since users may change centres in place
    kind: tuple[Any, ...]  # of the rows that it serves
    placement: Placement
    centres: Centres
    watch: "weakref.ref[Array]"  # drops the entry with its array


_kept: dict[int, _Staged] = {}  # by the identity of the array of centres


def staged_for(checked: LocalInput, centres: Array) -> tuple[Rows, Centres]:
    key, kind = id(centres), (checked.metric, checked.dtype, is_sparse(checked.values))
    if (kept := _kept.get(key)) and kept.kind == kind and np.array_equal(kept.given, centres):
        return checked.rows(kept.placement), kept.centres
    given = centres.copy()
    points = checked.comparable(given)
    values = checked.values  # the origin and scale come from the centres, which saves a pass over these
    placement = (
        place_sparse_by_centres(points, values.nnz / values.shape[0]) if is_sparse(values) else place_dense(points)
    )
    rows = checked.rows(placement)
    staged, forget = staged_centres(rows, points, checked.team), _kept.pop
    _kept[key] = _Staged(given, kind, placement, staged, weakref.ref(centres, lambda _: forget(key, None)))
    return rows, staged
