"""KMeans as a scikit-learn estimator, and beside scikit-learn's."""

import pickle

import numpy as np
import oracle
import pandas as pd
import polars as pl
import pytest
import sklearn.cluster
from cases import fingerprint, make
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import leanmeans
from leanmeans import KMeans
from leanmeans.backends.local import fitted_centres as staging

X = make("blobs", 0, 600, 4)


@pytest.mark.parametrize("init", ["k-means++", "random"])
@pytest.mark.parametrize("n_init", [1, 4])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("kind", "d", "k"), [("uniform", 2, 20), ("blobs", 9, 5), ("uniform", 30, 12), ("offset", 3, 8)]
)
@pytest.mark.usefixtures("each_backend")
def test_same_clustering_as_scikit_learn(kind, d, k, weighted, n_init, init):
    rows = make(kind, k, 2500, d)
    weights = np.random.default_rng(0).random(len(rows)) if weighted else None
    ours, theirs = (
        library.KMeans(k, init=init, n_init=n_init, random_state=d).fit(rows, sample_weight=weights)
        for library in (leanmeans, sklearn.cluster)
    )
    np.testing.assert_array_equal(ours.labels_, theirs.labels_)
    np.testing.assert_allclose(ours.cluster_centers_, theirs.cluster_centers_, atol=1e-9)
    assert (ours.n_iter_, ours.inertia_) == (theirs.n_iter_, pytest.approx(theirs.inertia_))


@pytest.mark.parametrize("n_local_trials", [None, 1, 40])
@pytest.mark.parametrize(("n", "d", "k"), [(30_000, 2, 150), (3000, 70, 25), (1000, 261, 30), (40, 3, 1)])
def test_same_seeds_as_scikit_learn(n, d, k, n_local_trials):
    rows, weights = make("blobs", 0, n, d), np.random.default_rng(0).integers(0, 4, n)
    ours, theirs = (
        library.kmeans_plusplus(rows, k, sample_weight=weights, random_state=1, n_local_trials=n_local_trials)
        for library in (leanmeans, sklearn.cluster)
    )
    np.testing.assert_array_equal(ours[1], theirs[1])
    np.testing.assert_array_equal(ours[0], theirs[0])


def test_random_seeding_draws_repeats_again_as_numpy_does():
    rows, weights = X[:30], np.random.default_rng(0).random(30) ** 4
    expected = np.random.RandomState(3).choice(30, 25, replace=False, p=weights / weights.sum())
    drawn, given = (
        KMeans(25, init=init, n_init=1, random_state=3).fit(rows, sample_weight=weights)
        for init in ("random", rows[expected])
    )
    assert fingerprint(drawn) == fingerprint(given)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.usefixtures("each_backend")
def test_scikit_learns_checks():
    excused = {f"check_sample_weight_equivalence_on_{kind}_data": "seeding is random" for kind in ("dense", "sparse")}
    check_estimator(KMeans(), expected_failed_checks=excused)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        read_only,
        pd.DataFrame,
        pl.DataFrame,
        lambda rows: np.repeat(rows, 2, axis=1)[:, ::2],
        *(lambda rows, dtype=dtype: rows.astype(dtype) for dtype in (np.int16, np.int64, np.float16, ">f8", object)),
    ],
)
@pytest.mark.usefixtures("each_backend")
def test_any_form_of_input_gives_the_same_bits(convert):
    rows = X.round()
    model = KMeans(5, random_state=0).fit(convert(rows))
    assert fingerprint(model) == fingerprint(KMeans(5, random_state=0).fit(rows))
    np.testing.assert_array_equal(model.predict(convert(rows)), model.labels_)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", ["blobs", "offset", "far_apart"])
@pytest.mark.usefixtures("each_backend")
def test_transform_and_score(kind, dtype):
    rows, weights = make(kind, 0, 203, 5, dtype), np.arange(203.0)
    model = KMeans(11, random_state=0).fit(rows)
    distances = model.transform(rows)
    assert distances.dtype == model.cluster_centers_.dtype == dtype
    np.testing.assert_allclose(
        distances, oracle.costs(rows, model.cluster_centers_) ** 0.5, rtol=4 * np.finfo(dtype).eps
    )
    assert model.score(rows, sample_weight=weights) == pytest.approx(
        -oracle.inertia(rows, model.cluster_centers_, weights)
    )


