"""The `Backend` for Dask collections."""

from contextlib import AbstractContextManager
from typing import Any

from leanmeans.backends.dask.applying import lazy_distances, lazy_labels, total_inertia
from leanmeans.backends.dask.dataset import DaskDataset, dask_dataset
from leanmeans.core.arrays import Array
from leanmeans.core.interfaces import Purpose


class DaskBackend:
    predict = staticmethod(lazy_labels)
    distances = staticmethod(lazy_distances)
    inertia = staticmethod(total_inertia)

    def __init__(self, n_threads: int | None) -> None:
        self._n_threads = n_threads

    def dataset(self, values: Any, weights: Any, purpose: Purpose) -> AbstractContextManager[DaskDataset]:
        return dask_dataset(values, weights, purpose, self._n_threads)

    def descend(self, values: Any, centres: Array, children: Array) -> Array:
        raise ValueError("BisectingKMeans.predict cannot run on Dask input.")
