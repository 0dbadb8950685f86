"""Threads, forks, interrupts and limits."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from cases import fingerprint, make
from threadpoolctl import threadpool_limits

from leanmeans import KMeans, fit_many, silhouette_score
from leanmeans.core import host
from leanmeans.core.progress import SILENT
from leanmeans.runtime import threads

X = make("uniform", 0, 30_000, 8)


def fit(_=None):
    return fingerprint(KMeans(10, random_state=0, max_iter=10, n_threads=3).fit(X))


def test_fits_in_several_threads_at_once():
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(fit, range(8))) == [fit()] * 8


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*")
def test_a_fit_after_a_fork():
    expected = fit()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(fit).get(timeout=60) == expected


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
@pytest.mark.parametrize("n_threads", [1, 2])
def test_an_interrupt_stops_a_long_kernel_and_the_next_fit_works(monkeypatch, n_threads):
    expected, rows, begun = fit(), make("uniform", 0, 400_000, 8), threading.Event()
    plans, plan = [], threads.Task._plan

    def note_plan(task, count):
        made = plan(task, count)
        if task.job.size * task.job.item_cost > 1e10:
            plans.append(made)
            begun.set()
        return made

    def interrupt():
        begun.wait()
        while plans[0][0][0, 0] not in range(1, 10**6):  # until a block has been taken
            pass
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    monkeypatch.setattr(threads.Task, "_plan", note_plan)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            KMeans(100_000, init=rows[:100_000], algorithm="lloyd", n_threads=n_threads).fit(rows)
    finally:
        signal.signal(signal.SIGINT, previous)
    cursors, fresh = plans[0][:2]
    assert cursors[0, 0] < fresh[0, 1] / 2  # most blocks were never begun
    assert fit() == expected


@pytest.fixture
def cgroup(tmp_path, monkeypatch):
    def write(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    monkeypatch.setattr(host, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(host, "CGROUP_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    host._cpu_quotas.cache_clear()
    yield write
    host._cpu_quotas.cache_clear()


def test_cgroup_v2_limits(cgroup, monkeypatch):
    limits = {"a/cpu.max": "550000 100000", "a/b/cpu.max": "max 100000", "a/b/memory.max": "max"}
    cgroup("0::/a/b", limits | {"a/memory.max": "5000", "a/memory.stat": "anon 1000\nfile 3000"})
    assert (host.allowed_threads(), host.available_memory()) == (6, 4000)
    monkeypatch.setenv("OMP_NUM_THREADS", "3,1")
    assert host.allowed_threads() == 3


def test_cgroup_v1_limits(cgroup):
    limits = {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000", "memory/memory.limit_in_bytes": "7000"}
    cgroup(
        "4:cpu,cpuacct:/a\n3:memory:/a",
        limits | {"cpu/a/cpu.cfs_quota_us": "200000", "cpu/a/cpu.cfs_period_us": "100000"},
    )
    assert (host.allowed_threads(), host.available_memory()) == (2, 7000)


def test_threadpool_limits_hold_unless_threads_are_named(monkeypatch):
    hired, hire = [], threads.Worker.hire
    monkeypatch.setattr(threads.Worker, "hire", lambda *arguments: hired.append(1) or hire(*arguments))
    allowed = host.allowed_threads()
    with threadpool_limits(1):
        KMeans(10, max_iter=2).fit(X).predict(X)
        assert not hired
        KMeans(10, max_iter=2, n_threads=2).fit(X)
        assert hired
    with threadpool_limits(1, user_api="blas"):  # which scikit-learn's k-means ignores too
        assert host.allowed_threads() == allowed


@pytest.mark.parametrize("job", ["many", "silhouette"])
def test_long_jobs_come_back_to_python_where_an_interrupt_stops_them(monkeypatch, job):
    """A kernel that is at work cannot hear Ctrl-C, so it must pause. The pause raises here, in place of a signal."""

    def interrupt(share):
        shares.append(share)
        raise KeyboardInterrupt

    shares, X = [], make("uniform", 0, 60_000, 8)
    monkeypatch.setattr(type(SILENT), "within_step", lambda _, share: interrupt(share))
    call = {
        "many": partial(fit_many, X.reshape(-1, 1000, 8), 60),
        "silhouette": partial(silhouette_score, X, X[:, 0] > 0.5),
    }
    with pytest.raises(KeyboardInterrupt):
        call[job](n_threads=1, **({"n_init": 8} if job == "many" else {}))
    assert shares[0] < 0.5
