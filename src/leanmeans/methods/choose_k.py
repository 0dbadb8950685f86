"""Choosing the number of clusters, by the gap statistic, the elbow or the silhouette."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from leanmeans.backends.choice import with_dataset
from leanmeans.core.arrays import Array, is_sparse
from leanmeans.core.interfaces import Dataset, InProcessDataset
from leanmeans.core.progress import SILENT, Progress
from leanmeans.methods import apply
from leanmeans.methods.fit import check_k, fit
from leanmeans.methods.options import Options, one_of, random_from, thread_count, whole_number

METHODS = "gap", "elbow", "silhouette"
SAMPLE = 5000  # rows for the silhouette, and at least this many for each of the gap's reference sets
N_REFERENCES = 10
CLEAR_ELBOW = 6.0  # data with no clusters reach 5.4, when they are uniform on a line
CLEAR_SILHOUETTE = 0.25  # below this Kaufman and Rousseeuw speak of no substantial structure


@dataclass(frozen=True)
class KChoice:
    """What `choose_k` found.

    Attributes
    ----------
    k : int or None
        None means that there is no clear k among those tried.
    method : str
    scores : dict of ndarrays
        `k`, `inertia` and the method's `score` for each k tried; for "gap", also its standard `error`.
    """

    k: int | None
    method: str
    scores: dict[str, Array]

    def plot(self, ax: Any = None) -> Any:
        """Draw the scores, or for "elbow" the inertia, on Matplotlib axes (new ones by default), and return those."""
        try:
            from matplotlib.ticker import MaxNLocator
        except ImportError:
            raise ImportError("Plotting needs Matplotlib, which comes with the 'plot' extra of leanmeans.") from None
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="constrained")[1]
        shown = "inertia" if self.method == "elbow" else "score"
        ax.errorbar(self.scores["k"], self.scores[shown], self.scores.get("error"), marker="o", capsize=3)
        if self.k is not None:
            ax.axvline(self.k, color="grey", linestyle="--")
        label = {"gap": "Gap statistic", "elbow": "Inertia", "silhouette": "Mean silhouette"}[self.method]
        ax.set(xlabel="k", ylabel=label, title="No clear k" if self.k is None else f"k = {self.k}")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        return ax


def choose_k(
    values: Any,
    ks: Iterable[int],
    options: Options,
    *,
    method: str = "gap",
    weights: Array | None = None,
    random_state: Any = None,
    n_threads: int | None = None,
    progress: Progress = SILENT,
) -> KChoice:
    one_of("method", method, METHODS)
    if not isinstance(ks, Iterable) or not (asked := sorted({whole_number("Each of ks", k) for k in ks})):
        raise ValueError(f"ks must list the numbers of clusters to try, such as range(1, 11); got {ks!r}.")
    if not (isinstance(options.init, str) or callable(options.init)):
        raise ValueError("init cannot be an array here, as each k needs its own centres.")
    if method == "gap" and is_sparse(values):
        raise ValueError("method='gap' would make dense reference data; for sparse input use 'elbow' or 'silhouette'.")
    search = _Search(options, random_from(random_state), thread_count(n_threads), progress)
    n_sets = 1 + N_REFERENCES * min(1, SAMPLE / values.shape[0]) * (method == "gap")
    purpose = options.purpose(asked[-1], search.random, n_sets * (1 + sum(asked) / asked[-1]))
    return with_dataset(values, weights, purpose, search.n_threads, partial(_choose, search, asked, method))


class _Search(NamedTuple):
    """How each fit is made."""

    options: Options
    random: np.random.RandomState
    n_threads: int | None
    progress: Progress

    def fit_each(self, ks: Array, data: Dataset) -> tuple[Array, list[Array], Array]:
        """For each k: the inertia, the centres, and whether there were enough different rows to fill every cluster."""
        inertia, centres, is_full = [], [], []
        for k in ks.tolist():
            found = fit(data, k, self.options, self.random)
            inertia.append(found.inertia)
            centres.append(found.centres)
            is_full.append(found.weights.all())
            self.progress.step("k = {}", k)
        return np.array(inertia), centres, np.array(is_full)


def _choose(search: _Search, asked: list[int], method: str, data: InProcessDataset) -> KChoice:
    check_k(asked[-1], data.summary.n)
    # The gap and the elbow judge each k by its neighbours, so the first and last need one more each.
    beyond = {"gap": [asked[-1] + 1], "elbow": [asked[0] - 1, asked[-1] + 1], "silhouette": []}[method]
    tried = np.array(sorted(k for k in asked + beyond if 1 <= k <= data.summary.n))
    search.progress.begin("Choosing k", len(tried) * (1 + N_REFERENCES * (method == "gap")))
    inertia, centres, is_full = search.fit_each(tried, data)
    scores = {"k": tried, "inertia": inertia}
    if method == "gap":
        scores["score"], scores["error"] = _gaps(search, data, tried, inertia)
        # Tibshirani's rule: the first k whose gap is within one standard error of the next, or above it.
        clear = np.append(scores["score"][:-1] >= (scores["score"] - scores["error"])[1:], False)
    else:
        elbow = method == "elbow"
        score = scores["score"] = _bends(tried, inertia) if elbow else _silhouettes(search, data, centres)
        clear = score >= max(CLEAR_ELBOW if elbow else CLEAR_SILHOUETTE, np.nanmax(score, initial=0))
    shown = np.isin(tried, asked)
    k = next(iter(tried[clear & shown & is_full].tolist()), None)
    return KChoice(k, method, {name: column[shown] for name, column in scores.items()})


def _sample(data: InProcessDataset, size: int, random: np.random.RandomState) -> Any:
    """Up to this many of the rows that have weight."""
    weights = data.weights
    rows = np.flatnonzero(weights) if len(weights) else np.arange(data.summary.n)
    return data.values[np.sort(random.choice(rows, size, replace=False)) if len(rows) > size else rows]


def _gaps(search: _Search, data: InProcessDataset, ks: Array, inertia: Array) -> tuple[Array, Array]:
    """Tibshirani, Walther and Hastie (2001): how far the log inertia falls below that of uniform data."""
    sample = _sample(data, max(SAMPLE, 100 * ks[-1]), search.random).astype(np.float64)
    if search.options.metric.name == "euclidean":  # a box along the principal axes follows the data's shape
        sample -= sample.mean(axis=0)
        sample = sample @ np.linalg.svd(sample, full_matrices=False)[2].T
    low, high, n = sample.min(axis=0), sample.max(axis=0), max(len(sample), ks[-1])
    references = (search.random.uniform(low, high, (n, len(low))) for _ in range(N_REFERENCES))
    expected = _log([search.fit_each(ks, data.alike(each, None))[0] / n for each in references])
    weights, summary = data.weights, data.summary
    whole_weight = summary.weighting.outward(weights.sum() if len(weights) else summary.n)
    observed = _log((inertia - summary.aimless_weight) / whole_weight)
    return expected.mean(axis=0) - observed, expected.std(axis=0) * np.sqrt(1 + 1 / N_REFERENCES)


def _log(inertia: Any) -> Array:
    return np.log(np.maximum(inertia, np.finfo(np.float64).tiny))


def _bends(ks: Array, inertia: Array) -> Array:
    """How many times faster the inertia falls on the way to each k than at its fastest from there on."""
    bends = np.full(len(ks), np.nan)
    for i in range(1, len(ks) - 1):
        before = (inertia[:i] - inertia[i]) / (ks[i] - ks[:i])
        after = (inertia[i] - inertia[i + 1 :]) / (ks[i + 1 :] - ks[i])
        if after.max() > 0:
            bends[i] = before.min() / after.max()
        elif inertia[i] == 0 < before.min():
            bends[i] = np.inf
    return bends


def _silhouettes(search: _Search, data: InProcessDataset, centres_by_k: list[Array]) -> Array:
    """Rousseeuw's mean silhouette within a sample. Its distances are found once, a strip at a time."""
    sample, metric, n_threads = _sample(data, SAMPLE, search.random), data.summary.metric, search.n_threads
    labelings = [
        np.unique(apply.predict(sample, centres, n_threads, metric), return_inverse=True)[1] for centres in centres_by_k
    ]
    n, totals = sample.shape[0], np.zeros(len(labelings))
    for start in range(0, n, step := max(1, min(256, 2**22 // sample.shape[1]))):
        strip = sample[start : start + step]
        distances = apply.distances(sample, strip.toarray() if is_sparse(strip) else strip, n_threads, metric)
        for i, labels in enumerate(labelings):
            totals[i] += _strip_silhouette(distances, labels, labels[start : start + step])
    return totals / n


def _strip_silhouette(distances: Array, labels: Array, own: Array) -> float:
    sizes, strip = np.bincount(labels), np.arange(len(own))
    if len(sizes) < 2:
        return np.nan
    sums = np.add.reduceat(distances[np.argsort(labels)], np.cumsum(sizes) - sizes, dtype=np.float64)
    inside = sums[own, strip] / np.maximum(sizes[own] - 1, 1)
    sums[own, strip] = np.inf
    outside = (sums / sizes[:, None]).min(axis=0)
    counted = (sizes[own] > 1) & (np.maximum(inside, outside) > 0)  # a row alone in its cluster scores 0
    return float(np.sum((outside - inside)[counted] / np.maximum(inside, outside)[counted]))
