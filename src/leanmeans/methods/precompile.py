"""Fills the cache of compiled kernels, by running small jobs that between them take every path."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from leanmeans.backends.choice import filling_the_cache
from leanmeans.core import cache
from leanmeans.core.algorithm import able_algorithms
from leanmeans.core.metrics import EUCLIDEAN, INCOMPLETE, METRICS
from leanmeans.core.progress import SILENT, Progress
from leanmeans.methods import apply
from leanmeans.methods.batches.fit import fit_in_batches
from leanmeans.methods.batches.options import BatchOptions
from leanmeans.methods.batches.stream import fit_one_batch
from leanmeans.methods.bisecting import STRATEGIES, bisect, descend
from leanmeans.methods.cluster import cluster
from leanmeans.methods.limited import algorithm_within
from leanmeans.methods.many.fit import fit_many
from leanmeans.methods.many.groups import groups_of_array
from leanmeans.methods.options import Options
from leanmeans.methods.silhouette import silhouettes

_Job = tuple[str, Callable[[], object]]

_CHOSEN_BY_AUTO = "lloyd", "hamerly", "elkan", "yinyang"
_K = 40


def fill_cache(everything: bool, progress: Progress) -> Path:
    """Compile the kernels of the usual fits, or with `everything` of the rarer ones too. Return the cache's folder."""
    if (folder := cache.writable_folder()) is None:
        raise ValueError(
            "There is no folder to keep compiled code in. Set NUMBA_CACHE_DIR to one that only you can write to."
        )
    jobs = [job for dtype in (np.float64, np.float32) for job in _jobs(np.dtype(dtype), everything)]
    progress.begin("Compiling", len(jobs))
    pool = ThreadPoolExecutor(3)  # while one lowers a kernel, LLVM finishes another's
    try:
        with filling_the_cache():
            for name, done in [(name, pool.submit(job)) for name, job in jobs]:
                done.result()
                progress.step("{}", name)
    finally:
        pool.shutdown(cancel_futures=True)
    return folder


def _jobs(dtype: np.dtype, everything: bool) -> Iterator[_Job]:
    X = (0.1 + np.random.default_rng(0).random((20_000, 2))).astype(dtype)
    for algorithm in _CHOSEN_BY_AUTO:
        yield f"{dtype} {algorithm}", partial(_use, X, algorithm=algorithm)
    wide = np.random.default_rng(0).random((6000, 192)).astype(dtype)
    yield f"{dtype} screening", partial(_use, wide, k=300, algorithm="screening")
    yield f"{dtype} tree", partial(_use, np.tile(X, (20, 1)))
    yield f"{dtype} tiles", partial(_use, wide, k=3)
    yield f"{dtype} whole runs", partial(_use, X[:500], k=3, refine=True)
    yield f"{dtype} silhouette", partial(_silhouettes, X[:2000], wide[:2000])
    yield f"{dtype} cosine", partial(_use, X, metric="cosine")
    yield f"{dtype} refining", partial(_use, X[:500], refine=True, algorithm="lloyd")
    yield f"{dtype} bisecting", partial(_bisect, X[:500])
    yield f"{dtype} optimal", partial(cluster, X[:500, :1].copy(), 3, Options.parse(init="optimal"))
    yield f"{dtype} many", partial(_fit_many, X[:500])
    yield f"{dtype} limits", partial(_within_limits, dtype)
    for k in 3, 300:
        yield f"{dtype} batches", partial(_in_batches, wide, k)
    if not everything:
        return
    from scipy.sparse import csr_array

    yield f"{dtype} alsabti", partial(_use, X, algorithm="alsabti")
    for metric in (each for each in METRICS.values() if each.cost != "euclidean"):
        for algorithm in metric.algorithms:
            yield f"{dtype} {metric.name}", partial(_use, X[:500], metric=metric.name, algorithm=algorithm, refine=True)
    incomplete = np.vstack([X[:500], np.array([[np.nan, 1]], dtype)])
    for algorithm in INCOMPLETE.algorithms:
        yield f"{dtype} incomplete", partial(_use, incomplete, nan_policy="omit", algorithm=algorithm, refine=True)
    for index_type in np.int32, np.int64:
        matrix = csr_array(X[:500] + np.array([0, 1000], dtype))
        matrix.indices, matrix.indptr = matrix.indices.astype(index_type), matrix.indptr.astype(index_type)
        for algorithm in able_algorithms(EUCLIDEAN, is_sparse=True):
            yield f"{dtype} sparse", partial(_use, matrix, algorithm=algorithm, refine=True)
        yield f"{dtype} sparse", partial(_use, matrix, metric="cosine")
        yield f"{dtype} sparse", partial(_bisect, matrix)
        yield f"{dtype} sparse", partial(_in_batches, matrix, 3)
        yield f"{dtype} sparse", partial(_silhouettes, csr_array(np.eye(40, dtype=dtype)))
        hashed = csr_array((matrix.data, matrix.indices, matrix.indptr), (500, 2**12))
        yield f"{dtype} sparse", partial(_in_batches, hashed, 3)


def _use(X: Any, k: int = _K, **parameters: Any) -> None:
    """Fit and apply centres from three starts. The last has empty clusters, and its tolerance needs the variance."""
    weights = np.arange(X.shape[0]) + 1.0
    first_rows = X[[0] * k]
    for init in "k-means++", "random", first_rows:
        options = Options.parse(init=init, n_init=1, max_iter=3, tol=1e3 * (init is first_rows), **parameters)
        centres = cluster(X, k, options, weights=weights, random_state=0, n_threads=2).centres
    apply.inertia(X, None, centres, None, options.metric)
    apply.distances(X, centres, None, options.metric)


def _bisect(X: Any) -> None:
    found = bisect(X, None, 3, Options.parse(), STRATEGIES[0], np.random.RandomState(0), None)
    descend(X, found.hierarchy, None)


def _within_limits(dtype: np.dtype) -> None:
    """Fit with limits on size. The second row is split, and making it whole breaks a limit, so the repair runs too."""
    X, weights, options = np.arange(8, dtype=dtype).reshape(4, 2), np.array([3.0, 3, 2, 2]), Options.parse()
    algorithm = algorithm_within(5, 5, X, weights, 2, options.metric)
    cluster(X, 2, replace(options, algorithm=algorithm), weights=weights, random_state=0)


def _in_batches(X: Any, k: int) -> None:
    options, random = BatchOptions(max_iter=3), np.random.RandomState(0)
    learnt = fit_in_batches(X, None, k, options, random, 2)
    fit_one_batch(X, None, k, options, (learnt.centres, learnt.stream), random, 2, True)


def _fit_many(X: Any) -> None:
    problems, weights = X.reshape(10, -1, 1), np.arange(X.size).reshape(10, -1) + 1.0
    groups = partial(groups_of_array, problems, weights)
    fit_many(groups, 1, False, 3, Options.parse(init="optimal"), 0, 2, SILENT)


def _silhouettes(*sets: Any) -> None:
    for X in sets:
        for metric in "euclidean", "manhattan", "cosine":
            silhouettes(X, np.arange(X.shape[0]) % 5, metric, 2, is_compiled=True)
