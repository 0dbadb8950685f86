"""`as_sklearn`, through the tools that take only scikit-learn's classes; and the smaller parts of its interface."""

import numpy as np
import pandas as pd
import pytest
import sklearn.cluster
import skops.io
from cases import FIXTURES, make

import leanmeans
from leanmeans import BisectingKMeans, KMeans, MiniBatchKMeans

X = make("blobs", 0, 500, 4, np.float32)


def through_onnx(model, rows):
    skl2onnx = pytest.importorskip("skl2onnx", exc_type=ImportError)  # it can lag behind scikit-learn
    onnxruntime = pytest.importorskip("onnxruntime")  # and this behind Python
    exported = skl2onnx.to_onnx(model, rows[:1], target_opset=17).SerializeToString()
    return onnxruntime.InferenceSession(exported, providers=["CPUExecutionProvider"]).run(None, {"X": rows})


@pytest.mark.parametrize("model", [KMeans(7, init="k-means||", refine=True, random_state=0), MiniBatchKMeans(7)])
def test_onnx_and_skops(model):
    theirs = model.fit(X).as_sklearn()
    assert type(theirs) is getattr(sklearn.cluster, type(model).__name__)
    np.testing.assert_array_equal(skops.io.loads(skops.io.dumps(theirs)).predict(X), model.labels_)
    assert theirs.score(X) == pytest.approx(-model.inertia_, rel=1e-4)
    getattr(theirs, "partial_fit", theirs.fit)(X)
    np.testing.assert_array_equal(model.predict(X), model.labels_)
    labels, distances = through_onnx(model.as_sklearn(), X)
    np.testing.assert_array_equal(labels, model.labels_)
    np.testing.assert_allclose(distances, model.transform(X), atol=1e-2)


def test_bisecting_keeps_its_splits_and_names():
    table = pd.DataFrame(X, columns=list("abcd"))
    model = BisectingKMeans(12, random_state=0).fit(table)
    np.testing.assert_array_equal(model.as_sklearn().predict(table), model.labels_)


def test_a_model_that_scales_becomes_a_pipeline():
    model = pd.read_pickle(FIXTURES / "pickles-4eb0227" / "scaled.pickle")
    table = pd.DataFrame(make("uniform", 0, 50, 2) * [10, 2000], columns=["a", "b"])
    np.testing.assert_array_equal(model.as_sklearn().predict(table), model.predict(table))
    np.testing.assert_array_equal(through_onnx(model.as_sklearn(), table.to_numpy(np.float32))[0], model.predict(table))


def test_another_metric_is_refused_by_name():
    with pytest.raises(ValueError, match="metric='cosine'"):
        KMeans(2, metric="cosine").fit(X).as_sklearn()


def test_k_means_is_scikit_learns():
    rows = X.astype(float)
    ours, theirs = (each.k_means(rows, 5, random_state=0, return_n_iter=True) for each in (leanmeans, sklearn.cluster))
    for mine, expected in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(mine, expected, rtol=1e-9)
    assert len(leanmeans.k_means(rows, 5)) == 3


def test_a_generator_and_all_threads(tmp_path):
    first, again = (KMeans(9, random_state=np.random.default_rng(1), n_threads=-1, max_iter=1).fit(X) for _ in range(2))
    np.testing.assert_array_equal(first.cluster_centers_, again.cluster_centers_)
    assert not np.array_equal(first.cluster_centers_, again.fit(X).cluster_centers_)
    first.save(tmp_path / "model.json")


def test_choose_k_takes_weights():
    rows = np.repeat(9 * np.eye(4), 50, axis=0) + make("uniform", 0, 200, 4)
    choice = leanmeans.choose_k(rows, range(1, 7), method="elbow", sample_weight=np.arange(200) < 150, random_state=0)
    assert choice.k == 3
