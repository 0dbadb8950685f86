"""Alsabti, Ranka and Singh (1997), tables 2 and 3.

ADC is the distances for a row in an iteration, FRD is (k + 1) / ADC, and FRT is `lloyd`'s time over the tree's.
"""

import itertools
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from benchmarks import data
from benchmarks.measure import print_table, side_by_side
from benchmarks.papers.constant_time import fit_with_tree
from leanmeans import KMeans

NAMES = ["DS1", "DS2", "DS3", *(f"R{i}" for i in range(1, 13))]
# For (k, iterations): FRT and FRD of each data set, as published.
PUBLISHED = {
    (16, 10): (
        [4.06, 4.34, 4.38, 4.63, 5.56, 6.11, 5.85, 6.19, 6.96, 2.31, 3.26, 2.20, 2.93, 1.26, 1.28],
        [26.69, 34.47, 35.68, 17.82, 27.38, 98.66, 53.02, 14.62, 17.77, 9.08, 9.08, 3.75, 4.96, 2.21, 2.21],
    ),
    (64, 10): (
        [10.27, 9.81, 9.90, 6.61, 11.99, 18.02, 20.94, 8.12, 8.26, 6.73, 10.18, 5.81, 5.74, 3.79, 4.01],
        [54.72, 43.25, 52.90, 10.61, 10.64, 99.66, 139.80, 10.49, 10.65, 24.15, 24.15, 6.13, 5.82, 5.92, 5.85],
    ),
    (64, 50): (
        [16.85, 15.39, 17.77, 7.80, 14.30, 43.00, 61.41, 9.32, 9.56, 9.25, 14.03, 6.39, 6.18, 4.29, 4.38],
        [64.65, 50.78, 66.81, 10.81, 10.80, 133.27, 224.12, 10.72, 10.83, 26.66, 26.66, 6.25, 5.86, 6.30, 6.07],
    ),
}
PUBLISHED_RANGES = {"DS1": "[-3, 41], [-3, 41]", "DS2": "[2, 632], [-29, 29]", "DS3": "[-3, 109], [-15, 111]"}
HALF_WIDTH = 0.05  # of a cluster in R1 to R12; the paper does not give it


@cache
def data_set(name: str) -> np.ndarray:
    rng = np.random.default_rng(NAMES.index(name))
    if name == "DS1":
        return data.grid_of_clusters()
    if name == "DS2":
        i = np.arange(1, 101)
        centres = np.column_stack([2 * np.pi * i, 25 * np.sin(2 * np.pi * i / 25)])
        return np.repeat(centres, 1000, axis=0) + rng.normal(size=(100_000, 2))
    if name == "DS3":
        owner = np.repeat(np.arange(100), rng.integers(0, 2001, 100))
        deviation = rng.uniform(0, 4, (100, 1)) / np.sqrt(2)  # a radius is the root mean square distance
        return rng.uniform(0, 100, (100, 2))[owner] + deviation[owner] * rng.normal(size=(len(owner), 2))
    number = int(name[1:]) - 1
    n, m, d = 1024 * (128, 256)[number % 2], (16, 128)[number // 2 % 2], (2, 4, 6)[number // 4]
    owner = np.repeat(np.arange(m), np.round(np.arange(1, m + 1) * 2 * n / ((m + 1) * m)).astype(int))
    return rng.uniform(HALF_WIDTH, 1 - HALF_WIDTH, (m, d))[owner] + rng.uniform(
        -HALF_WIDTH, HALF_WIDTH, (len(owner), d)
    )


def start(X: np.ndarray, k: int) -> np.ndarray:
    return X[np.random.default_rng(0).choice(len(X), k, replace=False)]


def model(X: np.ndarray, k: int, n_iter: int, algorithm: str, **parameters: Any) -> KMeans:
    return KMeans(
        k, init=start(X, k), max_iter=n_iter, tol=0, algorithm=algorithm, algorithm_params=parameters, n_threads=1
    )


def adc(fitted: KMeans) -> float:
    return float(fitted.history_["n_distances"].mean() / len(fitted.labels_))


def published_table(k: int, n_iter: int) -> Iterator[list[Any]]:
    for name, frt, frd in zip(NAMES, *PUBLISHED[k, n_iter], strict=True):
        X = data_set(name)
        models = {"lloyd": model(X, k, n_iter, "lloyd")}
        models |= {tree: model(X, k, n_iter, tree, leaf_size=64) for tree in ("alsabti", "filtering")}
        times = side_by_side({key: partial(each.fit, X) for key, each in models.items()}, budget=0.3)
        costs = (k + 1) / frd, adc(models["alsabti"]), adc(models["filtering"])
        speedups = frt, times["lloyd"] / times["alsabti"], times["lloyd"] / times["filtering"]
        yield [name, *(" / ".join(f"{x:.3g}" for x in xs) for xs in ([(k + 1) / c for c in costs], costs, speedups))]


def variants(variations: list[dict[str, Any]]) -> Iterator[list[Any]]:
    for name in "DS1", "R7", "R11":
        X = data_set(name)
        models = [model(X, 64, 50, "alsabti", **variation) for variation in variations]
        times = side_by_side({i: partial(each.fit, X) for i, each in enumerate(models)})
        yield [name, *(f"{1e3 * times[i]:.0f} ({adc(each):.2f})" for i, each in enumerate(models))]


def updates() -> Iterator[list[Any]]:
    for name in "DS1", "R7", "R11":
        X = data_set(name)
        fits = [partial(fit_with_tree, X, start(X, 64), 50, constant_time) for constant_time in (False, True)]
        tight, cells = (fit() for fit in fits)
        assert np.array_equal(tight.centres, cells.centres)
        times = [min(fit().history["seconds"].sum() for _ in range(3)) for fit in fits]
        costs = [run.history["n_distances"].mean() / len(X) for run in (tight, cells)]
        yield [name, *(f"{1e3 * time:.0f} ({cost:.2f})" for time, cost in zip(times, costs, strict=True))]


def main() -> None:
    ranges = (
        [name, published, ", ".join(f"[{column.min():.0f}, {column.max():.0f}]" for column in data_set(name).T)]
        for name, published in PUBLISHED_RANGES.items()
    )
    print_table("Ranges of the columns.", ["Data", "Published", "Ours"], ranges)
    for k, n_iter in PUBLISHED:
        title = f"k={k}, {n_iter} iterations, leaves of 64. Each cell: published / `alsabti` / `filtering`."
        print_table(title, ["Data", "FRD", "ADC", "FRT"], published_table(k, n_iter))
    cells = "k=64, 50 iterations. Each cell: milliseconds (ADC)."
    sizes = 4, 16, 64, 256
    print_table(f"Leaf sizes. {cells}", ["Data", *map(str, sizes)], variants([{"leaf_size": size} for size in sizes]))
    rules = list(itertools.product(("longest", "cycle"), ("midpoint", "median")))
    variations = [{"leaf_size": 64, "split_axis": axis, "split_point": point} for axis, point in rules]
    print_table(f"Split rules. {cells}", ["Data", *map(", ".join, rules)], variants(variations))
    print_table(f"Without building the tree. {cells}", ["Data", "Tight boxes", "Constant-time update"], updates())
