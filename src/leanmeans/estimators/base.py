"""What our estimators share: scikit-learn's conventions for input, and `transform`."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from leanmeans.kernels.arrays import Array
from leanmeans.kernels.threads import Team
from leanmeans.methods import apply
from leanmeans.methods.options import team_of

# Our own pass over the values finds NaN sooner, and names its place.
_ARRAY_RULES: dict[str, Any] = {"dtype": [np.float64, np.float32], "order": "C", "ensure_all_finite": False}


def check_rows(X: Any) -> Any:
    return X if _is_plain(X) else check_array(X, input_name="X", **_ARRAY_RULES)


def _is_plain(X: Any) -> bool:
    """Whether X is ready as it is. scikit-learn's checks take as long as a small fit."""
    is_array = type(X) is np.ndarray and X.ndim == 2 and X.size > 0
    return is_array and X.dtype in (np.float64, np.float32) and X.flags.c_contiguous


def check_sample_weight(sample_weight: Any, n: int) -> Array | None:
    if sample_weight is None:
        return None
    weights = np.asarray(sample_weight, np.float64)
    if weights.ndim == 0:
        return np.full(n, weights)
    if weights.shape != (n,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {n} rows.")
    return np.ascontiguousarray(weights)


class CentresEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    cluster_centers_: Array
    labels_: Array
    n_threads: int | None

    def fit_predict(self, X: Any, y: None = None, sample_weight: ArrayLike | None = None) -> Array:
        """Fit, and return the label of each row."""
        return self.fit(X, sample_weight=sample_weight).labels_

    def fit_transform(self, X: Any, y: None = None, sample_weight: ArrayLike | None = None) -> Array:
        """Fit, and return the distance from each row to each centre."""
        return self.fit(X, sample_weight=sample_weight).transform(X)

    def transform(self, X: Any) -> Array:
        """The distance from each row to each centre, of shape (n_samples, n_clusters)."""
        return apply.distances(self._new_rows(X), self.cluster_centers_, self._team())

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "cluster_centers_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    def _team(self) -> Team:
        return team_of(self.n_threads)

    def _new_rows(self, X: Any) -> Any:
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        if _is_plain(X) and X.shape[1:] == self.cluster_centers_.shape[1:] and not hasattr(self, "feature_names_in_"):
            return X
        values = validate_data(self, X, reset=False, **_ARRAY_RULES)
        if values.shape[1:] != self.cluster_centers_.shape[1:]:  # someone replaced the centres
            raise ValueError(
                f"X has {values.shape[1]} features, but cluster_centers_ is {self.cluster_centers_.shape}."
            )
        return values

    def _note_features(self, X: Any) -> None:
        """Called once a fit has succeeded, so that a failed one leaves the estimator as it was."""
        if _is_plain(X):
            self.n_features_in_ = X.shape[1]
            vars(self).pop("feature_names_in_", None)
        else:
            validate_data(self, X, skip_check_array=True)

    @staticmethod
    def _warn_of_empty_clusters(weights: Array) -> None:
        if not weights.all():
            warnings.warn(
                f"Number of distinct clusters ({np.count_nonzero(weights)}) is below n_clusters ({len(weights)}). "
                "X may have too few different rows.",
                ConvergenceWarning,
                stacklevel=3,
            )
