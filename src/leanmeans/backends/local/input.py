"""The compiled back end's `CheckedInput`, which turns the user's values into the `Rows` that kernels read."""

from functools import partial
from typing import Any

from leanmeans.backends.checked_input import CheckedInput
from leanmeans.core.algorithm import able_algorithms
from leanmeans.core.arrays import Array, is_mapped, is_sparse
from leanmeans.core.checks import allowed_range
from leanmeans.core.metrics import Metric
from leanmeans.core.missing import REFUSE_NAN, NanPolicy
from leanmeans.core.summary import Ranges, Summary
from leanmeans.rows.interface import Rows
from leanmeans.rows.kernels.directions import dense_directions, sparse_directions
from leanmeans.rows.kernels.survey import survey
from leanmeans.rows.kinds.bregman import ItakuraSaitoRows, KullbackLeiblerRows
from leanmeans.rows.kinds.dense import DenseRows
from leanmeans.rows.kinds.euclidean import EuclideanRows
from leanmeans.rows.kinds.incomplete import IncompleteRows
from leanmeans.rows.kinds.manhattan import ManhattanRows
from leanmeans.rows.kinds.placement import Placement, place_dense, place_sparse
from leanmeans.rows.kinds.sparse import SparseRows
from leanmeans.rows.shard import Shard
from leanmeans.runtime.target import READS_FLOAT16
from leanmeans.runtime.threads import Team

_DENSE_ROWS: dict[str, type[DenseRows]] = {
    "euclidean": EuclideanRows,
    "incomplete": IncompleteRows,
    "manhattan": ManhattanRows,
    "kl": KullbackLeiblerRows,
    "itakura-saito": ItakuraSaitoRows,
}


class LocalInput(CheckedInput):
    readable_types = CheckedInput.readable_types if READS_FLOAT16 else CheckedInput.readable_types.replace("e", "")

    def __init__(self, values: Any, weights: Array | None, team: Team, metric: Metric, first_row: int = 0) -> None:
        self.team = team
        super().__init__(values, weights, metric, first_row)

    def survey(self, values: Any, nan: NanPolicy = REFUSE_NAN) -> tuple[Ranges, Array | None]:
        return survey(values, self.team, nan)

    def find_directions(self, out: Array) -> Array:
        if is_sparse(self.values):
            return sparse_directions(self.values, out, self.team)
        return dense_directions(self.values, self.metric.centres_rows, out, self.team)

    def rows(self, placement: Placement) -> Rows:
        if is_sparse(self.values):
            return SparseRows.of(self.values, placement, self.team)
        limit = allowed_range(self.metric, self.dtype)[1]
        origin, extent = placement.origin.clip(-limit, limit), min(placement.extent, limit)
        return _DENSE_ROWS[self.metric.cost].around(self.values, origin, extent, self.team)  # type: ignore[return-value]

    def shard(self, summary: Summary, weights: Array) -> Shard:
        """Make a shard. `summary` describes the whole data set, and `weights` come from `Weighting.inward`."""
        values = self.values
        place = place_sparse if is_sparse(values) else partial(place_dense, stand_ins=summary.reference)
        rows = self.rows(place(values, summary.extent))
        algorithms = able_algorithms(self.metric, is_sparse(values))
        return Shard(rows, weights, summary.grid, self.team, summary.ranges, algorithms, not is_mapped(values))
