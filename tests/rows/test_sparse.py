"""Sparse input has the bits of the dense."""

import tracemalloc

import numpy as np
import oracle
import pytest
from cases import fingerprint
from scipy import sparse

from leanmeans import KMeans
from leanmeans.rows.kinds.placement import place_sparse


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


def one_hot(n, levels):
    return np.eye(levels)[np.random.default_rng(0).integers(levels, size=n)]


COLUMNS = {
    "year": lambda rng, n: rng.integers(2015, 2025, (n, 1)),
    "time": lambda rng, n: rng.integers(1.6e9, 1.7e9, (n, 1)),
    "constant": lambda rng, n: np.full((n, 1), 1e18),
    "sometimes": lambda rng, n: 2020 * (rng.random((n, 2)) < 0.4),
    "fill": lambda rng, n: np.where(np.arange(n) == 7, 1e37, rng.random(n))[:, None],
    "several": lambda rng, n: rng.random((n, 6)) + 10.0 ** np.arange(6),
}


@pytest.mark.parametrize("kind", COLUMNS)
@pytest.mark.parametrize("algorithm", ["lloyd", "hamerly", "elkan"])
def test_numeric_columns_beside_one_hot_ones(kind, algorithm):
    X = np.c_[one_hot(700, 40), COLUMNS[kind](np.random.default_rng(0), 700), one_hot(700, 25)]
    rows = sparse.csr_array(X)
    dense, model = (KMeans(15, random_state=0, tol=0, algorithm=algorithm).fit(each) for each in (X, rows))
    assert fingerprint(model) == fingerprint(dense)
    assert model.inertia_ == pytest.approx(dense.inertia_, rel=1e-13)
    np.testing.assert_array_equal(model.predict(rows), oracle.labels(X, model.cluster_centers_))
    np.testing.assert_allclose(model.transform(rows), model.transform(X), rtol=1e-13)


@pytest.mark.parametrize("kind", ["year", "time", "constant", "several"])
def test_only_the_columns_that_would_swamp_the_rest_are_set_apart(kind):
    words, numbers = one_hot(700, 400), COLUMNS[kind](np.random.default_rng(0), 700)
    assert len(place_sparse(sparse.csr_array(words), 1).large_columns) == 0
    large = place_sparse(sparse.csr_array(np.c_[words, numbers]), 1).large_columns
    assert set(400 + np.flatnonzero(numbers[0] > 5)) <= set(large) <= set(range(400, 406))


@pytest.mark.parametrize("value", [3, 7, 1e5])
def test_the_inertia_does_not_cancel(value):
    X = sparse.hstack([np.full((2000, 1), value), sparse.eye(2000)], format="csr")
    assert KMeans(1).fit(X).inertia_ == pytest.approx(1999, rel=1e-13)


def test_a_centre_beyond_the_filters_range():
    centres, row = np.random.default_rng(0).random((34, 32_768)), np.full((1, 32_768), 4096.0)
    centres[1] = 1e12
    model = KMeans(34)
    model.cluster_centers_ = centres
    assert model.predict(sparse.csr_array(row)).tolist() == oracle.labels(row, centres).tolist()


def test_row_starts_that_point_nowhere():
    X = sparse.csr_array((2, 3))
    X.indptr[1] = 10**6
    with pytest.raises(ValueError, match=r"well-formed|indptr"):
        KMeans(1).fit(X)
