"""Kanungo et al. (2002): filtering gets cheaper as clusters separate, and Lloyd's algorithm improves on BIRCH."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.cluster import Birch

from benchmarks import data
from benchmarks.measure import print_table, seconds
from leanmeans import KMeans


def separation() -> Iterator[list[Any]]:
    rng = np.random.default_rng(0)
    centres = rng.uniform(-1, 1, (50, 3))
    owners, noise = rng.integers(50, size=100_000), rng.normal(size=(100_000, 3))
    for deviation in 0.7, 0.3, 0.1, 0.05, 0.02, 0.01:
        X = centres[owners] + deviation * noise
        model = KMeans(
            50, max_iter=30, random_state=0, algorithm="filtering", algorithm_params={"leaf_size": 64}, n_threads=1
        )
        history = model.fit(X).history_
        yield [deviation, float(history["n_distances"].mean() / len(X)), 1e3 * float(history["seconds"].min())]


def beside_birch(name: str, X: np.ndarray, k: int, threshold: float) -> list[Any]:
    birch = Birch(n_clusters=k, threshold=threshold)
    birch_time = seconds(partial(birch.fit, X))
    labels = np.unique(birch.labels_, return_inverse=True)[1]
    centres = np.array([X[labels == label].mean(axis=0) for label in range(labels.max() + 1)])
    cells = [f"{np.square(X - centres[labels]).sum() / len(X):.4g} ({birch_time:.2f})"]
    for init, before in (centres, birch_time), ("k-means++", 0):
        model = KMeans(len(centres), init=init, random_state=0, algorithm="filtering", n_threads=1).fit(X)
        taken = before + seconds(partial(model.fit, X))
        cells.append(f"{model.inertia_ / len(X):.4g} ({taken:.2f})")
    return [name, k, *cells]


def main() -> None:
    title = "100,000 rows around 50 centres in [-1, 1]^3, k=50, one thread."
    print_table(title, ["Deviation", "Distances a row", "Iteration (ms)"], separation())
    cases = [
        ("grid of clusters", np.random.default_rng(0).permutation(data.grid_of_clusters()), 100, 0.6),
        ("photo pixels", data.photo().reshape(-1, 3)[::3], 64, 8.0),
        ("2 x 2 photo patches", data.patches(2, 3), 256, 25.0),
    ]
    header = ["Data", "k", "BIRCH", "BIRCH, then filtering", "k-means++, then filtering"]
    print_table("Each cell: mean squared error (seconds).", header, (beside_birch(*case) for case in cases))
