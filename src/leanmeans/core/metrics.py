"""The metrics: for each, the cost that is minimised, the values that it allows and the algorithms that serve it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.missing import OMIT_NAN, REFUSE_NAN, NanPolicy

SMALLEST_CENTRE = 2.0**-1022  # under kl a centre's zero counts as this, so that every cost is finite


@dataclass(frozen=True)
class Metric:
    name: str
    cost: str = "euclidean"  # the metric whose cost the loop minimises
    algorithms: tuple[str, ...] = ("lloyd", "hamerly", "elkan", "yinyang", "screening", "filtering", "alsabti")
    takes_sparse: bool = False
    # Rows and centres are scaled to unit length, where the squared distance is twice the cosine distance.
    on_sphere: bool = False
    centres_rows: bool = False  # each row first loses its own mean
    has_medians: bool = False
    domain: tuple[float, float] = (-np.inf, np.inf)
    needs: str = ""  # the domain in words, for messages; empty if it is unbounded
    nan: NanPolicy = REFUSE_NAN
    # The inertia less a constant, from the clusters' sums, weights and centres, where it is not the Euclidean one.
    relative_inertia: Callable[[Array, Array, Array], float] | None = None

    def reported(self, inertia: Any, aimless_weight: float) -> Any:
        """Convert the loop's inertia to the metric's. Rows with no direction weigh `aimless_weight`, and cost 1."""
        return inertia / 2 + aimless_weight if self.on_sphere else inertia

    def with_nan_policy(self, policy: Any) -> "Metric":
        if not isinstance(policy, str) or policy not in ("raise", "omit"):
            raise ValueError(f"nan_policy must be one of 'raise', 'omit'; got {policy!r}.")
        if policy == "omit" and self.name != "euclidean":
            raise ValueError(f"metric={self.name!r} cannot take rows with missing values; only 'euclidean' can.")
        return INCOMPLETE if policy == "omit" else self

    def suiting(self, values: Any) -> "Metric":
        """Return the metric to compute by. With no NaN, the plain one gives the same bits and has more algorithms."""
        return self.for_complete_rows if self.nan.is_needless_for(values) else self

    @property
    def for_complete_rows(self) -> "Metric":
        return METRICS[self.name]

    @property
    def row_needs(self) -> str:
        """What a row must have in order to take part in a fit, for messages. It is empty if every row does."""
        return "a direction" if self.on_sphere else "values" if self.nan.allows_nan else ""


def _kl_relative_inertia(sums: Array, weights: Array, centres: Array) -> float:
    return float(np.sum(weights[:, None] * centres - sums * np.log(np.maximum(centres, SMALLEST_CENTRE))))


def _itakura_saito_relative_inertia(sums: Array, weights: Array, centres: Array) -> float:
    return float(np.sum(sums / centres + weights[:, None] * np.log(centres)))


EUCLIDEAN = Metric("euclidean", takes_sparse=True)
INCOMPLETE = Metric("euclidean", "incomplete", ("lloyd", "hamerly", "elkan", "yinyang"), nan=OMIT_NAN)
METRICS = {
    metric.name: metric
    for metric in (
        EUCLIDEAN,
        Metric("cosine", takes_sparse=True, on_sphere=True),
        Metric("correlation", on_sphere=True, centres_rows=True),
        Metric("manhattan", "manhattan", ("lloyd", "hamerly", "yinyang"), has_medians=True),
        Metric(
            "kl",
            "kl",
            ("lloyd",),
            domain=(0, np.inf),
            needs="values of at least 0",
            relative_inertia=_kl_relative_inertia,
        ),
        Metric(
            "itakura-saito",
            "itakura-saito",
            ("lloyd",),
            domain=(1e-75, 1e75),
            needs="positive values, from 1e-75 to 1e75",
            relative_inertia=_itakura_saito_relative_inertia,
        ),
    )
}
