"""A worker's memory is Dask's to manage: chunks tell their true size, can be spilled, and are freed at once."""

import gc
import tracemalloc
import weakref

import dask.array as da
import pytest
from cases import make
from dask.sizeof import sizeof
from distributed import Client, LocalCluster

from leanmeans import KMeans
from leanmeans.backends.dask.cluster import Cluster
from leanmeans.backends.dask.memory import Workers


@pytest.mark.parametrize("algorithm", ["auto", "hamerly", "elkan", "yinyang", "filtering"])
@pytest.mark.parametrize(
    ("n", "d", "k", "room"), [(20_000, 3, 50, 2**30), (3000, 260, 200, 2**30), (3000, 260, 200, 0)]
)
def test_a_chunk_holds_no_more_than_it_declares_and_needs_no_collector(monkeypatch, algorithm, n, d, k, room):
    X, model = da.from_array(make("uniform", 0, n, d), -1), KMeans(k, algorithm=algorithm, max_iter=4, random_state=0)
    monkeypatch.setattr(Workers, "of", lambda _: Workers(1, 2**31, room, 0))
    model.set_params(init="random", n_init=1).fit(X)  # compiling allocates too
    held, declared, parts, send = [], [], [], Cluster._send

    def measured(cluster, request):
        reply, (chunk,) = send(cluster, request), cluster.chunks.values()
        held.append(tracemalloc.get_traced_memory()[0])
        declared.append(sizeof(chunk))
        parts.append(weakref.ref(chunk._shard or chunk))
        return reply

    monkeypatch.setattr(Cluster, "_send", measured)
    gc.disable()
    tracemalloc.start()
    try:
        model.fit(X)
        assert not any(part() for part in parts)
    finally:
        tracemalloc.stop()
        gc.enable()
    assert max(held) < declared[0]
    if algorithm == "auto" and not room:
        assert set(model.history_["algorithm"]) == {"hamerly"}


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50, "memory_limit": "1GB"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster, Client(cluster) as made:
        yield made


def test_more_rows_than_the_worker_holds(client):
    X, worker = da.random.default_rng(0).random((24 * 32_000, 128), chunks=(32_000, 128)), list(client.nthreads())
    model = KMeans(2, random_state=0, max_iter=1).fit(X)
    local = KMeans(2, random_state=0, max_iter=1).fit(X.compute(scheduler="threads"))
    assert model.cluster_centers_.tobytes() == local.cluster_centers_.tobytes()
    assert list(client.nthreads()) == worker


def test_a_table_beyond_the_workers_limit(client):
    X = da.random.default_rng(0).random((200_000, 64), chunks=-1)
    with pytest.raises(MemoryError, match=r"'elkan' needs 0\.8 GB"):
        KMeans(2000, algorithm="elkan").fit(X)
