"""Clusters of limited size, against SciPy's solvers."""

import pickle

import dask.array as da
import numpy as np
import oracle
import pandas as pd
import pytest
from cases import KINDS, fingerprint, make
from scipy import sparse
from scipy.optimize import linprog
from sklearn.utils.estimator_checks import check_estimator

import leanmeans
from leanmeans import KMeans, KMeansConstrained
from leanmeans.algorithms.limited import transport
from leanmeans.core import host
from leanmeans.core.progress import Progress, watched_by

X = make("blobs", 0, 600, 4)
LOADS = np.random.default_rng(0).integers(1, 10, len(X)).astype(float)


def least_cost(costs, least, most, weights=None):
    """Of rows that may split. Without weights there is an optimum in which none does."""
    n, k = costs.shape
    sizes, scale = sparse.kron(np.ones((1, n)), sparse.eye(k)), costs.mean() or 1
    limits = np.r_[np.broadcast_to(most, k), -np.broadcast_to(least, k)]
    rows, weights = sparse.kron(sparse.eye(n), np.ones((1, k))), np.ones(n) if weights is None else weights
    tolerances = {"dual_feasibility_tolerance": 1e-10}
    found = linprog(costs.ravel() / scale, sparse.vstack([sizes, -sizes]), limits, rows, weights, options=tolerances)
    return found.fun * scale


def can_improve(costs, labels, least, most):
    """Whether a cycle of moves, or a chain from a cluster that can spare a row to one with room, lowers the cost."""
    k, sizes = costs.shape[1], np.bincount(labels, minlength=costs.shape[1])
    own, lengths = costs[np.arange(len(labels)), labels][:, None], np.full((k + 1, k + 1), np.inf)
    rounding = 1e-13 * (costs + own + k * (own - costs.min(axis=1, keepdims=True)).max())  # prices add such losses
    np.minimum.at(lengths[:k, :k], labels, costs - own + rounding)
    lengths[:k, k], lengths[k, :k] = np.where(sizes < most, 0, np.inf), np.where(sizes > least, 0, np.inf)
    for via in range(k + 1):
        lengths = np.minimum(lengths, lengths[:, via, None] + lengths[via])
    return (lengths.diagonal() < 0).any()


