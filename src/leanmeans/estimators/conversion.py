"""Converts our fitted estimators to scikit-learn's, by setting what its `fit` would. It has no public way to do so."""

import copy
import inspect
from typing import Any

import numpy as np
import sklearn.cluster
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from leanmeans.core.arrays import is_dask
from leanmeans.core.host import allowed_threads
from leanmeans.io.features.scaling import Scaling
from leanmeans.methods.bisecting import Hierarchy

_THEIR_NAMES = {"init": ("k-means++", "random"), "algorithm": ("lloyd", "elkan"), "n_init": ("auto",)}


def as_sklearn(model: Any) -> Any:
    if model._metric_in_use().nan.allows_nan:
        raise ValueError(
            "scikit-learn's k-means takes no NaN, so it cannot express nan_policy='omit'. "
            "For complete rows, first call set_params(nan_policy='raise')."
        )
    if (metric := model._metric_in_use().name) != "euclidean":
        raise ValueError(
            f"scikit-learn's k-means has only the Euclidean distance, so it cannot express metric={metric!r}."
        )
    if model._features and model._features.has_rules:
        raise ValueError(
            "as_sklearn cannot express the categories, logarithms, caps or places of a model from the command line. "
            "Fit a Pipeline with a ColumnTransformer instead."
        )
    cls, centres = getattr(sklearn.cluster, model._kind()), model._centres()
    taken = inspect.signature(cls).parameters
    parameters = {
        name: value for name, value in model.get_params().items() if name in taken and _is_theirs(name, value)
    }
    theirs = cls(**copy.deepcopy(parameters) | {"n_clusters": len(centres)})
    theirs.cluster_centers_, (theirs._n_features_out, theirs.n_features_in_) = (
        np.array(centres, order="C"),
        centres.shape,
    )
    theirs._n_threads = model._thread_count() or allowed_threads()
    for name in "labels_", "inertia_", "n_iter_", "n_steps_", "feature_names_in_":
        if hasattr(model, name) and not is_dask(getattr(model, name)):
            setattr(theirs, name, copy.copy(getattr(model, name)))
    if hierarchy := model._splits():
        theirs._bisecting_tree, theirs._X_mean = _tree_of(hierarchy), np.zeros(centres.shape[1], centres.dtype)
    if cls is sklearn.cluster.MiniBatchKMeans:
        stream = model._learning()
        theirs._counts = (stream.memory.weights if stream else np.zeros(len(centres))).astype(centres.dtype)
        theirs._batch_size, theirs._n_since_last_reassign = theirs.batch_size, 0
    return theirs if model._features is None else _with_scaler(model._features.scaling, theirs)


def _is_theirs(name: str, value: Any) -> bool:
    """Whether scikit-learn accepts this value. Any other only steers a fit, so its default can stand in."""
    if isinstance(value, str):
        return name == "bisecting_strategy" or value in _THEIR_NAMES.get(name, ())
    return not isinstance(value, np.random.Generator)


def _tree_of(hierarchy: Hierarchy) -> Any:
    from sklearn.cluster._bisect_k_means import _BisectingTree

    nodes = [_BisectingTree(centre.copy(), None, 0) for centre in hierarchy.centers]
    for node, (left, right), label in zip(nodes, hierarchy.children.tolist(), hierarchy.labels.tolist(), strict=True):
        if left < 0:
            node.label = label
        else:
            node.left, node.right = nodes[left], nodes[right]
    return nodes[0]


def _with_scaler(scaling: Scaling, clusterer: Any) -> Any:
    scaler = StandardScaler()
    scaler.mean_, scaler.scale_, scaler.var_ = scaling.offset.copy(), scaling.scale.copy(), scaling.scale**2
    scaler.n_features_in_ = clusterer.n_features_in_
    if hasattr(clusterer, "feature_names_in_"):
        scaler.feature_names_in_ = vars(clusterer).pop("feature_names_in_")
    return make_pipeline(scaler, clusterer)
