"""Dask input gives the bits of the local fit: without a client, on a real cluster, and through its troubles."""

import gc
import json
import os
import pickle
import time

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import make
from distributed import Client, LocalCluster

from leanmeans import BisectingKMeans, KMeans, choose_k
from leanmeans.backends.dask import cluster as dask_cluster
from leanmeans.backends.dask.chunk import Chunk
from leanmeans.backends.dask.cluster import Cluster
from leanmeans.cli.app import main

X = make("blobs", 0, 6000, 4)
WEIGHTS = np.random.default_rng(0).random(len(X)) * (np.arange(len(X)) > 700)
CHUNKINGS = [-1, 1500, ((700, 0, 1, 3299, 0, 2000), (1, 3))]


def assert_same(model, rows=X, weights=None):
    local = KMeans(**model.get_params()).fit(rows, sample_weight=weights)
    assert model.cluster_centers_.tobytes() == local.cluster_centers_.tobytes()
    assert model.history_["n_changed"].tolist() == local.history_["n_changed"].tolist()
    assert model.inertia_ == pytest.approx(local.inertia_, rel=1e-12)
    assert isinstance(model.labels_, da.Array)
    np.testing.assert_array_equal(model.labels_.compute(), local.labels_)


def before_request(monkeypatch, number, action):
    send, count = Cluster._send, iter(range(10**6))

    def interrupted(cluster, request):
        if next(count) == number:
            action(cluster)
        return send(cluster, request)

    monkeypatch.setattr(Cluster, "_send", interrupted)


class TestWithoutAClient:
    @pytest.mark.parametrize("chunks", CHUNKINGS)
    @pytest.mark.parametrize("init", ["k-means++", "random", "furthest-first", "k-means||", np.vstack([X[:9], X[:3]])])
    @pytest.mark.parametrize("weights", [None, WEIGHTS])
    def test_the_bits_of_the_local_fit(self, chunks, init, weights):
        model = KMeans(12, init=init, n_init=2 if isinstance(init, str) else 1, random_state=0)
        assert_same(model.fit(da.from_array(X, chunks), sample_weight=weights), weights=weights)

    @pytest.mark.parametrize("metric", ["cosine", "kl"])
    def test_metrics_and_a_chunk_of_zeros(self, metric):
        rows = np.abs(X) * (np.arange(len(X)) >= 1500)[:, None]
        assert_same(KMeans(5, metric=metric, random_state=0).fit(da.from_array(rows, 1500)), rows)

    def test_a_frame_with_partitions_of_unknown_size(self):
        table = pd.DataFrame(X, columns=list("abcd")).assign(weight=WEIGHTS)
        frame, kept = dd.from_pandas(table, npartitions=10), table.weight > 0.3
        frame = frame[frame.weight > 0.3]
        rows = frame[list("abcd")]
        model = KMeans(6, random_state=0).fit(rows, sample_weight=frame.weight)
        assert_same(model, X[kept], WEIGHTS[kept])
        assert list(model.feature_names_in_) == list("abcd")
        np.testing.assert_array_equal(model.predict(rows).compute(), model.labels_.compute())
        np.testing.assert_array_equal(model.transform(rows).compute(), model.transform(rows.compute()))
        assert model.score(rows, sample_weight=frame.weight) == pytest.approx(-model.inertia_)

    @pytest.mark.parametrize("init", ["k-means++", "random", "k-means||"])
    def test_every_request_can_be_repeated_and_every_state_lost(self, monkeypatch, init):
        send, rng = Cluster._send, np.random.default_rng(0)

        def unreliable(cluster, request):
            cluster.chunks = {
                i: pickle.loads(pickle.dumps(c)) if rng.random() < 0.2 else c for i, c in cluster.chunks.items()
            }
            send(cluster, request)
            return send(cluster, request)

        monkeypatch.setattr(Cluster, "_send", unreliable)
        assert_same(KMeans(7, init=init, n_init=2, random_state=0, algorithm="hamerly").fit(da.from_array(X, 1500)))

    def test_what_cannot_run_distributed_is_refused_by_name(self):
        rows = da.from_array(X, 1500)
        for options, name in (
            ({"metric": "manhattan"}, "manhattan"),
            ({"refine": True}, "refine"),
            ({"init": print}, "callable"),
        ):
            with pytest.raises(ValueError, match=f"{name}.*cannot run on Dask"):
                KMeans(**options).fit(rows)
        with pytest.raises(ValueError, match="BisectingKMeans cannot run on Dask"):
            BisectingKMeans().fit(rows)
        with pytest.raises(ValueError, match="choose_k cannot run on Dask"):
            choose_k(rows, [2, 3])
        with pytest.raises(ValueError, match="Column 'b'"):
            KMeans().fit(dd.from_pandas(pd.DataFrame({"a": [1], "b": ["x"]})))


def chunks_alive():
    gc.collect()
    return sum(type(each) is Chunk for each in gc.get_objects())


