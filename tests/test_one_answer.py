"""The contract: every algorithm and thread count gives the bits of the definition."""

from itertools import cycle

import numpy as np
import oracle
import pytest
from cases import ALGORITHMS, KINDS, backend, fingerprint, make, random_case
from float_modes import MODES, float_mode

from leanmeans import KMeans

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def fit(X, start, weights=None, max_iter=25, **options):
    return KMeans(len(start), init=start, max_iter=max_iter, tol=0, **options).fit(X, sample_weight=weights)


def assert_all_agree(X, start, weights=None, **options):
    expected = fit(X, start, weights, algorithm="lloyd", n_threads=1, **options)
    np.testing.assert_array_equal(expected.labels_, oracle.labels(X, expected.cluster_centers_))
    assert expected.inertia_ == pytest.approx(oracle.inertia(X, expected.cluster_centers_, weights), rel=1e-12, abs=0)
    np.testing.assert_array_equal(expected.predict(X), expected.labels_)
    with backend("plain"):
        plain = fit(X, start, weights, **options)
    assert (fingerprint(plain), plain.inertia_) == (fingerprint(expected), expected.inertia_)
    for algorithm, parameters in [*((name, None) for name in ALGORITHMS[1:]), ("yinyang", {"n_groups": 1})]:
        model = fit(X, start, weights, algorithm=algorithm, algorithm_params=parameters, **options)
        assert fingerprint(model) == fingerprint(expected), algorithm
        assert model.inertia_ == expected.inertia_


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_each_iteration_is_the_oracles(kind, seed):
    X, weights, start = random_case(kind, seed, most_rows=120)
    centres = start
    for n_iter in range(1, 5):
        model = fit(X, start, weights, max_iter=n_iter, algorithm="hamerly")
        if model.n_iter_ < n_iter:
            break
        np.testing.assert_array_max_ulp(model.cluster_centers_, oracle.step(X, centres, weights), maxulp=1)
        centres = model.cluster_centers_
        np.testing.assert_array_equal(model.labels_, oracle.labels(X, centres))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(12))
def test_algorithms_agree(kind, seed):
    X, weights, start = random_case(kind, seed)
    assert_all_agree(X, start, weights)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_the_scale_of_the_weights_and_the_processors_mode_leave_no_trace(kind, seed):
    X, weights, start = random_case(kind, 3 * seed, most_rows=700)
    rng = np.random.default_rng(seed)
    for algorithm, init in zip(ALGORITHMS, cycle([start, "k-means++", "random", "k-means||"])):
        k, power = min(len(start), np.count_nonzero(weights)), int(rng.integers(-960, 300))
        model = KMeans(k, init=init if isinstance(init, str) else init[:k], n_init=1, max_iter=8, random_state=0)
        expected, scaled = fingerprint(model.fit(X, sample_weight=weights)), np.ldexp(weights, power)
        inertia = model.inertia_
        with float_mode(rng.choice(MODES)):
            model.set_params(algorithm=algorithm).fit(X, sample_weight=scaled)
        assert (fingerprint(model), model.inertia_) == (expected, np.ldexp(inertia, power))


@pytest.mark.parametrize(
    ("n", "d", "k"), [(300, 333, 30), (90, 2100, 14), (150, 3, 150), (70, 20, 70), (1, 4, 1), (3000, 2, 700)]
)
@pytest.mark.parametrize("kind", ["blobs", "lattice"])
def test_extreme_shapes(kind, n, d, k):
    X = make(kind, 0, n, d)
    assert_all_agree(X, X[:k])


@pytest.mark.parametrize("scale", [1e-320, 1e-170, 1e-158, 1e-100, 1e140])
def test_extreme_magnitudes(scale):
    X = make("blobs", 0, 400, 3) * scale
    assert_all_agree(X, X[:6])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_centres_far_beyond_the_filters_range(dtype):
    X = make("blobs", 1, 500, 4, dtype) * dtype(1e-8)
    assert_all_agree(X, np.vstack([X[:3], np.full((2, 4), 1e36) * [[1], [-1]]]))
    assert_all_agree(X, np.vstack([X[:9], np.full((2, 4), 1e36) * [[1], [-1]]]))
    assert_all_agree(X, 1e30 * np.random.default_rng(0).normal(size=(5, 4)))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("kind", ["uniform", "pixels"])
def test_thread_counts_agree(algorithm, kind):
    X = make(kind, 0, 50_000, 8)
    weights = np.random.default_rng(0).random(len(X)) if kind == "pixels" else None
    models = [
        KMeans(20, random_state=0, max_iter=8, algorithm=algorithm, n_threads=n_threads).fit(X, sample_weight=weights)
        for n_threads in (1, 2, 7)
    ]
    assert fingerprint(models[0]) == fingerprint(models[1]) == fingerprint(models[2])
    assert models[0].inertia_ == models[1].inertia_ == models[2].inertia_


@pytest.mark.parametrize("algorithm", ["filtering", "alsabti"])
@pytest.mark.parametrize("split_axis", ["longest", "cycle"])
@pytest.mark.parametrize("split_point", ["midpoint", "median"])
def test_tree_parameters_change_nothing(algorithm, split_axis, split_point):
    for kind, leaf_size in ("pixels", 1), ("heavy_tails", 7), ("duplicates", 16), ("near_ties", 10**6):
        X = make(kind, 0, 6000, 3)
        parameters = {"leaf_size": leaf_size, "split_axis": split_axis, "split_point": split_point}
        model = fit(X, X[:11], algorithm=algorithm, algorithm_params=parameters)
        assert fingerprint(model) == fingerprint(fit(X, X[:11], algorithm="lloyd"))


@pytest.mark.parametrize("n_groups", [1, 2, 7, 9, 30, 50])
def test_group_counts_change_nothing(n_groups):
    X = make("pixels", 0, 4000, 6)
    model = fit(X, X[:50], algorithm="yinyang", algorithm_params={"n_groups": n_groups})
    assert fingerprint(model) == fingerprint(fit(X, X[:50], algorithm="lloyd"))


def test_the_order_of_the_rows_leaves_no_trace():
    X = make("mixed_scales", 0, 5000, 5)
    order = np.random.default_rng(0).permutation(len(X))
    first, second = fit(X, X[:9]), fit(X[order], X[:9])
    assert first.cluster_centers_.tobytes() == second.cluster_centers_.tobytes()


def test_identical_rows_give_that_row():
    row = np.random.default_rng(0).normal(size=9)
    weights = np.random.default_rng(1).random(1001)
    model = KMeans(1).fit(np.tile(row, (1001, 1)), sample_weight=weights)
    np.testing.assert_array_equal(model.cluster_centers_[0], row)


def test_a_mean_survives_cancellation():
    X = np.array([[1e100], [3.0], [-1e100], [1e-20]])
    assert KMeans(1).fit(X).cluster_centers_[0, 0] == oracle.exact_mean(X, np.ones(4))[0]
