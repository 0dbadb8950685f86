"""From rows to a clustering, on the back end that suits them."""

from typing import Any

import numpy as np

from leanmeans.backends.local import LocalData
from leanmeans.backends.part import is_dask
from leanmeans.engine.progress import SILENT, Progress
from leanmeans.kernels.float_mode import in_default_mode
from leanmeans.methods.fit import Clustering, fit
from leanmeans.methods.options import Options, random_from, team_of, whole_number


@in_default_mode
def cluster(
    values: Any,
    k: int,
    options: Options,
    *,
    weights: Any = None,
    random_state: Any = None,
    n_threads: int | None = None,
    progress: Progress = SILENT,
) -> Clustering:
    """`values` is a C-ordered or CSR matrix of floats, any memory map, or a Dask array from `as_matrix`.

    For the first three, `weights` is a float64 array.
    """
    k, random, team = whole_number("n_clusters", k), random_from(random_state), team_of(n_threads)
    if is_dask(values):
        return _cluster_with_dask(values, k, options, weights, random, n_threads, progress)
    data = LocalData(values, weights, team, options.metric, frugal=options.algorithm.name != "auto")
    return fit(data, k, options, random, progress)


def _cluster_with_dask(
    X: Any,
    k: int,
    options: Options,
    weights: Any,
    random: np.random.RandomState,
    n_threads: int | None,
    progress: Progress,
) -> Clustering:
    from leanmeans.backends.dask_data import dask_data
    from leanmeans.methods import dask_apply

    local_only = {
        f"metric={options.metric.name!r}": options.metric.has_medians,
        "refine=True": options.refine,
        "A callable init": callable(options.init),
    }
    for name in filter(local_only.get, local_only):
        raise ValueError(f"{name} cannot run on Dask input: it needs all the rows in one process.")
    with dask_data(X, weights, options.metric, k, options.algorithm, n_threads) as data:
        found = fit(data, k, options, random, progress)
    return found._replace(labels=dask_apply.predict(X, found.centres, None, options.metric.name, data.row_chunks))
