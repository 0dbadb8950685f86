"""The README's table and picture: one job of each kind, beside the library that people use for it.

For a fit, that is the faster of scikit-learn and Intel's extension, if that is installed.
"""

from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import sklearn.cluster
import sklearn.metrics
from sklearn import datasets
from sklearn.preprocessing import scale

import leanmeans
from benchmarks import data, large_k, sizes
from benchmarks.measure import print_table, seconds, side_by_side, warm_up

Call = Callable[[], Any]
SLOW = 2  # seconds; a peer that takes longer runs only once


class Job(NamedTuple):
    name: str
    shape: str
    ours: Call
    peers: dict[str, Call]


def shape_of(X: Any, k: Any) -> str:
    return f"{' x '.join(f'{size:,}' for size in X.shape)}, k={k}"


def fits(name: str, X: Any, ks: range, n_init: int = 1) -> Job:
    """The libraries draw different starts, so each call fits with three seeds."""

    def fit_all(library: Any) -> None:
        for k in ks:
            for seed in range(3):
                library.KMeans(k, n_init=n_init, random_state=seed).fit(X)

    peers = {"scikit-learn": partial(fit_all, sklearn.cluster)}
    if find_spec("sklearnex"):
        peers["Intel's extension"] = partial(fit_all, import_module("sklearnex.cluster"))
    return Job(name, shape_of(X, f"{ks[0]} to {ks[-1]}" if len(ks) > 1 else ks[0]), partial(fit_all, leanmeans), peers)


def jobs() -> Iterator[Job]:
    yield fits("A small table, ten restarts", datasets.load_iris(as_frame=True).data, range(3, 4), 10)
    yield fits("An elbow loop, ten restarts", scale(datasets.load_breast_cancer().data), range(1, 11), 10)
    yield fits("Many rows, few clusters", data.clustered(1_000_000, 20, 8, 0.7), range(5, 6))
    yield fits("A photo's colours", data.photo().reshape(-1, 3), range(64, 65))
    yield fits("Wide rows", data.patches(10, 5).astype(np.float32), range(256, 257))

    X = data.photo().reshape(-1, 3)[::14]
    labels = leanmeans.KMeans(16, random_state=0).fit_predict(X)
    ours, theirs = (partial(each.silhouette_score, X, labels) for each in (leanmeans, sklearn.metrics))
    yield Job("The silhouette", shape_of(X, 16), ours, {"scikit-learn": theirs})

    groups, fit = data.clustered(200_000, 7, 4, 1.0).reshape(-1, 200, 7), sklearn.cluster.KMeans(4, random_state=0).fit
    ours = partial(leanmeans.fit_many, groups, 4, random_state=0)
    yield Job("A fit for each group", shape_of(groups, 4), ours, {"scikit-learn": lambda: list(map(fit, groups))})

    if find_spec("k_means_constrained"):
        X, peer = data.clustered(10_000, 8), import_module("k_means_constrained")
        ours, theirs = (sizes.equal_sizes(each.KMeansConstrained, X, 20) for each in (leanmeans, peer))
        yield Job("Clusters of equal size", shape_of(X, 20), ours, {"k-means-constrained": theirs})

    if find_spec("faiss"):
        X, recipe = large_k.patches(200_000), {"init": "random", "n_init": 1, "max_iter": large_k.ITERATIONS}
        ours, theirs = (
            partial(each, X, 2048) for each in (large_k.ours(leanmeans.KMeans, **recipe), large_k.faiss_lloyd)
        )
        yield Job("Centres for a vector index", shape_of(X, "2,048"), ours, {"faiss": theirs})


def race(job: Job) -> list[Any]:
    warm_up(job.ours)
    times = {name: seconds(call) for name, call in job.peers.items()}
    quick = {name: call for name, call in job.peers.items() if times[name] < SLOW}
    times |= side_by_side({"ours": job.ours, **quick}, pause=0.1)
    ours, peer = times.pop("ours"), min(times, key=times.__getitem__)
    return [job.name, job.shape, peer, times[peer] / ours]


def draw(rows: list[list[Any]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 2.8), layout="constrained")
    axes, ratios = figure.subplots(), np.array([row[-1] for row in rows])
    bars = axes.barh([row[0] for row in rows], ratios - 1, left=1, color="#2a6fb0")
    axes.bar_label(bars, [f" {ratio:.{1 if ratio < 10 else 0}f}x" for ratio in ratios])
    axes.set(xscale="log", xlim=(min(1, ratios.min()), 2 * ratios.max()), xlabel="Times the speed of the peer")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.spines[["top", "right"]].set_visible(False)
    axes.invert_yaxis()
    figure.savefig(path, dpi=110)


def main(picture: str | None = None) -> None:
    rows = list(map(race, jobs()))
    print_table("All warm, on all cores.", ["Job", "Size", "Peer", "Times its speed"], rows)
    if picture:
        draw(rows, picture)
