"""Codes never rule out a centre that they should not, under any coding, and the checks fail without each margin."""

import hashlib
import tracemalloc

import dask.array as da
import numpy as np
import oracle
import pytest
from algorithms.test_bounds import check_bounds
from cases import KINDS, backend, fingerprint, make, run_python

from leanmeans import KMeans
from leanmeans.algorithms import codings, labelling
from leanmeans.algorithms.bounds.screening import Screening
from leanmeans.algorithms.ledger import Ledger
from leanmeans.backends.local.dataset import LocalDataset
from leanmeans.core.loop import Stopping, converge
from leanmeans.core.progress import Progress, watched_by
from leanmeans.core.seedings import plusplus_rows
from leanmeans.rows.copies import codes
from leanmeans.rows.copies.codes import ERROR, NORM, SCALE, Coding, Encoder, Errors, contracted
from leanmeans.runtime import target, threads
from leanmeans.runtime.threads import Team
from leanmeans.seeding.potential import ShardPotential

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

CODINGS = {"8 bits": (0, False), "16 bits": (0, True), "components": (6, False), "fine components": (9, True)}


def coding_of(name, X, skew=0.0):
    """The basis is the leading one, or with a skew far from orthonormal."""
    m, is_fine = CODINGS[name]
    scaled = np.resize(X / (np.abs(X).max() or 1), (max(len(X), m), X.shape[1]))
    basis = np.linalg.svd(scaled - scaled.mean(axis=0), full_matrices=False)[2][:m]
    basis = contracted(basis + skew * basis[:1]) if m else np.empty((0, X.shape[1]), np.float32)
    return Coding(basis, is_fine, has_boxes=m > 0)


def flat(rng, n, d):
    """Near a plane, far across: most of each norm is in a few components."""
    return rng.normal(size=(n, 3)) @ rng.normal(size=(3, d)) * 1000 + rng.normal(size=(n, d)) * 1e-2


def excess_of_bounds(X, coding):
    """By how much the bounds between all pairs exceed the lengths, in exact arithmetic on the stored numbers."""
    shard = LocalDataset(X, None, Team(1)).shard
    encoder = Encoder(shard.rows, coding, Team(1))
    encoder.run()
    words, facts, _ = encoder.codes
    points = words.view(np.int16 if coding.is_fine else np.int8)[:, : coding.length] * facts[SCALE, :, None].astype(
        float
    )
    norms, errors = facts[NORM].astype(float), facts[ERROR].astype(float)
    between = np.sqrt(np.maximum(norms[:, None] + norms - 2 * points @ points.T, 0))
    return (between - errors[:, None] - errors - np.sqrt(oracle.costs(X, X)) * float(shard.rows.unit)).max()


