"""The entry point of a fit: it picks the back end that suits the rows, and clusters them there."""

from typing import Any

from leanmeans.backends.choice import with_dataset
from leanmeans.core.arrays import is_dask
from leanmeans.core.float_mode import in_default_mode
from leanmeans.core.progress import SILENT, Progress
from leanmeans.methods.fit import Clustering, fit
from leanmeans.methods.options import Options, lent_random, thread_count, whole_number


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
    """Fit k centres to `values`, which are as a `Backend` takes them. Except with Dask, `weights` is float64."""
    k, options, n_threads = whole_number("n_clusters", k), options.suiting(values), thread_count(n_threads)
    if is_dask(values):
        _check_for_dask(options)
    with lent_random(random_state, options.init) as random:
        purpose = options.purpose(k, random)
        return with_dataset(values, weights, purpose, n_threads, lambda data: fit(data, k, options, random, progress))


def _check_for_dask(options: Options) -> None:
    in_process_only = {
        f"metric={options.metric.name!r}": options.metric.has_medians,
        "refine=True": options.refine,
        "init='optimal'": options.seeding == "optimal",
        "A callable init": callable(options.init),
    }
    for name in filter(in_process_only.get, in_process_only):
        raise ValueError(f"{name} cannot run on Dask input: it needs all the rows in one process.")
