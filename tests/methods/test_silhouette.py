"""The silhouette, beside its definition and beside scikit-learn's."""

import inspect
import itertools
import re
import tracemalloc

import numpy as np
import oracle
import pandas as pd
import pytest
from cases import KINDS, make
from scipy import sparse
from sklearn import metrics
from sklearn.metrics.cluster.tests import test_unsupervised as theirs

from leanmeans import silhouette_samples, silhouette_score
from leanmeans.backends.local.silhouette import pairs
from leanmeans.methods import silhouette

METRICS = ["euclidean", "manhattan", "sqeuclidean", "cosine", "correlation"]
X = make("blobs", 0, 200, 4)
LABELS = np.arange(200) % 3


@pytest.fixture(params=["plain", "pruned", "strips"])
def way(request, monkeypatch):
    """Small inputs take each way that a large one might."""
    monkeypatch.setattr(silhouette, "_WORTH_COMPILING", np.inf if request.param == "plain" else 0)
    monkeypatch.setattr(pairs._Pruning, "expected_pairs", lambda _: 0 if request.param == "pruned" else np.inf)
    monkeypatch.setattr(pairs, "_STRIP_ROWS", 50)
    return request.param


def some_labels(rng, rows, k):
    """Those of the nearest of some rows, with a few at random and one cluster of a single row."""
    labels = oracle.labels(rows, rows[rng.choice(len(rows), k, replace=False)])
    return np.r_[k, 0, np.where(rng.random(len(rows)) < 0.03, rng.integers(k, size=len(rows)), labels)[2:]]


def assert_exact(rows, labels, metric, given=None):
    found, on_three = (
        silhouette_samples(rows if given is None else given, labels, metric=metric, n_threads=n) for n in (1, 3)
    )
    expected = oracle.silhouettes(oracle.distances(rows, metric), labels)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5 if rows.dtype == np.float32 else 1e-9)
    assert found.tobytes() == on_three.tobytes()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("metric", METRICS)
def test_the_definition(kind, metric, way):
    seeds = (0, 3) if list(KINDS).index(kind) % 2 else (1, 2)  # a narrow and a wide set, one of each dtype
    if way == "strips" and metric not in METRICS[:2]:
        pytest.skip("only the first two metrics are tested in strips")
    for seed in seeds:
        rng = np.random.default_rng([seed, len(kind), len(metric)])
        # Rows that differ only in one huge value have directions that float64 cannot tell apart.
        if metric in METRICS[3:] and kind in ("with_fill", "mixed_scales", "heavy_tails"):
            kind = "blobs"
        d = int(rng.choice([3 if metric == "cosine" else 9, 13] if seed < 2 else [25, 140]))
        rows = make(kind, seed, int(rng.integers(45, 170)), d, [np.float64, np.float32][seed % 2])
        assert_exact(rows, some_labels(rng, rows, int(rng.choice([2, 5, 40]))), metric)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "sqeuclidean"])
@pytest.mark.parametrize(("dtype", "far"), [(np.float64, 1e13), (np.float32, 1e5)])
@pytest.mark.parametrize("d", [1, 40])
def test_neighbours_far_from_the_rest(metric, dtype, far, d, way):
    labels = np.arange(120) % 6
    rows = make("uniform", 0, 120, d) + (labels % 2 + far * (labels // 2))[:, None]
    assert_exact(rows.astype(dtype), labels, metric)


@pytest.mark.parametrize("metric", METRICS)
def test_equal_rows_in_different_clusters_and_extreme_scales(metric, way):
    rows = make("blobs", 0, 4, 30)[np.arange(100) % 4]
    labels = np.arange(100) % 8
    assert silhouette_samples(rows, labels, metric=metric).tolist() == [0] * 100
    expected = silhouette_samples(X, LABELS, metric=metric)
    for scale in 1e-200, 1e200:
        np.testing.assert_allclose(silhouette_samples(X * scale, LABELS, metric=metric), expected, atol=1e-12)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "cosine"])
