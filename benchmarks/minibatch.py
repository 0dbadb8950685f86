"""MiniBatchKMeans beside scikit-learn's; and at large k with `refine`, beside faiss's e-means where it is installed."""

import importlib.util
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import sklearn.cluster

import leanmeans
from benchmarks import data
from benchmarks.awkward import tf_idf
from benchmarks.large_k import patches
from benchmarks.measure import print_table, seconds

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
        warm_up = 1.5 if library is leanmeans else 0.01  # until it has turned to compiled code
        while warm_up > 0:
            warm_up -= seconds(partial(models[0].fit, X))
        found.append(np.mean([(seconds(partial(model.fit, X)), model.inertia_) for model in models], axis=0))
    ours, theirs = found
    return [name, f"{X.shape[0]:,} x {X.shape[1]:,}, {k}", ours[0], theirs[0] / ours[0], f"{ours[1] / theirs[1]:.4f}"]


def at_large_k(name: str, X: np.ndarray, k: int) -> list[Any]:
    models = [leanmeans.KMeans(k, random_state=0, refine=refine) for refine in (False, True)]
    models.append(leanmeans.MiniBatchKMeans(k, random_state=0))
    leanmeans.KMeans(300, max_iter=2, refine=True).fit(X[:20_000])  # compile
    results = [(seconds(partial(model.fit, X)), model.inertia_) for model in models]
    if importlib.util.find_spec("faiss"):
        from faiss.contrib.e_means import NumpyEmeans

        taken = seconds(partial((peer := NumpyEmeans(X.shape[1], k)).train, X))
        models[-1].cluster_centers_ = peer.centroids
        results.append((taken, -models[-1].score(X)))
    return [name, f"{len(X):,} x {X.shape[1]}, {k:,}", *(f"{t:.1f} s, {e / results[0][1]:.3f}" for t, e in results)]


def main(*extra: str) -> None:
    if not extra:
        header = ["Data", "n x d, k", "Seconds", "x scikit-learn", "Error over theirs"]
        print_table(
            "Default fits.", header, (beside_scikit_learn(name, load(), k) for name, (load, k) in SMALL.items())
        )
        return
    rows = (
        at_large_k(Path(path).stem, data.from_file(path) if path else patches(200_000), int(k))
        for path, _, k in (argument.rpartition(":") for argument in extra)
    )
    header = ["Data", "n x d, k", "KMeans", "With refine", "MiniBatchKMeans", "e-means"]
    print_table("Time, and error over that of KMeans.", header, rows)
