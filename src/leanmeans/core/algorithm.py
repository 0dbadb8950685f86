"""An algorithm as a user names it, with its parameters. `algorithms/catalogue.py` starts it."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from leanmeans.core.limits import Limits
from leanmeans.core.metrics import Metric

_TREE_PARAMETERS = ("leaf_size", "split_axis", "split_point")
PARAMETERS = {
    "auto": (),
    "lloyd": (),
    "hamerly": (),
    "elkan": (),
    "yinyang": ("n_groups",),
    "screening": (),
    "filtering": _TREE_PARAMETERS,
    "alsabti": _TREE_PARAMETERS,
}
_FOR_SPARSE_ROWS = ("lloyd", "hamerly", "elkan")
_CHOICES = {"split_axis": ("longest", "cycle"), "split_point": ("midpoint", "median")}


@dataclass(frozen=True)
class Algorithm:
    name: str = "auto"
    leaf_size: int = 64
    split_axis: str = "longest"
    split_point: str = "midpoint"
    n_groups: int | None = None
    is_tiled: bool = False  # whether `lloyd` reads a 16-bit copy; only `auto` asks for that
    limits: Limits | None = None  # on the clusters' sizes; only "transport" has them, and no user names that
    repairs: bool = False  # whether to mend a limit that is broken because a weighted row cannot be split

    @staticmethod
    def parse(name: Any, parameters: Any) -> "Algorithm":
        """Check a user's `algorithm` and `algorithm_params`."""
        if not isinstance(name, str) or name not in PARAMETERS:
            raise ValueError(f"algorithm must be one of {', '.join(map(repr, PARAMETERS))}; got {name!r}.")
        if not isinstance(parameters, Mapping | None):
            raise ValueError(f"algorithm_params must be a dict or None; got {parameters!r}.")
        for key, value in (parameters or {}).items():
            if key not in PARAMETERS[name]:
                taken = ", ".join(PARAMETERS[name]) or "none"
                raise ValueError(
                    f"algorithm_params has {key!r}, which algorithm={name!r} does not take (it takes {taken})."
                )
            if key in _CHOICES and value not in _CHOICES[key]:
                raise ValueError(f"{key} must be {' or '.join(map(repr, _CHOICES[key]))}; got {value!r}.")
            if key not in _CHOICES and (isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1):
                raise ValueError(f"{key} must be a whole number of at least 1; got {value!r}.")
        return Algorithm(name, **(parameters or {}))

    def check(self, metric: Metric, is_sparse: bool, k: int) -> None:
        if not self.limits and self.name not in (able := ("auto", *able_algorithms(metric, is_sparse))):
            rows = "sparse input" if is_sparse else f"metric={metric.name!r}"
            rows = "rows with missing values" if metric.nan.allows_nan else rows
            raise ValueError(f"algorithm={self.name!r} cannot serve {rows}. These can: {', '.join(map(repr, able))}.")
        if (self.n_groups or 0) > k:
            raise ValueError(f"n_groups={self.n_groups} is more than the {k} centres that there are to group.")


def able_algorithms(metric: Metric, is_sparse: bool) -> tuple[str, ...]:
    return _FOR_SPARSE_ROWS if is_sparse else metric.algorithms
