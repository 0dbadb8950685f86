"""The public `fit_many`, and the checks of its input."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from leanmeans.core.arrays import Array, is_dask
from leanmeans.core.float_mode import in_default_mode
from leanmeans.core.interfaces import Fits
from leanmeans.core.warning import warn
from leanmeans.estimators.inputs import check_rows, check_sample_weight, options_and_display
from leanmeans.methods.many import fit as fitting
from leanmeans.methods.many.groups import Group, groups_of_array, groups_of_matrices, naming
from leanmeans.methods.options import whole_number


@in_default_mode
def fit_many(problems: Any, n_clusters: int, *, sample_weight: Any = None, **kmeans_params: Any) -> Fits:
    """Fit a KMeans to each of many problems, much faster than a loop would.

    With an integer `random_state`, each result is bit-identical to that of
    `KMeans(n_clusters, **kmeans_params).fit(problem)`.

    Parameters
    ----------
    problems : array of shape (m, n, d), or a sequence of m matrices or frames
        The matrices of a sequence must have the same d columns, but may differ in their numbers of rows.
    n_clusters : int
    sample_weight : array of shape (m, n), a sequence of m vectors, or None
    **kmeans_params
        Parameters of KMeans, for each fit. By default, a long job shows its progress on a terminal.

    Returns
    -------
    The named tuple `(centers, labels, inertia, n_iter)`:

    centers : ndarray of shape (m, n_clusters, d)
    labels : ndarray of shape (m, n), or for a sequence a list of m vectors
    inertia : ndarray of shape (m,)
    n_iter : ndarray of shape (m,)
    """
    k, seed = whole_number("n_clusters", n_clusters), kmeans_params.pop("random_state", None)
    options, n_threads, display = options_and_display("fit_many", kmeans_params)
    problems = _listed("problems", problems, "an array of m x n x d, or a sequence of matrices")
    weights = None if sample_weight is None else _listed("sample_weight", sample_weight, "a vector for each problem")
    if not len(problems) or (weights is not None and len(weights) != len(problems)):
        found = f"sample_weight has {len(weights)}" if len(problems) and weights is not None else "none were given"
        raise ValueError(f"fit_many needs at least one problem, and an entry of any sample_weight for each; {found}.")
    if _is_numbers(problems) and problems.ndim != 3:
        raise ValueError(
            f"problems has shape {problems.shape}, but must be m x n x d. For d = 1, pass problems[..., None]."
        )
    d = next(_checked(problems, weights))[0].shape[1]

    def groups(most_rows: int) -> Iterator[Group]:
        if _is_numbers(problems) and (weights is None or _is_numbers(weights)):
            return groups_of_array(problems, weights, most_rows)
        return groups_of_matrices(_checked(problems, weights), most_rows)

    with display as progress:
        fits, short = fitting.fit_many(groups, d, not _is_numbers(problems), k, options, seed, n_threads, progress)
    if short:
        message = (
            f"{len(short)} of the problems, first problem {short[0]}, have fewer distinct clusters than n_clusters"
        )
        warn(f"{message} ({k}). They may have too few different rows.", ConvergenceWarning)
    return fits


def _is_numbers(given: Any) -> bool:
    return type(given) in (np.ndarray, np.memmap) and given.dtype.kind in "biuf"


def _listed(name: str, given: Any, wanted: str) -> Any:
    """Return `given` as an array or a sequence, which can be iterated more than once."""
    if (
        is_dask(given)
        or hasattr(given, "columns")
        or isinstance(given, Mapping | str)
        or not isinstance(given, Iterable)
    ):
        raise ValueError(f"{name} must be {wanted}; got a {type(given).__name__}.")
    if isinstance(given, np.ndarray | Sequence):
        return given
    return np.asarray(given) if getattr(given, "ndim", 1) > 1 else list(given)


def _checked(problems: Any, weights: Any) -> Iterator[tuple[Any, Array | None]]:
    """Each problem as a matrix of floats, with its weights."""
    d, names = -1, None
    for number, values in enumerate(problems):
        is_like_the_first = type(values) is np.ndarray and values.shape[1:] == (d,) and values.dtype.char in "fd"
        if is_like_the_first and weights is None and len(values) and values.dtype.isnative:  # a fast path
            yield values, None
            continue
        with naming(number):
            own_names, values = getattr(values, "columns", None), check_rows(values, "fit_many")
            d = values.shape[1] if d < 0 else d
            if values.shape[1] != d:
                raise ValueError(f"It has {values.shape[1]} columns, but the first problem has {d}.")
            if own_names is not None and list(own_names) != (names := names or list(own_names)):
                raise ValueError(f"It has the columns {list(own_names)}, but those before it have {names}.")
            if weights is not None and np.ndim(weights[number]) != 1:
                raise ValueError("Its entry of sample_weight must be a vector, with a weight for each row.")
            own_weights = None if weights is None else check_sample_weight(weights[number], values.shape[0])
        yield values, own_weights
