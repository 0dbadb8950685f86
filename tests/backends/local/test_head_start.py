"""With an empty cache, a second thread compiles kernels that the fit will need, and changes nothing."""

import itertools
import threading
from collections import defaultdict

import pytest
from cases import fingerprint, make

from leanmeans import KMeans
from leanmeans.runtime import jit, threads


@pytest.mark.parametrize(("d", "k", "ran"), [(30, 20, "hamerly"), (2, 100, "filtering"), (20, 5, "lloyd")])
def test_it_asks_only_for_what_the_fit_uses(monkeypatch, d, k, ran):
    X, model = make("uniform", 0, 80_000, d), KMeans(k, random_state=0, max_iter=3, n_threads=2)
    asked, find = defaultdict(set), threads.entry_point

    def noted(kernel, arguments):
        asked[threading.current_thread().name].add((kernel, tuple(map(jit.kind_of, arguments))))
        return find(kernel, arguments)

    monkeypatch.setattr(threads, "entry_point", noted)
    expected = fingerprint(model.fit(X))
    asked.clear()
    assert (fingerprint(model.fit(X)), len(asked)) == (expected, 1)
    monkeypatch.setattr(jit, "n_compiled", itertools.count().__next__)
    assert (fingerprint(model.fit(X)), model.history_["algorithm"][0]) == (expected, ran)
    ahead = asked.pop("leanmeans-head-start")
    assert ahead <= set().union(*asked.values())
    assert any(ran.replace("filtering", "trees") in kernel.__module__ for kernel, _ in ahead)
    assert "leanmeans-head-start" not in [thread.name for thread in threading.enumerate()]
