"""MiniBatchKMeans beside scikit-learn's."""

from functools import partial
from typing import Any

import numpy as np
import sklearn.cluster
from scipy import sparse

import leanmeans
from benchmarks import data
from benchmarks.awkward import tf_idf
from benchmarks.measure import peak_bytes, print_table, seconds, side_by_side, warm_up

SMALL = {
    "50 blobs": (partial(data.clustered, 500_000, 10), 8),
    "few rows": (partial(data.clustered, 3000, 10), 5),
    "grid of clusters": (data.grid_of_clusters, 100),
    "photo pixels": (lambda: data.photo().reshape(-1, 3), 64),
    "uniform": (partial(data.uniform, 100_000, 30), 20),
    "sparse text": (partial(tf_idf, 4000, 20_000), 20),
    "more sparse text": (partial(tf_idf, 60_000, 50_000), 50),
}


def beside_scikit_learn(name: str, X: Any, k: int) -> list[Any]:
    """Means over five seeds."""
    if hasattr(X, "indices"):
        X = type(X)((X.data, X.indices, X.indptr), X.shape)  # with 32-bit indices
    found = []
    for library in leanmeans, sklearn.cluster:
        models = [library.MiniBatchKMeans(k, random_state=seed) for seed in range(5)]
        (warm_up if library is leanmeans else seconds)(partial(models[0].fit, X))
        found.append(np.mean([(seconds(partial(model.fit, X)), model.inertia_) for model in models], axis=0))
    ours, theirs = found
    return [name, f"{X.shape[0]:,} x {X.shape[1]:,}, {k}", ours[0], theirs[0] / ours[0], f"{ours[1] / theirs[1]:.4f}"]


def hashed(n: int, d: int) -> Any:
    """Text whose 200,000 words are hashed to d columns."""
    text = tf_idf(n, 200_000)
    columns = np.random.default_rng(0).integers(d, size=text.shape[1], dtype=np.int32)[text.indices]
    matrix = sparse.csr_matrix((text.data, columns, text.indptr.astype(np.int32)), (n, d))
    matrix.sum_duplicates()
    return matrix


def in_a_stream(name: str, X: Any, k: int, size: int) -> list[Any]:
    """The mean call of a later pass over the batches, and the peak of one more."""
    batches = [X[start : start + size] for start in range(0, X.shape[0], size)]
    models = [library.MiniBatchKMeans(k, random_state=0) for library in (leanmeans, sklearn.cluster)]
    passes = [lambda model=model: list(map(model.partial_fit, batches)) for model in models]
    warm_up(passes[0])
    ours, theirs = side_by_side(dict(enumerate(passes)), pause=0.1).values()
    peaks = [peak_bytes(partial(model.partial_fit, batches[0])) / model.cluster_centers_.nbytes for model in models]
    return [name, f"{size:,} x {X.shape[1]:,}, {k}", 1000 * ours / len(batches), theirs / ours, *peaks]


def main(*only: str) -> None:
    header = ["Data", "n x d, k", "Seconds", "x scikit-learn", "Error over theirs"]
    sets = SMALL | {f"hashed text, 2^{bits}": (partial(hashed, 10_000, 2**bits), 20) for bits in (18, 20)}
    if only != ("stream",):
        print_table("Default fits.", header, (beside_scikit_learn(name, load(), k) for name, (load, k) in sets.items()))
    streams = [("hashed text", hashed(16_000, 2**bits), k, 1000) for bits, k in ((18, 10), (20, 10), (20, 50))]
    streams.append(("blobs", data.clustered(20_480, 50), 20, 1024))
    header = ["Data", "Batch, k", "Milliseconds", "x scikit-learn", "Peak over the centres' size", "scikit-learn's"]
    print_table("One call of partial_fit.", header, (in_a_stream(*stream) for stream in streams))
