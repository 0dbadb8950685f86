"""Every result has the same bits in NumPy as in compiled code."""

import tracemalloc
from itertools import cycle

import numpy as np
import oracle
import pytest
from cases import KINDS, backend, make, random_case

from leanmeans import BisectingKMeans, KMeans, choose_k, kmeans_plusplus
from leanmeans.backends.plain import search

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

SEEDINGS = ["k-means++", "random", "furthest-first", "k-means||"]


def assert_alike(results):
    found = []
    for name in "plain", "compiled":
        with backend(name):
            try:
                found.append({key: np.asarray(value).tobytes() for key, value in results().items()})
            except ValueError as error:
                found.append({"error": str(error)})
    assert [key for key in found[0] | found[1] if found[0].get(key) != found[1].get(key)] == []
    return found[0]


def all_of(model, X, weights):
    model.fit(X, sample_weight=weights)
    history = {key: model.history_[key] for key in ("inertia", "shift", "n_changed") if hasattr(model, "history_")}
    fitted = {"centres": model.cluster_centers_, "labels": model.labels_, "inertia_": model.inertia_}
    others = X[::-1] * X.dtype.type(1.25)
    used = {"predict": model.predict(others), "transform": model.transform(others)}
    return history | fitted | used | {"score": model.score(others, sample_weight=weights)}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(15))
def test_fits(kind, seed):
    X, weights, start = random_case(kind, seed, most_rows=600)
    metric, init = ["euclidean", "cosine", "correlation"][seed % 7 % 3], [*SEEDINGS, start][seed % 5]
    options = {"metric": metric, "init": init, "n_init": 1 + (seed % 5 < 2), "max_iter": 15, "refine": seed % 4 == 2}
    assert_alike(lambda: all_of(KMeans(len(start), random_state=seed, **options), X, weights))


@pytest.mark.parametrize(("n", "d"), [(2500, 6), (1100, 31), (300, 32), (300, 75), (600, 513), (70, 4100)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sums_keep_their_order_at_any_width(n, d, dtype):
    X, weights = make("blobs", 0, n, d, dtype), np.random.default_rng(0).random(n)
    assert "error" not in assert_alike(lambda: all_of(KMeans(5, random_state=0, n_threads=1), X, weights))


@pytest.mark.parametrize("scale", [1e-320, 1e-160, 1e-150, 1e140])
@pytest.mark.parametrize("metric", ["euclidean", "correlation"])
def test_extreme_magnitudes(scale, metric):
    X, weights = make("blobs", 0, 300, 7) * scale, 10.0 ** -np.arange(300)
    for each in None, weights[: len(X)] ** 0.2:
        assert "error" not in assert_alike(lambda: all_of(KMeans(6, metric=metric, random_state=0), X, each))  # noqa: B023


@pytest.mark.parametrize(("kind", "method"), list(zip(KINDS, cycle(["silhouette", "elbow", "gap"]))))
def test_bisecting_seeds_and_choosing_k(kind, method):
    X, weights, _ = random_case(kind, 3, most_rows=400)

    def results():
        found = all_of(BisectingKMeans(min(6, len(X)), random_state=0, init="k-means++"), X, weights)
        found["seeds"] = kmeans_plusplus(X, min(9, len(X)), random_state=0)[1]
        found[method] = choose_k(X, [2, 3], method=method, n_init=1, max_iter=5, random_state=0).scores["score"]
        return found

    assert "error" not in assert_alike(results)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e200])
def test_the_same_errors(value):
    X = make("blobs", 0, 50, 3)
    model, tree, X[31, 2] = KMeans(3).fit(X), BisectingKMeans(3).fit(X), value
    for use in model.predict, model.transform, model.score, tree.predict, KMeans(3).fit:
        assert "row 31, column 2" in assert_alike(lambda: {"result": use(X)})["error"]  # noqa: B023


def test_memory_does_not_grow_with_k_or_d():
    X = make("uniform", 0, 60_000, 100, np.float32)
    tracemalloc.start()
    with backend("plain"):
        KMeans(200, init="random", n_init=1, max_iter=1).fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2


@pytest.mark.parametrize("row", [0, 1000, 1337])
def test_one_huge_cell_leaves_the_other_rows_to_the_filter(row, monkeypatch):
    X, measured, measure = make("blobs", 0, 2000, 20), [], search.costs_between
    X[row, 3] = 999_999_999
    monkeypatch.setattr(search, "costs_between", lambda *given: measured.append(len(given[1])) or measure(*given))
    with backend("plain"):
        model = KMeans(8, init=X[[row, *range(1, 8)]]).fit(X)
        np.testing.assert_array_equal(model.predict(X), oracle.labels(X, model.cluster_centers_))
    assert sum(measured) < 100


@pytest.mark.parametrize(
    "column", [[np.nan, 0, 0, np.nan, 0, -0.0], [-0.0, np.nan, 0, 0, np.nan, 0], [np.nan] + [-0.0] * 5]
)
def test_a_missing_value_among_zeros_of_both_signs(column):
    X = np.column_stack([np.arange(6.0), column])
    for k in 1, 3, 6:
        assert_alike(lambda: all_of(KMeans(k, nan_policy="omit", random_state=0), X, None))  # noqa: B023
