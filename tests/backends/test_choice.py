"""When a process turns to compiled code, and what it does if it cannot."""

import itertools

import numpy as np
import pytest
from cases import fingerprint, make, run_python
from scipy.sparse import csr_array

from leanmeans import KMeans
from leanmeans.backends import numpy_or_compiled
from leanmeans.backends.local.backend import LocalBackend
from leanmeans.core import cache
from leanmeans.core.compiling import CompileError
from leanmeans.methods import precompile
from leanmeans.runtime import jit

SMALL = make("blobs", 0, 200, 3)


def test_small_jobs_compile_nothing(tmp_path):
    script = f"""
import sys, numpy, leanmeans
from leanmeans.cli.app import main
X = numpy.random.default_rng(0).random((200, 4))
for metric, init in ("euclidean", "k-means||"), ("cosine", "random"), ("correlation", "furthest-first"):
    model = leanmeans.KMeans(3, metric=metric, init=init, refine=True).fit(X, sample_weight=X[:, 0])
    model.transform(X), model.score(X), model.save({str(tmp_path / "m.json")!r})
leanmeans.load({str(tmp_path / "m.json")!r}).predict(X), leanmeans.BisectingKMeans(4).fit(X).predict(X)
leanmeans.choose_k(X, [2, 3], method="silhouette")
assert main(["fit", "../examples/penguins.csv", "-k", "3", "--scale"]) == 0
print({{"numba", "llvmlite"}} & set(sys.modules), file=sys.stderr)
"""
    assert run_python(script, tmp_path / "cache").stderr.endswith("set()\n")
    assert not (tmp_path / "cache").exists()


@pytest.fixture
def ran_compiled(monkeypatch):
    """A new process with an empty cache, in which each job in NumPy takes 0.04 s."""
    marks, uses, check, clock = {}, [], LocalBackend.__init__, itertools.count()
    monkeypatch.setattr(numpy_or_compiled, "state", numpy_or_compiled._State(forced=None))
    monkeypatch.setattr(numpy_or_compiled, "cache", type("Marks", (), {"read": marks.get, "write": marks.__setitem__}))
    monkeypatch.setattr(numpy_or_compiled, "time", type("Clock", (), {"perf_counter": lambda: 0.04 * next(clock)}))
    monkeypatch.setattr(LocalBackend, "__init__", lambda *arguments: uses.append(1) or check(*arguments))

    def ran_compiled(job):
        uses.clear()
        job()
        return bool(uses)

    return ran_compiled


def test_a_loop_of_small_jobs_turns_to_compiled_code_and_sooner_the_next_time(ran_compiled, monkeypatch):
    model = KMeans(3).fit(SMALL)
    for job in lambda: model.fit(SMALL), lambda: model.predict(SMALL[:1]):
        cold = [ran_compiled(job) for _ in range(40)]
        assert (cold == sorted(cold), 20 < cold.index(True) < 30) == (True, True)
        monkeypatch.setattr(numpy_or_compiled, "state", numpy_or_compiled._State(forced=None))
        assert 0 < [ran_compiled(job) for _ in range(10)].index(True) < 6


def test_a_large_job_or_a_named_algorithm_compiles_at_once(ran_compiled):
    assert ran_compiled(lambda: KMeans(50).fit(make("blobs", 0, 100_000, 8)))
    assert ran_compiled(lambda: KMeans(3, algorithm="elkan").fit(SMALL))
    assert not ran_compiled(lambda: KMeans(3).fit(SMALL))


def test_if_compiling_fails_half_way_it_warns_once_and_gives_the_same_bits(monkeypatch):
    def fit(**options):
        return fingerprint(KMeans(5, random_state=np.random.RandomState(0), **options).fit(SMALL))

    def no_hamerly(key, begin=jit._begin):
        if "hamerly" in key[0].__module__:
            raise AttributeError("a private name is gone")
        return begin(key)

    expected = fit()
    monkeypatch.setattr(numpy_or_compiled, "state", numpy_or_compiled._State(forced=None))
    monkeypatch.setattr(jit, "_loaded", {})
    monkeypatch.setattr(jit, "_begin", no_hamerly)
    with pytest.warns(UserWarning, match="a private name is gone.*carries on in NumPy") as warned:
        assert [fit(algorithm="hamerly"), fit(algorithm="hamerly")] == [expected] * 2
    assert len(warned) == 1
    with pytest.raises(CompileError, match="a private name is gone"):
        fit(algorithm="hamerly", metric="manhattan")


def test_a_numba_that_cannot_be_imported(tmp_path):
    script = """
import sys, numpy
sys.modules["numba"] = None
from leanmeans.methods.cluster import cluster, Options
print(cluster(numpy.arange(4.0)[:, None], 2, Options.parse(init=[[0], [3]], algorithm="elkan")).labels)
"""
    done = run_python(script, tmp_path)
    assert (done.stdout, "restart Python. It carries on in NumPy" in done.stderr) == ("[0 0 1 1]\n", True)


def test_after_the_compile_command_default_jobs_never_need_numba():
    script = """
import sys, numpy
from leanmeans import *
from leanmeans.backends import numpy_or_compiled
numpy_or_compiled.state.forced, ran = "compiled", set()
for dtype in "float32", "float64":
    for n, d, k in (100, 2, 3), (50_000, 2, 50), (70_000, 10, 20), (6000, 60, 99), (3000, 200, 70), (9000, 200, 3):
        X = numpy.random.default_rng(0).random((n, d)).astype(dtype)
        model = KMeans(k, max_iter=4, metric="cosine" if d == 10 else "euclidean").fit(X)
        model.predict(X), model.transform(X), model.score(X), ran.update(model.history_["algorithm"].tolist())
        MiniBatchKMeans(k, max_iter=2).fit(X).partial_fit(X).predict(X)
        BisectingKMeans(3, max_iter=2).fit(X).predict(X)
        silhouette_score(X[:8000], model.labels_[:8000], metric=model.metric)
    fit_many(X.reshape(-1, 500, 200)[:3], 3), fit_many(X[:10, :, None], 3, init="optimal")
    choose_k(X[:300, :2], range(1, 4))
print(sorted(ran), "numba" in sys.modules)
"""
    assert str(cache.writable_folder()) in run_python("from leanmeans.cli.app import main; main(['compile'])").stdout
    assert run_python(script).stdout == "['elkan', 'filtering', 'hamerly', 'lloyd', 'yinyang'] False\n"


@pytest.mark.filterwarnings("error")  # a kernel that cannot compile gives a warning
def test_the_compile_command_can_make_its_silhouettes_of_sparse_rows(monkeypatch):
    monkeypatch.setattr(numpy_or_compiled, "state", numpy_or_compiled._State(forced=None))
    precompile._silhouettes(csr_array(np.eye(40)))
