"""`fit_many` gives each problem the bits of a KMeans, and refuses bad ones by their index."""

import tracemalloc

import numpy as np
import oracle
import pandas as pd
import pytest
from cases import KINDS, backend, make
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from leanmeans import KMeans, fit_many
from leanmeans.methods.many import fit as fitting

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

PROBLEMS = make("blobs", 0, 12 * 40, 3).reshape(12, 40, 3)


def assert_like_a_loop(problems, k, weights=None, **options):
    """The loop names an algorithm, so that Python drives its runs."""
    found = fit_many(problems, k, sample_weight=weights, **options)
    assert {len(field) for field in found} == {len(problems)}
    for i, problem in enumerate(problems):
        alone = KMeans(k, **options | {"algorithm": "lloyd"})
        alone.fit(problem, sample_weight=None if weights is None else weights[i])
        assert found.centers[i].astype(alone.cluster_centers_.dtype).tobytes() == alone.cluster_centers_.tobytes()
        assert (found.labels[i].tolist(), found.inertia[i]) == (alone.labels_.tolist(), alone.inertia_)
        assert found.n_iter[i] == alone.n_iter_
    return found


@pytest.fixture
def by_the_loop(monkeypatch):
    """Lists the problems that were not fitted together."""
    numbers, naming = [], fitting.naming
    monkeypatch.setattr(fitting, "naming", lambda number: numbers.append(number) or naming(number))
    return numbers


def some_weights(rng, n):
    return [np.full(n, 0.3), rng.integers(1, 4, n) * 1e-7, rng.random(n) * (np.arange(n) % 4 < 3)][rng.integers(3)]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_random_problems(kind, seed):
    rng, dtype = np.random.default_rng(seed), [np.float64, np.float32][seed % 2]
    d, k = int(rng.choice([1, 2, 4, 7, 18])), int(rng.choice([1, 2, 5, 11]))
    problems = [make(kind, i, n, d, dtype) for i, n in enumerate([*rng.integers(2 * k, 150, 6), 1100])]
    options = {
        "init": ["k-means++", "random", problems[0][:k]][seed % 3],
        "n_init": 1 if seed % 3 == 2 else int(rng.choice([1, 3])),
        "tol": rng.choice([0, 1e-4, 0.01]),
        "change_tol": rng.choice([0, 0.03]),
        "max_iter": int(rng.choice([2, 300])),
    }
    weights = [some_weights(rng, len(each)) for each in problems] if seed > 2 else None
    assert_like_a_loop(problems, k, weights, random_state=seed, n_threads=1 + seed % 3, **options)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_the_optima_of_one_column(kind, seed):
    rng, dtype, k = np.random.default_rng(seed), [np.float64, np.float32][seed % 2], [2, 5, 16, 1][seed]
    problems = [make(kind, i, n, 1, dtype) for i, n in enumerate([k, *rng.integers(k, 140, 5), 700])]
    weights = [some_weights(rng, len(each)) for each in problems] if seed == 1 else None
    assert_like_a_loop(problems, k, weights, init="optimal")


@pytest.mark.parametrize(
    "options",
    [{}, {"n_init": 4}, {"init": "random"}, {"metric": "cosine"}, {"metric": "correlation"}, {"init": "optimal"}],
)
def test_usual_problems_are_fitted_together(options, by_the_loop):
    problems = PROBLEMS[:, :, :1] if options.get("init") == "optimal" else PROBLEMS
    found = assert_like_a_loop(problems, 3, random_state=0, **options)
    assert (found.centers.shape, found.labels.shape, by_the_loop) == ((12, 3, problems.shape[2]), (12, 40), [])
    if "metric" not in options:
        np.testing.assert_array_equal(found.labels[5], oracle.labels(problems[5], found.centers[5]))


@pytest.mark.parametrize(
    "options",
    [
        {"metric": "manhattan"},
        {"refine": True},
        {"init": "k-means||"},
        {"init": lambda X, k, random_state: X[random_state.permutation(len(X))[:k]]},
        {"algorithm": "hamerly"},
    ],
)
def test_rare_parameters(options):
    assert_like_a_loop(PROBLEMS[:3], 3, random_state=0, **options)


def test_only_odd_problems_go_by_the_loop(by_the_loop):
    problems = PROBLEMS.copy()
    problems[2, 5, 1], problems[4], problems[7, 0] = np.nan, 1.0, 1e100
    with pytest.warns(ConvergenceWarning, match="1 of the problems, first problem 4"):
        fit_many(problems, 3, nan_policy="omit", random_state=0)
    assert by_the_loop == [2, 4, 7]
    assert_like_a_loop(problems, 3, nan_policy="omit", random_state=0)
    problems = PROBLEMS.copy()
    problems[3, 7] = 0
    assert_like_a_loop(problems, 3, metric="cosine", random_state=0)


