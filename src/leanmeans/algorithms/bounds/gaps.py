"""Lower bounds on the lengths between centres, for the centre-to-centre tests of Hamerly and Elkan.

They come from a search with the centres as its rows: each finds itself, so its lower bounds are gaps to the others.
"""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from leanmeans.algorithms.bounds.row_bounds import BoundedAssigner
from leanmeans.algorithms.effort import search_cost
from leanmeans.algorithms.ledger import Ledger
from leanmeans.core.arrays import UNWEIGHTED
from leanmeans.rows.kinds.dense import DenseRows
from leanmeans.rows.shard import Shard

Search = TypeVar("Search", bound=BoundedAssigner)

_NEGLIGIBLE = 1e5  # a search among the centres is cheap if it takes this many cycles, plus one for each row,
_SMALL_SHARE = 1 / 16  # or this share of the distances that the rows last needed


class CentreSearch(Generic[Search]):
    def __init__(self, make: Callable[[Ledger], Search]) -> None:
        self._make = make
        self._twin: Search | None = None

    def run(self, owner: Search) -> Search | None:
        """Search among the owner's centres, unless that would cost more than it could save.

        Hamerly's lesion study also found that these gaps (his s) do not pay where distances are expensive.
        """
        rows, k = owner.shard.rows, owner.k
        is_cheap = k * search_cost(rows, k) < _NEGLIGIBLE + owner.job.size
        is_cheap |= k * k < _SMALL_SHARE * owner.last_work.n_distances
        if not (is_cheap and isinstance(rows, DenseRows) and rows.half_way):
            return None
        if self._twin is None:
            self._points = np.empty(owner.centres.exact.shape, rows.origin.dtype)
            shard = Shard(rows.holding(self._points), UNWEIGHTED, np.empty((0, 0)), owner.shard.team)
            self._twin = self._make(Ledger(shard, k))
        self._points[:] = owner.centres.exact
        self._twin.stage.move(owner.centres.exact)
        self._twin.search(None)
        return self._twin
