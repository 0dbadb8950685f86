"""Thousands of clusters of wide rows: beside faiss where it is installed, and as the rows grow."""

import importlib.util
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import data
from benchmarks.measure import peak_bytes, print_table, seconds
from leanmeans import KMeans

ITERATIONS, FAISS_ITERATIONS = 25, 2


def patches(n: int) -> np.ndarray:
    every = data.patches(8, 1).astype(np.float32)
    return every[np.random.default_rng(0).choice(len(every), n, replace=False)]


def faiss_times(X: np.ndarray, start: np.ndarray) -> tuple[float, float]:
    """For ITERATIONS, which all cost the same, and for one search."""
    import faiss

    options = {"niter": FAISS_ITERATIONS, "max_points_per_centroid": len(X), "min_points_per_centroid": 1}
    model = faiss.Kmeans(X.shape[1], len(start), **options)
    training = seconds(partial(model.train, X, init_centroids=start))
    return training * ITERATIONS / FAISS_ITERATIONS, seconds(partial(model.index.search, X, 1))


def compare(name: str, X: np.ndarray, k: int) -> list[Any]:
    start = X[np.random.default_rng(1).choice(len(X), k, replace=False)]
    steps, fit = KMeans(k, init=start, max_iter=ITERATIONS, tol=0), KMeans(k, max_iter=ITERATIONS, random_state=0)
    KMeans(300, max_iter=2).fit(X[:20_000])  # compile
    ours = [seconds(partial(call, X)) for call in (steps.fit, fit.fit, steps.predict)]
    training, search = faiss_times(X, start) if importlib.util.find_spec("faiss") else (np.nan, np.nan)
    shown = (
        f"{mine:.2f} s, {theirs / mine:.1f}x" for mine, theirs in zip(ours, (training, training, search), strict=True)
    )
    return [name, f"{len(X):,} x {X.shape[1]}, {k:,}", *shown]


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
        "photo patches": (partial(patches, 200_000), 2048),
        "noise": (lambda: data.uniform(100_000, 256).astype(np.float32), 1024),
    }
    for path, _, k in (argument.rpartition(":") for argument in extra):
        workloads[Path(path).stem] = partial(data.from_file, path), int(k)
    header = ["Data", "n x d, k", "From random rows", "With k-means++", "predict"]
    rows = (compare(name, load(), k) for name, (load, k) in workloads.items())
    print_table(f"{ITERATIONS} iterations, and times the speed of faiss's from random rows.", header, rows)
