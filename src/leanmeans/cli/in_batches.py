"""`fit --minibatch`."""

import inspect
from typing import Any

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.progress import Progress
from leanmeans.methods.batches.fit import fit_in_batches
from leanmeans.methods.batches.options import BatchOptions
from leanmeans.methods.fit import Clustering
from leanmeans.methods.options import Options, random_from, thread_count

_SHARED = "init", "n_init", "max_iter", "tol", "metric"
_FLAGS = {"algorithm_params": "algorithm-param", "nan_policy": "missing use"}


def batch_parameters(parameters: dict[str, Any], has_scheduler: bool) -> dict[str, Any]:
    """MiniBatchKMeans's, from those of KMeans. A flag at its default leaves the choice to it."""
    defaults = {name: each.default for name, each in inspect.signature(Options.parse).parameters.items()}
    given = {name: value for name, value in parameters.items() if value != defaults[name] or name == "metric"}
    refused = [_FLAGS.get(name, name.replace("_", "-")) for name in given if name not in _SHARED]
    if has_scheduler:
        refused.append("scheduler")
    if refused:
        raise ValueError(f"--{refused[0]} cannot be used with --minibatch.")
    BatchOptions.parse(**given)
    return given


def cluster_in_batches(
    values: Array,
    k: int,
    *,
    parameters: dict[str, Any],
    weights: Array | None,
    random_state: int,
    n_threads: int | None,
    progress: Progress,
) -> Clustering:
    options, random = BatchOptions.parse(**parameters), random_from(random_state)
    learnt = fit_in_batches(values, weights, k, options, random, thread_count(n_threads), progress=progress)
    assert learnt.labels is not None
    history = {"algorithm": np.full(learnt.n_iter, "minibatch"), "shift": np.full(learnt.n_iter, np.nan)}
    sizes = np.bincount(learnt.labels, weights, k)
    return Clustering(learnt.centres, learnt.labels, learnt.inertia, sizes, history, learnt.stream)