def random_limits(rng, n, k):
    shares = rng.multinomial(n - k, rng.dirichlet(np.ones(k))) + 1
    return [
        (n // k, -(-n // k)),
        (0, n // k + 2),
        (n // k, n),
        (n // k // 2, 2 * -(-n // k)),
        (shares, shares),
        (shares * rng.integers(2, size=k), shares + rng.integers(5, size=k)),
    ][rng.integers(6)]


def assert_within(labels, k, least, most, weights=None):
    sizes = np.bincount(labels, weights, k)
    assert (sizes >= np.multiply(least, 1 - 1e-11)).all()
    assert (sizes <= np.multiply(most, 1 + 1e-11)).all()


def with_centres(centres, *limits):
    model = KMeansConstrained(len(centres), *limits)
    model.cluster_centers_ = centres
    return model


@pytest.mark.filterwarnings("ignore:Number of distinct clusters")
@pytest.mark.parametrize("kind", KINDS)
def test_every_assignment_is_optimal(kind):
    """A fit that is cut short ends with an assignment, and its centres show whether the ones before were optimal."""
    for seed in range(12):
        rng = np.random.default_rng(seed)
        n, d = int(rng.integers(40, 3000)), int(rng.choice([1, 2, 5, 19, 70]))
        k, rows = int(rng.choice([1, 2, 7, 20, 40])), make(kind, seed, n, d, [np.float64, np.float32][seed % 4 == 0])
        least, most = random_limits(rng, n, k)
        model = KMeansConstrained(k, least, most, n_init=1, max_iter=seed + 1, random_state=seed).fit(rows)
        costs = oracle.costs(rows, model.cluster_centers_)
        assert_within(model.labels_, k, least, most)
        assert not can_improve(costs, model.labels_, least, most)
        assert model.inertia_ == pytest.approx(costs[np.arange(n), model.labels_].sum(), rel=1e-12)
        assert np.array_equal(model.predict(rows), model.labels_)


@pytest.mark.parametrize("kind", KINDS)
def test_assignments_from_the_last_prices_are_optimal(kind, monkeypatch):
    solve, n_solved = transport.Transport.solve, []

    def checked(self):
        is_optimal, limits = solve(self), self._limits
        costs = oracle.costs(self._rows.values, self._centres.exact)
        assert_within(self.labels, len(limits.least), limits.least, limits.most)
        assert not can_improve(costs, self.labels.astype(int), limits.least, limits.most)
        n_solved.append(1)
        return is_optimal

    monkeypatch.setattr(transport.Transport, "solve", checked)
    for seed, (d, k) in enumerate([(2, 35), (3, 6), (24, 12)]):
        least, most = random_limits(np.random.default_rng(seed + len(kind)), 1500, k)
        KMeansConstrained(k, np.maximum(least, 1), most, n_init=1, random_state=seed).fit(make(kind, seed, 1500, d))
    assert len(n_solved) > 3


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("n_levels", [1, 2, 4, 1000])
def test_the_cost_is_that_of_scipys_solver(seed, n_levels):
    rng = np.random.default_rng(seed)
    rows, centres = rng.integers(n_levels, size=(120, 2)), rng.integers(n_levels, size=(7, 2)).astype(float)
    least, most = random_limits(rng, 120, 7)
    labels, costs = with_centres(centres, least, most).predict(rows), oracle.costs(rows, centres)
    assert_within(labels, 7, least, most)
    assert costs[np.arange(120), labels].sum() == pytest.approx(least_cost(costs, least, most), rel=1e-9)


def test_the_check_of_optimality_can_fail():
    costs = oracle.costs(X, X[:6])
    labels = with_centres(X[:6], 100, 100).predict(X)
    assert can_improve(costs, np.roll(labels, 1), 100, 100)
    assert can_improve(costs, labels, 99, 101)


@pytest.mark.parametrize("seed", range(4))
def test_a_sample_that_needs_a_remote_cluster_costs_the_rows_no_digits(seed):
    """Half of the rows are remote, and so are half of the centres. Few samples are divided so evenly."""
    rows = np.random.default_rng(seed).lognormal(size=(3000, 3))
    rows[np.random.default_rng(seed).permutation(3000)[:1500], 0] = 1e20
    centres = rows[np.argsort(rows[:, 0], kind="stable")[[*range(5), *range(-5, 0)]]]
    assert not can_improve(oracle.costs(rows, centres), with_centres(centres, 300, 300).predict(rows), 300, 300)


def test_equal_rows_with_weights_are_not_cut_ever_finer():
    rows, weights = make("duplicates", 629, 2000, 4), np.random.default_rng(0).random(2000)
    most = weights.sum() / 64 + 1
    model = KMeansConstrained(64, None, most, "random", n_init=1, random_state=0).fit(rows, sample_weight=weights)
    assert_within(model.labels_, 64, 0, most, weights)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_tiny_clusters(size):
    model = KMeansConstrained(300 // size, size, size, n_init=1, random_state=0).fit(X[:300])
    assert (np.bincount(model.labels_) == size).all()
    assert not can_improve(oracle.costs(X[:300], model.cluster_centers_), model.labels_, size, size)


@pytest.mark.parametrize("scale", [1e-160, 1e-30, 1e30, 1e140])
def test_any_scale(scale):
    rows = np.ldexp(X, int(np.log2(scale)))
    labels = with_centres(rows[:6], 100, 100).predict(rows)
    assert not can_improve(oracle.costs(rows, rows[:6]), labels, 100, 100) or scale < 1e-150  # squares underflow
    assert (np.bincount(labels) == 100).all()


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("weights", [None, LOADS, np.full(len(X), 0.1)])
@pytest.mark.parametrize("kind", ["blobs", "near_ties"])
def test_limits_that_never_bind_give_the_bits_of_kmeans(kind, weights, metric):
    rows, total = make(kind, 1, len(X), 7) + 0.5, len(X) if weights is None else weights.sum()
    parameters = {"n_init": 3, "random_state": 0, "metric": metric}
    expected = fingerprint(KMeans(9, **parameters).fit(rows, sample_weight=weights))
    for limits in (None, None), (None, 0.9 * total):
        assert fingerprint(KMeansConstrained(9, *limits, **parameters).fit(rows, sample_weight=weights)) == expected


@pytest.mark.parametrize("is_weighted", [False, True])
def test_threads_and_memory_maps_give_the_same_bits(is_weighted, tmp_path):
    rows = make("near_ties", 0, 30_000, 6)
    weights, limit = (rows[:, 0] ** 2, 1.02 * (rows[:, 0] ** 2).sum() / 24) if is_weighted else (None, 1250)
    np.save(tmp_path / "rows.npy", rows)
    models = [KMeansConstrained(24, None, limit, n_init=1, max_iter=6, random_state=0, n_threads=n) for n in (1, 2, 5)]
    inputs = rows, rows, np.load(tmp_path / "rows.npy", mmap_mode="r")
    assert (
        len({repr(fingerprint(m.fit(each, sample_weight=weights))) for m, each in zip(models, inputs, strict=True)})
        == 1
    )


def test_cosine():
    model = KMeansConstrained(6, 100, 100, metric="cosine", random_state=0).fit(X)
    costs = 1 - X @ model.cluster_centers_.T / np.linalg.norm(X, axis=1, keepdims=True)
    assert (np.bincount(model.labels_) == 100).all()
    assert model.inertia_ == pytest.approx(least_cost(costs, 100, 100), rel=1e-8)


def test_predict_takes_other_limits():
    model = KMeansConstrained(4, 140, 160, random_state=0).fit(X)
    assert np.array_equal(model.predict(X[:9], None, None), oracle.labels(X[:9], model.cluster_centers_))
    assert np.array_equal(model.predict(X[:1], size_min=None), oracle.labels(X[:1], model.cluster_centers_))
    assert np.bincount(model.predict(X[:10], [1, 2, 3, 4])).tolist() == [1, 2, 3, 4]
    assert np.bincount(model.predict(X[:3], None, 1)).max() == 1
    with pytest.raises(ValueError, match=r"come to 560, but X has 9 rows.*size_min=None, size_max=None"):
        model.predict(X[:9])


@pytest.mark.parametrize("seed", range(8))
def test_weights_keep_to_the_limits_near_the_least_cost(seed):
    rng = np.random.default_rng(seed)
    rows, k = rng.normal(size=(300, 2)), int(rng.integers(2, 12))
    weights = [rng.integers(1, 10, 300), rng.random(300), rng.lognormal(size=300) * (rng.random(300) < 0.9)][seed % 3]
    least, most = (0.99 * weights.sum() / k) * (seed % 2), 1.01 * weights.sum() / k
    model = KMeansConstrained(k, least, most, n_init=2, random_state=0).fit(rows, sample_weight=weights)
    costs = oracle.costs(rows, model.cluster_centers_)
    for labels in model.labels_, model.predict(rows, sample_weight=weights):
        assert_within(labels, k, least, most, weights)
        assert weights @ costs[np.arange(300), labels] < 1.03 * least_cost(costs, least, most, weights)
        assert np.array_equal(labels[weights == 0], costs.argmin(axis=1)[weights == 0])
    assert model.inertia_ == pytest.approx(weights @ costs[np.arange(300), model.labels_])


def test_rows_that_may_split_reach_the_least_cost(monkeypatch):
    join, found = transport.Holdings.join_parts, []
    costs = np.c_[oracle.costs(X, X[:7]), np.zeros(len(X))]

    def priced(held):
        row, cluster, amount = held.listed_parts()
        found.append(held.amounts @ costs[np.arange(len(X)), held.labels] + amount @ costs[row, cluster])
        join(held)

    monkeypatch.setattr(transport.Holdings, "join_parts", priced)
    monkeypatch.setattr(transport, "_LEAST_SAMPLED", len(X))
    with_centres(X[:7], 420, 460).predict(X, sample_weight=LOADS)
    assert found == [pytest.approx(least_cost(costs[:, :7], 420, 460, LOADS), rel=1e-9)]


def test_loads_can_be_exactly_equal():
    weights = LOADS.copy()
    weights[0] += -weights.sum() % 8
    model = KMeansConstrained(8, weights.sum() / 8, random_state=0).fit(X, sample_weight=weights)
    assert np.ptp(np.bincount(model.labels_, weights)) == 0


@pytest.mark.parametrize("seed", range(20))
def test_room_for_the_heaviest_row_in_each_cluster_always_suffices(seed):
    rng = np.random.default_rng(seed)
    rows, weights, k = rng.normal(size=(60, 2)) ** 3, rng.pareto(1.5, 60), int(rng.integers(2, 9))
    room = weights.max() * (k - 1) / k
    least, most = max(weights.sum() / k - room, 0), weights.sum() / k + room
    assert_within(with_centres(rows[:k], least, most).predict(rows, sample_weight=weights), k, least, most, weights)


def test_equal_weights_count_like_rows():
    counted = KMeansConstrained(6, 100, 100, random_state=0).fit(X)
    weighed = KMeansConstrained(6, 10, 10, random_state=0).fit(X, sample_weight=0.1)
    assert np.array_equal(weighed.labels_, counted.labels_)


def test_weights_that_cannot_be_packed_are_reported():
    model = KMeansConstrained(2, size_max=10, random_state=0)
    with pytest.raises(ValueError, match=r"cluster \d weighs 13, which is 3 above size_max"):
        model.fit(X[:3], sample_weight=[6, 7, 7])
    assert not hasattr(model, "labels_")


@pytest.mark.parametrize(
    ("limits", "weights", "message"),
    [
        ((151, None), None, "4 clusters x size_min=151 come to 604, but X has 600 rows"),
        ((None, 149), None, "4 clusters x size_max=149 come to 596, but X has 600 rows"),
        ((None, [150.5, 150.5, 149.5, 149.5]), None, "4 numbers of size_max come to 600, or 598 in whole rows"),
        ((None, 100), np.full(600, 2.0), "come to 400, but the rows weigh 1200"),
        ((None, 500), np.r_[np.ones(599), 501], "row 599 alone weighs 501"),
        ((1, None), np.r_[np.zeros(597), 5, 6, 7], "4 clusters have a size_min, but only 3 rows have weight"),
        (([10.2, 0, 0, 0], [10.8, None, None, None]), None, "no whole rows come to between size_min=10.2"),
        ((20, 10), None, "size_max must be at least size_min=20; got 10"),
        ((None, [0, 600, 600, 600]), None, "size_max must be above 0 for cluster 0"),
        ((0.2, None), None, "not shares"),
        (([1, 2], None), None, "size_min has 2 numbers, but there are 4 clusters"),
        ((-1, None), None, "size_min must be None, a number of at least 0"),
        ((None, "many"), None, "size_max must be None"),
        ((np.nan, None), None, "size_min must be None"),
        ((np.inf, None), None, "but X has 600 rows"),
        ((1, None), np.zeros(600), "zero for every row"),
        ((1, None), np.full(600, np.nan), "NaN at row 0"),
    ],
)
def test_impossible_limits_are_refused_before_any_work(limits, weights, message):
    def never(*_, **__):
        pytest.fail("It began to seed.")

    with pytest.raises(ValueError, match=message):
        KMeansConstrained(4, *limits, init=never).fit(X, sample_weight=weights)


@pytest.mark.parametrize(
    ("rows", "metric", "message"),
    [
        (sparse.csr_array(X), "euclidean", "not for sparse input"),
        (da.from_array(X), "euclidean", "cannot run on Dask input"),
        (X, "manhattan", "not for metric='manhattan'"),
        (np.r_[X, np.zeros((1, 4))], "cosine", "Row 600 has no direction"),
        (np.r_[X, np.full((1, 4), np.nan)], "euclidean", "NaN at row 600"),
    ],
)
def test_what_is_not_served_is_refused_by_name(rows, metric, message):
    with pytest.raises(ValueError, match=message):
        KMeansConstrained(4, 100, metric=metric).fit(rows)


def test_too_many_clusters_for_memory(monkeypatch):
    monkeypatch.setattr(host, "available_memory", lambda: 2**25)
    with pytest.raises(MemoryError, match="each pair of clusters"):
        KMeansConstrained(2000, 2, 2).fit(np.arange(4000.0)[:, None])


def test_a_long_assignment_reports_and_can_be_interrupted(monkeypatch):
    class Impatient(Progress):
        def within_step(self, share):
            if 0.3 < share < 1:
                raise KeyboardInterrupt

    monkeypatch.setattr(transport, "_BETWEEN_INTERRUPTS", 1e4)
    model = with_centres(X[:6], 100, 100)
    paused = model.predict(X)
    with watched_by(Impatient()), pytest.raises(KeyboardInterrupt):
        model.predict(X)
    monkeypatch.undo()
    assert np.array_equal(model.predict(X), paused)


def test_it_saves_loads_and_pickles(tmp_path):
    frame = pd.DataFrame(X, columns=list("abcd"))
    model = KMeansConstrained(3, np.array([100, 200, 250]), [None, 220, 300], random_state=0).fit(frame)
    model.save(tmp_path / "model.json")
    for copy in leanmeans.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model)):
        assert type(copy) is KMeansConstrained
        assert np.array_equal(copy.predict(frame), model.labels_)
    with pytest.raises(ValueError, match="cannot express size_min"):
        model.as_sklearn()


def test_scikit_learns_checks():
    excused = {"check_sample_weight_equivalence_on_dense_data": "seeding is random"}
    excused["check_sample_weight_equivalence_on_sparse_data"] = "scikit-learn 1.6.0 runs it though sparse X is refused"
    check_estimator(KMeansConstrained(n_init=1), expected_failed_checks=excused)
