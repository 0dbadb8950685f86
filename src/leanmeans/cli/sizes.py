"""Limits on the clusters' sizes, for `fit --min-size`, `--max-size` and `--balanced`."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

from leanmeans.cli.tables import given_parameters
from leanmeans.core.arrays import Array
from leanmeans.methods.cluster import cluster
from leanmeans.methods.fit import Clustering
from leanmeans.methods.limited import OPTION_NAMES, algorithm_within
from leanmeans.methods.options import Options

_AS_TYPED = {"size_min": "--min-size", "size_max": "--max-size", "X has": "the table has"}


class Sizes(NamedTuple):
    least: Any  # a number, a list or None
    most: Any
    is_balanced: bool

    @staticmethod
    def parse(
        least: list[float] | None, most: list[float] | None, is_balanced: bool, has_weights: bool, in_batches: bool
    ) -> "Sizes | None":
        if not (least or most or is_balanced):
            return None
        if in_batches:
            raise ValueError("--minibatch cannot be used with limits on size.")
        if is_balanced and (least or most):
            raise ValueError("--balanced sets both limits, so it cannot be used with --min-size or --max-size.")
        if is_balanced and has_weights:
            raise ValueError("--balanced counts rows. With --weights, give the loads by --min-size and --max-size.")
        return Sizes(_as_parameter(least), _as_parameter(most), is_balanced)

    def parameters(self, parameters: dict[str, Any], has_scheduler: bool) -> dict[str, Any]:
        """Keep those of KMeans's parameters that KMeansConstrained takes. Raise if a flag set any other."""
        given_parameters(parameters, has_scheduler, "limits on size", OPTION_NAMES)
        return {name: parameters[name] for name in OPTION_NAMES}

    def limits(self, n: int, k: int) -> dict[str, Any]:
        least, most = (n // k, -(-n // k)) if self.is_balanced else (self.least, self.most)
        return {"size_min": least, "size_max": most}

    def cluster(self, values: Any, k: int, *, options: Options, weights: Array | None, **others: Any) -> Clustering:
        least, most = self.limits(values.shape[0], k).values()
        try:
            algorithm = algorithm_within(least, most, values, weights, k, options.metric)
            return cluster(values, k, replace(options, algorithm=algorithm), weights=weights, **others)
        except ValueError as error:
            if "size_m" not in str(error):
                raise
            raise ValueError(re.sub("|".join(_AS_TYPED), lambda found: _AS_TYPED[found[0]], str(error))) from None


def _as_parameter(given: list[float] | None) -> Any:
    numbers = [int(each) if each.is_integer() else each for each in given or ()]
    return numbers if len(numbers) > 1 else next(iter(numbers), None)
