"""nan_policy="omit": a row counts in the columns that it has."""

import json
import pickle

import dask.array as da
import numpy as np
import oracle
import pytest
from cases import FIXTURES, KINDS, backend, fingerprint, make, random_case
from scipy import sparse
from sklearn.utils.estimator_checks import check_estimator

import leanmeans
from leanmeans import KMeans

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def omitting(k, **parameters):
    return KMeans(k, **{"nan_policy": "omit", "random_state": 0} | parameters)


def holed(X, share=0.3, seed=0):
    is_missing = np.random.default_rng(seed).random(X.shape) < share
    is_missing[0] = False
    return np.where(is_missing, np.nan, X).astype(X.dtype)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_every_algorithm_and_back_end_takes_the_oracles_steps(kind, seed):
    X, weights, start = random_case(kind, seed, most_rows=500)
    X = holed(X, [0.02, 0.3, 0.7][seed % 3], seed)
    start = start[: (~np.isnan(X)).any(axis=1).sum()]
    one = omitting(len(start), init=start, max_iter=1).fit(X, sample_weight=weights)
    np.testing.assert_array_max_ulp(one.cluster_centers_, oracle.incomplete_step(X, start, weights), 1)
    models = [
        omitting(len(start), init=start, tol=0, algorithm=algorithm, n_threads=1 + number % 3)
        for number, algorithm in enumerate(["lloyd", "hamerly", "elkan", "yinyang", "auto"])
    ]
    prints = [fingerprint(model.fit(X, sample_weight=weights)) for model in models]
    with backend("plain"):
        model = models[0].fit(X, sample_weight=weights)
        plain = model.predict(X), model.transform(X), model.score(X, sample_weight=weights)
    assert prints == [fingerprint(model)] * len(prints)
    costs = oracle.incomplete_costs(X, model.cluster_centers_)
    assert np.array_equal(model.labels_, costs.argmin(axis=1))
    assert model.inertia_ == pytest.approx(np.sum(costs.min(axis=1) * (1 if weights is None else weights)), rel=1e-11)
    for found in plain, (model.predict(X), model.transform(X), model.score(X, sample_weight=weights)):
        assert np.array_equal(found[0], model.labels_)
        assert np.array_equal(found[1], np.sqrt(costs).astype(X.dtype))
        assert found[2] == pytest.approx(-model.inertia_, rel=1e-12)


@pytest.mark.parametrize("share", [0, 0.002, 0.3])
@pytest.mark.parametrize("init", ["k-means++", "random", "furthest-first", "k-means||"])
def test_seeded_fits_have_one_answer(init, share):
    X = holed(make("blobs", 0, 9000, 3), share)
    X[100:1600] = np.nan if share else X[100:1600]  # a whole chunk of blank rows
    local = omitting(12, init=init, n_init=1).fit(X)
    with backend("plain"):
        assert fingerprint(omitting(12, init=init, n_init=1).fit(X)) == fingerprint(local)
    spread = omitting(12, init=init, n_init=1).fit(da.from_array(X, ((100, 1500, 4000, 3400), -1)))
    assert spread.cluster_centers_.tobytes() == local.cluster_centers_.tobytes()
    assert np.array_equal(spread.labels_.compute(), local.labels_)
    assert (np.diff(local.history_["inertia"]) < 1e-9 * local.inertia_).all()


def test_complete_and_incomplete_batches_take_turns():
    model = omitting(9).fit(X := make("blobs", 0, 300, 4))
    for rows in X, holed(X), X, holed(X):
        assert np.array_equal(model.predict(rows), oracle.incomplete_costs(rows, model.cluster_centers_).argmin(axis=1))


def test_bounds_prune():
    model = omitting(20, tol=0).fit(holed(make("blobs", 0, 20_000, 8), 0.1))
    assert model.history_["n_skipped"][-1] > 15_000


def test_the_history_has_each_steps_inertia(each_backend):
    X, start = holed(make("offset", 0, 300, 4)), make("offset", 0, 5, 4)
    first = omitting(5, init=start).fit(X).history_["inertia"][0]
    assert first == pytest.approx(oracle.incomplete_costs(X, start).min(axis=1).sum())