def eventually(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


class TestOnACluster:
    @pytest.fixture(scope="class")
    @staticmethod
    def cluster():
        with LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
        ) as made:
            yield made

    @pytest.fixture
    def client(self, cluster):
        with Client(cluster) as made:
            made.wait_for_workers(2)
            yield made

    @pytest.mark.parametrize(("chunks", "init"), [(CHUNKINGS[1], "k-means++"), (CHUNKINGS[2], "k-means||")])
    def test_the_bits_of_the_local_fit(self, client, chunks, init):
        model = KMeans(6, init=init, n_init=2, max_iter=3, random_state=0)
        assert_same(model.fit(da.from_array(X, chunks), sample_weight=da.from_array(WEIGHTS, 777)), weights=WEIGHTS)
        eventually(lambda: not any(client.run(chunks_alive).values()))

    def test_answers_combine_in_a_tree(self, client, monkeypatch):
        monkeypatch.setattr(dask_cluster, "FAN_IN", 2)
        monkeypatch.setattr(
            Cluster,
            "_by_worker",
            lambda cluster: {None: []} | {f"absent-{i}": [i] for i in cluster.chunks},
        )
        assert_same(KMeans(4, init=X[:4], max_iter=3).fit(da.from_array(X, 1200)))

    def test_a_model_pickles_without_the_cluster(self, client):
        model = KMeans(4, init=X[:4]).fit(da.from_array(X, 1500).persist())
        stored = pickle.dumps(model)
        assert len(stored) < X.nbytes / 20
        np.testing.assert_array_equal(pickle.loads(stored).predict(X), model.labels_.compute())

    def test_a_failed_fit_names_the_row_and_frees_its_state(self, client):
        rows = X.copy()
        rows[4321, 2] = np.nan
        with pytest.raises(ValueError, match="NaN at row 4321, column 2") as failure:
            KMeans().fit(da.from_array(rows, 1500))
        eventually(lambda: not any(client.run(chunks_alive).values()))
        assert failure.traceback  # even while the frames are kept

    def test_the_command_line_takes_incomplete_vectors(self, client, run):
        vectors = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
        pl.DataFrame({"year": np.arange(len(X)) % 7, "v": vectors}).write_parquet("a.parquet")
        command = "fit a.parquet -k 3 --missing use --init random --n-init 1 --max-iter 3 --json"
        local = run(f"{command} -o here.parquet")
        assert run(f"{command} -o there --scheduler {client.scheduler.address}")["centers"] == local["centers"]
        assert pl.read_parquet("there")["cluster"].equals(pl.read_parquet("here.parquet")["cluster"])

    def test_the_command_line_writes_labels_from_the_workers(self, client, tmp_path, capsys):
        table = pd.DataFrame(X, columns=list("abcd")).assign(note="0001", weight=WEIGHTS + 1)
        table.loc[::97, "b"] = np.nan
        for number, part in enumerate([table[:0], table[:2500], table[2500:]]):
            part.to_parquet(tmp_path / f"in{number}.parquet", index=False)
        command, address = (
            ["fit", str(tmp_path / "in*.parquet"), "-k", "5", "--weights", "weight", "--json"],
            client.scheduler.address,
        )

        def run(*flags):
            assert main([*command, *map(str, flags)]) == 0
            return json.loads(capsys.readouterr().out) | {"seconds": 0, "algorithm": ""}

        local = run("-o", tmp_path / "local.parquet")
        assert run("-o", tmp_path / "out", "--scheduler", address) == local | {
            "inertia": pytest.approx(local["inertia"])
        }
        assert pl.read_parquet(tmp_path / "out" / "*.parquet").equals(pl.read_parquet(tmp_path / "local.parquet"))
        np.testing.assert_allclose(run("--scale", "--scheduler", address)["centers"], run("--scale")["centers"])
        assert run("--exclude", "b", "--scheduler", address)["centers"] == run("--exclude", "b")["centers"]
        for flags, message in (["-o", str(tmp_path / "out")], "new folder"), (["-k", "auto"], "-k auto cannot"):
            assert (main([*command, *flags, "--scheduler", address]), message in capsys.readouterr().err) == (1, True)
        assert not list(tmp_path.glob(".*"))

    def kill_a_holder(self, client, chunk):
        address = client.who_has([chunk])[chunk.key][0]
        os.kill(client.run(os.getpid, workers=[address])[address], 9)

    @pytest.mark.parametrize("request_number", [7, 22])
    def test_a_worker_dies_while_seeding_or_iterating(self, client, monkeypatch, request_number):
        before_request(monkeypatch, request_number, lambda held: self.kill_a_holder(client, held.chunks[0]))
        workers = set(client.nthreads())
        assert_same(KMeans(6, random_state=0, tol=0, max_iter=15).fit(da.from_array(X[:, :1], 1000)), X[:, :1].copy())
        assert not workers <= set(client.nthreads())

    def test_lost_data_is_named(self, client, monkeypatch):
        pieces = client.scatter([X[:3000], X[3000:]])
        rows = da.concatenate([da.from_delayed(piece, (3000, 4), float) for piece in pieces])
        before_request(monkeypatch, 2, lambda held: self.kill_a_holder(client, pieces[0]))
        with pytest.raises(RuntimeError, match="data is gone"):
            KMeans(6, random_state=0).fit(rows)

    def test_a_worker_joins_and_takes_chunks(self, cluster, client, monkeypatch):
        def add_a_worker(held):
            old = list(client.nthreads())
            cluster.scale(3)
            client.wait_for_workers(3)
            client.retire_workers(old[:1], close_workers=False, remove=False)

        before_request(monkeypatch, 4, add_a_worker)
        assert_same(KMeans(9, init=X[:9], tol=0, max_iter=12).fit(da.from_array(X, 1000)))
        assert len(client.nthreads()) == 3
