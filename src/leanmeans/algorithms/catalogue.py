"""The algorithms by name, with their parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from leanmeans.algorithms.alsabti import Alsabti
from leanmeans.algorithms.assigner import ShardAssigner
from leanmeans.algorithms.elkan import Elkan
from leanmeans.algorithms.filtering import Filtering
from leanmeans.algorithms.hamerly import Hamerly
from leanmeans.algorithms.kdtree import SplitRule
from leanmeans.algorithms.ledger import Ledger, Shard
from leanmeans.algorithms.lloyd import Lloyd
from leanmeans.algorithms.shortlist import Shortlist
from leanmeans.algorithms.yinyang import Yinyang

_TREE_PARAMETERS = ("leaf_size", "split_axis", "split_point")
PARAMETERS = {
    "auto": (),
    "lloyd": (),
    "hamerly": (),
    "elkan": (),
    "yinyang": ("n_groups",),
    "filtering": _TREE_PARAMETERS,
    "alsabti": _TREE_PARAMETERS,
}
_PLAIN: dict[str, Callable[[Ledger], ShardAssigner]] = {"lloyd": Lloyd, "hamerly": Hamerly, "elkan": Elkan}
_CHOICES = {"split_axis": ("longest", "cycle"), "split_point": ("midpoint", "median")}


@dataclass(frozen=True)
class Algorithm:
    name: str = "auto"
    leaf_size: int = 64
    split_axis: str = "longest"
    split_point: str = "midpoint"
    n_groups: int | None = None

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

    @property
    def split_rule(self) -> SplitRule:
        return SplitRule(int(min(self.leaf_size, 2**32)), self.split_axis == "cycle", self.split_point == "median")

    def least_bytes(self, n: int, d: int, k: int) -> int:
        """About what its table or tree takes, however short memory is."""
        if self.name in ("filtering", "alsabti"):
            return n * (4 * d + 8) + 4 * n // self.leaf_size * 32 * (d + 4)
        if self.name == "yinyang":
            return Yinyang.table_bytes(n, self.n_groups or 1)
        return Elkan.table_bytes(n + k, k) if self.name == "elkan" else 0

    def check(self, shard: Shard, k: int) -> None:
        rows = shard.rows
        if self.name not in ("auto", *rows.algorithms):
            able = ", ".join(map(repr, ("auto", *rows.algorithms)))
            raise ValueError(f"algorithm={self.name!r} cannot serve {rows.description}. These can: {able}.")
        if (self.n_groups or 0) > k:
            raise ValueError(f"n_groups={self.n_groups} is more than the {k} centres that there are to group.")
        if self.n_groups:
            Yinyang.check_room(shard, self.n_groups)
        if self.name == "elkan":
            Elkan.check_room(shard, k)

    def start(self, ledger: Ledger) -> ShardAssigner:
        """An assigner that carries on from the ledger. `auto` is not one of these: it chooses among them."""
        if self.name == "yinyang" and self.n_groups == 1 and Shortlist.can_serve(ledger.shard, ledger.k):
            return Shortlist(ledger)
        if self.name == "yinyang":
            return Yinyang(ledger, self.n_groups)
        if self.name in ("filtering", "alsabti"):
            return (Filtering if self.name == "filtering" else Alsabti)(ledger, self.split_rule)
        return _PLAIN[self.name](ledger)
