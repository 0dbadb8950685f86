"""Choosing the number of clusters, by the gap statistic, the elbow or the silhouette."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from leanmeans.backends.choice import with_dataset
from leanmeans.core.arrays import Array, filled_in, is_sparse
from leanmeans.core.interfaces import InProcessDataset
from leanmeans.core.progress import SILENT, Progress
from leanmeans.methods import apply
from leanmeans.methods.choosing.elbow import CLEAR_ELBOW, elbows
from leanmeans.methods.choosing.gap import N_REFERENCES, gaps, references
from leanmeans.methods.choosing.one_cloud import is_one_cloud
from leanmeans.methods.choosing.pick import Pick, highest
from leanmeans.methods.choosing.result import END_OF_RANGE, LONG_TAIL, KChoice
from leanmeans.methods.choosing.silhouette import CLEAR_SILHOUETTE, mean_silhouettes
from leanmeans.methods.fit import check_k, fit
from leanmeans.methods.options import Options, one_of, random_from, thread_count, whole_number
from leanmeans.methods.sampling import sample_rows

METHODS = "gap", "elbow", "silhouette"
SAMPLE = 5000  # rows for the silhouette, and at least this many for refining and for each of the gap's references
_CLOSE_ELBOW, _CLOSE_SILHOUETTE = 0.8, 0.97  # shares of the best score
_FEW = 10  # the default range ends here, and a long tail's valleys are sought this far


class _Fit(NamedTuple):
    inertia: float
    centres: Array
    is_full: bool  # no cluster is empty
    random_state: Any  # the generator's state after this fit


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
    fits: dict[int, _Fit] | None = None,
) -> KChoice:
    """Fit and score each k. `fits` carries the data's fits to a later call that differs only in a longer range."""
    one_of("method", method, METHODS)
    if not isinstance(ks, Iterable) or not (asked := sorted({whole_number("Each of ks", k) for k in ks})):
        raise ValueError(f"ks must list the numbers of clusters to try, such as range(1, 11); got {ks!r}.")
    if not (isinstance(options.init, str) or callable(options.init)):
        raise ValueError("init cannot be an array here, as each k needs its own centres.")
    if method == "gap" and is_sparse(values):
        raise ValueError("method='gap' would make dense reference data; for sparse input use 'elbow' or 'silhouette'.")
    search = _Search(options.suiting(values), random_from(random_state), thread_count(n_threads), progress)
    n_sets = 1 + N_REFERENCES * min(1, SAMPLE / values.shape[0]) if method == "gap" else 1
    purpose = search.options.purpose(asked[-1], search.random, n_sets * (1 + sum(asked) / asked[-1]))
    return with_dataset(values, weights, purpose, search.n_threads, partial(_choose, search, asked, method, fits))


def choose_from(values: Any, ks: Iterable[int] | None, options: Options, method: str, **running: Any) -> KChoice:
    """Call `choose_k` with the commands' defaults: k up to 10 if `ks` is None, and refining if the method needs it."""
    if ks is None:
        if (n := values.shape[0]) < 4:
            raise ValueError(f"Choosing k takes at least 4 complete rows; got {n}.")
        ks = range(2 if method == "silhouette" else 1, min(_FEW, n - 1) + 1)
    options = replace(options, refine=options.refine or is_refined(method))
    return choose_k(values, ks, options, method=method, **running)


def choose_widening(
    values: Any, options: Options, method: str, next_end: Callable[[KChoice], int], *, random_state: int, **running: Any
) -> KChoice:
    """Choose from the default range, and extend it for as long as `next_end` returns a larger last k.

    The result is that of trying the final range at once. The data are fitted once for each k. The gap's references
    are drawn after those fits, so they differ for each range and must be fitted again.
    """
    choose = partial(choose_from, values, options=options, method=method, random_state=random_state, fits={}, **running)
    choice = choose(ks=None)
    while (end := next_end(choice)) > choice.scores["k"][-1]:
        choice = choose(ks=range(choice.scores["k"][0], end + 1))
    return choice


def is_refined(method: str) -> bool:
    """Whether the method needs refined fits: it compares one inertia with the next, which a poor optimum upsets."""
    return method != "silhouette"


class _Search(NamedTuple):
    """How each fit is made."""

    options: Options
    random: np.random.RandomState
    n_threads: int | None
    progress: Progress

    def fit_each(
        self, ks: Array, data: InProcessDataset, kept: dict[int, _Fit] | None = None
    ) -> tuple[Array, list[Array], Array]:
        """Return each k's inertia and centres, and whether it filled every cluster. Reuses and adds to `kept`."""
        fits = {} if kept is None else kept
        for k in ks.tolist():
            if k in fits:
                self.random.set_state(fits[k].random_state)
            else:
                found = fit(data, k, self._options_for(k, data), self.random)
                state = None if kept is None else self.random.get_state(legacy=False)
                fits[k] = _Fit(found.inertia, found.centres, bool(found.weights.all()), state)
            self.progress.step("k = {}", k)
        inertia, centres, is_full, _ = zip(*(fits[k] for k in ks.tolist()), strict=True)
        return np.array(inertia), list(centres), np.array(is_full)

    def _options_for(self, k: int, data: InProcessDataset) -> Options:
        """Return one fit's options. With many rows only a sample is refined, and the fit starts from its centres."""
        size = 4 * max(SAMPLE, 100 * k)
        if not self.options.refine or data.n_rows <= 2 * size or len(rows := self.sample(data, size)) < k:
            return self.options
        start = fit(data.subset(rows), k, self.options, self.random).centres
        return replace(self.options, init=start, n_init=1, refine=False)

    def sample(self, data: InProcessDataset, size: int) -> Array:
        return sample_rows(data.n_rows, data.weights, size, self.random)


