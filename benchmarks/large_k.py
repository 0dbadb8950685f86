"""Thousands of clusters of wide rows: beside whichever of faiss and SuperKMeans are installed, and as rows grow."""

import importlib.util
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import data
from benchmarks.measure import peak_bytes, print_table, seconds
from leanmeans import KMeans, MiniBatchKMeans

ITERATIONS = 25

Trainer = Callable[[np.ndarray, int], np.ndarray]


def patches(n: int) -> np.ndarray:
    every = data.patches(8, 1).astype(np.float32)
    return every[np.random.default_rng(0).choice(len(every), n, replace=False)]


def embeddings(n: int, d: int) -> np.ndarray:
    """Unit vectors around overlapping topics, whose variance falls slowly from one direction to the next."""
    rows = data.clustered(n, d, n_clusters=3000, spread=0.5) / np.arange(1, d + 1) ** 0.25
    rows = rows @ np.linalg.qr(np.random.default_rng(0).normal(size=(d, d)))[0]
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)


def ours(estimator: type, **parameters: Any) -> Trainer:
    return lambda X, k: estimator(k, random_state=0, **parameters).fit(X).cluster_centers_


def faiss_lloyd(X: np.ndarray, k: int) -> np.ndarray:
    import faiss

    model = faiss.Kmeans(X.shape[1], k, niter=ITERATIONS, max_points_per_centroid=len(X), min_points_per_centroid=1)
    model.train(X)
    return model.centroids


def e_means(X: np.ndarray, k: int) -> np.ndarray:
    from faiss.contrib.e_means import NumpyEmeans

    (model := NumpyEmeans(X.shape[1], k)).train(X)
    return model.centroids


def super_k_means(X: np.ndarray, k: int) -> np.ndarray:
    from superkmeans import SuperKMeans

    return SuperKMeans(k, X.shape[1]).train(X.copy())


# Each with the package that it needs.
TRAINERS: dict[str, tuple[str, Trainer]] = {
    "`KMeans`, 25 iterations from random rows": (
        "leanmeans",
        ours(KMeans, init="random", n_init=1, max_iter=ITERATIONS),
    ),
    "`KMeans`, the defaults": ("leanmeans", ours(KMeans)),
    "`KMeans(refine=True)`": ("leanmeans", ours(KMeans, refine=True)),
    "`MiniBatchKMeans`": ("leanmeans", ours(MiniBatchKMeans)),
    "faiss, 25 iterations from random rows": ("faiss", faiss_lloyd),
    "faiss's e-means": ("faiss", e_means),
    "SuperKMeans": ("superkmeans", super_k_means),
}


def compare(X: np.ndarray, k: int, trainers: list[Trainer]) -> list[str]:
    KMeans(300, max_iter=2, refine=True).fit(X[:20_000])  # compile
    results, judge = [], KMeans(k)
    for train in trainers:
        began = time.perf_counter()
        judge.cluster_centers_ = np.array(train(X, k))
        results.append((time.perf_counter() - began, -judge.score(X)))
    return [f"{taken:.1f} s, {error / results[0][1]:.3f}" for taken, error in results]


def growth() -> None:
    X, k, rows = patches(500_000), 16_384, []
    for n in 50_000, 500_000:
        fit = partial(KMeans(k, init=X[:k], max_iter=5, tol=0).fit, X[:n])
        rows.append([n, peak_bytes(fit) / 1e6, X[:n].nbytes / 1e6, seconds(fit)])
    print_table(f"Five iterations of photo patches, d=192, k={k:,}.", ["Rows", "Peak MB", "Input MB", "Seconds"], rows)


def main(*extra: str) -> None:
    if extra == ("growth",):
        return growth()
    workloads = {
        "Photo patches": (partial(patches, 200_000), 2048),
        "Made-up embeddings": (partial(embeddings, 100_000, 256), 1024),
    }
    if extra:
        given = (argument.rpartition(":") for argument in extra)
        workloads = {Path(path).stem: (partial(data.from_file, path), int(k)) for path, _, k in given}
    trainers = {name: train for name, (package, train) in TRAINERS.items() if importlib.util.find_spec(package)}
    header, columns = [""], [list(trainers)]
    for name, (load, k) in workloads.items():
        X = load().astype(np.float32, copy=False)
        header.append(f"{name}, {len(X):,} x {X.shape[1]}, k={k:,}")
        columns.append(compare(X, k, list(trainers.values())))
    print_table("Time, and error over that of the first row.", header, zip(*columns, strict=True))
