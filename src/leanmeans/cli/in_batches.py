"""Mini-batch k-means, for `fit --minibatch`."""

from typing import Any

import numpy as np

from leanmeans.cli.tables import given_parameters
from leanmeans.core.arrays import Array
from leanmeans.core.progress import Progress
from leanmeans.methods.batches.fit import fit_in_batches
from leanmeans.methods.batches.options import BatchOptions
from leanmeans.methods.fit import Clustering
from leanmeans.methods.options import random_from, thread_count

_SHARED = "init", "n_init", "max_iter", "tol", "metric"


def batch_parameters(parameters: dict[str, Any], has_scheduler: bool) -> dict[str, Any]:
    """Convert KMeans's parameters to MiniBatchKMeans's, which uses its own default for a flag left at KMeans's."""
    given = given_parameters(parameters, has_scheduler, "--minibatch", _SHARED)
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
