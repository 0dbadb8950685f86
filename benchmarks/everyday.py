"""Small fits, restarts and many fits at once, beside scikit-learn and, where they are installed, two more peers."""

import importlib
import importlib.util
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sklearn.cluster
from sklearn import datasets
from sklearn.preprocessing import scale

import leanmeans
from benchmarks import data
from benchmarks.measure import print_table, seconds, side_by_side, warm_up

SEEDS = range(5)
JOBS: dict[str, tuple[Callable[[], Any], range, int]] = {  # the rows, the values of k, and the restarts
    "iris, a frame": (lambda: datasets.load_iris(as_frame=True).data, range(3, 4), 10),
    "wine": (lambda: scale(datasets.load_wine().data), range(3, 4), 1),
    "breast cancer, an elbow loop": (lambda: scale(datasets.load_breast_cancer().data), range(1, 11), 10),
    "small digits": (lambda: datasets.load_digits().data, range(10, 11), 10),
    "overlapping blobs": (partial(data.clustered, 50_000, 8, 6, 1.0), range(4, 5), 1),
    "more of them": (partial(data.clustered, 1_000_000, 20, 8, 0.7), range(5, 6), 1),
    "wide blobs, float32": (lambda: data.clustered(6000, 1536, 20, 0.1).astype(np.float32), range(8, 9), 1),
}


def fits(name: str, X: Any, ks: range, n_init: int) -> list[Any]:
    def fit_all(library: Any) -> None:
        for k in ks:
            for seed in SEEDS:
                library.KMeans(k, n_init=n_init, random_state=seed).fit(X)

    peers = [sklearn.cluster]
    if importlib.util.find_spec("sklearnex"):
        peers.append(importlib.import_module("sklearnex.cluster"))
    warm_up(partial(fit_all, leanmeans))
    times = side_by_side({each: partial(fit_all, each) for each in (leanmeans, *peers)}, pause=0.1)
    ours, shown_k = times.pop(leanmeans), f"{ks[0]} to {ks[-1]}" if len(ks) > 1 else ks[0]
    shape = f"{X.shape[0]:,} x {X.shape[1]:,}, {shown_k}"
    return [name, shape, n_init, 1000 * ours / len(SEEDS), *(theirs / ours for theirs in times.values())]


def many(
    name: str, problems: np.ndarray, k: int, fit_one: Callable[[Any], Any], peer: str, **options: Any
) -> list[Any]:
    ours = partial(leanmeans.fit_many, problems, k, **options)
    warm_up(ours)
    best, theirs = side_by_side({"ours": ours})["ours"], seconds(lambda: list(map(fit_one, problems)))
    return [name, f"{' x '.join(f'{size:,}' for size in problems.shape)}, {k}", best, peer, theirs / best]


def main() -> None:
    header = ["Data", "n x d, k", "n_init", "Milliseconds", "x scikit-learn", "x Intel's extension"]
    print_table("The mean of five seeds.", header, (fits(name, job[0](), *job[1:]) for name, job in JOBS.items()))
    groups, pixels = data.clustered(200_000, 7, 4, 1.0).reshape(-1, 200, 7), data.patches(8, 4)[:10_000]
    loop = "a loop of scikit-learn"
    rows = [
        many("groups", groups, 4, sklearn.cluster.KMeans(4, random_state=0).fit, loop, random_state=0),
        many(
            "a product quantiser",
            pixels.reshape(len(pixels), -1, 8).transpose(1, 0, 2).astype(np.float32),
            256,
            sklearn.cluster.KMeans(256, random_state=0, max_iter=25).fit,
            loop,
            random_state=0,
            max_iter=25,
        ),
    ]
    if importlib.util.find_spec("kmeans1d"):
        weights, optimum = data.clustered(4000 * 128, 1, 1).reshape(-1, 128, 1), importlib.import_module("kmeans1d")
        rows.append(
            many("weights", weights, 16, lambda row: optimum.cluster(row[:, 0], 16), "kmeans1d", init="optimal")
        )
    print_table("fit_many.", ["Data", "m x n x d, k", "Seconds", "Peer", "x the peer"], rows)
