"""Each metric against its definition."""

import numpy as np
import oracle
import pytest
from cases import fingerprint, make

from leanmeans import KMeans

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

ABLE = {
    "cosine": ["lloyd", "hamerly", "elkan", "yinyang", "filtering", "alsabti"],
    "correlation": ["lloyd", "hamerly"],
    "manhattan": ["lloyd", "hamerly", "yinyang"],
    "kl": ["lloyd"],
    "itakura-saito": ["lloyd"],
}


def rows_for(metric, kind, n, d):
    X = make(kind, 0, n, d)
    return np.abs(X) + (metric == "itakura-saito") * 1e-3 * np.abs(X).min(initial=1, where=X != 0)


@pytest.mark.parametrize("metric", ABLE)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("kind", "d"), [("blobs", 3), ("uniform", 19), ("heavy_tails", 5)])
def test_each_iteration_is_the_oracles(metric, weighted, kind, d):
    X, (costs, centre_of) = rows_for(metric, kind, 160, d), oracle.METRICS[metric]
    weights = np.random.default_rng(0).integers(0, 4, len(X)).astype(float) if weighted else np.ones(len(X))
    start = np.vstack([X[:6], X[:1]])  # the last starts empty
    centres = start
    for n_iter in range(1, 4):
        model = KMeans(7, init=start, max_iter=n_iter, tol=0, metric=metric).fit(
            X, sample_weight=weights if weighted else None
        )
        assert model.history_["inertia"][-1] == pytest.approx(costs(X, centres).min(axis=1) @ weights, rel=1e-6)
        np.testing.assert_allclose(
            model.cluster_centers_, oracle.step(X, centres, weights, costs, centre_of), 1e-9, 1e-12
        )
        centres, table = model.cluster_centers_, costs(X, model.cluster_centers_)
        np.testing.assert_array_equal(model.labels_, table.argmin(axis=1))
        np.testing.assert_array_equal(model.predict(X), model.labels_)
        np.testing.assert_allclose(model.transform(X), table, 1e-7, 1e-7 * table.min(axis=1).max())
        assert model.inertia_ == pytest.approx(table.min(axis=1) @ weights)
        assert model.score(X, sample_weight=weights) == pytest.approx(-model.inertia_)


@pytest.mark.parametrize("metric", ["manhattan", "kl", "itakura-saito"])
@pytest.mark.parametrize("kind", ["lattice", "near_ties", "offset", "mixed_scales", "tiny", "huge"])
def test_labels_are_the_nearest_on_hard_data(metric, kind):
    X = rows_for(metric, kind, 800, 6)
    start = np.vstack([X[:9], X[9:10] * 1e30 + 1e-20])
    for model in KMeans(10, init=start, max_iter=3, metric=metric), KMeans(10, random_state=0, metric=metric):
        table = oracle.METRICS[metric][0](X, model.fit(X).cluster_centers_)
        noise = (
            0 if metric == "manhattan" else 1e-13 * (np.abs(X).sum(axis=1) if metric == "kl" else 1)
        )  # in the logarithms
        assert np.all(table[np.arange(len(X)), model.labels_] <= table.min(axis=1) * (1 + 1e-15) + noise)


@pytest.mark.parametrize("metric", ABLE)
def test_algorithms_and_threads_agree_and_the_rest_are_refused(metric):
    X = rows_for(metric, "pixels", 6000, 5)
    models = [
        KMeans(26, metric=metric, algorithm=name, random_state=0, n_threads=1 + i % 3, max_iter=15)
        for i, name in enumerate([*ABLE[metric], "auto"])
    ]
    assert len({repr(fingerprint(model.fit(X))) for model in models}) == 1
    if metric not in ("cosine", "correlation"):
        with pytest.raises(ValueError, match=f"'filtering' cannot serve metric='{metric}'"):
            KMeans(metric=metric, algorithm="filtering").fit(X)


@pytest.mark.parametrize("metric", ["euclidean", *ABLE])
def test_seeding_follows_the_metric(metric):
    X, (costs, centre_of) = rows_for(metric, "blobs", 1500, 4), oracle.METRICS[metric]
    furthest = [centre_of(X, np.ones(len(X)))]
    while len(furthest) < 12:
        furthest.append(X[costs(X, np.array(furthest)).min(axis=1).argmax()])
    for init, expected in (
        ("k-means++", X[oracle.plusplus(X, 12, np.random.RandomState(0), costs)]),
        ("furthest-first", furthest),
    ):
        seeded, given = (
            KMeans(12, init=each, max_iter=1, metric=metric, random_state=0).fit(X) for each in (init, expected)
        )
        np.testing.assert_allclose(seeded.cluster_centers_, given.cluster_centers_, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize(("metric", "aimless"), [("cosine", 0.0), ("correlation", 0.1)])
def test_rows_with_no_direction_get_label_0_and_pull_nothing(metric, aimless):
    X = make("blobs", 0, 300, 5)
    padded = np.insert(X, [0, 100, 300], aimless, axis=0)
    plain, model = (KMeans(4, metric=metric, random_state=0).fit(rows) for rows in (X, padded))
    np.testing.assert_array_equal(model.cluster_centers_, plain.cluster_centers_)
    np.testing.assert_array_equal(model.labels_, np.insert(plain.labels_, [0, 100, 300], 0))
    np.testing.assert_array_equal(model.predict(padded), model.labels_)
    assert model.inertia_ == pytest.approx(plain.inertia_ + 3) == -model.score(padded)
    assert (model.transform(padded[:1]).tolist(), model.predict(padded[:1]).tolist()) == ([[1] * 4], [0])
    with pytest.raises(ValueError, match="direction"):
        KMeans(1, metric=metric).fit(padded[:1])


@pytest.mark.parametrize(("metric", "value"), [("kl", -1.0), ("itakura-saito", 0.0)])
def test_values_outside_the_domain_are_named(metric, value):
    X = rows_for(metric, "uniform", 50, 3)
    model = KMeans(2, metric=metric).fit(X)
    X[41, 2] = value
    for method in model.fit, model.predict, model.transform, model.score:
        with pytest.raises(ValueError, match=f"row 41, column 2, but metric='{metric}'"):
            method(X)


def test_centres_must_be_in_the_domain_as_they_are_used():
    X = rows_for("itakura-saito", "uniform", 50, 3).astype(np.float32)
    with pytest.raises(ValueError, match="init, rounded to float32 like X, holds 0 at row 1, column 2"):
        KMeans(2, init=[[1, 1, 1], [1, 1, 1e-60]], metric="itakura-saito").fit(X)
    model = KMeans(2, metric="itakura-saito").fit(X)
    model.cluster_centers_[1, 0] = -1
    with pytest.raises(ValueError, match="cluster_centers_ holds -1 at row 1, column 0"):
        model.predict(X)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
@pytest.mark.parametrize(("fill", "n_filled"), [(-9999, 1), (-9999, 240), (1e37, 1)])
def test_seeding_beside_a_fill_value(metric, fill, n_filled):
    X = make("blobs", 0, 600, 7)
    X[:n_filled, 3] = fill
    expected = X[oracle.plusplus(X, 9, np.random.RandomState(0), oracle.METRICS[metric][0])]
    seeded, given = (KMeans(9, init=each, metric=metric, random_state=0).fit(X) for each in ("k-means++", expected))
    assert fingerprint(seeded) == fingerprint(given)
