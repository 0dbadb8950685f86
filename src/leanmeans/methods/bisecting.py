"""Bisecting k-means: split one cluster in two at a time. The splits form a tree, which `descend` follows."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from leanmeans.backends.choice import serve, with_dataset
from leanmeans.core.arrays import Array
from leanmeans.core.interfaces import InProcessDataset, Purpose
from leanmeans.core.metrics import EUCLIDEAN
from leanmeans.core.progress import SILENT, Progress
from leanmeans.core.runs import Run, Stopping, is_clearly_less
from leanmeans.methods.fit import check_k
from leanmeans.methods.options import Options
from leanmeans.methods.runs import Runs

STRATEGIES = "biggest_inertia", "largest_cluster"
_SMALL_SPLIT = 100  # rows; splitting fewer is hardly quicker


class Hierarchy(NamedTuple):
    """The tree of splits. Node 0 is the root, and children come after their parent."""

    centers: Array  # (nodes, d)
    children: Array  # (nodes, 2); -1 for a leaf
    labels: Array  # (nodes,); -1 for an inner node


class Bisection(NamedTuple):
    centres: Array
    labels: Array
    inertia: float
    weights: Array
    hierarchy: Hierarchy


class _Leaf(NamedTuple):
    node: int
    centre: Array
    rows: Array
    inertia: float
    weight: float
    can_split: bool


def bisect(
    values: Any,
    weights: Array | None,
    k: int,
    options: Options,
    strategy: str,
    random: np.random.RandomState,
    n_threads: int | None,
    progress: Progress = SILENT,
) -> Bisection:
    purpose = options.purpose(2, random, n_fits=math.log2(k) + k * min(1, _SMALL_SPLIT / values.shape[0]))
    return with_dataset(values, weights, purpose, n_threads, partial(_bisect, k, options, strategy, random, progress))


def _bisect(
    k: int, options: Options, strategy: str, random: np.random.RandomState, progress: Progress, data: InProcessDataset
) -> Bisection:
    n = data.summary.n
    check_k(k, n)
    data.check(2, options.algorithm)
    whole = Runs(data, Stopping(1, 0, 0)).from_start(data.take(np.zeros(1, np.int64)), n_costs=1)
    leaves = _leaves(data, np.arange(n), whole, first_node=0)
    centres, children, claims = [whole.centres[0]], [(-1, -1)], [_claim(leaves[0], strategy)]
    progress.begin("Bisecting", k - 1)
    while len(leaves) < k:
        place = claims.index(max(claims))
        leaf, first = leaves[place], len(centres)
        if leaf.can_split:
            halves = _best_split(data if len(leaf.rows) == n else data.subset(leaf.rows), leaf, first, options, random)
        else:  # too few different rows: the second half is empty
            halves = [leaf._replace(node=first), _Leaf(first + 1, leaf.centre, leaf.rows[:0], 0.0, 0.0, False)]
        leaves[place : place + 1], children[leaf.node] = halves, (first, first + 1)
        claims[place : place + 1] = [_claim(half, strategy) for half in halves]
        centres += [half.centre for half in halves]
        children += [(-1, -1)] * 2
        progress.step()

    nodes, labels = [leaf.node for leaf in leaves], np.empty(n, np.int32)
    for label, leaf in enumerate(leaves):
        labels[leaf.rows] = label
    tree = Hierarchy(np.array(centres, data.summary.dtype), np.array(children), np.full(len(centres), -1))
    tree.labels[nodes] = np.arange(k)
    inertia, weights = np.array([(leaf.inertia, leaf.weight) for leaf in leaves]).T
    outward = data.summary.weighting.outward
    return Bisection(tree.centers[nodes], labels, float(outward(inertia.sum())), outward(weights), tree)


def _claim(leaf: _Leaf, strategy: str) -> float:
    """Return a leaf's priority: the leaf with the highest is split next."""
    return (len(leaf.rows) if strategy == "largest_cluster" else leaf.inertia) if leaf.can_split else -1


def _best_split(
    data: InProcessDataset, leaf: _Leaf, first_node: int, options: Options, random: np.random.RandomState
) -> list[_Leaf]:
    stopping = Stopping(options.max_iter, options.tol, 0)  # scikit-learn's tol here is not scaled by the variance
    best: list[_Leaf] = []
    for run in Runs(data, stopping, options.algorithm).restarts(2, options.init, options.n_init, random, n_costs=1):
        halves = _leaves(data, leaf.rows, run, first_node)
        if not best or is_clearly_less(*(a.inertia + b.inertia for a, b in (halves, best))):
            best = halves
    return best


def _leaves(data: InProcessDataset, rows: Array, run: Run, first_node: int) -> list[_Leaf]:
    costs, leaves = data.weighted(run.costs[0]), []
    for side, weight in enumerate(run.weights.tolist()):
        members = (run.labels == side).nonzero()[0]
        inertia = float(costs.take(members).sum())
        n_weighted = np.count_nonzero(data.weights[members]) if len(data.weights) else len(members)
        can_split = bool(inertia and n_weighted > 1)
        leaves.append(_Leaf(first_node + side, run.centres[side], rows.take(members), inertia, weight, can_split))
    return leaves


def descend(values: Any, hierarchy: Hierarchy, n_threads: int | None) -> Array:
    """Each row's cluster, reached by going to the nearer child from the root down."""
    centers, children, labels = hierarchy
    purpose = Purpose("descend", EUCLIDEAN, 2 * len(centers).bit_length())
    leaves = serve(
        values, purpose, n_threads, lambda backend: backend.descend(values, centers, np.maximum(children, 0))
    )
    return np.asarray(labels, np.int32)[leaves]