@pytest.mark.usefixtures("each_backend")
def test_predict_far_outside_the_training_data():
    model = KMeans(6, random_state=0).fit(X * 1e-20)
    rows = X * 10.0 ** np.random.default_rng(0).integers(-30, 100, (len(X), 1))
    np.testing.assert_array_equal(model.predict(rows), oracle.labels(rows, model.cluster_centers_))


def test_feature_names_and_set_output():
    frame = pd.DataFrame(X, columns=list("abcd"))
    model = KMeans(2, random_state=0).set_output(transform="pandas").fit(frame)
    assert list(model.feature_names_in_) == list("abcd")
    assert list(model.transform(frame).columns) == ["kmeans0", "kmeans1"]
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame[list("dcba")])
    assert not hasattr(model.fit(X), "feature_names_in_")


def test_pipeline_grid_search_and_pickle():
    search = GridSearchCV(make_pipeline(StandardScaler(), KMeans(random_state=0)), {"kmeans__n_clusters": [2, 7]}).fit(
        X
    )
    assert search.best_params_ == {"kmeans__n_clusters": 7}
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(search)).predict(X), search.predict(X))


def test_a_callable_init_gets_the_rows_and_the_random_state():
    def first_rows(rows, k, random_state):
        assert isinstance(random_state, np.random.RandomState)
        return rows[:k]

    assert fingerprint(KMeans(4, init=first_rows).fit(X)) == fingerprint(KMeans(4, init=X[:4]).fit(X))


@pytest.mark.usefixtures("each_backend")
def test_replaced_centres_are_used_or_refused():
    model = KMeans(3, metric="cosine", random_state=0).fit(X)
    distances, model.cluster_centers_ = model.transform(X), (model.cluster_centers_ * [[1], [5], [0.1]]).tolist()
    np.testing.assert_array_equal(model.predict(X), model.labels_)
    np.testing.assert_allclose(model.transform(X), distances)
    for model.cluster_centers_ in np.full((3, 4), np.nan), np.empty((0, 4)), np.ones((3, 5)), np.zeros((3, 4)):
        with pytest.raises(ValueError, match="cluster_centers_"):
            model.predict(X)


def test_what_predict_keeps_follows_the_centres_and_goes_with_them():
    model = KMeans(3, random_state=0).fit(X)
    for rows in X, X, X.astype(np.float32), sparse.csr_array(X), X:
        np.testing.assert_array_equal(model.predict(rows), model.labels_)
    model.cluster_centers_[:] = model.cluster_centers_[::-1].copy()
    np.testing.assert_array_equal(model.predict(X), 2 - model.labels_)
    key = id(model.cluster_centers_)
    assert key in staging._kept
    del model
    assert key not in staging._kept


def test_elkan_with_one_cluster_is_warned_of():
    with pytest.warns(RuntimeWarning, match="single cluster"):
        KMeans(1, algorithm="elkan").fit(X)


def test_restarts_from_given_centres_are_warned_of():
    with pytest.warns(RuntimeWarning, match="n_init=3"):
        KMeans(4, init=X[:4], n_init=3).fit(X)


@pytest.mark.parametrize("kind", ["uniform", "offset"])
def test_history(kind):
    rows = make(kind, 0, 3000, 3)
    model = KMeans(10, init=rows[:10], tol=0, algorithm="hamerly").fit(rows)
    history = model.history_
    assert list(history) == ["algorithm", "inertia", "shift", "n_changed", "n_distances", "n_skipped", "seconds"]
    assert {len(column) for column in history.values()} == {model.n_iter_}
    second = KMeans(10, init=rows[:10], max_iter=1).fit(rows)
    np.testing.assert_allclose(
        history["inertia"][[0, 1, -1]], [oracle.inertia(rows, rows[:10]), second.inertia_, model.inertia_]
    )
    assert history["shift"][0] == pytest.approx(np.sum((second.cluster_centers_ - rows[:10]) ** 2))
    moved = np.sum(second.labels_ != oracle.labels(rows, rows[:10]))
    assert history["n_changed"][[0, 1, -1]].tolist() == [len(rows), moved, 0]


