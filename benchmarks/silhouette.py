"""The silhouette beside scikit-learn's, and alone on more rows than that could take."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import sklearn.metrics

import leanmeans
from benchmarks import data
from benchmarks.measure import peak_bytes, print_table, seconds, side_by_side

MOST_FOR_SCIKIT_LEARN = 30_000
SETS = {
    "few rows": (partial(data.clustered, 300, 4, 3), 3, "euclidean"),
    "some rows": (partial(data.clustered, 3000, 10, 5), 5, "euclidean"),
    "one cloud": (partial(data.uniform, 20_000, 16), 5, "euclidean"),
    "photo pixels": (lambda: data.photo().reshape(-1, 3)[::14], 16, "euclidean"),
    "photo patches, float32": (lambda: data.patches(10, 7).astype(np.float32), 10, "euclidean"),
    "blobs": (lambda: data.clustered(20_000, 64).astype(np.float32), 50, "cosine"),
    "more blobs": (lambda: data.clustered(1_000_000, 64).astype(np.float32), 50, "cosine"),
}


def compare(name: str, X: np.ndarray, k: int, metric: str) -> list[Any]:
    labels = leanmeans.KMeans(k, metric=metric, random_state=0).fit_predict(X)
    ours, theirs = (partial(each.silhouette_score, X, labels, metric=metric) for each in (leanmeans, sklearn.metrics))
    peak = peak_bytes(ours)
    times = side_by_side({"ours": ours, "theirs": theirs} if len(X) < 5000 else {"ours": ours}, budget=1)
    if 5000 <= len(X) <= MOST_FOR_SCIKIT_LEARN:
        times["theirs"] = seconds(theirs)
    ratio = times["theirs"] / times["ours"] if "theirs" in times else ""
    return [name, f"{len(X):,} x {X.shape[1]}, {k}", metric, times["ours"], ratio, peak / 1e6]


def main(*extra: str) -> None:
    sets = dict(SETS)
    for path, _, k in (argument.rpartition(":") for argument in extra):
        sets[Path(path).stem] = partial(data.from_file, path), int(k), "euclidean"
    header = ["Data", "n x d, k", "Metric", "Seconds", "x scikit-learn", "Peak MB beyond the input"]
    print_table("silhouette_score.", header, (compare(name, load(), *rest) for name, (load, *rest) in sets.items()))
