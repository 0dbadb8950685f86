"""Goes through the motions of a fit on a few rows, so that its kernels begin to compile before they are needed."""

from dataclasses import replace

import numpy as np

from leanmeans.algorithms.auto import likely_choice
from leanmeans.algorithms.catalogue import split_rule, start
from leanmeans.algorithms.ledger import Ledger
from leanmeans.algorithms.trees.kdtree import tree_for
from leanmeans.backends.local.dataset import LocalDataset
from leanmeans.backends.local.means import LocalMover
from leanmeans.core.interfaces import Purpose
from leanmeans.rows.shard import Shard
from leanmeans.runtime.threads import Team
from leanmeans.seeding.potential import ShardPotential
from leanmeans.seeding.tree_potential import TreePotential

_ROWS, _CENTRES = 64, 8


def rehearse_fit(data: LocalDataset, whole: Shard, purpose: Purpose) -> None:
    """For `jit.looking_ahead`. The longest kernels come first, since LLVM finishes them while Numba lowers the rest."""
    k = min(purpose.k, _CENTRES)
    shard = replace(whole, rows=whole.rows.first(_ROWS), weights=whole.weights[:_ROWS], team=Team(1), copies={})
    centres = shard.rows.take(np.arange(k) % shard.rows.shape[0])
    algorithm, tree = purpose.algorithm, data.tree_for_seeding(purpose.k)
    if algorithm.name == "auto":
        algorithm = likely_choice(whole, purpose.k)
    is_iterated = purpose.max_iter and not algorithm.limits  # limits do not suit a few rows
    if is_iterated:
        assigner = start(
            replace(algorithm, n_groups=algorithm.n_groups and min(algorithm.n_groups, k)), Ledger(shard, k)
        )
        assigner.ledger.labels[:] = 0
        for _ in range(2):
            sums = assigner.assign(centres).sums
    if purpose.seeding == "k-means++":
        copies = data.codings_for_seeding(purpose.k), data.has_tiles_for_seeding(purpose.k)
        potential = (
            TreePotential(shard, tree_for(shard, split_rule(tree)), 1) if tree else ShardPotential(shard, 1, 2, *copies)
        )
        for _ in range(2):
            potential.estimate(centres[:1])
            potential.choose(0)
    if is_iterated:
        LocalMover(centres, data.summary, shard.team).divide(sums)
        assigner.inertia()
