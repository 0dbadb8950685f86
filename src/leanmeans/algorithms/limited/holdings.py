"""Records which cluster holds each row while `paths.py` moves them. A row with a weight may be split into parts."""

from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, int64
from leanmeans.runtime.jit import helper
from leanmeans.runtime.vector import bits, first_bit, load, minimum

NEXT, PREVIOUS = range(2)
_KEYS_AT_ONCE = 16


class Holdings(NamedTuple):
    """A cluster holds its group's rows that have not left, *guests* from other groups, and parts of split rows."""

    labels: Array  # uint32 (n,); k for a row that is split
    homes: Array  # uint32 (n,): the group that each row is in
    amounts: Array  # int64 (n,): what each row adds to a cluster's size; empty if that is always 1
    rings: Array  # uint32 (n + k, 2): for each cluster, a circular list of its guests, anchored at n + cluster
    part_keys: Array  # int64: each part's cluster times 2**32, plus its row
    part_amounts: Array
    n_parts: Array  # (1,). There are seldom more than 2k.

    @staticmethod
    def room_for(homes: Array, amounts: Array, k: int) -> "Holdings":
        rings, parts = np.empty((len(homes) + k, 2), np.uint32), np.zeros((2, _KEYS_AT_ONCE * (k // 4 + 1)), np.int64)
        return Holdings(homes.copy(), homes, amounts, rings, parts[0], parts[1], np.zeros(1, np.int64))

    def with_room(self) -> "Holdings":
        """Return these holdings, with the room for parts doubled if half of it is taken."""
        if 2 * self.n_parts[0] < len(self.part_keys):
            return self
        return self._replace(part_keys=np.tile(self.part_keys, 2), part_amounts=np.tile(self.part_amounts, 2))

    def send_home(self) -> None:
        n = len(self.homes)
        self.labels[:], self.rings[n:], self.n_parts[0] = self.homes, np.arange(n, len(self.rings))[:, None], 0

    def listed_parts(self) -> tuple[Array, Array, Array]:
        """The rows, clusters and amounts of all parts."""
        clusters, rows = np.divmod(self.part_keys[: self.n_parts[0]], 2**32)
        return rows, clusters, self.part_amounts[: self.n_parts[0]]

    def join_parts(self) -> None:
        """Give each split row to the cluster that has most of it."""
        rows, clusters, amounts = self.listed_parts()
        order = np.lexsort((clusters, -amounts))
        split, largest = np.unique(rows[order], return_index=True)
        self.labels[split] = clusters[order[largest]]


@helper
def _split_label(held: Holdings) -> int:
    return len(held.rings) - len(held.labels)


@helper
def _whole_amount(held: Holdings, row: int) -> int:
    return held.amounts[row] if len(held.amounts) else 1


@helper
def _find_part(held: Holdings, row: int, cluster: int) -> int:
    """The index of the row's part in this cluster, or the first free index if it has none."""
    for first in range(0, held.n_parts[0], _KEYS_AT_ONCE):
        matches = bits(load(held.part_keys, first, _KEYS_AT_ONCE) == (cluster << 32) + row)
        if matches:
            return minimum(first + first_bit(matches), held.n_parts[0])
    return held.n_parts[0]


@helper
def amount_in(held: Holdings, row: int, cluster: int) -> int:
    if held.labels[row] != _split_label(held):
        return _whole_amount(held, row) if held.labels[row] == cluster else 0
    place = _find_part(held, row, cluster)
    return held.part_amounts[place] if place < held.n_parts[0] else 0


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
    keys, amounts, place = held.part_keys, held.part_amounts, _find_part(held, row, cluster)
    held.n_parts[0] += place == held.n_parts[0]
    keys[place], amounts[place] = (cluster << 32) + row, amount
    if amount == 0:
        held.n_parts[0] -= 1
        keys[place], amounts[place] = keys[held.n_parts[0]], amounts[held.n_parts[0]]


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
        listed[count] = held.part_keys[place] & (2**32 - 1)
        count += held.part_keys[place] >> 32 == cluster
    return count
