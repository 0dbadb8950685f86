"""MiniBatchKMeans: its results, its stream of batches, and its bits."""

import json
import pickle
import tracemalloc

import numpy as np
import oracle
import pytest
import sklearn.cluster
from cases import FIXTURES, KINDS, backend, make, random_case
from scipy import sparse
from sklearn.feature_extraction.text import HashingVectorizer
from sklearn.utils.estimator_checks import check_estimator

import leanmeans
from leanmeans import KMeans, MiniBatchKMeans
from leanmeans.cli.app import main
from leanmeans.methods.batches import plan

X = make("blobs", 0, 3000, 5)


def bits(model):
    return model.cluster_centers_.tobytes(), model.labels_.tobytes(), model.n_steps_


def streamed(model, rows=X, n_batches=6):
    for batch in np.array_split(rows, n_batches):
        model.partial_fit(batch)
    return model


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks():
    reasons = {f"check_sample_weight_equivalence_on_{kind}_data": "the draws differ" for kind in ("dense", "sparse")}
    check_estimator(MiniBatchKMeans(), expected_failed_checks=reasons)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_labels_are_exact_and_the_bits_are_the_same_everywhere(kind, seed):
    rows, weights, start = random_case(kind, seed, most_rows=900)
    options = {
        "random_state": seed,
        "batch_size": ["auto", 50][seed % 2],
        "reassignment_ratio": ["auto", 0.2][seed // 3],
    }
    model = MiniBatchKMeans(len(start), n_threads=1, **options).fit(rows, sample_weight=weights)
    np.testing.assert_array_equal(model.labels_, oracle.labels(rows, model.cluster_centers_))
    assert model.inertia_ == pytest.approx(oracle.inertia(rows, model.cluster_centers_, weights), rel=1e-12)
    for name in "plain", "compiled":
        with backend(name):
            other = MiniBatchKMeans(len(start), n_threads=3, **options).fit(rows, sample_weight=weights)
        assert (bits(other), other.inertia_) == (bits(model), model.inertia_)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_many_clusters_of_wide_rows_end_below_lloyds_loop(tmp_path, metric):
    rng = np.random.default_rng(0)
    rows = (rng.normal(size=(20_000, 40)) @ rng.normal(size=(40, 128))).astype(np.float32)
    np.save(tmp_path / "rows.npy", rows)
    model, mapped = (
        MiniBatchKMeans(400, metric=metric, random_state=0, n_threads=n_threads).fit(each)
        for each, n_threads in ((rows, 1), (np.load(tmp_path / "rows.npy", mmap_mode="r"), 3))
    )
    assert bits(model) == bits(mapped)
    plain, refined = (KMeans(400, metric=metric, random_state=0, refine=refine).fit(rows) for refine in (False, True))
    assert refined.inertia_ < model.inertia_ < plain.inertia_


def test_tight_groups_do_not_hold_on_to_poor_centres(monkeypatch):
    rng = np.random.default_rng(0)
    groups = np.repeat(rng.normal(size=(1000, 64)), 20, axis=0)
    rows = (groups + 0.5 * rng.normal(size=groups.shape)).astype(np.float32)
    loosened = MiniBatchKMeans(400, random_state=0).fit(rows).inertia_
    monkeypatch.setattr(plan, "_ORDINARY_SIZE", np.inf)
    assert loosened < 0.997 * MiniBatchKMeans(400, random_state=0).fit(rows).inertia_


def test_it_finds_every_cluster_where_scikit_learn_does_not():
    rows = np.repeat(6.0 * np.indices((7, 7)).reshape(2, -1).T, 300, axis=0) + make("uniform", 0, 14_700, 2)
    best = KMeans(49, init=rows[::300]).fit(rows).inertia_
    for seed in range(3):
        assert MiniBatchKMeans(49, init="random", random_state=seed).fit(rows).inertia_ < 1.01 * best
    assert sklearn.cluster.MiniBatchKMeans(49, init="random", random_state=0).fit(rows).inertia_ > 2 * best


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_sparse_rows(metric):
    rows = X * (make("uniform", 0, *X.shape) < 0.5) + [0, 0, 0, 0, 2000 * (metric == "euclidean")]
    dense, model = (
        MiniBatchKMeans(9, metric=metric, random_state=0).fit(each) for each in (rows, sparse.csr_array(rows))
    )
    np.testing.assert_array_equal(model.labels_, model.predict(rows))
    assert model.inertia_ == pytest.approx(dense.inertia_, rel=0.05)


def test_weights_count_and_rows_of_no_weight_have_no_pull():
    rows, weights = np.repeat([[0.0], [1], [1e6]], 500, axis=0), np.repeat([1e-300, 3e-300, 0], 500)
    assert MiniBatchKMeans(1).fit(rows, sample_weight=weights).cluster_centers_[0, 0] == pytest.approx(0.75, abs=0.01)


def test_numbers_mean_what_they_do_in_scikit_learn():
    endless = MiniBatchKMeans(7, batch_size=100, max_iter=12, max_no_improvement=None, random_state=0).fit(X)
    assert (endless.n_iter_, endless.n_steps_) == (12, 360)
    assert MiniBatchKMeans(7, batch_size=100, max_iter=2).fit(X).n_steps_ == 60
    for stop in {"max_no_improvement": 3}, {"max_no_improvement": None, "tol": 0.01}:
        assert 2 < MiniBatchKMeans(7, batch_size=100, max_iter=12, random_state=0, **stop).fit(X).n_steps_ < 360
    assert MiniBatchKMeans(7, batch_size=20, tol=1e-5, max_no_improvement=None, random_state=0).fit(X).n_iter_ < 10
    start = np.vstack([X[:6], [[1e4] * 5]])
    kept, moved = (MiniBatchKMeans(7, init=start, reassignment_ratio=ratio).fit(X) for ratio in (0, 0.01))
    assert kept.cluster_centers_.max() == 1e4 > 100 > moved.cluster_centers_.max()
    seen = []
    MiniBatchKMeans(7, init_size=40, init=lambda rows, k, random_state: seen.append(len(rows)) or rows[:k]).fit(X)
    assert seen == [40] * 3
    unlabelled = MiniBatchKMeans(7, compute_labels=False, random_state=0).fit(X)
    assert not hasattr(unlabelled, "labels_")
    assert unlabelled.inertia_ == -unlabelled.score(X)


@pytest.mark.usefixtures("each_backend")
def test_partial_fit_keeps_scikit_learns_running_means():
    options, weights = {"init": X[:7], "n_init": 1, "reassignment_ratio": 0}, make("uniform", 0, 3000, 1)[:, 0]
    ours, theirs = MiniBatchKMeans(7, **options), sklearn.cluster.MiniBatchKMeans(7, **options)
    for rows in np.split(np.arange(3000), [100, 101, 900]):
        for model in ours, theirs:
            model.partial_fit(X[rows], sample_weight=weights[rows] * len(rows))
        np.testing.assert_allclose(ours.cluster_centers_, theirs.cluster_centers_, rtol=1e-9)
        np.testing.assert_array_equal(ours.labels_, theirs.labels_)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_a_stream_carries_on_after_saving_pickling_or_a_refused_batch(tmp_path, metric):
    model = streamed(MiniBatchKMeans(12, init="random", metric=metric, random_state=0))
    model.save(tmp_path / "model.json")
    copies = [leanmeans.load(tmp_path / "model.json"), pickle.loads(stored := pickle.dumps(model))]
    for bad, message in (X * np.nan, "NaN"), (X[:, :2], "features"):
        with pytest.raises(ValueError, match=message):
            model.partial_fit(bad)
    assert pickle.dumps(model) == stored
    assert [bits(streamed(each)) for each in copies] == [bits(streamed(model))] * 2
    assert len(pickle.dumps(model)) < len(stored) + 100


def test_a_stream_moves_its_spare_centres_to_rows_that_come_later():
    model = streamed(MiniBatchKMeans(6, random_state=0), make("uniform", 0, 2000, 2))
    later = np.random.default_rng(0).permutation(np.repeat([[50.0, 0], [50, 50], [0, 50]], 2000, axis=0))
    assert -streamed(model, later, 20).score(later) < len(later)


def test_a_version_2_file_still_opens():
    model = leanmeans.load(FIXTURES / "minibatch-v2.json")
    assert model.partial_fit([[4.0]]).cluster_centers_.tolist() == [[2.0], [11.0]]


def test_the_command_line(tmp_path, capsys):
    np.save(data := tmp_path / "rows.npy", X)
    command = ["fit", str(data), "-k", "7", "--minibatch"]
    assert main([*command, "--json", "--model", str(tmp_path / "m.json"), "-o", str(tmp_path / "labels.npy")]) == 0
    expected = MiniBatchKMeans(7, random_state=0).fit(X)
    assert json.loads(capsys.readouterr().out)["inertia"] == expected.inertia_
    np.testing.assert_array_equal(np.load(tmp_path / "labels.npy"), expected.labels_)
    assert bits(leanmeans.load(tmp_path / "m.json").partial_fit(X)) == bits(expected.partial_fit(X))
    assert (main([*command, "--refine"]), "--refine cannot be used" in capsys.readouterr().err) == (1, True)


@pytest.mark.filterwarnings("error")
def test_rare_clusters_that_the_last_batch_missed_can_be_saved(tmp_path):
    rows = np.random.default_rng(0).random((20_000, 2))
    rows[:5, 0] = 100 * np.arange(1, 6)
    model = MiniBatchKMeans(8, init=rows[:8], reassignment_ratio=0, random_state=0).fit(rows)
    model.save(tmp_path / "model.json")
    np.testing.assert_allclose(leanmeans.load(tmp_path / "model.json").cluster_centers_[:5], rows[:5])


def test_warnings_point_at_the_callers_line():
    X = np.random.default_rng(0).normal(size=(200, 3))
    with pytest.warns(RuntimeWarning, match="init_size") as caught:
        MiniBatchKMeans(8, init_size=4).fit(X)
    assert caught[0].filename == __file__


def hashed_text(n, d, seed=0, dtype=np.float64):
    rng = np.random.default_rng(seed)
    topics = rng.integers(4, size=(n, 1))
    documents = [" ".join(f"w{word}" for word in row) for row in (300 ** rng.random((n, 12))).astype(int) + 99 * topics]
    return HashingVectorizer(n_features=d, dtype=dtype).transform(documents)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_wide_batches_learn_what_their_dense_copies_do(metric, dtype):
    batches = [hashed_text(n, 2051, seed, dtype) for seed, n in enumerate([200, 1, 300, 50, 250])]
    options = {"init": batches[0][:7].toarray() + 0.001, "metric": metric, "random_state": 0}
    wide, threaded, dense = (MiniBatchKMeans(7, n_threads=n, **options) for n in (1, 3, 1))
    for batch in batches:
        weights = np.arange(1.0, 1 + batch.shape[0]) % 5
        for model, rows in (wide, batch), (threaded, batch), (dense, batch.toarray()):
            model.partial_fit(rows, sample_weight=weights)
        np.testing.assert_allclose(wide.cluster_centers_, dense.cluster_centers_, atol=200 * np.finfo(dtype).eps)
        np.testing.assert_array_equal(wide.labels_, wide.predict(batch))
        assert wide.inertia_ == pytest.approx(-wide.score(batch, sample_weight=weights), rel=1e-12)
        assert (bits(wide), wide.cluster_centers_.dtype) == (bits(threaded), dtype)


def test_ties_in_a_wide_batch_go_by_the_definition():
    rows = hashed_text(200, 4096)
    model = MiniBatchKMeans(30, reassignment_ratio=0, random_state=0)
    model.partial_fit(rows, sample_weight=np.arange(200) < 30)
    np.testing.assert_array_equal(model.labels_, oracle.labels(rows.toarray(), model.cluster_centers_))


@pytest.mark.parametrize("method", ["partial_fit", "fit"])
def test_hashed_text_takes_at_most_twice_the_centres_in_memory(method):
    rows, model = hashed_text(500, 2**18), MiniBatchKMeans(10, random_state=0)
    for is_measured in False, True:  # compiling allocates too
        tracemalloc.start() if is_measured else None
        getattr(model, method)(rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * model.cluster_centers_.nbytes
    np.testing.assert_array_equal(model.labels_, model.predict(rows))


@pytest.mark.parametrize("method", ["partial_fit", "fit"])
def test_errors_in_wide_rows_name_the_users_column(method):
    rows = hashed_text(50, 4096)
    model = MiniBatchKMeans(3).partial_fit(rows)
    rows.data[0] = np.nan
    for each in model, MiniBatchKMeans(3):
        with pytest.raises(ValueError, match=f"NaN at row 0, column {rows.indices[0]}"):
            getattr(each, method)(rows)


@pytest.mark.parametrize("d", [16, 4096])
def test_an_empty_document_teaches_nothing(d):
    model = MiniBatchKMeans(3, metric="cosine", random_state=0).partial_fit(hashed_text(100, d))
    before = model.cluster_centers_.copy()
    model.partial_fit(sparse.csr_array((1, d)))
    np.testing.assert_array_equal(model.cluster_centers_, before)
    assert (model.n_steps_, model.labels_.tolist(), model.inertia_) == (1, [0], 1)
    with pytest.raises(ValueError, match="No row has a direction"):
        MiniBatchKMeans(1, metric="cosine").partial_fit(sparse.csr_array((1, d)))


def with_outliers(rng, n):
    return np.vstack([rng.normal(size=(n, 5)), 1000 * rng.normal(size=(4, 5))])


def with_rare_clusters(rng, n):
    return rng.normal(size=(n, 5)) + 300 * np.eye(5)[np.arange(n) % 5] * (rng.random((n, 1)) < 5e-4)


FAR_ROWS = {
    "outliers": with_outliers,
    "rare clusters": with_rare_clusters,
    "heavy tails": lambda rng, n: rng.standard_cauchy((n, 3)),
    "skew": lambda rng, n: rng.lognormal(0, 3, (n, 2)),
}


@pytest.mark.parametrize("kind", FAR_ROWS)
@pytest.mark.parametrize(("seed", "n"), [(0, 20_000), (1, 150_000)])
def test_far_rows_that_batches_miss_get_their_centres(kind, seed, n):
    rows = FAR_ROWS[kind](np.random.default_rng(seed), n)
    exact = KMeans(8, random_state=seed).fit(rows)
    model = MiniBatchKMeans(8, random_state=seed).fit(rows)
    assert model.inertia_ < 1.5 * exact.inertia_
    np.testing.assert_array_equal(model.labels_, model.predict(rows))
    assert MiniBatchKMeans(8, init=exact.cluster_centers_, random_state=seed).fit(rows).inertia_ < 1.05 * exact.inertia_


def test_a_stream_keeps_far_centres_that_no_batch_has_reached():
    rows = with_outliers(np.random.default_rng(0), 20_000)
    exact = KMeans(8, random_state=0).fit(rows)
    model = streamed(MiniBatchKMeans(8, init=exact.cluster_centers_, random_state=0), rows[:-4], 20)
    assert -model.score(rows) < 1.05 * exact.inertia_


def test_a_far_start_that_has_no_rows_is_put_to_use():
    model = MiniBatchKMeans(7, init=np.vstack([X[:6], [[1e4] * 5]]), random_state=0).fit(X)
    assert len(set(model.labels_)) == 7


@pytest.mark.usefixtures("each_backend")
def test_only_rows_of_weight_are_seeded_from():
    rows, weights, seen = make("uniform", 0, 30_000, 2), np.zeros(30_000), []
    weights[[17, 9000, 29_000]] = 1, 2, 3
    assert MiniBatchKMeans(8, random_state=0).fit(rows, sample_weight=weights).inertia_ == pytest.approx(0, abs=1e-25)
    weights[:500] = 1
    first_rows = lambda rows, k, random_state: seen.append(len(rows)) or rows[:k]  # noqa: E731
    MiniBatchKMeans(8, init=first_rows, n_init=1).fit(rows, sample_weight=weights)
    assert seen == [502]
