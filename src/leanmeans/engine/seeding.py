"""Initial centres. `k-means++` and `random` use the random numbers as scikit-learn does, and so choose its rows."""

import math
from collections.abc import Callable

import numpy as np

from leanmeans.engine.dataset import Dataset, Potential
from leanmeans.engine.progress import SILENT, Progress
from leanmeans.kernels.arrays import Array

# Gains this close count as equal, and the earlier candidate wins. True ties are common (two rows that gain only each
# other), and rounding must not break them differently on different back ends.
_TIED = 1e-9


def plusplus_rows(
    data: Dataset, k: int, random: np.random.RandomState, progress: Progress = SILENT, n_trials: int | None = None
) -> Array:
    """Greedy k-means++ (Arthur and Vassilvitskii, 2007): the best of several draws for each centre."""
    n_trials = n_trials or 2 + int(math.log(k))
    potential = data.potential(n_trials, k)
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


def _best_candidate(potential: Potential, points: Array, rows: Array) -> int:
    gains, doubt = potential.estimate(points)
    contenders = np.flatnonzero(~(gains < gains.max() - doubt)).tolist()
    if len(contenders) > 1:
        contenders = [each for each in contenders if rows[each] not in rows[:each]]
    if len(contenders) == 1:
        return contenders[0]
    exact = np.array([potential.gain(each) for each in contenders])
    return contenders[int(np.argmax(exact >= exact.max() * (1 - _TIED)))]


def _plusplus(data: Dataset, k: int, random: np.random.RandomState, progress: Progress) -> Array:
    return data.take(plusplus_rows(data, k, random, progress))


def _random(data: Dataset, k: int, random: np.random.RandomState, progress: Progress) -> Array:
    """Draw k different rows by weight. Repeats are drawn again, as in `RandomState.choice`."""
    potential = data.potential(1, 1)
    chosen: list[int] = []
    while len(chosen) < k:
        drawn = list(dict.fromkeys(potential.draw(random.random_sample(k - len(chosen))).tolist()))
        if drawn[0] < 0:
            raise ValueError(f"init='random' needs {k} rows of positive weight, but only {len(chosen)} have any.")
        potential.retire(np.array(drawn))
        chosen += drawn
    return data.take(np.array(chosen))


SEEDINGS: dict[str, Callable[[Dataset, int, np.random.RandomState, Progress], Array]] = {
    "k-means++": _plusplus,
    "random": _random,
}
