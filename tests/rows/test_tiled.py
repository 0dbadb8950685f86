"""The 16-bit tiles change no seed and no label."""

import numpy as np
import oracle
import pytest
from cases import KINDS, fingerprint, make, random_case

from leanmeans import KMeans
from leanmeans.algorithms.ledger import Ledger
from leanmeans.algorithms.lloyd import Lloyd
from leanmeans.backends.local.dataset import LocalDataset
from leanmeans.core.seedings import plusplus_rows
from leanmeans.runtime.threads import Team
from leanmeans.seeding.potential import ShardPotential


@pytest.mark.parametrize("kind", KINDS)
def test_labels_and_seeds_are_those_of_the_rows(kind):
    for seed in range(8):
        X, weights, start = random_case(kind, seed)
        data, k = LocalDataset(X, weights, Team()), len(start)
        assigner = Lloyd(Ledger(data.shard, k), is_tiled=True)
        assigner.assign(start.astype(float))
        assert assigner.labels().tolist() == oracle.costs(X, start).argmin(axis=1).tolist()
        seeds = []
        for is_tiled in False, True:
            data.greedy_potential = lambda *sizes, s=data.shard, t=is_tiled: ShardPotential(s, *sizes, is_tiled=t)
            seeds.append(plusplus_rows(data, k, np.random.RandomState(seed)).tolist())
        assert seeds[0] == seeds[1]


@pytest.mark.parametrize("d", [2, 20, 250])
def test_rows_closer_to_a_border_than_a_step(d):
    rng = np.random.default_rng(d)
    X, centres = 100 * rng.normal(size=(5000, d)), np.zeros((2, d))
    X[:, 0], centres[:, 0] = rng.normal(size=5000) * 10.0 ** rng.integers(-6, 1, 5000), [-50, 50]
    turn = np.linalg.qr(rng.normal(size=(d, d)))[0]
    assigner = Lloyd(Ledger(LocalDataset(X @ turn, None, Team()).shard, 2), is_tiled=True)
    assigner.assign(centres @ turn)
    assert assigner.labels().tolist() == oracle.costs(X @ turn, centres @ turn).argmin(axis=1).tolist()


def test_bounds_take_over_when_few_rows_move():
    X = make("uniform", 0, 60_000, 40)
    auto, lloyd = (KMeans(5, random_state=0, tol=0, algorithm=name).fit(X) for name in ("auto", "lloyd"))
    assert list(dict.fromkeys(auto.history_["algorithm"])) == ["lloyd", "hamerly"]
    assert fingerprint(auto) == fingerprint(lloyd)
