"""From arrays to a clustering, for callers that do not need an estimator."""

from typing import Any

from leanmeans.backends.local import LocalData
from leanmeans.engine.progress import SILENT, Progress
from leanmeans.kernels.arrays import Array
from leanmeans.methods.fit import Clustering, fit
from leanmeans.methods.options import Options, random_from, team_of, whole_number


def cluster(
    values: Any,
    k: int,
    options: Options,
    *,
    weights: Array | None = None,
    random_state: Any = None,
    n_threads: int | None = None,
    progress: Progress = SILENT,
) -> Clustering:
    """`values` is a C-ordered float32 or float64 matrix, a CSR matrix of such, or any memory map. `weights` is float64."""
    data = LocalData(values, weights, team_of(n_threads), options.metric)
    return fit(data, whole_number("n_clusters", k), options, random_from(random_state), progress)
