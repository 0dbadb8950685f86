"""The picks on data whose k is known."""

import numpy as np
import oracle
import pytest
from cases import grid_of_blobs, make
from scipy import sparse
from sklearn.datasets import load_wine
from sklearn.preprocessing import scale

from leanmeans import KMeans, choose_k
from leanmeans.methods.choosing import search
from leanmeans.methods.choosing.one_cloud import is_one_cloud
from leanmeans.methods.choosing.result import LONG_TAIL
from leanmeans.methods.options import Options


@pytest.mark.parametrize("method", ["gap", "elbow", "silhouette"])
def test_choose_k_finds_the_clusters(method):
    X = np.repeat(12 * np.eye(7), 80, axis=0) + np.random.default_rng(0).normal(size=(560, 7))
    choice = choose_k(X, range(5, 10), method=method, random_state=0)
    assert (choice.k, choice.method, choice.scores["k"].tolist()) == (7, method, [5, 6, 7, 8, 9])
    assert choice.scores["inertia"][2] == pytest.approx(KMeans(7, n_init=5, random_state=0).fit(X).inertia_)


@pytest.mark.parametrize("d", [1, 2, 10])
def test_one_blob_has_one_cluster_and_no_elbow(d):
    X = np.random.default_rng(0).normal(size=(400, d))
    assert choose_k(X, range(1, 7), random_state=0).k == 1
    assert choose_k(X, range(1, 7), method="elbow", random_state=0).k is None


def test_the_gap_has_no_clear_k_while_it_still_rises():
    assert choose_k(make("blobs", 3, 600, 5), [4, 5], random_state=0).k is None


def test_the_silhouette_is_the_oracles():
    X = np.vstack([make("blobs", 0, 300, 2), [[500, 500]]])
    choice = choose_k(sparse.csr_array(X), [1, 4], method="silhouette", init="furthest-first")
    expected = oracle.silhouettes(
        oracle.distances(X, "euclidean"), KMeans(4, init="furthest-first").fit(X).labels_
    ).mean()
    np.testing.assert_allclose(choice.scores["score"], [np.nan, expected])


@pytest.mark.parametrize("metric", ["cosine", "manhattan", "kl"])
def test_the_silhouette_follows_the_metric(metric):
    X, options = 0.1 + make("uniform", 0, 300, 3), {"metric": metric, "init": "furthest-first"}
    divergences = np.array([(X * np.log(X / row) - X + row).sum(axis=1) for row in X])
    distances = divergences if metric == "kl" else oracle.distances(X, metric)
    expected = [oracle.silhouettes(distances, KMeans(k, **options).fit(X).labels_).mean() for k in (2, 5)]
    np.testing.assert_allclose(
        choose_k(X, [1, 2, 5], method="silhouette", **options).scores["score"], [np.nan, *expected]
    )


def test_the_plot_marks_the_pick():
    from matplotlib.figure import Figure

    choice = choose_k(grid_of_blobs(2)[0], range(1, 7), method="elbow", random_state=0)
    axes = choice.plot(Figure().subplots())
    assert axes.get_title() == "k = 4"
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), choice.scores["inertia"])


@pytest.mark.parametrize(
    ("ks", "options", "message"),
    [
        ([], {}, "ks must"),
        (5, {}, "ks must"),
        ([0], {}, "Each of ks"),
        ([99], {}, "n_samples=20"),
        ([2], {"method": "bic"}, "method"),
        ([2], {"n_clusters": 2}, "n_clusters"),
    ],
)
def test_choose_k_refuses(ks, options, message):
    with pytest.raises(ValueError, match=message):
        choose_k(make("blobs", 0, 20, 2), ks, **options)


@pytest.mark.parametrize("method", ["gap", "elbow", "silhouette"])
@pytest.mark.parametrize("n_different", [1, 3])
def test_no_more_clusters_are_chosen_than_there_are_different_rows(method, n_different):
    X = np.repeat(np.eye(3)[:n_different], 50, axis=0)
    assert choose_k(X, range(n_different + 1, 8), method=method, random_state=0).k is None


def test_the_gap_does_not_stop_at_a_pause():
    choice = choose_k(grid_of_blobs(3, each=30)[0], range(1, 11), random_state=0)
    assert (choice.k, choice.notes) == (9, ("k = 9 is near the end of the range; try larger values too.",))


def test_a_range_that_ends_too_soon_says_so():
    X = np.repeat(12 * np.eye(7), 30, axis=0) + np.random.default_rng(0).normal(size=(210, 7))
    choice = choose_k(X, range(1, 5), random_state=0)
    assert (choice.k, "still rises at k = 4" in choice.notes[0]) == (None, True)


