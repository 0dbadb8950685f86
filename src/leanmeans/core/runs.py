"""A *run* is k-means from one start until it stops. Here are its stopping rule, its result, and how runs compare."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from leanmeans.core.arrays import Array
from leanmeans.core.history import History


class Stopping(NamedTuple):
    max_iter: int
    shift: float  # stop when the summed squared shift is at most this,
    n_changed: float  # or when at most this many rows change cluster
    per_variance: bool = False  # `shift` is a share of the columns' mean variance

    def shifts(self, variance_bounds: tuple[Any, Any]) -> tuple[Any, Any]:
        """Return two shifts: a run surely stops at or below the first, and surely does not above the second."""
        low, high = variance_bounds if self.per_variance else (1, 1)
        return self.shift * low, self.shift * high


class Run(NamedTuple):
    centres: Array  # float64, though rounded to the working dtype
    inertia: float
    weights: Array  # of each cluster
    history: Callable[[], History]  # made on demand, since most runs lose to another
    labels: Any  # as the assigner gave them
    costs: Any = ()  # as many as were asked for: each row's unweighted cost at its centre, and at the nearest other

    def beats(self, other: "Run") -> bool:
        return is_clearly_less(self.inertia, other.inertia)


def is_clearly_less(inertia: Any, other: Any) -> Any:
    """Whether an inertia is lower by more than rounding, so that the first of equal runs wins on every back end."""
    return inertia < other * (1 - 1e-11)


def best_of(runs: Iterable[Run]) -> Run:
    return functools.reduce(lambda best, run: run if run.beats(best) else best, runs)
