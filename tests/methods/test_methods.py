"""Seedings, refining, bisecting and choosing k."""

import numpy as np
import oracle
import pytest
import sklearn.cluster
from cases import ALGORITHMS, fingerprint, grid_of_blobs, make
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import check_estimator

from leanmeans import BisectingKMeans, KMeans


def finds_all(model, truth):
    return len(set(oracle.labels(model.cluster_centers_, truth))) == len(truth)


def test_the_lectures_example():
    X = [(1, 3), (2, 4), (3, 3), (4, 5), (6, 2), (7, 1), (8, 3)]
    for algorithm in ALGORITHMS:
        model = KMeans(2, init=[(6, 4), (3.8, 2.6)], algorithm=algorithm).fit(X)
        assert model.cluster_centers_.tolist() == [[7, 2], [2.5, 3.75]]


def test_parallel_seeding_is_about_as_good_as_plusplus():
    X = grid_of_blobs(5)[0]
    inertia = {
        init: np.mean([KMeans(25, init=init, random_state=seed).fit(X).inertia_ for seed in range(6)])
        for init in ("k-means||", "k-means++")
    }
    assert inertia["k-means||"] < 1.1 * inertia["k-means++"]


@pytest.mark.parametrize("init", ["k-means++", "k-means||", "furthest-first", "random"])
@pytest.mark.usefixtures("each_backend")
def test_seeding_with_too_few_different_rows(init):
    with pytest.warns(ConvergenceWarning):
        assert KMeans(5, init=init, random_state=0).fit(np.repeat(np.eye(3), 9, axis=0)).inertia_ == 0


def test_refining_finds_the_clusters_that_a_poor_start_misses():
    X, truth = grid_of_blobs(6)
    for seed in range(5):
        plain, refined = (
            KMeans(36, init="random", n_init=1, random_state=seed, refine=each).fit(X) for each in (False, True)
        )
        assert (finds_all(plain, truth), finds_all(refined, truth)) == (False, True)
        np.testing.assert_array_equal(refined.labels_, oracle.labels(X, refined.cluster_centers_))
        assert refined.inertia_ == pytest.approx(oracle.inertia(X, refined.cluster_centers_))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("kind", "n", "k"),
    [
        ("uniform", 300, 7),
        ("lattice", 200, 9),
        ("duplicates", 50, 12),
        ("blobs", 9, 8),
        ("blobs", 9, 1),
        ("blobs", 30, 2),
    ],
)
def test_refining_is_never_worse_and_is_the_same_for_every_algorithm(kind, n, k):
    X, weights = make(kind, 0, n, 3), np.random.default_rng(0).integers(0, 5, n) + (n < 10)
    refined = [
        KMeans(k, random_state=0, refine=True, algorithm=name).fit(X, sample_weight=weights) for name in ALGORITHMS
    ]
    assert all(fingerprint(model) == fingerprint(refined[0]) for model in refined)
    assert refined[0].inertia_ <= KMeans(k, random_state=0).fit(X, sample_weight=weights).inertia_


@pytest.mark.parametrize("strategy", ["biggest_inertia", "largest_cluster"])
@pytest.mark.parametrize(("init", "n_init"), [("random", 1), ("k-means++", 3)])
@pytest.mark.parametrize("weighted", [False, True])
def test_bisecting_is_scikit_learns(strategy, init, n_init, weighted):
    X, other = make("blobs", 0, 1500, 4), make("blobs", 1, 300, 4)
    weights = np.random.default_rng(0).random(len(X)) if weighted else None
    ours, theirs = (
        cls(11, init=init, n_init=n_init, bisecting_strategy=strategy, random_state=0).fit(X, sample_weight=weights)
        for cls in (BisectingKMeans, sklearn.cluster.BisectingKMeans)
    )
    np.testing.assert_array_equal(ours.labels_, theirs.labels_)
    np.testing.assert_allclose(ours.cluster_centers_, theirs.cluster_centers_)
    assert (ours.inertia_, ours.score(other)) == pytest.approx((theirs.inertia_, theirs.score(other)))
    np.testing.assert_array_equal(ours.predict(X), ours.labels_)
    np.testing.assert_array_equal(ours.predict(other), theirs.predict(other))


def test_bisecting_sparse_rows_and_duplicates():
    X = make("lattice", 0, 400, 2)
    with pytest.warns(ConvergenceWarning, match=r"\(16\)"):
        dense, model = (BisectingKMeans(19, random_state=0).fit(rows) for rows in (X, sparse.csr_array(X)))
    assert dense.inertia_ == model.inertia_ == 0
    np.testing.assert_array_equal(model.labels_, dense.predict(X))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.usefixtures("each_backend")
def test_bisecting_passes_scikit_learns_checks():
    excused = {f"check_sample_weight_equivalence_on_{kind}_data": "seeding is random" for kind in ("dense", "sparse")}
    check_estimator(BisectingKMeans(), expected_failed_checks=excused)


def test_deep_breaths_among_hundreds_of_centres():
    rows = np.repeat(6.0 * np.indices((18, 18)).reshape(2, -1).T, 30, axis=0) + make("uniform", 0, 9720, 2)
    best = KMeans(324, init=rows[::30]).fit(rows).inertia_
    assert KMeans(324, init="random", n_init=1, random_state=0, refine=True).fit(rows).inertia_ < 1.001 * best
