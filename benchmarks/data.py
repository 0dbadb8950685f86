"""Generated data, and the photos that scikit-learn ships."""

from pathlib import Path

import numpy as np

from leanmeans import kmeans_plusplus


def uniform(n: int, d: int) -> np.ndarray:
    return np.random.default_rng(0).random((n, d))


def clustered(n: int, d: int, n_clusters: int = 50, spread: float = 4.0) -> np.ndarray:
    """Gaussian clusters of unit deviation, around centres of deviation `spread`."""
    rng = np.random.default_rng(0)
    return rng.normal(size=(n, d)) + spread * rng.normal(size=(n_clusters, d))[rng.integers(n_clusters, size=n)]


def grid_of_clusters() -> np.ndarray:
    """The first BIRCH set: 1,000 rows of unit deviation at each point of a 10 x 10 grid."""
    centres = 4.0 * np.indices((10, 10)).reshape(2, -1).T + 1
    return np.repeat(centres, 1000, axis=0) + np.random.default_rng(0).normal(size=(100_000, 2))


def photo(name: str = "china.jpg") -> np.ndarray:
    from sklearn.datasets import load_sample_image

    return load_sample_image(name).astype(np.float64)


def patches(side: int, stride: int) -> np.ndarray:
    """Square pieces of both photos: real data of 3 * side**2 columns."""
    pieces = [
        np.lib.stride_tricks.sliding_window_view(photo(name), (side, side, 3))[::stride, ::stride]
        for name in ("china.jpg", "flower.jpg")
    ]
    return np.concatenate(pieces).reshape(-1, 3 * side**2)


def from_file(path: str | Path) -> np.ndarray:
    """A .npy array, or the array X of a .npz. Narrow floats stay float32."""
    stored = np.load(path)
    X = stored["X"] if str(path).endswith(".npz") else stored
    return np.ascontiguousarray(X, np.float32 if X.dtype in (np.float16, np.float32) else np.float64)


def start_for(X: np.ndarray, k: int) -> np.ndarray:
    return kmeans_plusplus(X, k, random_state=0, n_local_trials=1)[0]