@pytest.mark.parametrize("d", [1, 2, 6])
def test_uniform_noise_has_one_cluster(d):
    assert choose_k(make("uniform", d, 200, d), range(1, 8), random_state=0).k == 1


def test_wine():
    wine = scale(load_wine().data)
    assert choose_k(wine, range(1, 11), random_state=0).k == 3
    assert {choose_k(wine, range(1, 11), method="elbow", random_state=seed).k for seed in range(4)} <= {3, None}


@pytest.mark.parametrize("method", ["gap", "elbow", "silhouette"])
def test_incomplete_rows(method):
    rng = np.random.default_rng(0)
    X = np.repeat(12 * np.eye(4), 50, axis=0).repeat(5, axis=1) + rng.normal(size=(200, 20))
    X[rng.random(X.shape) < 0.15] = np.nan
    assert choose_k(X, range(2, 7), method=method, random_state=0, nan_policy="omit").k == 4


def test_many_rows_start_from_a_refined_sample(monkeypatch):
    monkeypatch.setattr(search, "SAMPLE", 100)
    X, truth = grid_of_blobs(2, each=2000)
    choice = choose_k(X, range(2, 7), method="elbow", random_state=0)
    assert (choice.k, choice.scores["inertia"][2]) == (4, pytest.approx(KMeans(4, init=truth).fit(X).inertia_))


@pytest.mark.parametrize("method", search.METHODS)
def test_widening_fits_each_k_once_and_scores_as_the_final_range_does(method, monkeypatch):
    X, fitted, fit = make("uniform", 0, 80, 2), [], search.fit
    at_once = search.choose_from(
        X, range(2 if method == "silhouette" else 1, 15), Options.parse(), method, random_state=3
    )

    def counting(data, k, *others):
        if np.array_equal(data.values, X):  # rather than one of the gap's references
            fitted.append(k)
        return fit(data, k, *others)

    monkeypatch.setattr(search, "fit", counting)
    widened = search.choose_widening(
        X, Options.parse(), method, lambda choice: min(choice.scores["k"][-1] + 2, 14), random_state=3
    )
    np.testing.assert_equal(vars(widened), vars(at_once))
    assert fitted == list(range(2, 15) if method == "silhouette" else range(1, 16))


@pytest.mark.parametrize("k", [2, 3])
def test_a_few_repeated_rows(k):
    X = np.tile(np.array([[1.0, 2], [3, 4], [9, 0]])[:k], (3, 1))
    assert choose_k(X, range(1, len(X)), random_state=0).k == k


def long_tailed(kind):
    rng = np.random.default_rng(1)
    if kind == "counts":
        return rng.negative_binomial(1, 0.3, (300, 1)).astype(float)
    if kind == "correlated":
        return scale(np.exp(rng.normal(size=(300, 1)) + 0.5 * rng.normal(size=(300, 6))))
    X = scale(rng.pareto(2, (300, 6)) if kind == "pareto" else rng.lognormal(0, 1.7, (300, 3)))
    return np.where(rng.random(X.shape) < 0.05, np.nan, X) if kind == "incomplete" else X


@pytest.mark.parametrize("kind", ["lognormal", "pareto", "correlated", "counts", "incomplete"])
def test_a_long_tail_is_no_cluster(kind):
    choice = choose_k(long_tailed(kind), range(1, 11), random_state=0, n_init=1, nan_policy="omit")
    assert (choice.k, choice.notes) == (1, (LONG_TAIL,))


def test_groups_with_long_tails_are_still_found():
    X = np.random.default_rng(0).lognormal(0, 0.6, (300, 3)) + np.repeat(7 * np.eye(3), [220, 55, 25], axis=0)
    assert choose_k(X, range(1, 7), random_state=0, n_init=1).k == 3


def test_a_few_far_rows_together_are_a_group_and_no_tail():
    X = np.random.default_rng(0).normal(size=(24, 2)) + 30 * (np.arange(24) < 3)[:, None]
    assert choose_k(X, range(1, 6), random_state=0).k == 2


def test_many_small_groups_in_many_columns_are_no_tail():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.normal(size=(20, 50)), 5, axis=0) + rng.normal(size=(100, 50))
    assert not is_one_cloud(X, np.ones(100), KMeans(11, refine=True, random_state=0).fit(X).cluster_centers_, [])


def test_a_valley_that_only_the_weights_make_parts_a_cloud():
    rows, centres = np.random.default_rng(0).lognormal(0, 1, (2000, 1)), np.array([[0.7], [4.0]])
    weights = np.where((rows[:, 0] > 1.5) & (rows[:, 0] < 2.5), 1e-3, 1)
    assert [is_one_cloud(rows, each, centres, []) for each in (np.ones(2000), weights)] == [True, False]
