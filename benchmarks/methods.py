"""Sparse input, refine and bisecting, beside their references.

Each argument is a .npz file: term counts saved by SciPy, or rows X with their true labels y.
"""

import importlib.util
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import sklearn.cluster
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer

from benchmarks import data
from benchmarks.measure import print_table, seconds, side_by_side
from leanmeans import BisectingKMeans, KMeans


def made_up_counts(n: int = 4000, n_words: int = 4000, n_topics: int = 30, length: int = 70) -> Any:
    """Half of each document's words follow Zipf's law over the language, and half over its topic."""
    rng = np.random.default_rng(0)
    frequency = 1 / np.arange(1, n_words + 1)
    ranks = rng.choice(n_words, (n, length), p=frequency / frequency.sum())
    topics = np.array([rng.permutation(n_words) for _ in range(n_topics)])
    words = np.where(rng.random(ranks.shape) < 0.5, ranks, topics[rng.integers(n_topics, size=(n, 1)), ranks])
    return sparse.csr_matrix((np.ones(words.size), (np.repeat(np.arange(n), length), words.ravel())), (n, n_words))


def enlarged(counts: Any, times: int) -> Any:
    """Copies of the documents, each with a random fifth of its words left out."""
    copies = sparse.vstack([counts] * times, "csr")
    copies.data = copies.data * (np.random.default_rng(0).random(copies.nnz) < 0.8)
    copies.eliminate_zeros()
    return copies


def beside_sklearn(name: str, X: Any, ours: Any) -> list[Any]:
    """Compare with scikit-learn's estimator of the same name."""
    theirs = getattr(sklearn.cluster, type(ours).__name__)(ours.n_clusters, random_state=0)
    ours.fit(X)  # compile
    times = side_by_side({"ours": partial(ours.fit, X), "theirs": partial(theirs.fit, X)}, pause=0.15)
    shape = f"{X.shape[0]:,} x {X.shape[1]:,}, {ours.n_clusters}"
    return [name, shape, times["ours"], times["theirs"] / times["ours"], f"{ours.inertia_ / theirs.inertia_:.4f}"]


def finds_every_cluster(centres: np.ndarray, truth: np.ndarray) -> bool:
    """Fränti's centroid index is 0: each true centre is the nearest of one found centre, and the reverse."""
    gaps = np.square(centres[:, None] - truth).sum(axis=2)
    return len(set(gaps.argmin(axis=0))) == len(set(gaps.argmin(axis=1))) == len(truth)


def refining(sets: dict[str, tuple[np.ndarray, np.ndarray]]) -> Iterator[list[Any]]:
    for name, (X, y) in sets.items():
        truth = np.array([X[y == label].mean(axis=0) for label in np.unique(y)])
        plain, refined = (
            [KMeans(len(truth), random_state=seed, refine=each).fit(X) for seed in range(10)] for each in (False, True)
        )
        found = [
            sum(finds_every_cluster(model.cluster_centers_, truth) for model in models) for models in (plain, refined)
        ]
        ours = float(np.mean([seconds(partial(model.fit, X)) for model in refined[:3]]))
        row = [name, len(truth), *found, ours, "", ""]
        if importlib.util.find_spec("bkmeans"):
            from bkmeans import BKMeans

            theirs = [BKMeans(n_clusters=len(truth), random_state=seed) for seed in range(3)]
            row[-2] = float(np.mean([seconds(partial(model.fit, X)) for model in theirs])) / ours
            row[-1] = f"{np.mean([m.inertia_ for m in refined]) / np.mean([m.inertia_ for m in theirs]):.4f}"
        yield row


def main(*paths: str) -> None:
    counts, labelled = {}, {}
    for path in map(Path, paths):
        if "indptr" in np.load(path):
            counts[path.stem] = sparse.load_npz(path)
        else:
            labelled[path.stem] = data.from_file(path), np.load(path)["y"]
    header = ["Data", "n x d, k", "Seconds", "x scikit-learn", "Inertia over scikit-learn's"]
    rows = (
        beside_sklearn(f"{name} x {times}", TfidfTransformer().fit_transform(matrix), KMeans(50, random_state=0))
        for name, original in (counts or {"made-up documents": made_up_counts()}).items()
        for times, matrix in ((1, original), (50, enlarged(original, 50)))
    )
    print_table("Default fits of sparse TF-IDF.", header, rows)
    sets = {"grid of clusters": data.grid_of_clusters(), "small photo patches": data.patches(4, 3)}
    rows = (beside_sklearn(name, X, BisectingKMeans(64, random_state=0)) for name, X in sets.items())
    print_table("BisectingKMeans.", header, rows)
    header = ["Data", "k", "Seeds of 10 that find all", "With refine", "Seconds", "x bkmeans", "Inertia over bkmeans'"]
    default = {"grid of clusters": (data.grid_of_clusters(), np.arange(100_000) // 1000)}
    print_table("refine=True.", header, refining(labelled or default))
