"""Loads estimators from model files."""

from typing import TypeAlias

import numpy as np

from leanmeans.core.float_mode import in_default_mode
from leanmeans.estimators.bisecting import BisectingKMeans
from leanmeans.estimators.constrained import KMeansConstrained
from leanmeans.estimators.kmeans import KMeans
from leanmeans.estimators.minibatch import MiniBatchKMeans
from leanmeans.io.files import AnyPath
from leanmeans.io.model_file import read_model

_Model: TypeAlias = KMeans | BisectingKMeans | MiniBatchKMeans | KMeansConstrained
_WITHOUT_SPLITS: dict[str, type[KMeans | MiniBatchKMeans | KMeansConstrained]] = {
    cls.__name__: cls for cls in (KMeans, MiniBatchKMeans, KMeansConstrained)
}


@in_default_mode
def load(path: AnyPath) -> _Model:
    """Read a model from `save` or `leanmeans fit --model`. It has no `labels_` or `history_`.

    A model fitted with `--scale`, `--categories`, `--log`, `--clip` or `--coordinates` turns the rows that it is given
    into features, as the fit did. Its centres are those of the features.
    """
    saved = read_model(path)
    model: _Model
    if saved.hierarchy is None:
        model = _WITHOUT_SPLITS[saved.estimator](metric=saved.metric)
        if saved.stream and isinstance(model, MiniBatchKMeans):
            model._stream, model.n_steps_ = saved.stream, saved.stream.n_steps
        model.n_iter_, model._metric = saved.n_iter, saved.metric
    else:
        model = BisectingKMeans()
        model._hierarchy = saved.hierarchy
    for name in saved.params.keys() - model.get_params().keys():
        raise ValueError(f"{path} is damaged: {saved.estimator} has no parameter {name!r}.")
    model.set_params(**{"n_clusters": len(saved.centres)} | saved.params)
    model.cluster_centers_, model._features = saved.centres, saved.features
    if saved.inertia is not None:
        model.inertia_ = saved.inertia
    model.n_features_in_, model._missing = saved.n_columns, saved.missing
    if saved.columns is not None:
        model.feature_names_in_ = np.array(saved.columns, object)
    return model
