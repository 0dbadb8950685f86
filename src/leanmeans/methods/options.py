"""The options of a fit, checked. The estimators and the command line share these rules and messages."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from leanmeans.core.algorithm import Algorithm
from leanmeans.core.interfaces import Purpose
from leanmeans.core.metrics import METRICS, Metric
from leanmeans.core.runs import Stopping
from leanmeans.core.seedings import SEEDINGS

Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None

_REFINING_RUNS = 10  # refining takes about as long as this many runs

_idle_generators: list[np.random.RandomState] = []


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if type(value) is int and value >= least:  # a shortcut, since the check for `Integral` is slow
        return value
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def number(name: str, value: Any, most: float = math.inf) -> float:
    is_real = type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
    if not is_real or not 0 <= float(value) <= most or value == math.inf:
        allowed = "a finite number of at least 0" if most == math.inf else f"a number from 0 to {most:g}"
        raise ValueError(f"{name} must be {allowed}; got {value!r}.")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def thread_count(n_threads: Any) -> int | None:
    is_all = n_threads is None or (isinstance(n_threads, Integral) and n_threads == -1)
    return None if is_all else whole_number("n_threads, if not None or -1,", n_threads)


def random_from(random_state: Any) -> np.random.RandomState:
    """Make a generator as scikit-learn does: None is the global one, a number is a seed, and a generator is shared."""
    if random_state is None or random_state is np.random:
        return np.random.mtrand._rand
    if isinstance(random_state, np.random.RandomState):
        return random_state
    if isinstance(random_state, np.random.Generator):
        return np.random.RandomState(random_state.bit_generator)
    if isinstance(random_state, Integral) and 0 <= int(random_state) < 2**32:
        return np.random.RandomState(int(random_state))
    raise ValueError(
        f"random_state must be None, a seed below 2**32, a RandomState or a Generator; got {random_state!r}."
    )


@contextmanager
def lent_random(random_state: Any, init: Any = None) -> Iterator[np.random.RandomState]:
    """Lend `random_from`'s generator for one fit, from a pool if `random_state` is a seed.

    A callable `init` never gets a pooled generator, since it might keep it.
    """
    if callable(init) or not (isinstance(random_state, int | np.integer) and 0 <= random_state < 2**32):
        yield random_from(random_state)
        return
    with seeded(int(random_state)) as random:
        yield random


@contextmanager
def seeded(seed: int | list[int]) -> Iterator[np.random.RandomState]:
    """Lends a generator in the state of `RandomState(seed)`. Making a new one takes as long as a small fit."""
    try:
        random = _idle_generators.pop()
    except IndexError:
        random = np.random.RandomState()
    random.seed(seed)
    yield random
    _idle_generators.append(random)


@dataclass(frozen=True)
class Options:
    NAMES = (
        "init",
        "n_init",
        "max_iter",
        "tol",
        "change_tol",
        "algorithm",
        "algorithm_params",
        "metric",
        "refine",
        "nan_policy",
    )

    init: Any  # the name of a seeding, an array or a callable
    n_init: int
    max_iter: int
    tol: float
    change_tol: float
    algorithm: Algorithm
    metric: Metric
    refine: bool

    def __post_init__(self) -> None:
        if self.seeding == "optimal":  # restarts and refining cannot improve on the optimum
            object.__setattr__(self, "n_init", 1)
            object.__setattr__(self, "refine", False)

    @property
    def seeding(self) -> str | None:
        return self.init if isinstance(self.init, str) else None

    def suiting(self, values: Any) -> "Options":
        metric = self.metric.suiting(values)
        return self if metric is self.metric else replace(self, metric=metric)

    def stopping(self, n: Any) -> Stopping:
        return Stopping(self.max_iter, self.tol, self.change_tol * n, per_variance=True)

    def purpose(self, k: int, random: np.random.RandomState, n_fits: float = 1) -> Purpose:
        n_runs = n_fits * (self.n_init + (_REFINING_RUNS if self.refine else 0))
        return Purpose("fit", self.metric, k, self.algorithm, self.seeding, self.max_iter, n_runs, random)

    @staticmethod
    def parse(
        *,
        init: Any = "k-means++",
        n_init: Any = "auto",
        max_iter: Any = 300,
        tol: Any = 1e-4,
        change_tol: Any = 0.0,
        algorithm: Any = "auto",
        algorithm_params: Any = None,
        metric: Any = "euclidean",
        refine: Any = False,
        nan_policy: Any = "raise",
    ) -> "Options":
        if isinstance(init, str):
            one_of("init", init, SEEDINGS)
        if isinstance(n_init, str) and n_init == "auto":
            n_init = 10 if callable(init) or (isinstance(init, str) and init == "random") else 1
        n_init, refine = whole_number("n_init, if not 'auto',", n_init), flag("refine", refine)
        return Options(
            init,
            n_init,
            whole_number("max_iter", max_iter),
            number("tol", tol),
            number("change_tol", change_tol, most=1),
            Algorithm.parse(algorithm, algorithm_params),
            METRICS[one_of("metric", metric, METRICS)].with_nan_policy(nan_policy),
            refine,
        )
