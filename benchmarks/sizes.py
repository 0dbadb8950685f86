"""Clusters of equal size: beside k-means-constrained where that can finish, and beside scikit-learn with no limits."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import sklearn.cluster

import leanmeans
from benchmarks import data
from benchmarks.measure import peak_bytes, print_table, seconds, side_by_side

MOST_PAIRS_FOR_THE_PEER = 600_000  # of a row and a cluster
SETS: dict[str, tuple[Callable[[], np.ndarray], int]] = {
    "blobs": (partial(data.clustered, 10_000, 8), 20),
    "skewed": (lambda: np.exp(data.clustered(10_000, 4, spread=1)), 30),
    "ties": (lambda: (3 * data.uniform(10_000, 3)).round(), 20),
    "tiny clusters": (partial(data.uniform, 1500, 5), 300),
    "photo pixels": (lambda: data.photo().reshape(-1, 3), 64),
    "photo patches, float32": (lambda: data.patches(8, 3).astype(np.float32), 256),
}


def equal_sizes(cls: Any, X: np.ndarray, k: int) -> Callable[[], Any]:
    model = cls(k, size_min=len(X) // k, size_max=-(-len(X) // k), init=data.start_for(X, k), n_init=1)
    return partial(model.fit, X)


def compare(name: str, X: np.ndarray, k: int) -> list[Any]:
    fit = equal_sizes(leanmeans.KMeansConstrained, X, k)
    inertia, ours = fit().inertia_, side_by_side({"ours": fit})["ours"]
    beside_peer: list[Any] = ["", ""]
    if len(X) * k <= MOST_PAIRS_FOR_THE_PEER and find_spec("k_means_constrained"):
        from k_means_constrained import KMeansConstrained

        fitted: list[Any] = []
        theirs = seconds(lambda: fitted.append(equal_sizes(KMeansConstrained, X, k)()))
        beside_peer = [theirs / ours, inertia / np.square(X - fitted[0].cluster_centers_[fitted[0].labels_]).sum()]
    unlimited = seconds(partial(sklearn.cluster.KMeans(k, random_state=0).fit, X))
    return [name, f"{len(X):,} x {X.shape[1]}, {k}", ours, *beside_peer, unlimited / ours]


def growth() -> Iterator[list[Any]]:
    for d in 2, 16:
        first = None
        for n in 100_000, 1_000_000:
            fit = equal_sizes(leanmeans.KMeansConstrained, data.clustered(n, d), 1000)
            peak, n_iter, taken = peak_bytes(fit), fit().n_iter_, seconds(fit)
            first = first or taken
            yield [f"{n:,} x {d}", n_iter, taken, taken / first, peak / 1e6]


def main(*extra: str) -> None:
    if extra == ("growth",):
        header = ["n x d", "Iterations", "Seconds", "Over the first", "Peak MB beyond the input"]
        print_table("Equal sizes at k=1,000.", header, growth())
        return
    sets = dict(SETS)
    for path, _, k in (argument.rpartition(":") for argument in extra):
        sets[Path(path).stem] = partial(data.from_file, path), int(k)
    header = ["Data", "n x d, k", "Seconds", "x k-means-constrained", "Error over its", "x scikit-learn with no limits"]
    print_table("Equal sizes, from one start.", header, (compare(name, load(), k) for name, (load, k) in sets.items()))
