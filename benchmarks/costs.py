"""What surrounds the headline: the bare kernel, threads, small inputs, memory, growth and predict."""

import multiprocessing
from functools import partial
from typing import Any

import numpy as np
import sklearn.cluster
from threadpoolctl import threadpool_limits

from benchmarks import data
from benchmarks.measure import peak_bytes, print_table, seconds, side_by_side
from leanmeans import KMeans


def steps(X: np.ndarray, k: int, max_iter: int = 20, **options: Any) -> KMeans:
    return KMeans(k, init=data.start_for(X, k), tol=0, max_iter=max_iter, **options)


def kernel() -> None:
    X = data.uniform(50_000, 128).astype(np.float32)
    model, out = steps(X, 256, 5, algorithm="lloyd", n_threads=1), np.empty((len(X), 256), np.float32)

    def whole() -> None:
        np.matmul(X, model.cluster_centers_.T, out=out)

    def in_cache() -> None:
        for start in range(0, len(X), 500):
            np.matmul(X[start : start + 500], model.cluster_centers_.T, out=out[:500])

    ours, blas = [], []
    with threadpool_limits(1):
        for _ in range(8):
            ours += model.fit(X).history_["seconds"].tolist()
            blas += [seconds(product) for product in (whole, in_cache) for _ in range(3)]
    header = ["lloyd iteration (ms)", "BLAS product alone (ms)", "Ratio"]
    row = [1e3 * min(ours), 1e3 * min(blas), min(ours) / min(blas)]
    print_table(
        "One thread, 50,000 x 128 float32, k=256. BLAS gets the better of one call and of blocks that stay in cache.",
        header,
        [row],
    )


def fit_for_ever(model: KMeans, X: np.ndarray, is_warm: Any) -> None:
    while True:
        model.fit(X)
        is_warm.set()


def beside_a_twin(model: KMeans, X: np.ndarray) -> float:
    """The time of a fit while another process repeats it. They share nothing but the machine."""
    context = multiprocessing.get_context("spawn")
    is_warm = context.Event()
    twin = context.Process(target=fit_for_ever, args=(model, X, is_warm), daemon=True)
    twin.start()
    try:
        if not is_warm.wait(300):
            raise RuntimeError("The second process did not finish a fit.")
        return side_by_side({0: partial(model.fit, X)}, budget=5)[0]
    finally:
        twin.kill()
        twin.join()


def threads() -> None:
    def speedup(X: np.ndarray, k: int) -> list[Any]:
        models = {n: KMeans(k, random_state=0, max_iter=50, n_threads=n) for n in (1, 2)}
        times = side_by_side({n: partial(model.fit, X) for n, model in models.items()}, budget=8)
        ceiling = 2 * times[1] / beside_a_twin(models[1], X)
        return [f"{len(X):,} x {X.shape[1]}, {k}", times[1], times[2], times[1] / times[2], ceiling]

    cases = [(data.uniform(1_250_000, 2), 100), (data.uniform(300_000, 8), 100), (data.uniform(150_000, 32), 100)]
    cases.append((data.patches(10, 4).astype(np.float32), 256))
    header = ["n x d, k", "One thread (s)", "Two (s)", "Ratio", "Two one-thread processes over one"]
    print_table("Whole fits, seeding included.", header, (speedup(*case) for case in cases))


def small() -> None:
    X = data.clustered(150, 4, n_clusters=3, spread=2)
    rows = []
    for k in 3, 8:
        times = side_by_side({cls: partial(cls(k, random_state=0).fit, X) for cls in (KMeans, sklearn.cluster.KMeans)})
        ours, theirs = times.values()
        rows.append([k, 1e3 * ours, 1e3 * theirs, ours / theirs])
    print_table("A fit of 150 x 4.", ["k", "leanmeans (ms)", "scikit-learn (ms)", "Ratio"], rows)


def memory() -> None:
    def per_row(d: int) -> list[Any]:
        X = data.uniform(1_000_000, d)
        models = [KMeans(64, max_iter=3, random_state=0, algorithm=name) for name in names]
        return [d, 8 * d, *(peak_bytes(partial(model.fit, X)) / len(X) for model in models)]

    names = ["lloyd", "hamerly", "yinyang", "elkan", "filtering"]
    title = "Peak bytes a row beyond the input, seeding included: a million rows of float64, k=64."
    print_table(title, ["d", "Input", *names], map(per_row, (2, 8, 32)))


def growth() -> None:
    def tenfold(n: int, d: int, name: str) -> list[Any]:
        fits = {rows: partial(steps(X := data.uniform(rows, d), 100, algorithm=name).fit, X) for rows in (n, 10 * n)}
        fewer, more = side_by_side(fits, budget=6).values()
        return [name, f"{n:,} x {d}", more / fewer, peak_bytes(fits[10 * n]) / peak_bytes(fits[n])]

    cases = [(200_000, 2, "filtering"), (100_000, 8, "hamerly"), (50_000, 32, "yinyang"), (20_000, 128, "elkan")]
    title = "Growth at ten times the rows: 20 iterations, k=100."
    print_table(title, ["Algorithm", "From", "Time", "Memory"], (tenfold(*case) for case in cases))


def predict() -> None:
    def against_sklearn(n: int, d: int) -> list[Any]:
        X, sample = data.uniform(n, d), data.uniform(2000, d)
        models = [cls(100, random_state=0).fit(sample) for cls in (KMeans, sklearn.cluster.KMeans)]
        turns = [[side_by_side({0: partial(model.predict, X)}, budget=0.2)[0] for model in models] for _ in range(4)]
        ours, theirs = np.min(turns, axis=0).tolist()  # in long turns, as each one's idle threads slow the other
        return [n, d, 1e3 * ours, 1e3 * theirs, theirs / ours]

    cases = [(n, d) for d in (8, 64, 784) for n in (1, 100, 10_000, 1_000_000) if n * d < 1e8]
    header = ["n", "d", "leanmeans (ms)", "scikit-learn (ms)", "Times as fast"]
    print_table("predict at k=100, float64.", header, (against_sklearn(*case) for case in cases))


PARTS = {part.__name__: part for part in (kernel, threads, small, memory, growth, predict)}


def main(*names: str) -> None:
    for name in names or PARTS:
        PARTS[name]()
