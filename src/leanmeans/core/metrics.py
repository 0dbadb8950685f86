"""The metrics, and how each maps onto the one loop."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from leanmeans.core.arrays import Array, is_dask, is_sparse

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
    needs: str = ""
    omits_nan: bool = False  # a row's cost is over the columns that it has
    # The inertia but for a constant, from the clusters' sums, weights and centres, where it is not the Euclidean one.
    excess: Callable[[Array, Array, Array], float] | None = None

    def reported(self, inertia: Any, aimless_weight: float) -> Any:
        """An inertia of the loop in the metric's own terms. A row with no direction is at distance 1 from all."""
        return inertia / 2 + aimless_weight if self.on_sphere else inertia

    def with_nan_policy(self, policy: Any) -> "Metric":
        if not isinstance(policy, str) or policy not in ("raise", "omit"):
            raise ValueError(f"nan_policy must be one of 'raise', 'omit'; got {policy!r}.")
        if policy == "omit" and self.name != "euclidean":
            raise ValueError(f"metric={self.name!r} cannot take rows with missing values; only 'euclidean' can.")
        return INCOMPLETE if policy == "omit" else self

    def suiting(self, values: Any) -> "Metric":
        """Rows that lack nothing get the same bits from the plain metric, which more algorithms serve."""
        if not self.omits_nan or is_dask(values):
            return self
        if is_sparse(values) and np.isnan(values.data).any():
            raise ValueError("nan_policy='omit' does not take sparse input that holds NaN; make it dense first.")
        return self if not is_sparse(values) and values.dtype.kind == "f" and np.isnan(values.min()) else EUCLIDEAN


def _kl_excess(sums: Array, weights: Array, centres: Array) -> float:
    return float(np.sum(weights[:, None] * centres - sums * np.log(np.maximum(centres, SMALLEST_CENTRE))))


def _itakura_saito_excess(sums: Array, weights: Array, centres: Array) -> float:
    return float(np.sum(sums / centres + weights[:, None] * np.log(centres)))


EUCLIDEAN = Metric("euclidean", takes_sparse=True)
INCOMPLETE = Metric("euclidean", "incomplete", ("lloyd", "hamerly", "elkan", "yinyang"), omits_nan=True)
METRICS = {
    metric.name: metric
    for metric in (
        EUCLIDEAN,
        Metric("cosine", takes_sparse=True, on_sphere=True),
        Metric("correlation", on_sphere=True, centres_rows=True),
        Metric("manhattan", "manhattan", ("lloyd", "hamerly", "yinyang"), has_medians=True),
        Metric("kl", "kl", ("lloyd",), domain=(0, np.inf), needs="values of at least 0", excess=_kl_excess),
        Metric(
            "itakura-saito",
            "itakura-saito",
            ("lloyd",),
            domain=(1e-75, 1e75),
            needs="positive values, from 1e-75 to 1e75",
            excess=_itakura_saito_excess,
        ),
    )
}