@pytest.mark.parametrize("large", [0, 2000, 1e5])
def test_sparse_rows_with_empty_and_equal_ones_and_a_large_column(metric, large, way):
    rng = np.random.default_rng(0)
    rows = rng.random((130, 300)) * (rng.random((130, 300)) < 0.03)
    rows[:, 7] += large * (np.arange(130) % 10 < (4 if large > 2000 else 10))
    rows[:5], rows[20:40] = 0, rows[40:60]
    labels = np.where(np.arange(130) < 3, 9, some_labels(rng, rows, 6))
    assert_exact(rows, labels, metric, sparse.csr_matrix(rows))
    assert_exact(rows, labels, metric)


def test_separate_clusters_are_pruned_and_one_cloud_is_not(monkeypatch):
    shares, expected_pairs = [], pairs._Pruning.expected_pairs
    monkeypatch.setattr(silhouette, "_WORTH_COMPILING", 0)
    monkeypatch.setattr(
        pairs._Pruning, "expected_pairs", lambda self: shares.append(expected_pairs(self) / 4000**2) or 0
    )
    for d in 2, 20:
        rows = make("uniform", 0, 4000, d)
        silhouette_score(rows, oracle.labels(rows, rows[:40]))
    assert shares[0] < 0.3 < 0.9 < shares[1]


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_memory_grows_with_the_rows(metric, way):
    rows = make("uniform", 0, 4000, 2)
    silhouette_score(rows[:99], np.arange(99) % 3, metric=metric)
    for k in 2, 1000:
        tracemalloc.start()
        silhouette_score(rows, np.arange(4000) % k, metric=metric)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 4000**2 * 8 / 10


@pytest.mark.parametrize("metric", [*METRICS, "l1", "l2", "cityblock", "chebyshev", lambda a, b: abs(a[0] - b[0])])
def test_any_input_gives_scikit_learns_results(metric):
    names = pd.Series(np.array(["b", "a", "c"])[LABELS])
    for rows in pd.DataFrame(X[:60]), X[:60].astype(np.float32), (3 * X[:60]).astype(np.int8).tolist():
        ours, expected = (
            each(rows, names[:60], metric=metric) for each in (silhouette_samples, metrics.silhouette_samples)
        )
        assert ours.dtype == expected.dtype
        np.testing.assert_allclose(ours, expected, atol=1e-5)
    options = {"metric": metric, "sample_size": 30, "random_state": 3}
    assert silhouette_score(X, LABELS - 1.5, **options) == pytest.approx(metrics.silhouette_score(X, LABELS, **options))


def test_a_constant_row_has_no_correlation():
    rows = np.vstack([np.ones(4), X[1:]])
    with pytest.warns(RuntimeWarning, match="Row 0 is constant"):
        assert silhouette_score(rows, LABELS, metric="correlation") == 0


@pytest.mark.parametrize(
    ("rows", "labels", "options"),
    [
        (X, np.zeros(200), {}),
        (X, np.arange(200), {}),
        (X, LABELS[:-1], {}),
        (X, None, {}),
        (X[:, 0], LABELS, {}),
        (X * np.nan, LABELS, {}),
        (X, LABELS, {"metric": "nearest"}),
        (X, LABELS, {"sample_size": 0}),
        (X, LABELS, {"sample_size": 9, "random_state": "seed"}),
        (X, LABELS, {"colour": 1}),
        (sparse.csr_array(X), LABELS, {"metric": "correlation"}),
    ],
)
def test_scikit_learns_errors(rows, labels, options):
    with pytest.raises((ValueError, TypeError)) as expected:
        metrics.silhouette_score(rows, labels, **options)
    with pytest.raises(expected.type, match=re.escape(str(expected.value)[:30])):
        silhouette_score(rows, labels, **options)


THEIR_TESTS = [
    test
    for name, test in vars(theirs).items()
    if name.startswith("test_") and re.search(r"silhouette_(score|samples)", inspect.getsource(test))
]


@pytest.mark.parametrize("test", THEIR_TESTS, ids=lambda test: test.__name__)
def test_scikit_learns_own_tests(test, monkeypatch):
    monkeypatch.setattr(theirs, "silhouette_score", silhouette_score)
    monkeypatch.setattr(theirs, "silhouette_samples", silhouette_samples)
    marks = [mark.args for mark in getattr(test, "pytestmark", ()) if mark.name == "parametrize"]
    for values in itertools.product(*(choices for _, choices in marks)):
        test(**{name: value for (name, _), value in zip(marks, values, strict=True)})
