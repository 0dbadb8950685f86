"""Thousands of clusters of wide rows, as for a vector index, beside whichever of faiss and SuperKMeans are there."""

import importlib.util
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import data
from benchmarks.measure import peak_bytes, print_table, seconds
from leanmeans import KMeans, MiniBatchKMeans

ITERATIONS = 10
N_QUERIES, N_NEIGHBOURS, RECALL = 2000, 10, 0.9

Trainer = Callable[[np.ndarray, int], np.ndarray]


def patches(n: int) -> np.ndarray:
    every = data.patches(8, 1).astype(np.float32)
    return every[np.random.default_rng(0).choice(len(every), n, replace=False)]


def embeddings(n: int, d: int) -> np.ndarray:
    """Unit vectors around overlapping topics, whose variance falls slowly from one direction to the next."""
    rows = data.clustered(n, d, n_clusters=3000, spread=0.8) / np.arange(1, d + 1) ** 0.25
    rows = rows @ np.linalg.qr(np.random.default_rng(0).normal(size=(d, d)))[0]
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)


def heavy_tailed(n: int, d: int) -> np.ndarray:
    """The same directions with log-normal norms, as in embeddings that are not scaled to unit length."""
    return embeddings(n, d) * np.random.default_rng(1).lognormal(0, 0.5, (n, 1)).astype(np.float32)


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


def super_k_means(X: np.ndarray, k: int, **parameters: Any) -> np.ndarray:
    from superkmeans import SuperKMeans

    return SuperKMeans(k, X.shape[1], **parameters).train(X.copy())


# Each with the package that it needs.
TRAINERS: dict[str, tuple[str, Trainer]] = {
    '`KMeans(init="random", n_init=1, max_iter=10)`': (
        "leanmeans",
        ours(KMeans, init="random", n_init=1, max_iter=ITERATIONS),
    ),
    "`KMeans`, the defaults": ("leanmeans", ours(KMeans)),
    "`MiniBatchKMeans`": ("leanmeans", ours(MiniBatchKMeans)),
    "faiss, ten iterations": ("faiss", faiss_lloyd),
    "faiss's e-means": ("faiss", e_means),
    "SuperKMeans, flat, in 8 bits": (
        "superkmeans",
        partial(super_k_means, hierarchical=False, quantizer="sq8", sampling_fraction=1.0),
    ),
    "SuperKMeans, in two levels": ("superkmeans", partial(super_k_means, hierarchical=True)),
}


def scores(queries: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Squared distances, less each query's squared norm."""
    return np.square(points).sum(axis=1) - 2 * queries @ points.T


def true_neighbours(queries: np.ndarray, X: np.ndarray) -> np.ndarray:
    parts = np.array_split(queries, 20)
    return np.vstack([scores(part, X).argpartition(N_NEIGHBOURS, axis=1)[:, :N_NEIGHBOURS].copy() for part in parts])


def share_scanned(queries: np.ndarray, neighbours: np.ndarray, centres: np.ndarray, labels: np.ndarray) -> float:
    """Of the rows, for a query that visits as many of the nearest clusters as it takes to reach RECALL on average."""
    visits = scores(queries, centres).argsort(axis=1)
    turns = np.take_along_axis(visits.argsort(axis=1), labels[neighbours], axis=1)  # when each neighbour is found
    recall = np.bincount(turns.ravel(), minlength=len(centres)).cumsum() / turns.size
    scanned = np.bincount(labels, minlength=len(centres))[visits].mean(axis=0).cumsum() / len(labels)
    return float(np.interp(RECALL, np.r_[0, recall], np.r_[0, scanned]))


def compare(rows: np.ndarray, k: int, trainers: dict[str, Trainer]) -> Iterator[list[Any]]:
    rows = np.random.default_rng(0).permutation(rows.astype(np.float32, copy=False))
    queries, X = rows[:N_QUERIES], rows[N_QUERIES:]
    for estimator in KMeans, MiniBatchKMeans:  # compile
        estimator(300, max_iter=2).fit(X[:20_000])
    neighbours, judge, first_error = true_neighbours(queries, X), KMeans(k), None
    for name, train in trainers.items():
        time.sleep(0.2)  # for another library's threads to go to sleep
        began = time.perf_counter()
        judge.cluster_centers_ = centres = np.array(train(X, k))
        taken, labels, error = time.perf_counter() - began, judge.predict(X), -judge.score(X)
        first_error, imbalance = first_error or error, k * np.square(np.bincount(labels) / len(X)).sum()
        scanned = share_scanned(queries, neighbours, centres, labels)
        yield [name, taken, f"{error / first_error:.3f}", f"{scanned:.3%}", float(imbalance)]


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
        "The same with heavy-tailed norms": (partial(heavy_tailed, 100_000, 256), 1024),
    }
    if extra:
        given = (argument.rpartition(":") for argument in extra)
        workloads = {Path(path).stem: (partial(data.from_file, path), int(k)) for path, _, k in given}
    trainers = {name: train for name, (package, train) in TRAINERS.items() if importlib.util.find_spec(package)}
    header = ["", "Seconds", "Error over the first", f"Rows scanned for {RECALL:.0%} recall", "Imbalance"]
    for name, (load, k) in workloads.items():
        X = load()
        print_table(f"{name}, {len(X):,} x {X.shape[1]}, k={k:,}.", header, compare(X, k, trainers))
