"""`save` and `load`, and the models that the command line writes."""

import json

import numpy as np
import oracle
import pandas as pd
import pytest
from cases import FIXTURES, make
from sklearn.exceptions import NotFittedError

import leanmeans
from leanmeans import BisectingKMeans, KMeans
from leanmeans.cli.app import main

X = np.abs(make("blobs", 0, 300, 3))


@pytest.mark.parametrize(
    ("model", "rows"),
    [
        (KMeans(4, random_state=0), X.astype(np.float32)),
        (KMeans(np.int64(4), metric="cosine", algorithm="yinyang", algorithm_params={"n_groups": 2}), X),
        (BisectingKMeans(5), pd.DataFrame(X, columns=["a", "b", "é"])),
    ],
)
def test_a_round_trip_keeps_every_bit(tmp_path, model, rows):
    model.fit(rows).save(tmp_path / "model.json")
    loaded = leanmeans.load(tmp_path / "model.json")
    assert (type(loaded), loaded.get_params(), loaded.inertia_) == (type(model), model.get_params(), model.inertia_)
    assert loaded.cluster_centers_.tobytes() == model.cluster_centers_.tobytes()
    np.testing.assert_array_equal(loaded.predict(rows), model.labels_)
    np.testing.assert_array_equal(loaded.transform(rows), model.transform(rows))


@pytest.mark.parametrize("init", [pd.DataFrame(X[:3]), lambda rows, k, random_state: rows[:k]])
def test_parameters_that_are_not_json(tmp_path, init):
    KMeans(3, init=init, random_state=np.random.RandomState(0)).fit(X).save(tmp_path / "model.json")
    loaded = leanmeans.load(tmp_path / "model.json")
    assert (loaded.init, loaded.random_state) == ("k-means++" if callable(init) else X[:3].tolist(), None)


def test_an_unfitted_model_writes_nothing(tmp_path):
    with pytest.raises(NotFittedError):
        KMeans().save(tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


def test_python_and_the_command_line_read_each_others_models(tmp_path):
    table, data, model, labels = (
        pd.DataFrame(X * [1, 100, 1], columns=list("abc")),
        *(str(tmp_path / name) for name in ("t.parquet", "m.json", "l.npy")),
    )
    table.to_parquet(data)
    assert main(["fit", data, "-k", "4", "--scale", "--model", model, "-o", labels]) == 0
    np.testing.assert_array_equal(leanmeans.load(model).predict(table), np.load(labels))
    fitted = BisectingKMeans(6).fit(table)
    fitted.save(model)
    assert main(["predict", model, data, "-o", labels]) == 0
    np.testing.assert_array_equal(np.load(labels), fitted.labels_)


def test_version_1_files_still_open():
    model = leanmeans.load(FIXTURES / "bisecting-v1.json")
    assert model.cluster_centers_.tolist() == [[0.5], [10.5], [100.5]]
    assert model.predict([[3], [9], [54]]).tolist() == [0, 1, 2]  # the last is not at its nearest centre
    stored = json.loads((FIXTURES / "model-v1.json").read_text(encoding="utf-8"))
    assert leanmeans.load(FIXTURES / "model-v1.json").cluster_centers_.tolist() == stored["centers"]


@pytest.mark.parametrize("change", [{"hierarchy": None}, {"params": {"colour": "red"}}])
def test_a_file_that_makes_no_estimator(tmp_path, change):
    (tmp_path / "model.json").write_text(json.dumps(json.loads((FIXTURES / "bisecting-v1.json").read_text()) | change))
    with pytest.raises(ValueError, match="damaged"):
        leanmeans.load(tmp_path / "model.json")


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_centres_that_were_set_by_hand(tmp_path, metric):
    model = KMeans(metric=metric)
    model.cluster_centers_ = X[:4]
    model.save(tmp_path / "model.json")
    expected = oracle.METRICS[metric][0](X, X[:4]).argmin(axis=1)
    for each in model, leanmeans.load(tmp_path / "model.json"):
        np.testing.assert_array_equal(each.predict(X), expected)
        assert not hasattr(each, "inertia_")


def test_bisecting_has_no_splits_for_centres_set_by_hand(tmp_path):
    for model in BisectingKMeans(4), BisectingKMeans(3).fit(X):
        model.cluster_centers_ = X[:4]
        for use in lambda: model.predict(X), lambda: model.save(tmp_path / "model.json"):  # noqa: B023
            with pytest.raises(ValueError, match="set them on a KMeans"):
                use()
