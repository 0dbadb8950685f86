"""The rows that one process holds, as the algorithms and the seeding get them."""

from dataclasses import dataclass, field
from typing import Any

from leanmeans.core.arrays import Array
from leanmeans.core.host import Allowance
from leanmeans.core.summary import Ranges
from leanmeans.rows.interface import Rows
from leanmeans.runtime.threads import Team


@dataclass
class Shard:
    """Rows with all that depends on them alone. Restarts and different k share it."""

    rows: Rows
    weights: Array  # float64 (n,), or UNWEIGHTED
    grid: Array  # for exact sums; the same on every shard of a data set
    team: Team
    ranges: Ranges | None = None  # of the whole data set
    algorithms: tuple[str, ...] = ()  # those that can serve these rows
    may_copy: bool = True  # whether a copy of the rows may be made unasked
    memory: Allowance = field(default_factory=Allowance)
    copies: dict[Any, Any] = field(default_factory=dict)  # trees, tiles, the sketch, codes and their trials
