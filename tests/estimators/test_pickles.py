"""What an earlier release pickled still opens, and works."""

import pickle

import joblib
import numpy as np
import oracle
import pandas as pd
import pytest
from cases import FIXTURES
from sklearn.base import clone

from leanmeans import KMeans, choose_k, load

FOLDER = FIXTURES / "pickles-4eb0227"
X = np.array([[0, 0], [0, 1], [1, 0], [9, 9], [9, 10], [10, 9], [0, 20], [1, 21], [2, 20]], float)


@pytest.mark.parametrize(
    ("name", "rows", "labels"),
    [
        ("kmeans.pickle", X, [2, 2, 2, 0, 0, 0, 1, 1, 1]),
        ("kmeans.joblib", X, [2, 2, 2, 0, 0, 0, 1, 1, 1]),
        ("cosine.pickle", X[1:], [1, 0, 0, 0, 0, 1, 1, 1]),
        ("bisecting.pickle", X, [1, 1, 1, 0, 0, 0, 2, 2, 2]),
        ("scaled.pickle", pd.DataFrame(X * [1, 100], columns=["a", "b"]), [2, 2, 2, 0, 0, 0, 1, 1, 1]),
    ],
)
def test_an_estimator_predicts_saves_clones_and_refits(name, rows, labels, tmp_path):
    if name == "cosine.pickle" and np.__version__.startswith("1."):
        pytest.skip("it holds a RandomState of NumPy 2, which NumPy 1 cannot unpickle")
    model = joblib.load(FOLDER / name)
    assert model.predict(rows).tolist() == labels
    assert model.transform(rows).argmin(axis=1).tolist() == labels
    model.save(tmp_path / "model.json")
    assert f"n_clusters={max(labels) + 1}" in repr(model)
    np.testing.assert_array_equal(clone(model).fit(rows).labels_, model.fit(rows).predict(rows))


def test_parameters_that_were_added_since_get_their_defaults():
    model = KMeans(3, random_state=0).fit(X)
    del model.refine, model.change_tol
    loaded = pickle.loads(pickle.dumps(model))
    assert loaded.get_params() == KMeans(3, random_state=0).get_params()
    np.testing.assert_array_equal(loaded.fit(X).labels_, oracle.labels(X, model.cluster_centers_))


def test_the_results_of_choose_k_and_quantize():
    choice, quantized = (joblib.load(FOLDER / f"{name}.pickle") for name in ("choice", "quantized"))
    assert (choice.k, choice.method, choice.scores["k"].tolist()) == (3, "silhouette", [2, 3, 4])
    assert "k=3" in repr(choice)
    assert choice.plot().get_title() == "k = 3"
    assert quantized.palette[quantized.labels][3].ravel().tolist() == [93, 93]


@pytest.mark.parametrize("release", ["4eb0227", "0.2.0"])
def test_a_choice_from_its_old_module_gets_the_present_class(release):
    path = FIXTURES / f"pickles-{release}" / "choice.pickle"
    assert b"leanmeans.methods.choose_k" in path.read_bytes()
    assert type(pickle.loads(pickle.dumps(joblib.load(path)))) is type(choose_k(X, [2, 3], method="elbow"))


def test_what_version_0_2_added():
    stream, tolerant, choice = (
        joblib.load(FIXTURES / "pickles-0.2.0" / f"{name}.pickle") for name in ("minibatch", "incomplete", "choice")
    )
    assert stream.partial_fit([[3, 3], [8, 8]]).cluster_centers_.ravel() == pytest.approx([1, 1, 9, 9])
    assert tolerant.predict([[np.nan, 8], [2, np.nan]]).tolist() == [1, 0]
    assert (choice.k, "at the end of the range" in choice.notes[0]) == (2, True)


def test_what_version_0_3_added():
    limited, featured, fits, choice = (
        joblib.load(FIXTURES / "pickles-0.3.0" / f"{name}.pickle") for name in ("limited", "features", "fits", "choice")
    )
    for model in limited, load(FIXTURES / "limited-v3.json"):
        assert np.bincount(model.predict(X)).tolist() == [2, 3, 4]
    row = {"plan": "gold", "spend": 5, "lat": 10, "age": 30, "code": 1, "lon": 20, "debt": 0, "member": True}
    expected = load(FIXTURES / "features-v3.json").transform(pd.DataFrame([row]))
    np.testing.assert_array_equal(featured.transform(pd.DataFrame([row])), expected)
    assert (fits.centers[:, 0, 1].tolist(), choice.k) == ([1 / 3, 28 / 3, 61 / 3], 3)
