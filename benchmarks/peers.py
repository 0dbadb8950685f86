"""leanmeans beside scikit-learn, and faiss where it is installed."""

import importlib.util
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import sklearn.cluster

import leanmeans
from benchmarks import data
from benchmarks.measure import print_table, side_by_side

ITERATIONS = 30
WORKLOADS: dict[str, tuple[Callable[[], np.ndarray], int]] = {
    "grid of clusters": (data.grid_of_clusters, 100),
    "photo pixels": (lambda: data.photo().reshape(-1, 3), 64),
    "uniform": (lambda: data.uniform(200_000, 8), 100),
    "few clusters": (lambda: data.uniform(200_000, 16), 3),
    "small photo patches": (lambda: data.patches(4, 3), 128),
    "large photo patches": (lambda: data.patches(10, 5).astype(np.float32), 256),
}


def compare(name: str, X: np.ndarray, k: int) -> list[Any]:
    models: dict[Any, Any] = {}

    def fit(library: Any, mode: str, **options: Any) -> Callable[[], None]:
        return lambda: models.update({(library, mode): library.KMeans(k, **options).fit(X)})

    steps = {"init": data.start_for(X, k), "tol": 0, "max_iter": ITERATIONS}
    calls = {
        (library, mode): fit(library, mode, **options)
        for mode, options in (("steps", steps), ("fit", {"random_state": 0}))
        for library in (sklearn.cluster, leanmeans)
    }
    calls[leanmeans, "steps"]()
    if importlib.util.find_spec("faiss"):
        calls["faiss", "steps"] = _faiss(X, steps["init"], models[leanmeans, "steps"].n_iter_)
    times = side_by_side(calls, pause=0.15)
    ours, theirs = models[leanmeans, "fit"], models[sklearn.cluster, "fit"]
    return [
        name,
        f"{len(X):,} x {X.shape[1]}, {k}",
        ours.history_["algorithm"][-1],
        times[leanmeans, "steps"],
        times[sklearn.cluster, "steps"] / times[leanmeans, "steps"],
        times["faiss", "steps"] / times[leanmeans, "steps"] if ("faiss", "steps") in times else "",
        times[leanmeans, "fit"],
        times[sklearn.cluster, "fit"] / times[leanmeans, "fit"],
        f"{np.mean(ours.labels_ == theirs.labels_):.1%}",
    ]


def _faiss(X: np.ndarray, start: np.ndarray, n_iter: int) -> Callable[[], None]:
    import faiss

    X, start = X.astype(np.float32), start.astype(np.float32)
    options = {"niter": n_iter, "max_points_per_centroid": len(X), "min_points_per_centroid": 1}
    return lambda: faiss.Kmeans(X.shape[1], len(start), **options).train(X, init_centroids=start)


def main(*extra: str) -> None:
    workloads = dict(WORKLOADS)
    for path, _, k in (argument.rpartition(":") for argument in extra):
        workloads[Path(path).stem] = (lambda path=path: data.from_file(path)), int(k)
    header = ["Data", "n x d, k", "Ran", "Steps (s)", "x scikit-learn", "x faiss", "Fit (s)", "x scikit-learn"]
    title = f"Steps: {ITERATIONS} iterations from one start. Fit: the defaults, seeding included."
    print_table(title, [*header, "Same labels"], (compare(name, load(), k) for name, (load, k) in workloads.items()))
