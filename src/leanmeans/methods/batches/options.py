"""Checks and holds the options of a mini-batch fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from leanmeans.core.metrics import EUCLIDEAN, METRICS, Metric
from leanmeans.core.seedings import SEEDINGS
from leanmeans.methods.options import number, one_of, whole_number


def _auto_or(name: str, value: Any, check: Callable[[str, Any], Any]) -> Any:
    return "auto" if isinstance(value, str) and value == "auto" else check(f"{name}, if not 'auto',", value)


@dataclass(frozen=True)
class BatchOptions:
    NAMES = (
        "init",
        "n_init",
        "max_iter",
        "tol",
        "metric",
        "batch_size",
        "max_no_improvement",
        "init_size",
        "reassignment_ratio",
    )

    init: Any = "auto"
    n_init: Any = "auto"
    max_iter: int = 100
    tol: float = 0.0
    metric: Metric = EUCLIDEAN
    batch_size: Any = "auto"
    max_no_improvement: Any = "auto"
    init_size: int | None = None
    reassignment_ratio: Any = "auto"

    @staticmethod
    def parse(**given: Any) -> "BatchOptions":
        checks: dict[str, Callable[[str, Any], Any]] = {
            "init": lambda name, init: one_of(name, init, ["auto", *SEEDINGS]) if isinstance(init, str) else init,
            "n_init": partial(_auto_or, check=whole_number),
            "max_iter": whole_number,
            "tol": number,
            "metric": lambda name, metric: METRICS[one_of(name, metric, ("euclidean", "cosine", "correlation"))],
            "batch_size": partial(_auto_or, check=whole_number),
            "max_no_improvement": lambda name, n: n if n is None else _auto_or(name, n, partial(whole_number, least=0)),
            "init_size": lambda name, size: size if size is None else whole_number(name, size),
            "reassignment_ratio": partial(_auto_or, check=number),
        }
        return BatchOptions(**{name: checks[name](name, value) for name, value in given.items()})
