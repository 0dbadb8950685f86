"""The centres that batches start from."""

import numpy as np

from leanmeans.core.arrays import Array, is_sparse, ranked
from leanmeans.core.interfaces import InProcessDataset
from leanmeans.core.progress import Progress
from leanmeans.core.runs import Stopping, best_of
from leanmeans.core.warning import warn
from leanmeans.methods.batches.options import BatchOptions
from leanmeans.methods.fit import check_k, warn_of_one_run
from leanmeans.methods.runs import Runs, initial_centres

_SEEDING_ROUNDS = 4
_TRIALS, _TRIAL, _ROWS_FOR_TRIALS = 3, Stopping(10, 0, 0), 20  # the last is the least ratio of rows to sample
_SEEDED_CENTRES = 256  # with more, "auto" draws many at once


def first_centres(
    data: InProcessDataset,
    k: int,
    options: BatchOptions,
    batch_size: int,
    random: np.random.RandomState,
    progress: Progress,
) -> Array:
    """Return the centres that the user gave, or the best of `n_init` seedings of a sample."""
    n, init, n_init, size = data.summary.n, options.init, options.n_init, options.init_size
    check_k(k, n, data.summary.metric.row_needs)
    is_drawn = isinstance(init, str) or callable(init)
    if n_init == "auto":
        n_init = 3 if callable(init) or (is_drawn and init == "random") else 1
    if not is_drawn:
        warn_of_one_run(n_init)
        return initial_centres(data, k, init, random, progress)
    if size is not None and size < k:
        warn(f"init_size={size} should be larger than n_clusters={k}; it is raised.", RuntimeWarning)
    if size is None or size < k:
        size = 3 * (max(batch_size, k) if size is None else k)
    in_rounds = init == "auto" and k > _SEEDED_CENTRES
    is_cheap = not (in_rounds or is_sparse(data.values)) and n >= _ROWS_FOR_TRIALS * size
    has_trials = is_cheap and init == options.n_init == "auto"
    init, n_init = "k-means++" if init == "auto" else init, _TRIALS if has_trials else n_init
    sample = _sample(data, size, k, random)
    progress.begin("Seeding", k * n_init)
    starts = [
        _in_rounds(sample, k, random) if in_rounds else initial_centres(sample, k, init, random, progress)
        for _ in range(n_init)
    ]
    if has_trials:  # with a small k the start decides the optimum, and a seeding's own error predicts it poorly
        return best_of(map(Runs(sample, _TRIAL).from_start, starts)).centres
    inertias = np.array([sample.nearest(start)[1] if n_init > 1 else 0 for start in starts])
    return starts[ranked(inertias)[0]]


def _sample(data: InProcessDataset, size: int, k: int, random: np.random.RandomState) -> InProcessDataset:
    """Sample up to `size` of the rows that have weight. If fewer than k have any, rows of no weight are added."""
    draws = np.random.default_rng(random.randint(2**31))
    rows = np.flatnonzero(data.weights) if len(data.weights) else np.arange(data.n_rows)
    if size < len(rows):
        rows = np.sort(draws.choice(rows, size, replace=False))
    elif len(rows) < k:
        rows = np.union1d(rows, np.arange(k))
    return data if len(rows) == data.n_rows else data.subset(rows)


def _in_rounds(data: InProcessDataset, k: int, random: np.random.RandomState) -> Array:
    """Seed as k-means++ does, but draw many centres in each of a few rounds, and keep them all."""
    potential, chosen = data.potential(1, 1), np.empty(0, np.int64)
    for count in np.diff(np.linspace(0, k, _SEEDING_ROUNDS + 1, dtype=np.int64)).tolist():
        drawn = potential.draw((np.arange(count) + random.random_sample()) / count)
        chosen = np.append(chosen, drawn if drawn[0] >= 0 else np.full(count, chosen[0]))
        if len(chosen) < k:
            potential.absorb(data.take(chosen[-count:]))
    return data.take(chosen)
