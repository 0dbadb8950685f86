"""Digests of fits on data that have the same bits everywhere. Run it on two machines to compare them.

It needs neither pytest nor scikit-learn, so an emulator can run it.
"""

import hashlib
import sys
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
from cases import backend

from leanmeans.algorithms.bounds.screening import Screening
from leanmeans.algorithms.ledger import Ledger
from leanmeans.algorithms.lloyd import Lloyd
from leanmeans.backends.local.dataset import LocalDataset
from leanmeans.core.loop import Stopping, converge
from leanmeans.core.progress import SILENT
from leanmeans.core.seedings import plusplus_rows
from leanmeans.methods.batches.fit import fit_in_batches
from leanmeans.methods.batches.options import BatchOptions
from leanmeans.methods.cluster import cluster
from leanmeans.methods.limited import algorithm_within
from leanmeans.methods.many.fit import fit_many
from leanmeans.methods.many.groups import groups_of_array
from leanmeans.methods.options import Options
from leanmeans.methods.silhouette import silhouettes
from leanmeans.rows.copies.codes import Coding, contracted
from leanmeans.runtime.threads import Team
from leanmeans.seeding.potential import ShardPotential

K = 30
_RANDOM = np.random.default_rng(0)
# Thirds on a lattice, so that there are near ties. No function of a platform's maths library is used.
X = (_RANDOM.integers(0, 4, (1500, 37)) + 2 * _RANDOM.integers(0, 3, (9, 37))[np.arange(1500) % 9]) / 3
HOLED = np.where(_RANDOM.random(X.shape) < 0.2, np.nan, X)
WEIGHTS = _RANDOM.random(len(X))


def fitted(rows=X, on="compiled", **parameters):
    with backend(on):
        return cluster(rows, K, Options.parse(max_iter=8, tol=0, **parameters), weights=WEIGHTS, random_state=0)


def coded(*kinds):
    """Seeding on a stack of codes, and screening on the last. Each is (components, is_fine, has_boxes)."""
    data = LocalDataset(X, WEIGHTS, Team())
    codings = tuple(Coding(contracted(np.eye(37))[:n_components], *flags) for n_components, *flags in kinds)
    data.greedy_potential = lambda n_candidates, k: ShardPotential(data.shard, n_candidates, k, codings)
    start = X[plusplus_rows(data, K, np.random.RandomState(0))]
    return converge(data, Screening(Ledger(data.shard, K), codings[-1]), start, Stopping(8, 0, 0))


def tiled():
    data = LocalDataset(X, WEIGHTS, Team())
    data.greedy_potential = lambda n_candidates, k: ShardPotential(data.shard, n_candidates, k, is_tiled=True)
    start = X[plusplus_rows(data, K, np.random.RandomState(0))]
    return converge(data, Lloyd(Ledger(data.shard, K), is_tiled=True), start, Stopping(8, 0, 0))


def in_batches():
    with backend("compiled"):
        return fit_in_batches(X, None, K, BatchOptions(), np.random.RandomState(0), None)


def limited(weights, total):
    options = Options.parse(max_iter=8, tol=0)
    algorithm = algorithm_within(0.98 * total / K, 1.02 * total / K, X, weights, K, options.metric)
    return cluster(X, K, replace(options, algorithm=algorithm), weights=weights, random_state=0)


def annealed():
    """Refining hundreds of clusters goes by batches. The far rows leave some clusters out of most of them."""
    with backend("compiled"):
        rows = X[:, :16] / WEIGHTS[:, None]
        return cluster(np.tile(rows, (4, 1)), 256, Options.parse(max_iter=2, refine=True), random_state=0)


def many(init, d):
    groups = partial(groups_of_array, X[:, :d].reshape(10, 150, d), WEIGHTS.reshape(10, 150))
    with backend("compiled"):
        fits, _ = fit_many(groups, d, False, 3, Options.parse(init=init), 0, None, SILENT)
    return SimpleNamespace(centres=fits.centers, labels=fits.labels)


def silhouette(metric):
    labels = np.arange(len(X)) % 9
    return SimpleNamespace(centres=silhouettes(X, labels, metric, None, is_compiled=True), labels=labels)


# Those in a group must agree.
GROUPS = {
    "complete": {
        "plain": partial(fitted, on="plain"),
        **{name: partial(fitted, algorithm=name) for name in ("lloyd", "hamerly", "elkan", "yinyang", "screening")},
        **{name: partial(fitted, algorithm=name) for name in ("filtering", "alsabti")},
        "tiles": tiled,
        "whole runs": fitted,
        "8-bit codes": partial(coded, (0, False, False)),
        "8-bit components": partial(coded, (31, False, False)),
        "16-bit components in boxes": partial(coded, (31, True, True)),
        "stacked codes": partial(coded, (7, True, False), (0, False, False)),
    },
    "incomplete": {
        "plain": partial(fitted, HOLED, "plain", nan_policy="omit"),
        "hamerly": partial(fitted, HOLED, nan_policy="omit", algorithm="hamerly"),
    },
    "optimal": {"lloyd": partial(fitted, WEIGHTS[::-1, None].copy(), init="optimal", algorithm="lloyd")},
    "batches": {"lloyd": in_batches},
    "refined": {"annealed": annealed},
    "many": {"together": partial(many, "k-means++", 5)},
    "optima": {"together": partial(many, "optimal", 1)},
    **{metric: {"silhouette": partial(silhouette, metric)} for metric in ("euclidean", "manhattan", "cosine")},
    "sizes": {"transport": partial(limited, None, len(X))},
    "loads": {"transport": partial(limited, WEIGHTS, round(WEIGHTS.sum()))},
}


def digest(found):
    return hashlib.sha256(found.centres.astype("<f8").tobytes() + found.labels.astype("<i4").tobytes()).hexdigest()[:12]


if __name__ == "__main__":
    for group, fits in GROUPS.items():
        for name, fit in fits.items():
            if not sys.argv[1:] or {group, name} & {*sys.argv[1:]}:
                print(group, name, digest(fit()), flush=True)
