"""Which cluster holds each row while the paths move them. A row with a weight may be split into parts."""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, int64
from leanmeans.runtime.jit import helper

ROW, CLUSTER, AMOUNT = range(3)  # the fields of a part
NEXT, PREVIOUS = range(2)


class Holdings(NamedTuple):
    """A cluster holds those of its group that still have its label, the guests in its ring, and some parts."""

    labels: Array  # uint32 (n,); k for a row that is split
    homes: Array  # uint32 (n,): the group that each row is in
    amounts: Array  # int64 (n,): what each row adds to a cluster's size; empty if that is always 1
    rings: Array  # uint32 (n + k, 2): for each cluster, a linked ring of its guests from other groups, and n + cluster
    parts: Array  # int64 (many, 3)
    n_parts: Array  # (1,). There are seldom more than 2k.

    @staticmethod
    def room_for(homes: Array, amounts: Array, k: int) -> "Holdings":
        rings, parts = np.empty((len(homes) + k, 2), np.uint32), np.empty((4 * k + 4, 3), np.int64)
        return Holdings(homes.copy(), homes, amounts, rings, parts, np.zeros(1, np.int64))

    def send_home(self) -> None:
        n = len(self.homes)
        self.labels[:], self.rings[n:], self.n_parts[0] = self.homes, np.arange(n, len(self.rings))[:, None], 0

    def join_parts(self) -> None:
        """Give each split row to the cluster that has most of it."""
        parts = self.parts[: self.n_parts[0]]
        parts = parts[np.lexsort((parts[:, CLUSTER], -parts[:, AMOUNT]))]
        rows, largest = np.unique(parts[:, ROW], return_index=True)
        self.labels[rows] = parts[largest, CLUSTER]


@helper
def _split_label(held: Holdings) -> int:
    return len(held.rings) - len(held.labels)


@helper
def _whole_amount(held: Holdings, row: int) -> int:
    return held.amounts[row] if len(held.amounts) else 1


@helper
def _find_part(held: Holdings, row: int, cluster: int) -> int:
    """Its place, or the first free one."""
    place = 0
    while place < held.n_parts[0] and (held.parts[place, ROW] != row or held.parts[place, CLUSTER] != cluster):
        place += 1
    return place


@helper
def amount_in(held: Holdings, row: int, cluster: int) -> int:
    if held.labels[row] != _split_label(held):
        return _whole_amount(held, row) if held.labels[row] == cluster else 0
    place = _find_part(held, row, cluster)
    return held.parts[place, AMOUNT] if place < held.n_parts[0] else 0


@helper
def move(held: Holdings, row: int, source: int, target: int, amount: int) -> None:
    left, gathered = amount_in(held, row, source) - amount, amount_in(held, row, target) + amount
    is_whole = gathered == _whole_amount(held, row)
    if not is_whole or held.labels[row] == _split_label(held):
        _set_part(held, row, source, left)
        _set_part(held, row, target, 0 if is_whole else gathered)
    _relabel(held, row, target if is_whole else _split_label(held))


@helper
def _set_part(held: Holdings, row: int, cluster: int, amount: int) -> None:
    parts, place = held.parts, _find_part(held, row, cluster)
    held.n_parts[0] += place == held.n_parts[0]
    parts[place, ROW], parts[place, CLUSTER], parts[place, AMOUNT] = row, cluster, amount
    if amount == 0:
        held.n_parts[0] -= 1
        for field in range(3):
            parts[place, field] = parts[held.n_parts[0], field]


@helper
def _relabel(held: Holdings, row: int, label: int) -> None:
    rings, old = held.rings, int64(held.labels[row])
    if old != held.homes[row] and old != _split_label(held):
        before, after = rings[row, PREVIOUS], rings[row, NEXT]
        rings[before, NEXT], rings[after, PREVIOUS] = after, before
    if label != held.homes[row] and label != _split_label(held):
        anchor = len(held.labels) + label
        first = rings[anchor, NEXT]
        rings[row, NEXT], rings[row, PREVIOUS] = first, anchor
        rings[anchor, NEXT], rings[first, PREVIOUS] = row, row
    held.labels[row] = label


@helper
def list_guests(held: Holdings, cluster: int, listed: Array, count: int) -> int:
    """Append the rows in the cluster's ring and those that it has a part of. Return the new count."""
    row = int64(held.rings[len(held.labels) + cluster, NEXT])
    while row < len(held.labels):
        listed[count] = row
        count, row = count + 1, int64(held.rings[row, NEXT])
    for place in range(held.n_parts[0]):
        listed[count] = held.parts[place, ROW]
        count += held.parts[place, CLUSTER] == cluster
    return count