@pytest.mark.parametrize("name", CODINGS)
@pytest.mark.parametrize("kind", [*KINDS, "flat"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_codes_bound_every_length_from_below(name, kind, dtype):
    for d, skew in (13, 0), (70, 0.5):
        X = KINDS.get(kind, flat)(np.random.default_rng(d), 150, d).astype(dtype)
        assert excess_of_bounds(X, coding_of(name, X, skew)) <= 0


def pairs(d, apart, noise):
    """Each row has a twin that is very near, all close to a line."""
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(100, 1)) * np.ones(d) * 1000 + noise * rng.normal(size=(100, d))
    return np.vstack([rows, rows + apart * rng.normal(size=(100, 1))])


@pytest.mark.parametrize(
    ("name", "X", "spoilt", "shrunk"),
    [
        ("8 bits", make("uniform", 0, 100, 20), {"loss": 0}, True),
        ("fine components", pairs(300, 1e-2, 0), {"remainder": 0}, False),
        ("16 bits", pairs(300, 1e-6, 100), {"norm": 1}, True),
    ],
)
def test_the_check_fails_without_a_margin(monkeypatch, name, X, spoilt, shrunk):
    coding = coding_of(name, X)
    if not shrunk:  # as little as the derivation allows, so that r is near zero
        coding = coding._replace(basis=coding.basis * np.float32((1 - 1e-6) / (1 - 2.0**-9)))
    assert excess_of_bounds(X, coding) <= 0
    errors = Errors.of(coding)._replace(**{field: np.float32(value) for field, value in spoilt.items()})
    monkeypatch.setattr(codes.Errors, "of", lambda _: errors)
    assert excess_of_bounds(X, coding) > 0


def test_the_check_fails_without_the_margin_for_staging(monkeypatch):
    """These rows round to codes with no loss, so only float32's own rounding parts the twins."""
    X = np.array([[0.0], [0], [0], [0], [1 + 2.0**-24 - 2.0**-40], [1 + 2.0**-24 + 2.0**-40]])
    shard, coding = LocalDataset(X, None, Team(1)).shard, Coding(np.empty((0, 1), np.float32), False)

    def shortfall():
        encoder = Encoder(shard.rows, coding, Team(1))
        encoder.run()
        words, facts, _ = encoder.codes
        staged = (X[:, 0] - shard.rows.origin[0]) * shard.rows.unit
        return (np.abs(words.view(np.int8)[:, 0] * facts[SCALE].astype(float) - staged) - facts[ERROR]).max()

    assert shortfall() <= 0
    errors = Errors.of(coding)._replace(components=np.float32(0))
    monkeypatch.setattr(codes.Errors, "of", lambda _: errors)
    assert shortfall() > 0


def test_the_check_fails_if_the_basis_is_not_contracted():
    X = flat(np.random.default_rng(0), 100, 20)
    coding = coding_of("fine components", X)
    assert excess_of_bounds(X, coding) <= 0 < excess_of_bounds(X, coding._replace(basis=coding.basis * np.float32(1.1)))


@pytest.mark.parametrize("name", CODINGS)
@pytest.mark.parametrize("kind", [*KINDS, "flat"])
def test_labels_and_bounds_hold_in_every_iteration(name, kind):
    rng = np.random.default_rng(sorted(CODINGS).index(name))
    X = KINDS.get(kind, flat)(rng, 700, int(rng.choice([11, 37, 68]))).astype(rng.choice([np.float32, np.float64]))
    data = LocalDataset(X, None, Team(2))
    assigner = Screening(Ledger(data.shard, 109), coding_of(name, X))
    assign = assigner.assign
    assigner.assign = lambda centres: (assign(centres), check_bounds(assigner, X, centres))[0]
    converge(data, assigner, X[:109].astype(float), Stopping(8, 0.0, 0))


@pytest.mark.parametrize("d", [255, 256, 258, 700])
def test_the_largest_products_of_codes_do_not_overflow(d):
    """Rows of one size in every column, on or opposite to a centre. The sizes sweep the ways in which they round."""
    rng = np.random.default_rng(d)
    signs = rng.choice([-1.0, 1.0], (20, d)) * np.where(rng.random((20, d)) < np.linspace(0, 0.9, 20)[:, None], 0, 1)
    X = np.repeat(np.vstack([signs, -signs]), 10, axis=0) + 0.01 * rng.normal(size=(400, d))
    assigner = Screening(Ledger(LocalDataset(X, None, Team(1)).shard, 40), coding_of("8 bits", X))
    assigner.assign(X[::10])
    check_bounds(assigner, X, X[::10])


@pytest.mark.parametrize("name", [*CODINGS, "stacked"])
@pytest.mark.parametrize("kind", [*KINDS, "flat"])
def test_seeding_chooses_the_same_rows(name, kind):
    rng = np.random.default_rng(1)
    X = KINDS.get(kind, flat)(rng, 1500, 21)
    data = LocalDataset(X, rng.random(len(X)) * (rng.random(len(X)) < 0.9) if name == "8 bits" else None, Team(2))
    n_trials = 15 if name == "16 bits" else None
    expected = plusplus_rows(data, 40, np.random.RandomState(0), n_trials=n_trials)
    stack = tuple(coding_of(each, X) for each in ([list(CODINGS)[-1], "8 bits"] if name == "stacked" else [name]))
    data.greedy_potential = lambda n_candidates, k: ShardPotential(data.shard, n_candidates, k, stack)
    np.testing.assert_array_equal(plusplus_rows(data, 40, np.random.RandomState(0), n_trials=n_trials), expected)


@pytest.fixture
def screened(monkeypatch):
    """Even small jobs are worth codes. It lists the kernels that run."""
    monkeypatch.setattr(labelling, "_WORTH_A_TRIAL", 0)
    monkeypatch.setattr(labelling, "_WORTH_CODES", np.inf)
    monkeypatch.setattr(labelling, "_CODED_BYTES", 2**16)
    monkeypatch.setattr(codings, "_WORTH_A_COMPONENT", 0)
    monkeypatch.setattr(codings, "_SEEDING_VALUES", 0)
    monkeypatch.setattr(codings, "_SEEDING_SHARE", np.inf)
    ran, run = set(), threads.Task.run
    monkeypatch.setattr(
        threads.Task, "run", lambda task, *a, **k: ran.add(task._kernel.__module__) or run(task, *a, **k)
    )
    return ran


@pytest.mark.parametrize("form", ["float16", "float32", "float64", "cosine", "mapped", "dask"])
def test_every_form_of_input_is_screened_to_the_same_bits(screened, tmp_path, form):
    rows = X = (flat(np.random.default_rng(0), 4200, 64) / 100).astype(form if "float" in form else np.float32)
    if form == "mapped":
        np.save(tmp_path / "rows.npy", X)
        rows = np.load(tmp_path / "rows.npy", mmap_mode="r")
    options = {"random_state": 0, "max_iter": 6, "metric": "cosine" if form == "cosine" else "euclidean"}
    model = KMeans(60, algorithm="screening", **options).fit(da.from_array(X, 2100) if form == "dask" else rows)
    model.labels_ = np.asarray(model.labels_)
    assert {"leanmeans.seeding.screened_gains", "leanmeans.algorithms.bounds.screening"} <= screened
    screened.clear()
    np.testing.assert_array_equal(model.predict(rows), model.labels_)
    assert "leanmeans.algorithms.bounds.screening" in screened
    with backend("plain"):
        assert fingerprint(model) == fingerprint(KMeans(60, **options).fit(X.astype(model.cluster_centers_.dtype)))


@pytest.mark.usefixtures("screened")
def test_predict_with_centres_of_more_digits_and_with_bad_rows():
    X, model = make("near_ties", 0, 3000, 50, np.float32) + np.float32(100), KMeans(70)
    model.cluster_centers_ = make("near_ties", 1, 70, 50) + 100
    model.cluster_centers_[5], X[7] = 1e30, 1e30
    np.testing.assert_array_equal(model.predict(X), oracle.labels(X, model.cluster_centers_))
    X[2999, 3] = np.nan
    with pytest.raises(ValueError, match="NaN at row 2999, column 3"):
        model.predict(X)


def test_the_trial_tells_flat_data_from_noise():
    rng = np.random.default_rng(0)
    for X, has_basis in (flat(rng, 3000, 200), True), (rng.normal(size=(3000, 200)), False):
        coding = codings.try_codings(LocalDataset(X, None, Team(1)).shard, 1000, n_passes=1000)[0].coding
        assert (len(coding.basis) > 0, coding.has_boxes) == (has_basis, has_basis)


@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_memory_does_not_grow_with_n_times_k(dtype):
    X = make("uniform", 0, 100_000, 128, dtype)
    model = KMeans(600, init=X[:600], max_iter=3).fit(X[:20_000])
    tracemalloc.start()
    model.fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.6 * X.size * 2


def test_a_long_pass_reports_its_progress(monkeypatch):
    monkeypatch.setattr(threads, "_BETWEEN_INTERRUPTS", 1e6)
    shares, progress, X = [], Progress(), make("uniform", 0, 20_000, 64)
    progress.within_step = shares.append
    with watched_by(progress):
        KMeans(300, init=X[:300], max_iter=1, n_threads=1).fit(X)
    assert len({round(share, 1) for share in shares}) > 5


def digest():
    """Of every coding. The largest bytes meet in rows of equal values."""
    found = []
    for name in CODINGS:
        X = np.round(make("blobs", 0, 700, 45), 4)
        X[::7] = np.sign(X[::7, :1]) * 20
        data = LocalDataset(X, None, Team(1))
        data.greedy_potential = lambda n, k: ShardPotential(data.shard, n, k, (coding_of(name, X),))  # noqa: B023
        start = X[plusplus_rows(data, 30, np.random.RandomState(0))]
        assigner = Screening(Ledger(data.shard, 30), coding_of(name, X))
        run = converge(data, assigner, start, Stopping(6, 0.0, 0))
        check_bounds(assigner, X, run.centres)
        found.append((run.centres.tobytes(), run.labels.tobytes()))
    return hashlib.sha256(repr(found).encode()).hexdigest()


@pytest.mark.parametrize(
    ("without", "expected"), [("avx512vnni", "pairs 16"), ("avx512", "pairs 8"), ("", "portable 4")]
)
def test_every_way_to_multiply_gives_the_same_bits(without, expected):
    if int(expected.split()[1]) > target.NATIVE_LANES:
        pytest.skip("this processor lacks those instructions")
    if expected.split() == [target.PRODUCTS.name, str(target.LANES)]:
        pytest.skip("the other tests use these instructions")
    features = ",".join(f"+{name}" for name in target._AVAILABLE if not name.startswith(without))
    script = "from algorithms.test_screening import *; print(target.PRODUCTS.name, target.LANES, digest())"
    done = run_python(script, NUMBA_CPU_FEATURES=features, NUMBA_BOUNDSCHECK=str(int(not without)))
    assert done.stdout == f"{expected} {digest()}\n"


def test_rows_too_wide_for_a_code():
    X = np.sign(np.random.default_rng(0).normal(size=(3, 150_000)))[[0, 1, 2] * 4]
    assert KMeans(3, init=X[:3], algorithm="screening").fit(X).labels_.tolist() == [0, 1, 2] * 4


def test_a_fill_value_leaves_the_other_rows_their_bounds():
    X = make("blobs", 0, 3000, 50)
    X[7, 3] = 1e37
    history = KMeans(8, random_state=0, tol=0, algorithm="screening").fit(X).history_
    assert history["n_skipped"][-1] > len(X) / 2
