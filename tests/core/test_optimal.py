"""init="optimal" gives the least inertia that one column has."""

import tracemalloc

import dask.array as da
import numpy as np
import oracle
import pytest
from cases import KINDS, backend, fingerprint, make
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from leanmeans import KMeans


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_it_has_the_oracles_inertia(kind, seed):
    rng = np.random.default_rng(seed)
    X, k = make(kind, seed, 48, 1), [2, 5, 13, 30][seed]
    weights = rng.random(48) * (rng.random(48) < 0.9) if seed % 2 else np.ones(48)
    model = KMeans(k, init="optimal").fit(X, sample_weight=weights)
    rounding = 48 * (np.spacing(np.abs(model.cluster_centers_).max()) ** 2 if kind in ("offset", "near_ties") else 0)
    assert model.inertia_ <= oracle.least_inertia(X[:, 0], weights, k) * (1 + 1e-9) + rounding
    assert len(set(X[weights > 0, 0])) < k or (np.diff(model.cluster_centers_[:, 0]) > 0).all()


@pytest.mark.parametrize("kind", ["uniform", "pixels", "heavy_tails"])
@pytest.mark.parametrize("k", [3, 17])
def test_one_answer_that_no_search_beats(kind, k):
    X = make(kind, 0, 10_000, 1)
    model = KMeans(k, init="optimal").fit(X)
    with backend("plain"):
        assert fingerprint(KMeans(k, init="optimal").fit(X)) == fingerprint(model)
    assert fingerprint(KMeans(k, init="optimal", n_threads=1).fit(sparse.csr_array(X))) == fingerprint(model)
    assert model.inertia_ <= KMeans(k, refine=True, tol=0, random_state=0).fit(X).inertia_ * (1 + 1e-12)


def test_memory_does_not_grow_with_k():
    X, peaks = make("uniform", 0, 20_000, 1), []
    for k in 20, 20, 300:
        tracemalloc.start()
        KMeans(k, init="optimal", algorithm="lloyd").fit(X)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_too_few_values():
    with pytest.warns(ConvergenceWarning):
        assert KMeans(3, init="optimal").fit([[5], [1], [5]]).labels_.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("X", "metric", "cause"),
    [
        (np.eye(3), "euclidean", "one column"),
        ([[1], [2]], "manhattan", "'manhattan'"),
        (da.ones((4, 1)), "euclidean", "Dask"),
    ],
)
def test_refusals(X, metric, cause):
    with pytest.raises(ValueError, match=cause):
        KMeans(2, init="optimal", metric=metric).fit(X)
