"""Inputs that have broken other k-means libraries, on every algorithm and back end."""

import tracemalloc

import dask.array as da
import numpy as np
import oracle
import pytest
from cases import ALGORITHMS, backend, fingerprint, make
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from leanmeans import KMeans, kmeans_plusplus
from leanmeans.runtime import threads


@pytest.fixture(params=[*ALGORITHMS, "plain", "sparse", "mapped", "dask"])
def fit(request, tmp_path):
    def fit(X, k, weights=None, **options):
        rows = X = np.asarray(X, np.float32 if getattr(X, "dtype", None) == np.float32 else np.float64)
        if request.param == "sparse":
            rows = sparse.csr_array(X.astype(np.float64))
        elif request.param == "dask":
            rows = da.from_array(X, (1 + len(X) // 3, -1))
        elif request.param == "mapped":
            np.save(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.npy", X)
            rows = np.load(path, mmap_mode="r")
        algorithm = request.param if request.param in ALGORITHMS else "auto"
        model = KMeans(k, algorithm=algorithm, **{"random_state": 0} | options).fit(rows, sample_weight=weights)
        model.labels_ = np.asarray(model.labels_)
        return model

    with backend("plain" if request.param == "plain" else "compiled"):
        yield fit


def test_float32_far_from_the_origin(fit):
    X = (make("blobs", 0, 900, 3) + 1e6).astype(np.float32)
    model = fit(X, 7)
    np.testing.assert_array_equal(model.labels_, oracle.labels(X, model.cluster_centers_))


@pytest.mark.parametrize(("scale", "weight"), [(1e170, 1), (1e148, 1e100)])
def test_overflow_is_named(fit, scale, weight):
    with pytest.raises(ValueError, match="overflow"):
        fit(make("blobs", 0, 50, 2) * scale, 3, weight)


@pytest.mark.parametrize("draw", [0.0, 1 - 2.0**-53])
@pytest.mark.parametrize("init", ["k-means++", "k-means||"])
def test_extreme_draws_find_rows_with_weight(fit, draw, init):
    class Stuck(np.random.RandomState):
        def random_sample(self, size=None):
            return np.full(size, draw)

    X, weights = make("uniform", 0, 2100, 2), np.r_[np.zeros(1030), np.full(40, 0.1), np.zeros(1030)]
    X[weights == 0] += 100
    assert fit(X, 3, weights, init=init, random_state=Stuck(), max_iter=1).cluster_centers_.max() < 1


def test_restarts_keep_one_numbering(fit):
    X = np.repeat(9 * np.eye(3), 30, axis=0) + np.random.default_rng(0).normal(size=(90, 3))
    first_run = fit(X, 3).labels_
    for _ in range(3):
        np.testing.assert_array_equal(fit(X, 3, n_init=10).labels_, first_run)


@pytest.mark.parametrize("init", ["k-means++", "random"])
def test_duplicates_warn_and_stop(fit, init):
    with pytest.warns(ConvergenceWarning, match=r"distinct clusters \(4\)"):
        model = fit(np.tile(np.random.default_rng(0).normal(size=(4, 2)), (50, 1)), 6, tol=0, init=init)
    assert (model.inertia_, model.n_iter_ < 6) == (0, True)


def test_spare_centres_stop_at_once(fit):
    X = [[2, 0], [3, 3], [3, 3], [0, 5]]
    with pytest.warns(ConvergenceWarning):
        model = fit(X, 4, init=X)
    assert (model.n_iter_, model.inertia_) == (1, 0)


def test_a_far_centre_is_refilled(fit):
    X = make("blobs", 0, 200, 2)
    model = fit(X, 3, init=[X[0], X[1], [1e6, 1e6]])
    assert (np.abs(model.cluster_centers_).max() < 100, len(set(model.labels_))) == (True, 3)


def test_a_refill_that_empties_its_donor(fit):
    with pytest.warns(ConvergenceWarning):
        model = fit([[0], [1], [1], [1]], 3, init=[[9], [1], [0]], max_iter=1)
    assert model.cluster_centers_.ravel().tolist() == [0, 1, 0]


def test_stops_when_the_labels_settle(fit):
    model = fit(make("uniform", 0, 5000, 5), 6, tol=0)
    assert model.history_["n_changed"][-1] == 0 < model.history_["n_changed"][:-1].min()


def test_labels_are_predictions_on_ties(fit):
    X = np.indices((12, 12)).reshape(2, -1).T
    model = fit(X, 9, max_iter=2)
    np.testing.assert_array_equal(model.labels_, model.predict(X))
    np.testing.assert_array_equal(model.labels_, oracle.labels(X, model.cluster_centers_))


def test_inertia_belongs_to_the_returned_centres(fit):
    X = make("blobs", 0, 500, 3)
    model = fit(X, 5, max_iter=1, n_init=5)
    assert model.inertia_ == pytest.approx(-model.score(X), rel=1e-13)
    assert model.inertia_ == pytest.approx(oracle.inertia(X, model.cluster_centers_), rel=1e-12)


@pytest.mark.parametrize("outlier", [1e9, -1e140])
@pytest.mark.parametrize("init", ["k-means++", "random", "furthest-first", "k-means||", np.zeros((4, 2))])
def test_a_row_of_no_weight_has_no_pull(fit, outlier, init):
    X = make("blobs", 0, 200, 2)
    model = fit(np.vstack([[outlier, 0], X]), 4, np.r_[0, np.ones(200)], init=init, tol=0, change_tol=0, n_init=1)
    assert np.abs(model.cluster_centers_).max() < 100
    assert model.inertia_ == pytest.approx(oracle.inertia(X, model.cluster_centers_))


def test_equal_weights_scale_the_inertia_and_inputs_are_left_alone(fit):
    X, weights = make("blobs", 0, 300, 2), np.full(300, 3.0)
    start = X[:4].copy()
    plain, heavy = fit(X, 4, init=start), fit(X, 4, weights, init=start, copy_x=False)
    assert (fingerprint(heavy), heavy.inertia_) == (fingerprint(plain), pytest.approx(3 * plain.inertia_))
    assert np.array_equal(X, make("blobs", 0, 300, 2)) & np.array_equal(start, X[:4]) & np.all(weights == 3)


def test_whole_weights_are_repeated_rows(fit):
    X, weights = make("blobs", 0, 200, 3), np.random.default_rng(0).integers(1, 5, 200)
    weighted, repeated = fit(X, 5, weights, init=X[:5], tol=0), fit(np.repeat(X, weights, axis=0), 5, init=X[:5], tol=0)
    np.testing.assert_array_equal(weighted.cluster_centers_, repeated.cluster_centers_)


@pytest.mark.parametrize(("fitted", "asked"), [(np.float32, np.float64), (np.float64, np.float32)])
def test_predicting_in_the_other_dtype(fitted, asked):
    X = make("near_ties", 0, 500, 3)
    model = KMeans(9, random_state=0).fit(X.astype(fitted))
    np.testing.assert_array_equal(
        model.predict(X.astype(asked)), oracle.labels(X.astype(asked), model.cluster_centers_)
    )


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (np.inf, "infinity"), (-np.inf, "infinity")])
def test_a_bad_value_in_the_last_row(fit, value, word):
    X = make("blobs", 0, 333, 5)
    model = fit(X, 2)
    X[-1, 4] = value
    for use in (
        lambda rows: fit(rows, 2),
        model.predict,
        model.transform,
        model.score,
        lambda rows: kmeans_plusplus(rows, 2),
    ):
        with pytest.raises(ValueError, match=f"{word} at row 332, column 4"):
            use(X)


def test_extreme_k(fit):
    X = make("blobs", 0, 40, 3)
    assert fit(X, 1).cluster_centers_[0].tolist() == oracle.exact_mean(X, np.ones(40))
    assert fit(X, 40).inertia_ == 0
    with pytest.raises(ValueError, match="n_clusters=41"):
        fit(X, 41)


def test_many_clusters_need_no_table_of_all_distances():
    X = make("uniform", 0, 200_000, 2)
    model = KMeans(5000, init=X[:5000], max_iter=2).fit(X)
    tracemalloc.start()
    model.fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * len(X)


def test_a_tiny_input_wakes_no_thread(monkeypatch):
    monkeypatch.setattr(threads.Worker, "hire", lambda *_: pytest.fail("a worker was hired"))
    assert KMeans(3, n_threads=64).fit(make("blobs", 0, 100, 2)).n_iter_ > 0


@pytest.mark.usefixtures("each_backend")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_other_byte_order_has_the_same_bits(dtype, tmp_path):
    X = make("blobs", 0, 300, 3, dtype)
    np.save(tmp_path / "swapped.npy", swapped := X.astype(X.dtype.newbyteorder()))
    expected = KMeans(4, random_state=0).fit(X)
    for rows in swapped, np.load(tmp_path / "swapped.npy", mmap_mode="r"), da.from_array(swapped, 100):
        model = KMeans(4, random_state=0).fit(rows)
        assert model.cluster_centers_.tobytes() == expected.cluster_centers_.tobytes()
        assert np.asarray(model.transform(rows)).tobytes() == expected.transform(X).tobytes()
