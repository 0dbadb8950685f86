"""MiniBatchKMeans beside scikit-learn's."""

from functools import partial
from typing import Any

import numpy as np
import sklearn.cluster

import leanmeans
from benchmarks import data
from benchmarks.awkward import tf_idf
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


def main() -> None:
    header = ["Data", "n x d, k", "Seconds", "x scikit-learn", "Error over theirs"]
    print_table("Default fits.", header, (beside_scikit_learn(name, load(), k) for name, (load, k) in SMALL.items()))
