"""A file larger than the memory allowed, and Dask beside dask-ml and the local fit."""

import hashlib
import importlib.util
import pickle
import tempfile
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks import data
from benchmarks.measure import print_table, run_python, seconds, side_by_side
from leanmeans import KMeans

LIMIT = 1_500_000_000


def fit_file(path: str, mapped: bool) -> None:
    """Runs in a process of its own, since a limit cannot be lifted again."""
    X, model = np.load(path, mmap_mode="r" if mapped else None), KMeans(32, random_state=0)
    model.fit(X[:100_000])  # compile
    taken = seconds(partial(model.fit, X))
    digest = hashlib.sha256(model.cluster_centers_.tobytes() + model.labels_.tobytes()).hexdigest()
    print(f"{taken:.1f}", model.n_iter_, model.history_["algorithm"][-1], digest[:12])


def mapped() -> None:
    n, d, step = 12_000_000, 64, 500_000
    rng = np.random.default_rng(0)
    centres = rng.normal(size=(40, d)).astype(np.float32)
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "rows.npy"))
        X = np.lib.format.open_memmap(path, "w+", np.float32, (n, d))
        for start in range(0, n, step):
            X[start : start + step] = rng.standard_normal((step, d), np.float32) + centres[rng.integers(40, size=step)]
        X.flush()
        limit = f"import resource; resource.setrlimit(resource.RLIMIT_DATA, ({LIMIT}, {LIMIT})); "
        code = f"from benchmarks.scaling import fit_file; fit_file({path!r}, {{}})"
        runs = {"in memory": code.format(False), "mapped, RLIMIT_DATA 1.5 GB": limit + code.format(True)}
        rows = [[name, *run_python("-c", script).split()] for name, script in runs.items()]
    header = ["Input", "Seconds", "Iterations", "Ran", "Digest of centres and labels"]
    print_table(f"A default fit of {n:,} x {d} float32 (3.1 GB, in the page cache), k=32.", header, rows)


def message_sizes(fit: Any) -> tuple[int, int]:
    """Pickled bytes of the last iteration's request to a worker, and of its answer."""
    from leanmeans.backends.dask.cluster import Cluster

    sizes, send = [], Cluster._send

    def measured(cluster: Cluster, request: Any) -> Any:
        reply = send(cluster, request)
        if hasattr(reply.value, "sums"):
            sizes.append((len(pickle.dumps(request)), len(pickle.dumps(reply))))
        return reply

    with mock.patch.object(Cluster, "_send", measured):
        fit()
    return sizes[-1]


def distributed() -> None:
    import dask.array as da
    from distributed import Client, LocalCluster, wait

    start, options = data.start_for(data.uniform(10_000, 8), 100), {"max_iter": 20, "tol": 0}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster),
    ):
        X = da.random.default_rng(0).random((2_000_000, 8), chunks=(250_000, 8)).persist()
        wait(X)
        ours, local = (KMeans(100, init=start, n_threads=2, **options) for _ in range(2))
        calls = {"leanmeans on Dask": partial(ours.fit, X), "leanmeans, local": partial(local.fit, X.compute())}
        if importlib.util.find_spec("dask_ml"):
            from dask_ml.cluster import KMeans as DaskKMeans

            calls["dask-ml"] = lambda: DaskKMeans(100, init=start.copy(), **options).fit(X)
        times = side_by_side(calls)
        assert ours.cluster_centers_.tobytes() == local.cluster_centers_.tobytes()
        rows = [[name, taken, taken / times["leanmeans on Dask"]] for name, taken in times.items()]
        print_table("2,000,000 x 8, k=100, 20 iterations, two one-thread workers.", ["", "Seconds", "Ratio"], rows)
        tiny = KMeans(100, init=start, **options).fit(X[::1000].rechunk((1000, 8)).persist())
        row = [*message_sizes(calls["leanmeans on Dask"]), 1e3 * float(np.median(tiny.history_["seconds"]))]
        print_table("One iteration.", ["Bytes to a worker", "Bytes back", "Round trip with no work (ms)"], [row])


def many_chunks() -> None:
    import dask.array as da
    from distributed import Client, LocalCluster

    def times(n_chunks: int) -> list[Any]:
        X = da.random.default_rng(0).random((1_000_000, 8), chunks=(1_000_000 // n_chunks, 8))
        fit = partial(KMeans(8, random_state=0, max_iter=20, tol=0).fit, X)
        return [n_chunks, *side_by_side({"fit": fit, "mean": X.mean().compute}).values()]

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster),
    ):
        title = "1,000,000 x 8, k=8, k-means++ and 20 iterations, two one-thread workers."
        print_table(title, ["Chunks", "Fit (s)", "X.mean() (s)"], map(times, (8, 50, 500, 2000)))


def small_worker() -> None:
    import dask.array as da
    from distributed import Client, LocalCluster

    def finish(n: int, d: int, n_chunks: int, k: int, init: str) -> list[Any]:
        X, workers = da.random.default_rng(0).random((n, d), "float32", chunks=(n // n_chunks, d)), client.nthreads()
        model = KMeans(k, init=init, n_init=1, max_iter=5, random_state=0)
        taken, ran = seconds(partial(model.fit, X)), model.history_["algorithm"][-1]
        return [f"{n:,} x {d}, {k}", n_chunks, init, ran, taken, "yes" if client.nthreads() == workers else "no"]

    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "1GB", "silence_logs": 40}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster, Client(cluster) as client:
        cases = (
            (200_000, 256, 1, 2000, "random"),
            (200_000, 256, 20, 2000, "random"),
            (937_500, 256, 30, 8, "k-means++"),
        )
        header = ["n x d, k", "Chunks", "init", "Ran", "Seconds", "The worker lived"]
        print_table("Five iterations of float32 on one worker of 1 GB.", header, (finish(*case) for case in cases))


def main(*names: str) -> None:
    for part in mapped, distributed, many_chunks, small_worker:
        if not names or part.__name__ in names:
            part()
