"""Hamerly (2010): tables 2 to 4 on one thread, with 50,000 uniform rows for 1,250,000 and at most 150 iterations."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks import data
from benchmarks.measure import peak_bytes, print_table
from benchmarks.papers.lesions import LESIONS, run_lesion
from leanmeans import KMeans

N = 50_000
SETS = {"uniform d=2": partial(data.uniform, N, 2), "uniform d=8": partial(data.uniform, N, 8)}
SETS |= {"uniform d=32": partial(data.uniform, N, 32), "birch": data.grid_of_clusters}
KS = 3, 20, 100, 500
RIVALS = "filtering", "elkan", "hamerly"
# Seconds for an iteration of lloyd, kd-tree, elkan and hamerly at each k.
PUBLISHED_TIMES = {
    "uniform d=2": [
        (0.058, 0.006, 0.133, 0.031),
        (0.264, 0.035, 0.325, 0.058),
        (1.070, 0.102, 1.180, 0.090),
        (4.909, 0.471, 3.902, 0.286),
    ],
    "uniform d=8": [
        (0.134, 0.886, 0.071, 0.045),
        (0.491, 1.740, 0.354, 0.099),
        (2.100, 7.633, 1.879, 0.527),
        (9.857, 33.254, 8.414, 0.989),
    ],
    "uniform d=32": [
        (0.323, 1.324, 0.189, 0.180),
        (1.325, 7.207, 0.327, 0.103),
        (5.974, 35.380, 1.242, 0.581),
        (28.632, 176.697, 5.907, 4.097),
    ],
    "birch": [
        (0.004, 0.001, 0.005, 0.002),
        (0.024, 0.003, 0.023, 0.003),
        (0.104, 0.021, 0.104, 0.014),
        (0.490, 0.173, 0.545, 0.075),
    ],
}
PUBLISHED_SKIPS = {
    "uniform d=2": (0.56, 0.97),
    "uniform d=8": (0.01, 0.88),
    "uniform d=32": (0.00, 0.91),
    "birch": (0.52, 0.94),
}
# Megabytes of lloyd, kd-tree, elkan and hamerly at k=100, the data included.
PUBLISHED_MEMORY = {
    "uniform d=2": (7.5, 32.1, 251.0, 14.7),
    "uniform d=8": (21.9, 54.8, 265.3, 29.0),
    "uniform d=32": (79.1, 145.2, 322.6, 86.2),
    "birch": (1.1, 2.8, 20.6, 1.6),
}


def model(X: np.ndarray, k: int, algorithm: str, max_iter: int, n_threads: int | None = 1) -> KMeans:
    return KMeans(k, init=data.start_for(X, k), tol=0, max_iter=max_iter, algorithm=algorithm, n_threads=n_threads)


def times() -> Iterator[list[Any]]:
    for name, make in SETS.items():
        X = make()
        for k, (theirs, *published) in zip(KS, PUBLISHED_TIMES[name], strict=True):
            # Neither lloyd nor the tree gets faster with time, so a few iterations stand for all.
            lengths = {"lloyd": 5, "filtering": 5, "elkan": 150, "hamerly": 150}
            ours = {each: model(X, k, each, length).fit(X).history_["seconds"] for each, length in lengths.items()}
            lloyd = float(ours["lloyd"].min())
            each_took = ours["filtering"].min(), ours["elkan"].mean(), ours["hamerly"].mean()
            cells = (
                f"{theirs / paper:.2g} / {lloyd / own:.2g}" for paper, own in zip(published, each_took, strict=True)
            )
            yield [name, k, len(ours["hamerly"]), 1e3 * lloyd, *cells]


def skipped() -> Iterator[list[Any]]:
    for name, make in SETS.items():
        X = make()
        shares = [
            np.mean([model(X, k, each, 10_000, None).fit(X).history_["n_skipped"].mean() / len(X) for k in KS[:3]])
            for each in ("elkan", "hamerly")
        ]
        yield [name, *(f"{paper:.2f} / {own:.2f}" for paper, own in zip(PUBLISHED_SKIPS[name], shares, strict=True))]


def memory() -> Iterator[list[Any]]:
    for name, make in SETS.items():
        X = make()
        lloyd, *ours = (X.nbytes + peak_bytes(partial(model(X, 100, each, 3).fit, X)) for each in ("lloyd", *RIVALS))
        theirs, *published = PUBLISHED_MEMORY[name]
        cells = (f"{paper / theirs:.3g} / {own / lloyd:.3g}" for paper, own in zip(published, ours, strict=True))
        yield [name, lloyd / 1e6, *cells]


def lesions() -> Iterator[list[Any]]:
    for name, make in SETS.items():
        X = make()
        for k in 20, 100:
            whole, *others = (
                min(run_lesion(each, X, data.start_for(X, k)) for _ in range(2)) for each in LESIONS.values()
            )
            yield [name, k, 1e3 * whole, *(f"{other / whole:.2f}" for other in others)]


def main() -> None:
    cells = "Each cell: published / ours."
    header = ["Data", "k", "Iterations", "lloyd (ms)", *RIVALS]
    print_table(f"Table 2: how many times faster than lloyd an iteration is. {cells}", header, times())
    title = f"Table 3: the share of rows skipped; ours over k = 3, 20 and 100, to convergence. {cells}"
    print_table(title, ["Data", "elkan", "hamerly"], skipped())
    print_table(
        f"Table 4: memory at k=100 over lloyd's, data included. {cells}", ["Data", "lloyd (MB)", *RIVALS], memory()
    )
    header = ["Data", "k", "As published (ms)", *list(LESIONS)[1:]]
    print_table("Lesions: the time of 100 iterations, over that of the algorithm as published.", header, lesions())
