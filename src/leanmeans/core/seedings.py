"""Initial centres. `k-means++` and `random` use the random numbers as scikit-learn does, and so choose its rows."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from leanmeans.core.algorithm import Algorithm
from leanmeans.core.arrays import Array, dense
from leanmeans.core.interfaces import TIED, Dataset, GreedyPotential, InProcessDataset
from leanmeans.core.loop import converge
from leanmeans.core.optimal import optimal_centres
from leanmeans.core.progress import SILENT, Progress
from leanmeans.core.runs import Run, Stopping

_PARALLEL_ROUNDS = 5


def usual_trials(k: int) -> int:
    return 2 + int(math.log(k))


def plusplus_fractions(k: int, n_runs: int, random: np.random.RandomState) -> Array:
    """Draw the random numbers that `plusplus_rows` would, with a line for each run."""
    return random.random_sample((n_runs, 1 + (k - 1) * usual_trials(k)))


def plusplus_rows(
    data: Dataset, k: int, random: np.random.RandomState, progress: Progress = SILENT, n_trials: int | None = None
) -> Array:
    """Greedy k-means++ (Arthur and Vassilvitskii, 2007): the best of several draws for each centre."""
    n_trials = n_trials or usual_trials(k)
    potential = data.greedy_potential(n_trials, k)
    chosen = np.empty(k, np.int64)
    for centre in range(k):
        candidates = potential.draw(random.random_sample(n_trials if centre else 1))
        if candidates[0] < 0:  # every row already is a centre
            chosen[centre] = chosen[0]
            continue
        best = _best_candidate(potential, data.take(candidates), candidates)
        chosen[centre] = candidates[best]
        if centre + 1 < k:
            potential.choose(best)
        progress.step()
    return chosen


def _best_candidate(potential: GreedyPotential, points: Array, rows: Array) -> int:
    """Return the candidate with the greatest gain, or on a tie the first.

    Exact gains are measured, likeliest first, only while the estimates leave the winner in doubt.
    """
    estimated, doubt = potential.estimate(points)
    bounds = [math.inf if math.isnan(bound) else bound for bound in estimated.tolist()]
    least_best, first_of = max(bounds) - doubt, {row: each for each, row in reversed(list(enumerate(rows.tolist())))}
    contenders = sorted(
        (each for each in first_of.values() if not bounds[each] < least_best), key=lambda each: -bounds[each]
    )
    if len(contenders) == 1:
        return contenders[0]
    gains, tied = {}, 0.0
    for each in contenders:
        if bounds[each] >= tied:
            gains[each] = potential.gain(each)
            tied = max(tied, gains[each] * (1 - TIED))
    return min(each for each, gain in gains.items() if gain >= tied)


def _plusplus(data: Dataset, k: int, random: np.random.RandomState, progress: Progress) -> Array:
    return data.take(plusplus_rows(data, k, random, progress))


def _random(data: Dataset, k: int, random: np.random.RandomState, progress: Progress) -> Array:
    """Draw k different rows by weight. Repeats are drawn again, as in `RandomState.choice`."""
    fractions = random.random_sample(k)
    evenly = (fractions * data.n_rows).astype(np.int64)
    if data.summary.weight_range is None and len(set(evenly.tolist())) == k:
        return data.take(evenly)  # what the potential would give, with no pass over the rows
    potential = data.potential(1, 1)
    chosen: list[int] = []
    while len(chosen) < k:
        drawn = list(dict.fromkeys(potential.draw(fractions).tolist()))
        if drawn[0] < 0:
            raise ValueError(f"init='random' needs {k} rows of positive weight, but only {len(chosen)} have any.")
        potential.retire(np.array(drawn))
        chosen += drawn
        fractions = random.random_sample(k - len(chosen))
    return data.take(np.array(chosen))


def one_cluster(data: Dataset) -> Run:
    return converge(data, data.assigner(1, Algorithm("lloyd")), data.take(np.zeros(1, np.int64)), Stopping(1, 0, 0))


def _furthest_first(data: Dataset, k: int, random: np.random.RandomState, progress: Progress) -> Array:
    """Start from the centre of all rows, and keep adding the row farthest from all centres so far. It is not random."""
    centres = [one_cluster(data).centres]
    potential = data.potential(1, k)
    while len(centres) < k:
        potential.estimate(centres[-1])
        potential.choose(0)
        centres.append(data.take(np.array([potential.farthest()[0]])))
        progress.step()
    return np.concatenate(centres)


def _parallel(data: Dataset, k: int, random: np.random.RandomState, progress: Progress) -> Array:
    """k-means|| (Bahmani et al., 2012): draw many candidates in a few rounds, weigh them, and cluster them.

    Each round makes 2k draws from the running sum rather than tossing a coin for each row, so that the random
    numbers do not depend on where the rows are.
    """
    potential, rounds = data.potential(1, 1), []
    drawn = potential.draw(random.random_sample(1))
    while drawn[0] >= 0:
        rounds.append(data.take(drawn))
        potential.absorb(rounds[-1])
        if len(rounds) > _PARALLEL_ROUNDS and np.count_nonzero(potential.masses()) >= k:
            break
        drawn = np.unique(potential.draw(random.random_sample(2 * k)))
    masses = potential.masses()
    points = np.concatenate(rounds)[masses > 0]
    if len(points) <= k:
        return np.resize(points, (k, points.shape[1]))
    # Rounded, so that the order in which a back end added them up leaves no trace.
    weights = (masses[masses > 0] / masses.max()).astype(np.float32).astype(np.float64)
    candidates = data.alike(points.astype(data.summary.dtype), weights)
    start = _plusplus(candidates, k, random, progress)
    return converge(candidates, candidates.assigner(k, Algorithm()), start, Stopping(20, 0, 0)).centres


def _optimal(data: Dataset, k: int, random: np.random.RandomState, progress: Progress) -> Array:
    summary, data = data.summary, cast(InProcessDataset, data)
    if summary.d != 1:
        raise ValueError(f"init='optimal' is for one column, but there are {summary.d}.")
    if summary.metric.name != "euclidean":
        raise ValueError(
            f"init='optimal' minimises the squared error, so it cannot serve metric={summary.metric.name!r}."
        )
    column = dense(data.values)[:, 0].astype(np.float64)
    centres = optimal_centres(column, data.weights, k, data.next_layer, progress)
    return centres[:, None].astype(summary.dtype).astype(np.float64)


SEEDINGS: dict[str, Callable[[Dataset, int, np.random.RandomState, Progress], Array]] = {
    "k-means++": _plusplus,
    "random": _random,
    "furthest-first": _furthest_first,
    "k-means||": _parallel,
    "optimal": _optimal,
}
