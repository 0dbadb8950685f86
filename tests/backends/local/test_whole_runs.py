"""Runs that one kernel makes from start to end have the bits of those that Python drives."""

import numpy as np
import oracle
import pytest
from cases import KINDS, fingerprint, make, random_case

from leanmeans import BisectingKMeans, KMeans, choose_k
from leanmeans.methods import runs

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

X = make("blobs", 0, 700, 4)


@pytest.fixture
def by_the_loop(monkeypatch):
    """Gains an entry for each run that Python drives."""
    made, converge = [], runs.converge
    monkeypatch.setattr(runs, "converge", lambda *arguments: made.append(1) or converge(*arguments))
    return made


def all_of(model):
    history = [model.history_[key].tobytes() for key in ("inertia", "shift")]
    return fingerprint(model), model.inertia_, history, {key: len(each) for key, each in model.history_.items()}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(10))
def test_random_fits(kind, seed):
    (rows, weights, start), rng = random_case(kind, seed, 2500 if seed == 9 else 300), np.random.default_rng(seed)
    options = {
        "init": ["k-means++", "k-means++", start, "furthest-first"][seed % 4],
        "n_init": 3 if seed % 4 == 0 else 1,
        "metric": "cosine" if seed % 5 == 3 else "euclidean",
        "tol": rng.choice([0, 1e-4, 0.01]),
        "change_tol": rng.choice([0, 0, 0.02]),
        "max_iter": int(rng.choice([1, 3, 300, 10**30])),
        "refine": seed % 3 == 1 and len(start) < 10,
        "random_state": seed,
    }
    whole = KMeans(len(start), n_threads=1 + seed % 3, **options).fit(rows, sample_weight=weights)
    assert all_of(whole) == all_of(KMeans(len(start), algorithm="lloyd", **options).fit(rows, sample_weight=weights))


@pytest.mark.parametrize("kind", KINDS)
def test_refining(kind):
    for seed in range(4):
        rows, weights, start = random_case(kind, seed, 120)
        options = {"n_clusters": min(len(start) + 1, len(rows), 8), "refine": True, "random_state": seed}
        whole, looped = (KMeans(algorithm=name, **options).fit(rows, None, weights) for name in ("auto", "lloyd"))
        assert all_of(whole) == all_of(looped)


@pytest.mark.parametrize("kind", ["blobs", "lattice", "pixels"])
def test_bisecting_and_choosing_k(kind):
    rows, found = make(kind, 0, 300, 3), []
    for algorithm in "auto", "lloyd":
        tree = BisectingKMeans(9, n_init=2, algorithm=algorithm, random_state=0).fit(rows)
        scores = choose_k(rows, [2, 3], method="elbow", algorithm=algorithm, random_state=0).scores
        found.append(
            (tree.cluster_centers_.tobytes(), tree.labels_.tobytes(), tree.inertia_, scores["score"].tobytes())
        )
    assert found[0] == found[1]


def test_usual_runs_never_reach_the_loop(by_the_loop):
    model = KMeans(7, n_init=10, refine=True, random_state=0).fit(X, sample_weight=np.arange(700))
    BisectingKMeans(5, random_state=0).fit(X)
    assert not by_the_loop
    np.testing.assert_array_equal(model.labels_, oracle.labels(X, model.cluster_centers_))
    assert KMeans(7, n_init=10).fit(X).labels_.base is None  # it does not keep the other runs alive


def test_an_empty_cluster_is_left_to_the_loop(by_the_loop):
    model = KMeans(3, init=[X[0], X[1], X[0] + 1e4]).fit(X)
    assert (len(by_the_loop), len(set(model.labels_))) == (1, 3)


def test_so_is_a_shift_on_the_limit(by_the_loop):
    shifts = KMeans(12, init=X[:12], tol=0).fit(X).history_["shift"]
    for factor, n_iter in (1 + 1e-9, 2), (1 - 1e-9, 3), (1 + 1e-13, 2), (1 - 1e-13, 3):
        assert KMeans(12, init=X[:12], tol=factor * shifts[1] / X.var(axis=0).mean()).fit(X).n_iter_ == n_iter
    assert len(by_the_loop) == 2  # the two that are within rounding
