"""Fast, exact k-means that gives one answer however it is computed.

The public interface is what `__all__` names, and the module `image`. The subpackages are private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from leanmeans.estimators.bisecting import BisectingKMeans
    from leanmeans.estimators.constrained import KMeansConstrained
    from leanmeans.estimators.functions import choose_k, k_means, kmeans_plusplus
    from leanmeans.estimators.kmeans import KMeans
    from leanmeans.estimators.loading import load
    from leanmeans.estimators.many import fit_many
    from leanmeans.estimators.minibatch import MiniBatchKMeans
    from leanmeans.estimators.silhouette import silhouette_samples, silhouette_score

__version__ = "0.3.0"
__all__ = [
    "BisectingKMeans",
    "KMeans",
    "KMeansConstrained",
    "MiniBatchKMeans",
    "choose_k",
    "fit_many",
    "k_means",
    "kmeans_plusplus",
    "load",
    "silhouette_samples",
    "silhouette_score",
]

# Imported on first use, so that the command line never waits for scikit-learn.
_HOMES = {
    "load": "estimators.loading",
    "BisectingKMeans": "estimators.bisecting",
    "choose_k": "estimators.functions",
    "fit_many": "estimators.many",
    "silhouette_samples": "estimators.silhouette",
    "silhouette_score": "estimators.silhouette",
    "KMeans": "estimators.kmeans",
    "KMeansConstrained": "estimators.constrained",
    "MiniBatchKMeans": "estimators.minibatch",
    "k_means": "estimators.functions",
    "kmeans_plusplus": "estimators.functions",
}


def __getattr__(name: str) -> object:
    if name == "image":
        return _import_module("leanmeans.image")
    if name not in _HOMES:
        raise AttributeError(f"module 'leanmeans' has no attribute {name!r}")
    globals()[name] = value = getattr(_import_module(f"leanmeans.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "image", "__version__"]
