"""Limits on the clusters' sizes, in whole units so that sizes add exactly, and the checks that they can be met."""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.checks import check_weights

_EACH_IS_ONE = np.empty(0, np.int64)
_BITS = 58  # of the total weight, which leaves room to add a few totals
_ROUNDING = 1e-12  # a weight may pass its limit by this share, so that ten weights of 0.1 fit into 1


class Limits(NamedTuple):
    least: Array  # int64 (k,)
    most: Array
    amounts: Array  # int64 (n,): what each row adds to a size; empty if that is always 1
    total: int
    unit: float  # the user's weight that an amount of 1 stands for

    @staticmethod
    def parse(size_min: Any, size_max: Any, k: int, n: int, weights: Array | None, advice: str = "") -> "Limits | None":
        """Check the user's limits and convert them. Return None if no assignment could break them.

        `advice` ends the error's message if they cannot be met on these rows.
        """
        low, high = _numbers("size_min", size_min, k, 0.0), _numbers("size_max", size_max, k, math.inf)
        for cluster in np.flatnonzero((low > high) | (high == 0))[:1]:
            which = f" for cluster {cluster}" if np.ndim(size_min) or np.ndim(size_max) else ""
            wanted = f"at least size_min={low[cluster]:.12g}" if low[cluster] else "above 0"
            raise ValueError(f"size_max must be {wanted}{which}; got {high[cluster]:.12g}.")
        if weights is None and ((low > 0) & (low < 1) | (high < 1)).any():
            raise ValueError("size_min and size_max are numbers of rows, not shares: neither can be between 0 and 1.")
        amounts, unit = (_EACH_IS_ONE, 1.0) if weights is None else _in_whole_units(weights)
        total = int(amounts.sum()) if len(amounts) else n
        with np.errstate(over="ignore"):
            least = np.minimum(np.ceil(low / unit * (1 - _ROUNDING)), 2.0 * total + 1).astype(np.int64)
            most = np.minimum(np.floor(high / unit * (1 + _ROUNDING)), 2.0 * total + 1).astype(np.int64)
        limits = Limits(least, np.minimum(most, total), amounts, total, unit)
        if reason := _why_impossible(limits, low, high, weights is not None):
            raise ValueError(f"The limits cannot be met: {reason}.{advice}")
        return limits if least.any() or most.min() < total else None

    def sizes(self, labels: Array) -> Array:
        sizes = np.zeros(len(self.least), np.int64)
        np.add.at(sizes, labels, self.amounts if len(self.amounts) else 1)
        return sizes

    def breaches(self, sizes: Array) -> Array:
        """How far each size is outside its limits."""
        return np.maximum(np.maximum(sizes - self.most, self.least - sizes), 0)

    def breach(self, labels: Array) -> int:
        return int(self.breaches(self.sizes(labels)).sum())

    def for_sample(self, rows: Array) -> "Limits":
        """Scale the limits to a sample of the rows, rounding outwards so that they can be met."""
        amounts = self.amounts[rows] if len(self.amounts) else self.amounts
        total = int(amounts.sum()) if len(amounts) else len(rows)
        least = [each * total // self.total for each in self.least.tolist()]
        most = [-(-each * total // self.total) for each in self.most.tolist()]
        return Limits(np.array(least, np.int64), np.array(most, np.int64), amounts, total, self.unit)

    def refuse(self, labels: Array) -> None:
        """Raise if these labels, the best that were found, break a limit."""
        sizes = self.sizes(labels)
        if (breaches := self.breaches(sizes)).any():
            worst = int(breaches.argmax())
            side = "above size_max" if sizes[worst] > self.most[worst] else "below size_min"
            raise ValueError(
                f"No labels were found that keep every cluster's weight within its limits. The nearest miss breaks "
                f"those of {np.count_nonzero(breaches)} of the {len(sizes)} clusters, "
                f"by {breaches.sum() * self.unit:.6g} in all: "
                f"cluster {worst} weighs {sizes[worst] * self.unit:.12g}, which is "
                f"{breaches[worst] * self.unit:.6g} {side}. Rows cannot be split, so leave more room; the heaviest "
                f"weighs {self.amounts.max() * self.unit:.6g}."
            )


def _numbers(name: str, given: Any, k: int, default: float) -> Array:
    if isinstance(given, np.ndarray) and not given.ndim:
        given = given.item()
    is_list = hasattr(given, "__len__") and not isinstance(given, str | dict | set)
    listed = [default if each is None else each for each in (given if is_list else [given])]
    for each in listed:
        if isinstance(each, bool) or not isinstance(each, Real) or not float(each) >= 0:
            raise ValueError(f"{name} must be None, a number of at least 0, or one for each cluster; got {each!r}.")
    if is_list and len(listed) != k:
        raise ValueError(f"{name} has {len(listed)} numbers, but there are {k} clusters.")
    return np.broadcast_to(np.array(listed, np.float64), k)


def _in_whole_units(weights: Array) -> tuple[Array, float]:
    """Return the weights as integers, and their unit: the largest that will do, so equal weights count like rows."""
    check_weights(weights)
    if not (heaviest := weights.max()):
        raise ValueError("sample_weight is zero for every row.")
    shift = -math.frexp(heaviest)[1]
    shift += _BITS - math.frexp(math.fsum(np.ldexp(weights, shift)))[1]
    amounts = np.maximum(np.rint(np.ldexp(weights, shift)), weights > 0).astype(np.int64)
    common = int(np.gcd.reduce(amounts))
    if (amounts == common).all():
        return _EACH_IS_ONE, float(heaviest)
    return amounts // common, math.ldexp(common, -shift)


def _why_impossible(limits: Limits, low: Array, high: Array, is_weighted: bool) -> str | None:
    k, total, unit = len(low), limits.total, limits.unit
    have = f"the rows weigh {total * unit:.12g}" if is_weighted else f"X has {total:,} rows"

    def added(name: str, given: Array, whole: Array) -> str:
        terms = f"{k} clusters x {name}={given[0]:.12g}" if np.ptp(whole) == 0 else f"the {k} numbers of {name}"
        exact, rounded = math.fsum(given), sum(whole.tolist()) * unit
        is_rounded = abs(exact - rounded) > 1e-9 * exact and whole.max() <= total
        return f"{terms} come to {exact:,.12g}" + (f", or {rounded:,.12g} in whole rows" if is_rounded else "")

    if sum(limits.least.tolist()) > total:
        return f"{added('size_min', low, limits.least)}, but {have}"
    if sum(limits.most.tolist()) < total:
        return f"{added('size_max', high, limits.most)}, but {have}"
    for cluster in np.flatnonzero(limits.least > limits.most)[:1]:
        return f"no whole rows come to between size_min={low[cluster]:.12g} and size_max={high[cluster]:.12g}"
    if len(amounts := limits.amounts):
        if amounts[row := amounts.argmax()] > limits.most.max():
            return f"row {row} alone weighs {amounts[row] * unit:.12g}, which is above size_max={high.max():.12g}"
        if (n_rows := np.count_nonzero(amounts)) < (n_clusters := np.count_nonzero(limits.least)):
            return f"{n_clusters} clusters have a size_min, but only {n_rows} rows have weight"
    return None