def test_problems_as_people_hold_them(tmp_path, monkeypatch):
    monkeypatch.setattr(fitting, "_VALUES_AT_ONCE", 400)
    np.save(tmp_path / "problems.npy", (10 * PROBLEMS).astype(np.int16))
    table = pd.DataFrame(PROBLEMS.reshape(-1, 3), columns=list("abc")).assign(shop=np.arange(480) % 7)
    frames = [rows[["a", "b", "c"]] for _, rows in table.groupby("shop")]
    mixed = [PROBLEMS[0].tolist(), PROBLEMS[1].astype(np.float32), sparse.csr_array(PROBLEMS[2]), PROBLEMS[3, ::2]]
    for problems in np.load(tmp_path / "problems.npy", mmap_mode="r"), PROBLEMS.transpose(1, 0, 2), frames, mixed:
        assert_like_a_loop(problems, 3, random_state=1)
    assert_like_a_loop(PROBLEMS, 3, np.broadcast_to(np.arange(40), (12, 40)), random_state=1)
    assert fit_many(iter(frames), 3, random_state=1).inertia.tolist() == fit_many(frames, 3, random_state=1)[2].tolist()
    assert fit_many(PROBLEMS.astype(np.float32), 3).centers.dtype == np.float32


def test_a_generator_goes_on_from_problem_to_problem():
    problems, random = np.stack([PROBLEMS[0], np.ones((40, 3)), PROBLEMS[0], PROBLEMS[0]]), np.random.RandomState(0)
    expected = [KMeans(6, n_init=2, random_state=random).fit(each).labels_.tolist() for each in problems]
    for name in "plain", "compiled":
        with backend(name):
            assert fit_many(problems, 6, n_init=2, random_state=np.random.RandomState(0)).labels.tolist() == expected
    assert expected[0] != expected[2]


def changed(place, problem):
    return [problem if i == place else each for i, each in enumerate(PROBLEMS)]


@pytest.mark.parametrize(
    ("problems", "options", "message"),
    [
        (changed(9, PROBLEMS[0, :2]), {}, "Problem 9: Cannot make n_clusters=3 clusters from n_samples=2"),
        (changed(9, PROBLEMS[0, :0]), {}, "Problem 9: .*0 sample"),
        (changed(4, PROBLEMS[0, :, :2]), {}, "Problem 4: It has 2 columns"),
        (changed(4, PROBLEMS[0, :, 0]), {}, "Problem 4: Expected 2D"),
        (changed(11, PROBLEMS[0] * [1, np.nan, 1]), {}, "Problem 11: X contains NaN at row 0, column 1"),
        (changed(11, PROBLEMS[0] * 1e200), {}, "Problem 11: .*overflow"),
        (changed(1, [["a", "b", "c"]] * 5), {}, "Problem 1: .*string"),
        (changed(6, np.zeros((9, 3))), {"metric": "cosine"}, "Problem 6: No row has a direction"),
        (
            PROBLEMS,
            {"sample_weight": np.ones((12, 40)) * (np.arange(12) != 8)[:, None]},
            "Problem 8: sample_weight is zero",
        ),
        (PROBLEMS, {"sample_weight": 7.5 - np.ones((12, 40)).cumsum(axis=0)}, "Problem 7: sample_weight is negative"),
        (PROBLEMS, {"sample_weight": np.ones((12, 39))}, r"Problem 0: sample_weight has shape \(39,\)"),
        (PROBLEMS, {"sample_weight": np.ones(12)}, "must be a vector"),
        (PROBLEMS, {"sample_weight": np.ones((3, 40))}, "sample_weight has 3"),
        (
            [pd.DataFrame(PROBLEMS[0], columns=list(names)) for names in ("abc", "acb")],
            {},
            "Problem 1: It has the columns",
        ),
        (PROBLEMS[0], {}, "must be m x n x d"),
        ({"a": PROBLEMS[0]}, {}, "got a dict"),
        ([], {}, "at least one problem"),
        (PROBLEMS, {"n_jobs": 2}, "cannot pass 'n_jobs'"),
    ],
)
def test_bad_input_is_refused_before_any_work(problems, options, message, monkeypatch):
    monkeypatch.setattr(fitting, "_VALUES_AT_ONCE", 400)
    monkeypatch.delattr(fitting._Fitter, "fit_group")
    with pytest.raises(ValueError, match=message):
        fit_many(problems, 3, **options)


def test_working_memory_does_not_grow_with_the_problems(monkeypatch):
    monkeypatch.setattr(fitting, "_VALUES_AT_ONCE", 2**14)
    problems, extra = make("uniform", 0, 8000 * 32, 2).reshape(-1, 32, 2), []
    for m in 1000, 1000, 8000:
        tracemalloc.start()
        found = fit_many(problems[:m], 2, random_state=0, n_threads=1)
        extra.append(tracemalloc.get_traced_memory()[1] - sum(field.nbytes for field in found))
        tracemalloc.stop()
    assert extra[2] < 1.1 * extra[1]


def test_it_shows_its_progress(capsys):
    fit_many(PROBLEMS, 3, verbose=1)
    assert "12/12" in capsys.readouterr().err
