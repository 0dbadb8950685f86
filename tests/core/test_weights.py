"""Only the ratios of the weights count, however small they are."""

import numpy as np
import oracle
import pytest
from cases import fingerprint, make
from scipy import sparse

from leanmeans import BisectingKMeans, KMeans, kmeans_plusplus

TINY = np.abs(make("blobs", 0, 500, 12)) * 1e-30
UNEVEN = np.random.default_rng(0).integers(1, 2**20, 500).astype(float)


@pytest.mark.parametrize("metric", oracle.METRICS)
@pytest.mark.parametrize("weight", [5e-324, 1e-300, 0.1, 1e140])
def test_equal_weights_change_nothing(metric, weight):
    plain = KMeans(5, metric=metric, random_state=0).fit(TINY)
    model = KMeans(5, metric=metric, random_state=0).fit(TINY, sample_weight=np.full(500, weight))
    assert fingerprint(model) == fingerprint(plain)
    assert model.inertia_ == pytest.approx(plain.inertia_ * weight, rel=1e-12, abs=1e-320)


@pytest.mark.parametrize("metric", oracle.METRICS)
@pytest.mark.parametrize("power", [-1074, -1000, 400])
@pytest.mark.usefixtures("each_backend")
def test_a_power_of_two_changes_nothing(metric, power):
    model = KMeans(5, metric=metric, random_state=0, n_init=2, refine=True)
    expected = fingerprint(model.fit(TINY, sample_weight=UNEVEN))
    assert fingerprint(model.fit(TINY, sample_weight=np.ldexp(UNEVEN, power))) == expected


def test_nor_for_bisecting_or_seeding():
    light = np.ldexp(UNEVEN, -1070)
    first, second = (BisectingKMeans(6, random_state=0).fit(TINY, sample_weight=each) for each in (UNEVEN, light))
    np.testing.assert_array_equal(first.cluster_centers_, second.cluster_centers_)
    assert first.inertia_ == pytest.approx(np.square(TINY - first.cluster_centers_[first.labels_]).sum(axis=1) @ UNEVEN)
    np.testing.assert_array_equal(
        *(kmeans_plusplus(TINY, 9, sample_weight=each, random_state=0)[1] for each in (UNEVEN, light))
    )


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("heavy", "light", "scale"), [(1, 1e-197, 1), (1, 1e-320, 1e-30), (1e140, 1e-300, 1e20)])
@pytest.mark.usefixtures("each_backend")
def test_a_light_cluster_beside_a_heavy_one(convert, heavy, light, scale):
    X = (make("uniform", 0, 60, 3) + np.repeat([[0], [50]], 30, axis=0)) * scale
    weights = UNEVEN[:60] * np.repeat([heavy, light], 30)
    model = KMeans(2, init=X[[0, -1]]).fit(convert(X), sample_weight=weights)
    expected = [oracle.exact_mean(X[half], weights[half]) for half in (slice(30), slice(30, 60))]
    np.testing.assert_array_max_ulp(model.cluster_centers_, np.array(expected), 1)


def test_weights_and_values_that_float64_cannot_hold_together_are_refused():
    with pytest.raises(ValueError, match="sample_weight and X together span"):
        KMeans(1).fit([[1e70, 1e-200], [0, 3e-200]], sample_weight=[1e150, 1e-320])


@pytest.mark.parametrize("seed", range(20))
def test_medians_compare_weights_exactly(seed):
    rng = np.random.default_rng(seed)
    half = rng.choice([0, 0.1, 0.3, 0.7, 1e-20, 1e-250], rng.integers(1, 30))
    half[0] = 0.1
    weights = np.r_[half, rng.permutation(half), rng.choice([0, 1e-280])]  # an even split, or all but one
    X = np.c_[np.arange(len(weights)), rng.integers(0, 5, len(weights))].astype(float)
    model = KMeans(1, metric="manhattan").fit(X, sample_weight=weights)
    assert model.cluster_centers_[0].tolist() == oracle.weighted_median(X, weights)