def test_change_tol_stops_at_the_first_quiet_iteration():
    rows = make("uniform", 0, 5000, 5)
    changed = KMeans(9, random_state=0, tol=0).fit(rows).history_["n_changed"]
    assert KMeans(9, random_state=0, tol=0, change_tol=0.02).fit(rows).n_iter_ == 1 + np.argmax(changed <= 100)


def test_verbose_shows_a_bar_on_stderr(capsys):
    KMeans(3).fit(X)
    assert capsys.readouterr() == ("", "")
    KMeans(3, verbose=1).fit(X)
    out, err = capsys.readouterr()
    assert (out, "Iterating" in err) == ("", True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_clusters": 0}, "n_clusters"),
        ({"n_clusters": 2.5}, "n_clusters"),
        ({"n_clusters": 601}, "n_clusters=601.*n_samples=600"),
        ({"init": "best"}, "init must be one of"),
        ({"init": X[:3]}, r"shape of init is \(3, 4\)"),
        ({"init": np.full((8, 4), np.nan)}, "init contains NaN"),
        ({"init": [["a"]]}, "init must be"),
        ({"n_init": 0}, "n_init"),
        ({"max_iter": -1}, "max_iter"),
        ({"tol": np.nan}, "tol"),
        ({"change_tol": 2}, "change_tol"),
        ({"algorithm": "full"}, "algorithm must be one of"),
        ({"algorithm_params": {"leaf_size": 8}}, "leaf_size.*'auto'"),
        ({"algorithm": "filtering", "algorithm_params": {"leaf_size": 0}}, "leaf_size"),
        ({"algorithm": "alsabti", "algorithm_params": {"split_axis": "x"}}, "split_axis"),
        ({"algorithm": "yinyang", "algorithm_params": {"n_groups": 9}}, "n_groups=9"),
        ({"n_threads": 0}, "n_threads"),
        ({"random_state": -1}, "random_state"),
        ({"verbose": "yes"}, "verbose"),
        ({"copy_x": "no"}, "copy_x"),
    ],
)
def test_bad_options(options, message):
    model = KMeans(**options)
    with pytest.raises(ValueError, match=message):
        model.fit(X)
    with pytest.raises(NotFittedError):
        model.predict(X)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.r_[1, -1, np.ones(598)], "negative at row 1"),
        (np.r_[np.ones(599), np.nan], "NaN at row 599"),
        (np.zeros(600), "zero for every row"),
        (np.ones(5), r"shape \(5,\)"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=message):
        KMeans().fit(X, sample_weight=weights)


@pytest.mark.parametrize(
    "dtypes",
    [("float32", "int8"), ("float32", "int64"), ("float16", "float16"), ("uint8", "bool"), ("Float32", "Float32")],
)
@pytest.mark.parametrize("names", [("a", "b"), (3, 4)])
def test_frames_are_read_as_scikit_learn_reads_them(dtypes, names):
    frame = pd.DataFrame(
        {name: pd.Series(np.arange(9) % 5).astype(dtype) for name, dtype in zip(names, dtypes, strict=True)}
    )
    ours, theirs = (
        library(2, init=[[0, 0], [4, 1]], n_init=1).fit(frame) for library in (KMeans, sklearn.cluster.KMeans)
    )
    assert (ours.cluster_centers_.dtype, ours.n_features_in_) == (theirs.cluster_centers_.dtype, 2)
    np.testing.assert_allclose(ours.cluster_centers_, theirs.cluster_centers_, atol=1e-6)
    assert repr(getattr(ours, "feature_names_in_", None)) == repr(getattr(theirs, "feature_names_in_", None))
