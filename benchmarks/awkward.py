"""Default fits beside scikit-learn's on data that are ordinary for users and hard for our filters."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sklearn.cluster
import sklearn.preprocessing
from scipy import sparse, special

import leanmeans
from benchmarks import data
from benchmarks.measure import print_table, side_by_side

N = 20_000


def rng() -> np.random.Generator:
    return np.random.default_rng(1)


def one_hot(n: int, *levels: int) -> Any:
    random = np.random.default_rng(2)
    features = [sparse.eye_array(count, format="csr")[random.integers(count, size=n)] for count in levels]
    return sparse.hstack(features, format="csr")


def tf_idf(n: int, d: int) -> Any:
    """Documents of 120 words on 12 topics, with Zipf's law for the words."""
    from sklearn.feature_extraction.text import TfidfTransformer

    random = np.random.default_rng(3)
    ranks = (d ** random.random((n, 120))).astype(int) - 1
    words = (ranks + (ranks > 30) * 997 * random.integers(12, size=(n, 1))) % d
    counts = sparse.coo_array((np.ones(words.size), (np.repeat(np.arange(n), 120), words.ravel())), (n, d))
    return TfidfTransformer().fit_transform(counts.tocsr())


def beside(matrix: Any, *columns: np.ndarray) -> Any:
    joined = sparse.csr_matrix(sparse.hstack([matrix, np.column_stack(columns).astype(float)]))
    return sparse.csr_matrix((joined.data, joined.indices, joined.indptr), joined.shape)  # with 32-bit indices


def categories(*columns: np.ndarray) -> Any:
    return beside(one_hot(N, 2000, 500, 50), *columns)


def years(n: int) -> np.ndarray:
    return rng().integers(2015, 2025, n)


def filled(X: np.ndarray, value: float, share: float, columns: Any = 0) -> np.ndarray:
    part = X[:, columns]
    X[:, columns] = np.where(rng().random(part.shape) < share, value, part)
    return X


def one_filled(X: np.ndarray) -> np.ndarray:
    X[len(X) // 3, 1] = 1e37
    return X


def softmax(sharpness: float, dtype: type = np.float64) -> np.ndarray:
    return special.softmax(sharpness * rng().normal(size=(N, 100)), axis=1).astype(dtype)


# For each: the rows, k, and perhaps the weights.
CASES: dict[str, Callable[[], tuple[Any, ...]]] = {
    "sparse one-hot and a year": lambda: (categories(years(N)), 20),
    "sparse one-hot and a Unix time": lambda: (categories(rng().integers(1.6e9, 1.7e9, N)), 20),
    "sparse one-hot and a constant of 1e18": lambda: (categories(np.full(N, 1e18)), 20),
    "sparse one-hot and a year in 40% of the rows": lambda: (categories(years(N) * (np.arange(N) % 5 < 2)), 20),
    "sparse one-hot and six measures": lambda: (categories(*(data.uniform(6, N) + 10.0 ** np.c_[:6])), 20),
    "sparse one-hot alone": lambda: (categories(np.zeros(N)), 20),
    "sparse TF-IDF and a year": lambda: (beside(tf_idf(2000, 20_000), years(2000)), 20),
    "sparse TF-IDF and an age": lambda: (beside(tf_idf(2000, 20_000), rng().integers(18, 90, 2000)), 20),
    "sparse TF-IDF of 262,144 hashed columns": lambda: (beside(tf_idf(5000, 2**18), np.zeros(5000)), 20),
    "one feature of 300 levels, one-hot": lambda: (one_hot(N, 300).toarray(), 20),
    "the same at k=100": lambda: (one_hot(N, 300).toarray(), 100),
    "the same, standardised": lambda: (sklearn.preprocessing.scale(one_hot(N, 300).toarray()), 20),
    "yes-or-no answers": lambda: ((data.uniform(N, 40) < 0.1).astype(float), 50),
    "twelve different rows": lambda: (data.uniform(12, 50)[rng().integers(12, size=5 * N)], 20),
    "one value of 1e37": lambda: (one_filled(data.clustered(N, 100)), 50),
    "one value of 1e37, three columns": lambda: (one_filled(data.uniform(10 * N, 3)), 50),
    "1e37 in 40% of one column": lambda: (filled(data.clustered(N, 100), 1e37, 0.4), 50),
    "-9999 in 40% of one column": lambda: (filled(data.uniform(N, 100), -9999, 0.4), 50),
    "the same, float32": lambda: (filled(data.uniform(N, 100), -9999, 0.4).astype(np.float32), 50),
    "-9999 in 1% of all cells": lambda: (filled(data.uniform(N, 30), -9999, 0.01, slice(None)), 50),
    "tight clusters a million widths apart": lambda: (data.clustered(N, 100, 5, 1e6), 50),
    "softmax outputs": lambda: (softmax(10), 20),
    "softmax outputs, down to 1e-300": lambda: (softmax(150), 20),
    "softmax outputs, float32": lambda: (softmax(30, np.float32), 100),
    "log-normal over 20 decades": lambda: (np.exp(6 * rng().normal(size=(N, 30))), 50),
    "weights down to 1e-300": lambda: (data.clustered(N, 100), 20, 10.0 ** (-300 * rng().random(N) ** 4)),
    "20,000 columns": lambda: (data.uniform(1000, 20_000), 20),
    "20,000 columns of float32, clustered": lambda: (data.clustered(1000, 20_000, spread=0.2).astype(np.float32), 10),
}


def compare(name: str, X: Any, k: int, weights: np.ndarray | None = None) -> list[Any]:
    ours, theirs = models = [library.KMeans(k, random_state=0) for library in (leanmeans, sklearn.cluster)]
    ours.fit(X, sample_weight=weights)
    times = side_by_side({model: partial(model.fit, X, sample_weight=weights) for model in models}, 1.0, pause=0.1)
    shape = f"{X.shape[0]:,} x {X.shape[1]:,}, {k}"
    return [name, shape, f"{ours.n_iter_}, {theirs.n_iter_}", times[ours], times[theirs] / times[ours]]


def main(*words: str) -> None:
    chosen = {name: make for name, make in CASES.items() if not words or any(word in name for word in words)}
    header = ["Data", "n x d, k", "Iterations: ours, theirs", "Seconds", "x scikit-learn"]
    print_table("Default fits.", header, (compare(name, *make()) for name, make in chosen.items()))