def _choose(
    search: _Search, asked: list[int], method: str, fits: dict[int, _Fit] | None, data: InProcessDataset
) -> KChoice:
    check_k(asked[-1], data.summary.n)
    # The gap and the elbow judge each k by its neighbours, so the first and last need one more each.
    beyond = [] if method == "silhouette" else [asked[0] - 1, asked[-1] + 1]
    tried = np.array(sorted(k for k in asked + beyond if 1 <= k <= data.summary.n))
    search.progress.begin("Choosing k", len(tried) * (1 + N_REFERENCES if method == "gap" else 1))
    inertia, centres, is_full = search.fit_each(tried, data, fits)
    scores, shown = {"k": tried, "inertia": inertia}, np.isin(tried, asked)
    notes: tuple[str, ...] = ()
    if method == "gap":
        rows = search.sample(data, max(SAMPLE, 100 * tried[-1]))
        scores["score"], scores["error"], pick = gaps(*_inertias(search, data, rows, tried, inertia, centres[-1]))
        if _follows_a_tail(pick, data, rows, centres):
            pick, notes = Pick(0), (LONG_TAIL,)
        if pick.best == 0 and not shown[0]:
            pick = Pick(1)
    elif method == "elbow":
        scores["score"] = elbows(tried, inertia)
        pick = highest(scores["score"], CLEAR_ELBOW, _CLOSE_ELBOW)
    else:
        sample, metric = data.values[search.sample(data, SAMPLE)], data.summary.metric
        labelings = [apply.predict(sample, each, search.n_threads, metric) for each in centres]
        sample = metric.nan.filled(sample, lambda: centres[-1][labelings[-1]])
        scores["score"] = mean_silhouettes(sample, labelings, metric, search.n_threads)
        pick = highest(scores["score"], CLEAR_SILHOUETTE, _CLOSE_SILHOUETTE)
    pick = pick if pick.rival is None or is_full[pick.rival] else Pick(pick.best)
    k = int(tried[pick.best]) if pick.best is not None and (shown & is_full)[pick.best] else None
    shown_scores = {name: column[shown] for name, column in scores.items()}
    return KChoice(k, method, shown_scores, (*notes, *_doubts(pick, tried, asked, method, data.summary.n)))


def _follows_a_tail(pick: Pick, data: InProcessDataset, rows: Array, centres: list[Array]) -> bool:
    """Whether the k that the gap picks, or climbs to, only cuts up one long-tailed cloud.

    The test for valleys does not apply under a divergence such as KL, so the answer there is no.
    """
    if not (place := pick.best or pick.rival) or data.summary.metric.needs:
        return False
    weights = data.weights[rows] if len(data.weights) else np.ones(len(rows))
    return is_one_cloud(data.values[rows], weights, centres[place], centres[:_FEW])


def _doubts(pick: Pick, tried: Array, asked: list[int], method: str, n: int) -> Iterator[str]:
    if pick.best is None:
        return
    k, last = int(tried[pick.best]), asked[-1]
    rival = None if pick.rival is None else int(tried[pick.rival])
    if max(k, rival or 0) > last:
        yield f"The score still rises at k = {last}, the {END_OF_RANGE}; try larger values."
    elif last < n and k > 1 and k >= (last - 1 if len(asked) > 4 else last):
        yield f"k = {k} is {'at' if k == last else 'near'} the {END_OF_RANGE}; try larger values too."
    elif k == asked[0] > (2 if method == "silhouette" else 1):
        yield f"k = {k} is at the start of the range; try smaller values too."
    if rival is not None and max(k, rival) <= last:
        yield f"It is a close call between k = {k} and k = {rival}."


def _inertias(
    search: _Search, data: InProcessDataset, rows: Array, ks: Array, inertia: Array, finest: Array
) -> tuple[Array, Array]:
    """Return the inertia per unit of weight at each k: of the data, and of each reference, shaped like `rows`."""
    summary, weights = data.summary, data.weights
    sample = data.values[rows].astype(np.float64)
    lacks, n = np.isnan(sample), max(len(sample), ks[-1])
    if lacks.any():
        sample = filled_in(sample, finest, apply.predict(sample, finest, search.n_threads, summary.metric))
        lacks[0] = False  # so that every column has a value
    once = search._replace(options=replace(search.options, n_init=1)) if search.options.refine else search
    noise = references(sample, lacks, n, summary.metric.name == "euclidean", search.random)
    expected = np.array([once.fit_each(ks, data.alike(each, None))[0] / n for each in noise])
    whole_weight = summary.weighting.outward(weights.sum() if len(weights) else summary.n)
    return (inertia - summary.aimless_weight) / whole_weight, expected
