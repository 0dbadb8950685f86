"""The base class of the estimators: predicting, scoring, saving and pickling."""

import inspect
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from leanmeans.core.arrays import Array, is_dask, is_sparse, working_dtype
from leanmeans.core.float_mode import in_default_mode
from leanmeans.core.metrics import METRICS, Metric
from leanmeans.core.progress import Progress
from leanmeans.core.warning import warn
from leanmeans.estimators.inputs import check_rows, check_sample_weight, plain_names
from leanmeans.io.features.step import Features
from leanmeans.io.files import AnyPath
from leanmeans.io.model_file import ModelFile, write_model
from leanmeans.io.progress import progress_bar
from leanmeans.methods import apply
from leanmeans.methods.batches.memory import Stream
from leanmeans.methods.bisecting import Hierarchy
from leanmeans.methods.options import flag, one_of, thread_count, whole_number


class CentresEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    cluster_centers_: Array
    verbose: int
    n_threads: int | None
    _metric: str  # that of the last fit
    _features: Features | None = None  # only a model from the command line has one
    _missing: tuple[str, ...] = ()  # likewise; from --na

    def fit_predict(self, X: Any, y: None = None, sample_weight: ArrayLike | None = None) -> Array:
        """Fit, and return the label of each row."""
        return self.fit(X, sample_weight=sample_weight).labels_

    def fit_transform(self, X: Any, y: None = None, sample_weight: ArrayLike | None = None) -> Array:
        """Fit, and return the distance from each row to each centre."""
        return self.fit(X, sample_weight=sample_weight).transform(X)

    @in_default_mode
    def predict(self, X: Any) -> Array:
        """The index of each row's nearest centre; the lowest on a tie."""
        return apply.predict(self._new_rows(X), self._centres(), self._thread_count(), self._metric_in_use())

    @in_default_mode
    def transform(self, X: Any) -> Array:
        """The distance, in the metric, from each row to each centre: shape (n_samples, n_clusters)."""
        values = self._new_rows(X)
        return apply.distances(values, self._centres(), self._thread_count(), self._metric_in_use())

    @in_default_mode
    def score(self, X: Any, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """Return the negative inertia of X, with each row at its nearest centre. `y` is ignored."""
        values = self._new_rows(X)
        weights = sample_weight if is_dask(values) else check_sample_weight(sample_weight, values.shape[0])
        return -apply.inertia(values, weights, self._centres(), self._thread_count(), self._metric_in_use())

    @in_default_mode
    def save(self, path: AnyPath) -> None:
        """Write the fitted model as JSON, for `leanmeans.load` and `leanmeans predict`.

        JSON cannot hold a callable `init`, a RandomState or a Generator, so those come back as their defaults.
        """
        check_is_fitted(self)
        params = {
            name: _json_value(value)
            for name, value in self.get_params().items()
            if not (
                callable(value) or isinstance(value, np.random.RandomState | np.random.Generator) or value is np.random
            )
        }
        hierarchy, names = self._splits(), getattr(self, "feature_names_in_", None)
        saved = ModelFile(
            estimator=self._kind(),
            params=params | {"n_clusters": len(self.cluster_centers_)},
            metric=self._metric_in_use().name,
            centres=self._centres(),
            inertia=getattr(self, "inertia_", None),
            n_iter=getattr(self, "n_iter_", 0),
            columns=None if names is None else names.tolist(),
            features=self._features,
            hierarchy=hierarchy,
            missing=self._missing,
            stream=self._learning(),
        )
        write_model(path, saved)

    def as_sklearn(self) -> Any:
        """Convert to a fitted estimator of scikit-learn's own class, for tools that take no other.

        A model that scales its input becomes a Pipeline. Raises ValueError for a metric other than "euclidean", for
        `nan_policy="omit"`, and for a model fitted with `--categories`, `--log`, `--clip` or `--coordinates`.
        """
        from leanmeans.estimators.conversion import as_sklearn

        check_is_fitted(self)
        return as_sklearn(self)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out labels that are a Dask array, which would bring along their whole graph or a cluster's futures."""
        return {
            name: value for name, value in super().__getstate__().items() if not (name == "labels_" and is_dask(value))
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks the parameters that were added since. They get their defaults."""
        parameters = inspect.signature(type(self)).parameters.values()
        super().__setstate__({each.name: each.default for each in parameters if each.default is not each.empty} | state)
        if scaling := self.__dict__.pop("_scaling", None):  # older pickles have only a scaling, in place of features
            self._features = Features(len(scaling.scale), scaling=scaling)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "cluster_centers_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = getattr(self, "nan_policy", None) == "omit"
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    def _centres(self) -> Array:
        """Return `cluster_centers_`, checked: users sometimes replace it, and the kernels trust its shape."""
        centres = np.asarray(self.cluster_centers_)
        centres = centres.astype(working_dtype(centres), copy=False)
        if centres.ndim != 2 or not centres.size:
            raise ValueError("cluster_centers_ must be a matrix of numbers, with a row for each cluster.")
        return centres

    def _metric_in_use(self) -> Metric:
        """Return the metric of the last fit, or the `metric` parameter if the centres were set by hand with no fit."""
        name = getattr(self, "_metric", None) or one_of("metric", getattr(self, "metric", "euclidean"), METRICS)
        return METRICS[name].with_nan_policy(getattr(self, "nan_policy", "raise"))

    def _kind(self) -> str:
        """The name of our class, also for a user's subclass of it."""
        return next(cls.__name__ for cls in type(self).__mro__ if CentresEstimator in cls.__bases__)

    def _learning(self) -> Stream | None:
        return None

    def _splits(self) -> Hierarchy | None:
        return None

    def _thread_count(self) -> int | None:
        return thread_count(self.n_threads)

    def _progress(self) -> AbstractContextManager[Progress]:
        flag("copy_x", getattr(self, "copy_x", True))
        shown = self.verbose if isinstance(self.verbose, bool | np.bool_) else whole_number("verbose", self.verbose, 0)
        return progress_bar(bool(shown), keep=True)

    def _new_rows(self, X: Any, without_dask: str = "") -> Any:
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        if self._features and self._features.has_rules:
            return self._rows_by_rules(X, self._features)
        values, centres = check_rows(X, without_dask), self._centres()
        if plain_names(X) != list(getattr(self, "feature_names_in_", ())) or values.shape[1] != centres.shape[1]:
            validate_data(self, _header(X), reset=False, skip_check_array=True)
        if values.shape[1:] != centres.shape[1:]:
            raise ValueError(f"X has {values.shape[1]} features, but cluster_centers_ has shape {centres.shape}.")
        if not (self._features and (scaling := self._features.scaling)):
            return values
        if is_dask(values):
            from leanmeans.backends.dask.collections import map_rows

            return map_rows(values, scaling.apply)
        if is_sparse(values) and scaling.offset.any():
            raise ValueError("This model centres and scales its input, which would make sparse rows dense.")
        return self._features.apply(values)

    def _rows_by_rules(self, X: Any, features: Features) -> Array:
        from leanmeans.io.features.frames import features_of_frame

        if (shape := self._centres().shape)[1] != features.width:
            raise ValueError(f"The model makes {features.width} features, but cluster_centers_ has shape {shape}.")
        names = getattr(self, "feature_names_in_", None)
        return features_of_frame(X, features, names, self._missing, self._metric_in_use().nan.allows_nan)

    def _keep_columns(self, X: Any) -> None:
        """Record X's columns. Call it only once a fit has succeeded, so that a failed one changes nothing."""
        if (names := plain_names(X)) is None:
            validate_data(self, _header(X), skip_check_array=True)
        elif names:
            self.n_features_in_, self.feature_names_in_ = len(names), np.array(names, object)
        else:
            self.n_features_in_ = X.shape[1]
            self.__dict__.pop("feature_names_in_", None)
        self.__dict__.pop("_features", None)
        self.__dict__.pop("_missing", None)

    def _keep(self, X: Any, found: Any) -> None:
        self._keep_columns(X)
        self.cluster_centers_, self.labels_, self.inertia_ = found.centres, found.labels, found.inertia
        if not found.weights.all():
            warn(
                f"Number of distinct clusters ({np.count_nonzero(found.weights)}) is below n_clusters "
                f"({len(found.weights)}). X may have too few different rows.",
                ConvergenceWarning,
            )


def _json_value(parameter: Any) -> Any:
    if isinstance(parameter, Mapping):
        return dict(parameter)
    if hasattr(parameter, "toarray"):
        return parameter.toarray()
    return np.asarray(parameter) if np.ndim(parameter) else parameter


def _header(X: Any) -> Any:
    """Return X, or for a Dask collection a stand-in with its columns, which can be inspected without computing it."""
    if not is_dask(X):
        return X
    from leanmeans.backends.dask.collections import header_of

    return header_of(X)
