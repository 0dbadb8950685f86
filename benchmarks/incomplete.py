"""Rows with missing values beside the same rows complete."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks import data
from benchmarks.measure import print_table, side_by_side
from leanmeans import KMeans

SETS = {
    "grid of clusters": (data.grid_of_clusters, 100),
    "uniform plane": (partial(data.uniform, 1_000_000, 2), 100),
    "photo pixels": (lambda: data.photo().reshape(-1, 3), 64),
    "50 blobs": (partial(data.clustered, 500_000, 10), 8),
    "50 blobs, wider": (partial(data.clustered, 200_000, 20), 50),
    "uniform": (partial(data.uniform, 150_000, 32), 100),
    "photo patches": (partial(data.patches, 4, 3), 64),
    "wide blobs": (partial(data.clustered, 30_000, 400), 100),
    "wide noise": (lambda: data.uniform(40_000, 128).astype(np.float32), 1000),
}


def ratios(name: str, X: np.ndarray, k: int) -> Iterator[Any]:
    """Of default fits, held to the same number of iterations, since gaps change how many a fit needs."""
    yield from (name, f"{len(X):,} x {X.shape[1]}, {k}")
    for share in 0.01, 0.2:
        holed = np.where(np.random.default_rng(0).random(X.shape) < share, np.nan, X)
        models = [KMeans(k, random_state=0, nan_policy=policy) for policy in ("raise", "omit")]
        n_iter = min(model.fit(rows).n_iter_ for model, rows in zip(models, (X, holed), strict=True))
        fits = [
            partial(model.set_params(max_iter=n_iter).fit, rows) for model, rows in zip(models, (X, holed), strict=True)
        ]
        times = side_by_side(dict(enumerate(fits)), budget=1)
        yield times[1] / times[0]


def main() -> None:
    header = ["Data", "n x d, k", "1% of values missing", "20%"]
    print_table(
        "Time over that of complete rows.", header, ([*ratios(name, load(), k)] for name, (load, k) in SETS.items())
    )
