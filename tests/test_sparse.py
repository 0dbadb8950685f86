"""Sparse input has the bits of the dense."""

import tracemalloc

import numpy as np
import pytest
from cases import fingerprint
from scipy import sparse

from leanmeans import KMeans


def documents(kind, n=900, d=70):
    """Some rows are empty, and one column is full."""
    rng = np.random.default_rng(0)
    X = (rng.random((n, d)) < 0.06 * rng.random((n, 1))) * (1.0 if kind == "binary" else rng.normal(size=(n, d)))
    if kind == "offset":
        X[:, 3] = 1e4 + rng.random(n)
    return X


@pytest.mark.parametrize("kind", ["binary", "real", "offset"])
@pytest.mark.parametrize("algorithm", ["lloyd", "hamerly", "elkan", "auto"])
@pytest.mark.parametrize(("k", "init"), [(3, "random"), (13, "furthest-first"), (20, "k-means||"), (45, "k-means++")])
def test_the_bits_of_the_dense(kind, algorithm, k, init):
    X = documents(kind)
    weights = np.random.default_rng(0).random(len(X)) if k < 20 else None
    dense, model = (
        KMeans(k, init=init, n_init=2, random_state=0, algorithm=algorithm).fit(rows, sample_weight=weights)
        for rows in (X, sparse.csr_array(X))
    )
    assert fingerprint(model) == fingerprint(dense)
    assert model.inertia_ == pytest.approx(dense.inertia_, rel=1e-12)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_applying_a_model(metric):
    X = documents("real")
    rows, start = sparse.csr_matrix(X), np.vstack([X[X.any(axis=1)][:4]] * 2)  # half start empty
    dense, model = (KMeans(8, init=start, metric=metric).fit(each) for each in (X, rows))
    assert fingerprint(model) == fingerprint(dense)
    np.testing.assert_array_equal(model.predict(rows), model.labels_)
    np.testing.assert_allclose(model.transform(rows), model.transform(X), rtol=1e-12)
    assert model.score(rows) == pytest.approx(-model.inertia_)


def wide_indices(X):
    matrix = sparse.csr_array(X)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


def untidy(X):
    """Each entry twice, halved, with the columns falling."""
    tidy = sparse.csr_array(X[:, ::-1])
    return sparse.csr_array(
        (np.repeat(tidy.data / 2, 2), np.repeat(X.shape[1] - 1 - tidy.indices, 2), 2 * tidy.indptr), X.shape
    )


@pytest.mark.parametrize("convert", [sparse.csc_matrix, sparse.coo_array, sparse.lil_matrix, wide_indices, untidy])
def test_any_format_and_the_input_is_left_alone(convert):
    X = documents("binary")
    rows = convert(X)
    stored = rows.nnz
    assert fingerprint(KMeans(5, random_state=0).fit(rows)) == fingerprint(KMeans(5, random_state=0).fit(X))
    assert rows.nnz == stored


def test_a_callable_init_cannot_change_the_input():
    with pytest.raises(ValueError, match="read-only"):
        KMeans(2, init=lambda rows, k, random_state: rows.data.fill(0)).fit(sparse.csr_array(documents("real")))


def test_it_is_never_made_dense():
    rng = np.random.default_rng(0)
    X = sparse.coo_array((rng.random(100_000), rng.integers(20_000, size=(2, 100_000))), (20_000, 20_000)).tocsr()
    KMeans(4, max_iter=2).fit(X)
    tracemalloc.start()
    KMeans(4, max_iter=2).fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000**2 / 100


def test_what_cannot_work_is_refused_by_name():
    X = sparse.csr_array(documents("real"))
    with pytest.raises(ValueError, match="'filtering' cannot serve sparse input"):
        KMeans(algorithm="filtering").fit(X)
    with pytest.raises(ValueError, match="'manhattan' does not take sparse"):
        KMeans(metric="manhattan").fit(X)
    model, row = KMeans().fit(X), np.flatnonzero(np.diff(X.indptr))[-1]
    X.data[-1] = np.nan
    for method in model.fit, model.predict, model.transform:
        with pytest.raises(ValueError, match=f"NaN at row {row}, column {X.indices[-1]}"):
            method(X)
    X.indices[0] = 10**6
    with pytest.raises(ValueError, match="ind"):
        model.predict(X)