def test_a_blank_row_and_a_column_that_a_cluster_lacks(each_backend):
    X = np.array([[np.nan, np.nan], [9, np.nan], [0, 1], [2, 3], [14, 7]])
    model = omitting(3, init=[[1, 1], [8, 50], [14, 7]]).fit(X)
    assert (model.cluster_centers_.tolist(), model.labels_.tolist()) == ([[1, 2], [9, 7], [14, 7]], [0, 1, 0, 0, 2])
    assert (model.inertia_, model.transform(X[:1]).tolist()) == (4, [[0, 0, 0]])


def test_clusters_do_not_form_by_their_gaps():
    X = np.repeat([0, 10, 20], 20)[:, None] + np.random.default_rng(0).normal(size=(60, 4))
    X[np.arange(60), np.arange(60) % 4] = np.nan
    inertias = [omitting(k, refine=True).fit(X).inertia_ for k in range(3, 10)]
    assert inertias == sorted(inertias, reverse=True)


def test_refining_finds_the_clusters():
    truth = np.repeat(np.arange(12), 50)
    X = holed(12 * np.repeat(np.eye(12), 8, axis=1)[truth] + np.random.default_rng(0).normal(size=(600, 96)), 0.2)
    assert len(set(zip(omitting(12, refine=True).fit(X).labels_, truth, strict=True))) == 12


@pytest.mark.parametrize(
    ("X", "parameters", "cause"),
    [
        *(([[1, np.nan], [2, 3]], {"metric": name}, f"metric='{name}'") for name in list(oracle.METRICS)[1:]),
        ([[1, np.nan], [2, 3]], {"algorithm": "filtering"}, "'filtering' cannot serve rows with missing"),
        ([[1, np.nan], [2, 3]], {"init": [[1, np.nan], [2, 3]]}, "init contains NaN"),
        ([[1, np.nan], [2, 3]], {"nan_policy": "drop"}, "nan_policy must"),
        ([[1, np.nan], [2, np.nan]], {}, "Column 1 of X has no values"),
        ([[np.nan], [np.nan]], {}, "No row has any values"),
        ([[np.nan], [1]], {}, "1 rows that have values"),
        ([[np.nan] * 2, [1, np.nan], [2, np.inf]], {}, "infinity at row 2, column 1"),
        (sparse.csr_array([[1, np.nan], [2, 3]]), {}, "sparse"),
    ],
)
def test_refusals(each_backend, X, parameters, cause):
    with pytest.raises(ValueError, match=cause):
        omitting(2, **parameters).fit(X)


def test_predict_refuses_infinity_and_scikit_learn_refuses_the_model(each_backend):
    model = omitting(2).fit([[1, 2], [3, 4]])
    with pytest.raises(ValueError, match="infinity at row 0, column 1"):
        model.predict([[np.nan, np.inf]])
    with pytest.raises(ValueError, match="nan_policy='omit'"):
        model.as_sklearn()


def test_a_saved_model_remembers(tmp_path):
    model = omitting(3).fit(X := holed(make("blobs", 0, 200, 3)))
    model.save(tmp_path / "m.json")
    for copy in leanmeans.load(tmp_path / "m.json"), pickle.loads(pickle.dumps(model)):
        assert np.array_equal(copy.predict(X), model.labels_)
    model.set_params(nan_policy="raise").save(tmp_path / "m.json")
    saved = json.loads((tmp_path / "m.json").read_text())
    assert (saved["version"], "nan_policy" in saved["params"]) == (1, False)
    assert leanmeans.load(FIXTURES / "incomplete-v2.json").predict([[np.nan, 40], [1, np.nan]]).tolist() == [1, 0]


def test_scikit_learns_checks():
    draws = {f"check_sample_weight_equivalence_on_{kind}_data": "seeding draws by row" for kind in ("dense", "sparse")}
    assert check_estimator(omitting(2, n_init=2), expected_failed_checks=draws)
