"""Compiling kernels, and their cache."""

import gc
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cases import make, run_python

from leanmeans import KMeans
from leanmeans.core import cache
from leanmeans.core.compiling import CompileError
from leanmeans.runtime import jit, loader, target, vector

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")


@jit.kernel
def first(values):
    return values[0]


@pytest.fixture
def compiled_afresh(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    made, make_code = [], loader.machine_code
    monkeypatch.setattr(loader, "machine_code", lambda text: made.append(1) or make_code(text))

    def compiled_afresh():
        made.clear()
        monkeypatch.setattr(jit, "_loaded", {})
        assert (first(np.array([7.0])), gc.isenabled()) == (7, True)
        return bool(made)

    return compiled_afresh


@jit.helper
def power(values):
    return 2 ** len(values)


@jit.kernel
def calls_power(values):
    return power(values)


@jit.kernel
def calls_a_method(values):
    return values.sum()


@pytest.mark.parametrize(("kernel", "culprit"), [(calls_power, "power"), (calls_a_method, "calls_a_method")])
def test_an_unsupported_operation_is_explained(compiled_afresh, kernel, culprit):
    with pytest.raises(
        CompileError, match=rf"\.{culprit}, .* outside the kernel language .* docs/kernels.md"
    ) as caught:
        kernel(np.ones(3))
    assert str(caught.value).count("cannot compile") == 1
    assert compiled_afresh()  # the compiler still works


@jit.kernel
def sum_of_positives(values):
    return vector.total(vector.maximum(vector.full(0.0, 4), vector.load(values, 0, 4)))


def test_vectors_of_two_types_are_named(compiled_afresh):
    assert sum_of_positives(np.array([1.0, -2, 3, 4])) == 8
    with pytest.raises(CompileError, match="float64x4 and float32x4 differ"):
        sum_of_positives(np.ones(4, np.float32))


def test_the_cache_notices_edits_and_damage(compiled_afresh, tmp_path, monkeypatch):
    assert [compiled_afresh(), compiled_afresh()] == [True, False]
    (stored,) = tmp_path.rglob("*.*")
    stored.write_bytes(stored.read_bytes()[:-9])
    assert [compiled_afresh(), compiled_afresh()] == [True, False]
    os.utime(stored.parent, (0, 0))
    monkeypatch.setattr(cache, "_source_stamp", lambda: "edited")
    assert [compiled_afresh(), compiled_afresh(), stored.exists()] == [True, False, False]


def test_a_cache_that_cannot_be_written_is_still_read(compiled_afresh, monkeypatch):
    with monkeypatch.context() as read_only:
        read_only.setattr(os, "access", lambda *_: False)
        assert [compiled_afresh(), compiled_afresh()] == [True, True]
    assert compiled_afresh()
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert not compiled_afresh()


@posix_only
def test_others_can_read_it_whatever_the_umask(compiled_afresh, tmp_path):
    umask = os.umask(0o077)
    try:
        compiled_afresh()
    finally:
        os.umask(umask)
    assert {path.stat().st_mode & 0o777 for path in tmp_path.rglob("*")} == {0o755, 0o644}


@posix_only
@pytest.mark.filterwarnings("ignore:leanmeans keeps no compiled code")
@pytest.mark.parametrize("level", range(4))
def test_nothing_is_loaded_from_where_others_can_write(compiled_afresh, tmp_path, level):
    compiled_afresh()
    (stored,) = tmp_path.rglob("*.o")
    place = [stored, *stored.parents][level]
    place.chmod(0o777)
    assert compiled_afresh()
    place.chmod(0o1777)  # like /tmp, which is safe only above the cache's own folder
    assert compiled_afresh() == (level < 2)


@posix_only
@pytest.mark.filterwarnings("ignore:leanmeans keeps no compiled code")
def test_nor_from_another_users_files(compiled_afresh, tmp_path):
    if os.geteuid():
        pytest.skip("only root can give a file away")
    compiled_afresh()
    os.chown(next(tmp_path.rglob("*.o")), 54321, 54321)
    assert [compiled_afresh(), compiled_afresh()] == [True, False]


def test_the_processors_name_and_other_features_are_not_in_the_key():
    script = "from leanmeans.runtime import jit; print(jit._file_name((jit.kind_of, ())))"
    features = ",".join(f"+{name}" for name in target._AVAILABLE)
    other = run_python(script, NUMBA_CPU_NAME="znver2", NUMBA_CPU_FEATURES=f"{features},+sha,+mwaitx")
    assert other.stdout.strip() == jit._file_name((jit.kind_of, ()))


@posix_only
def test_processes_and_threads_share_the_work_of_compiling(tmp_path):
    script = """
import numpy
from concurrent.futures import ThreadPoolExecutor
from leanmeans.rows.kernels.survey import survey
from leanmeans.runtime import loader
from leanmeans.runtime.threads import Team
made, make_code, rows = [], loader.machine_code, numpy.arange(400_000.0).reshape(-1, 2)
loader.machine_code = lambda text: made.append(1) or make_code(text)
assert {found.high[1] for found in ThreadPoolExecutor(2).map(lambda _: survey(rows, Team(2))[0], "ab")} == {399_999}
print(len(made))
"""
    with ThreadPoolExecutor(3) as pool:
        runs = pool.map(lambda _: run_python(script, tmp_path, NUMBA_DISABLE_JIT="1"), range(3))  # which ours ignore
        assert sum(int(done.stdout) for done in runs) == len(list(tmp_path.rglob("*.*"))) == 2


def test_a_notebook_is_told_and_the_wait_is_not_in_the_history(monkeypatch, capsys):
    def slow_begin(key, begin=jit._begin):
        jit._announce_compiling()
        time.sleep(0.5 * (key[0].__name__ == "_assign"))
        return begin(key)

    jit._announce_compiling.cache_clear()
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    monkeypatch.setattr(jit, "_loaded", {})
    monkeypatch.setattr(jit, "_begin", slow_begin)
    began, model = time.perf_counter(), KMeans(2, max_iter=1, algorithm="lloyd").fit(make("blobs", 0, 50, 2))
    assert model.history_["seconds"][0] < time.perf_counter() - began - 0.5
    assert capsys.readouterr().err.count("compiling") == 1


def test_a_kernel_can_outlive_our_modules():
    """Python's debugging allocator overwrites what is freed, so a function that had lost its code would crash."""
    script = """
import gc, sys, numpy
from leanmeans.runtime import jit, loader, workers
flag = numpy.ones(1, numpy.int64)
code = jit.entry_point(workers._listen, (flag,))
vars(loader).clear(), jit._loaded.clear(), gc.collect()
print(code(flag), code.__name__)
"""
    assert run_python(script, PYTHONMALLOC="debug").stdout == "0 _listen\n"
