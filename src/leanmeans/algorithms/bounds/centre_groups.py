"""Encodes and groups the centres for `screening`: the *fast* ones (longest steps) first, and near ones together."""

from typing import NamedTuple, cast

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.rows.copies.code_scores import GROUP, CodedCentres, blank_groups, lay_out, padded
from leanmeans.rows.copies.codes import LEADING, Codes, Coding, Encoder
from leanmeans.rows.kinds.euclidean import EuclideanRows
from leanmeans.rows.shard import Shard

SPREAD = 4  # groups that share one outer box

_EROSION = 2  # a step that a row's lower bound absorbs now also brings its next full search nearer
_WORTH_A_SPLIT = 0.85  # a split into fast and slow centres must cut the work to this share


class Groups(NamedTuple):
    coded: CodedCentres
    of_centre: Array  # uint32 (k,)
    n_fast: int  # the number of groups of fast centres
    boxes: Array  # the outer boxes, each around SPREAD groups
    errors: Array  # the greatest coding error in each outer box


class CentreGroups:
    def __init__(self, shard: Shard, k: int, coding: Coding, like_rows: bool = False) -> None:
        self._like_rows = like_rows
        self._rows, self._coding, self._team = cast(EuclideanRows, shard.rows), coding, shard.team
        self._points: Array = np.empty((k, 0))

    def arrange(self, centres: Array, steps: Array, n_fast: int) -> Groups:
        codes, k = self.encode(centres), len(centres)
        parts = np.split(np.argsort(-steps), [n_fast]) if n_fast < k else [np.arange(k)]
        if self._coding.has_boxes:
            parts = [part[_compact_order(codes.facts[LEADING:, part])] for part in parts]
        ids = np.concatenate([padded(part) for part in parts])
        of_centre = np.empty(k, np.uint32)
        of_centre[ids[ids >= 0]] = np.flatnonzero(ids >= 0) // GROUP
        coded = blank_groups(len(ids), self._coding, self._coding.has_boxes)
        lay_out(codes, ids, coded)
        starts, (low, high) = np.arange(0, len(coded.errors), SPREAD), coded.boxes[:, :, : len(coded.errors)]
        boxes = (
            np.array([np.minimum.reduceat(low, starts, 1), np.maximum.reduceat(high, starts, 1)])
            if low.size
            else coded.boxes
        )
        return Groups(coded, of_centre, -(-n_fast // GROUP), boxes, np.maximum.reduceat(coded.errors, starts))

    def encode(self, centres: Array) -> Codes:
        """Return the centres' codes. Those given to `predict` may need float64, even if the rows do not."""
        rows = self._rows
        if not self._points.size:
            with np.errstate(over="ignore"):
                if not np.array_equal(centres.astype(rows.origin.dtype), centres):
                    rows = rows._replace(origin=rows.origin.astype(np.float64), unit=np.float64(rows.unit))
            self._points = np.empty(centres.shape, rows.origin.dtype)
            self._encoder = Encoder(rows.holding(self._points), self._coding, self._team, not self._like_rows)
        self._points[:] = centres
        self._encoder.run()
        return self._encoder.codes


def split_by_speed(steps: Array, slack: Array) -> tuple[int, float]:
    """How many centres to count as fast, and the longest step of the rest.

    `slack` is lower less upper bound for a sample of rows, before these steps. A row is screened against the slow
    centres too if they can use that up.
    """
    k, falling = len(steps), np.sort(steps)[::-1]
    counts = np.arange(0, k, GROUP)
    failing = np.searchsorted(np.sort(slack), _EROSION * falling[counts], "right") / len(slack)
    work = counts + failing * (k - counts)
    best = int(counts[work.argmin()])
    return (best, float(falling[best])) if work.min() < _WORTH_A_SPLIT * k else (k, 0.0)


def _compact_order(columns: Array) -> Array:
    """Order the centres as in a kd-tree whose leaves are the groups. All nodes of a level are split at once."""
    order = places = np.arange(columns.shape[1])
    size, spacing = GROUP << ((len(order) - 1) // GROUP).bit_length(), 4 * float(np.abs(columns).max(initial=1))
    while size > GROUP and len(order):
        ordered, starts, nodes = columns.take(order, axis=1), places[::size], places // size
        axes = (np.maximum.reduceat(ordered, starts, 1) - np.minimum.reduceat(ordered, starts, 1)).argmax(axis=0)
        order, size = order[np.argsort(nodes * spacing + ordered[axes[nodes], places])], size // 2
    return order
