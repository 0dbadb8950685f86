"""The metrics, and how each maps onto the one loop."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from leanmeans.core.arrays import Array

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
    # The inertia but for a constant, from the clusters' sums, weights and centres, where it is not the Euclidean one.
    excess: Callable[[Array, Array, Array], float] | None = None

    def reported(self, inertia: Any, aimless_weight: float) -> Any:
        """An inertia of the loop in the metric's own terms. A row with no direction is at distance 1 from all."""
        return inertia / 2 + aimless_weight if self.on_sphere else inertia


def _kl_excess(sums: Array, weights: Array, centres: Array) -> float:
    return float(np.sum(weights[:, None] * centres - sums * np.log(np.maximum(centres, SMALLEST_CENTRE))))


def _itakura_saito_excess(sums: Array, weights: Array, centres: Array) -> float:
    return float(np.sum(sums / centres + weights[:, None] * np.log(centres)))


EUCLIDEAN = Metric("euclidean", takes_sparse=True)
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
