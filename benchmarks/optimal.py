"""The optimum of one column, beside ckmeans-1d-dp's."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks.measure import peak_bytes, print_table, side_by_side
from leanmeans import KMeans


def race(name: str, values: np.ndarray, k: int) -> list[Any]:
    from ckmeans_1d_dp import ckmeans

    model = KMeans(k, init="optimal")
    ours, theirs = partial(model.fit, values[:, None]), partial(ckmeans, values, k)
    memory, times = peak_bytes(ours) / len(values), side_by_side({"ours": ours, "theirs": theirs})
    return [
        name,
        k,
        times["ours"],
        times["theirs"] / times["ours"],
        f"{model.inertia_ / theirs().tot_withinss:.9f}",
        memory,
    ]


def main() -> None:
    rng, n = np.random.default_rng(0), 300_000
    sets = {"normal": rng.normal(size=n), "log-normal": rng.lognormal(0, 2, n)}
    rows = (race(name, values, k) for name, values in sets.items() for k in (2, 5, 20, 100))
    print_table(f"{n:,} values.", ["Data", "k", "Seconds", "x ckmeans", "Error over theirs", "Bytes a value"], rows)
