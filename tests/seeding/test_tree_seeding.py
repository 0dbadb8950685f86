"""k-means++ in the order of the kd-tree chooses the rows that it does in any other order."""

import numpy as np
import oracle
import pytest
import sklearn.cluster
from cases import KINDS, make

from leanmeans import kmeans_plusplus
from leanmeans.backends.local.dataset import LocalDataset
from leanmeans.core.seedings import plusplus_rows
from leanmeans.runtime.threads import Team
from leanmeans.seeding.tree_potential import TreePotential


def chosen(X, weights, k, n_threads=1, frugal=False):
    data = LocalDataset(X, weights, Team(n_threads), frugal=frugal)
    assert isinstance(data.greedy_potential(1, k), TreePotential) != frugal
    return plusplus_rows(data, k, np.random.RandomState(0)).tolist()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "d", "dtype"), [(9_001, 1, np.float64), (8_192, 2, np.float32), (41_000, 3, np.float64)])
def test_both_orders_agree(kind, n, d, dtype):
    X, rng = make(kind, 0, n, d, dtype), np.random.default_rng(0)
    for weights in None, rng.random(n) * (rng.random(n) < 0.7):
        assert chosen(X, weights, 60) == chosen(X, weights, 60, n_threads=3) == chosen(X, weights, 60, frugal=True)


def test_it_is_the_oracles_and_scikit_learns_seeding():
    X = make("blobs", 0, 9_000, 2)
    assert chosen(X, None, 50) == list(oracle.plusplus(X, 50, np.random.RandomState(0)))
    ours, theirs = (each(X, 50, random_state=3)[1] for each in (kmeans_plusplus, sklearn.cluster.kmeans_plusplus))
    np.testing.assert_array_equal(ours, theirs)
