"""Threads give way to other programs. The clocks are made up, so that no test depends on the machine's load."""

from types import SimpleNamespace

import pytest
from cases import fingerprint, make

from leanmeans import KMeans
from leanmeans.runtime import contention, threads


@pytest.fixture
def job(monkeypatch):
    """Runs a made-up job, and tells whether threads then give way."""
    clock = SimpleNamespace(wall=1.0, worked=0.0)
    clock.perf_counter, clock.thread_time = (lambda: clock.wall), (lambda: clock.worked)
    monkeypatch.setattr(contention, "time", clock)
    monkeypatch.setattr(contention, "_CLOCK_IS_FINE", True)
    account = contention.Contention()

    def job(worked, idle, block_cycles=1e4):
        began = account.clocks()
        clock.wall, clock.worked = clock.wall + worked + idle, clock.worked + worked
        account.note(began, block_cycles)
        return account.is_high()

    return job


def test_frequent_stalls_stop_the_threads_for_a_while(job):
    assert [job(2e-4, 4e-3) for _ in range(8)][::7] == [False, True]
    assert not job(1.0, 0)


def test_rare_stalls_and_long_last_blocks_do_not(job):
    assert not any(job(2e-4, 4e-3 if i % 100 == 0 else 1e-5) for i in range(2000))
    assert not any(job(5e-3, 5e-3, block_cycles=1e7) for _ in range(100))


@pytest.mark.parametrize(("n_threads", "hires"), [(None, False), (2, True)])
def test_only_the_default_gives_way(monkeypatch, n_threads, hires):
    X, hired, hire = make("uniform", 0, 30_000, 8), [], threads.Worker.hire
    usual = KMeans(20, random_state=0, algorithm="hamerly").fit(X)
    monkeypatch.setattr(threads.contention, "is_high", lambda: True)
    monkeypatch.setattr(threads.Worker, "hire", lambda *call: hired.append(1) or hire(*call))
    model = KMeans(20, random_state=0, algorithm="hamerly", n_threads=n_threads).fit(X)
    assert (fingerprint(model), bool(hired)) == (fingerprint(usual), hires)
