"""How many clusters the report shows, or how many segments if the rows have no clusters."""

from typing import Any, NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, is_sparse
from leanmeans.core.progress import Progress
from leanmeans.io.features.step import Features
from leanmeans.io.wording import counted
from leanmeans.methods.choosing.elbow import elbows
from leanmeans.methods.choosing.result import END_OF_RANGE, LONG_TAIL, KChoice
from leanmeans.methods.choosing.search import choose_widening
from leanmeans.methods.sampling import sample_rows
from leanmeans.report.request import Request
from leanmeans.report.second_look import are_unlinked, unsliced

_MOST_CHOSEN, _ROWS_PER_CLUSTER = 20, 4  # the widened range ends at 20, or at 4 rows to a cluster
_SEGMENTS, _ROWS_PER_SEGMENT = 4, 8  # one cloud is cut into 4 segments, or fewer if they would be small
_SAMPLE_ROWS, _SAMPLE_VALUES, _LEAST_SAMPLE_ROWS = 3000, 100_000, 500


class HowMany(NamedTuple):
    k: int
    choice: KChoice | None  # None if there are too few rows to score
    is_given: bool
    notes: list[str]
    departure: str = ""  # why k is not what the scores pick
    are_unlinked: bool = False  # whether the columns cluster as tightly when each is shuffled

    @property
    def finds_none(self) -> bool:
        return self.choice is not None and self.choice.k == 1

    @property
    def are_segments(self) -> bool:
        """Whether the report itself cut up one cloud, to have something to describe."""
        return self.finds_none and self.k > 1 and not self.is_given

    def warning(self, is_blended: bool) -> str:
        if self.choice is None:
            return "There are too few rows to tell whether they have clusters."
        if self.are_unlinked:
            return (
                "The columns show no link with each other: shuffled, they give clusters that are as tight. "
                "The groups below are only combinations of their values."
            )
        has_tail = LONG_TAIL in self.choice.notes
        if not self.finds_none or (self.is_given and self.k > 1 and not (is_blended or has_tail)):
            blend = "These clusters blend into each other: take them as regions of the data, not as separate kinds."
            return blend if is_blended else ""
        verdict = f"These data show no clusters: the rows form one cloud{', with a long tail' if has_tail else ''}."
        if _is_cut_short(self.choice):
            last = self.choice.scores["k"][-1]
            verdict = f"These data show no clusters up to k = {last}: they are one cloud, or very many. Try a large -k."
        if self.are_segments:
            return f"{verdict} The {self.k} segments below only divide the rows; they are not separate kinds."
        return f"{verdict} The groups below only divide the rows." if self.k > 1 else verdict


def how_many(step: Features, features: Any, weights: Array | None, request: Request, progress: Progress) -> HowMany:
    n = features.shape[0] if weights is None else np.count_nonzero(weights)
    if n < 4:
        return HowMany(request.k or 1, None, bool(request.k), [])
    method = "silhouette" if request.method == "gap" and is_sparse(features) else request.method
    sample, weights, sampled = _sample(features, weights)
    size = sample.shape[0]

    def next_end(choice: KChoice) -> int:
        return min(_MOST_CHOSEN, size // _ROWS_PER_CLUSTER) if not request.k and _is_cut_short(choice) else 0

    running: dict[str, Any] = {"random_state": request.seed, "n_threads": request.threads, "progress": progress}
    choice = choose_widening(sample, request.options, method, next_end, weights=weights, **running)
    first, last = choice.scores["k"][[0, -1]].tolist()
    notes = [f"The scores for k come from a sample of {counted(size, 'row')}."] if size < n else []
    scored = f"The {method} method tried k from {first} to {last}"
    if request.k:
        return HowMany(request.k, choice, True, [*notes, f"k = {request.k} was given. {scored}."])
    if choice.k == 1 and (k := _n_segments(choice, size)) > 1:
        return HowMany(k, choice, False, [*notes, f"{scored}, and found one cloud; -k cuts it into another number."])
    best = choice.scores["k"][np.argmax(np.nan_to_num(choice.scores["score"], nan=-np.inf))]
    outcome = f"picked {choice.k}" if choice.k else f"none was clear, so the report takes {best}, which scored best"
    k, departure = choice.k or int(best), ""
    if method == "gap" and k > 1:
        k, departure = _fewer(k, choice, bool(step.categories), sample, weights, request)
    if departure:
        outcome = f"picked {choice.k or 'none'}, but the report takes {k}"
    has_links_to_test = k > 1 and bool(step.categories) and step.n_columns > 1
    is_chance = has_links_to_test and are_unlinked(sample, weights, step.origins[sampled], k, request)
    return HowMany(k, choice, False, [*notes, f"{scored}, and {outcome}; -k sets another."], departure, is_chance)


def _fewer(
    k: int, choice: KChoice, has_categories: bool, sample: Array, weights: Array | None, request: Request
) -> tuple[int, str]:
    """Lower the gap statistic's k if the further clusters mean nothing. Return k and the reason for any change."""
    if k > (most := max(2, len(sample) // _ROWS_PER_SEGMENT)) and not has_categories:
        return k, ""  # among so few rows, even a real valley could be chance
    if (n_groups := unsliced(sample, weights, k, request)) < k:
        return n_groups, f"The report takes {n_groups}, as more only slice these along columns that have no groups."
    if k > most:
        ks = choice.scores["k"]
        k = int(ks[np.nan_to_num(elbows(ks, choice.scores["inertia"]))[1:most].argmax() + 1])
        return k, f"The report takes {k}, where the error bends most, as more would only list combinations of levels."
    return k, ""


def _sample(features: Any, weights: Array | None) -> tuple[Any, Array | None, Array]:
    """Sample rows to choose k on. Return them, their weights, and the indices of the features kept in the sample."""
    n, d = features.shape
    width = features.nnz // n + 1 if is_sparse(features) else d
    size = max(_LEAST_SAMPLE_ROWS, min(_SAMPLE_ROWS, _SAMPLE_VALUES // width))
    rows = sample_rows(n, weights, size, np.random.default_rng(0))
    if len(rows) == n:
        return features, weights, np.arange(d)
    sample, present = features[rows], np.arange(d)
    if not is_sparse(sample):
        present = np.flatnonzero(~np.isnan(sample).all(axis=0))
        sample = np.ascontiguousarray(sample[:, present])
    return sample, None if weights is None else weights[rows], present


def _is_cut_short(choice: KChoice) -> bool:
    """Whether the answer may lie beyond the range. A clear pick well inside it stands, even if the score drifts on."""
    is_inside = choice.k is not None and 1 < choice.k < choice.scores["k"][-1] - 1
    return not is_inside and any(END_OF_RANGE in note for note in choice.notes)


def _n_segments(choice: KChoice, n_rows: int) -> int:
    n_different = 1 + int(np.count_nonzero(choice.scores["inertia"]))  # a lower bound on the distinct rows
    return min(_SEGMENTS, max(2, n_rows // _ROWS_PER_SEGMENT), n_different)
