"""`auto` beside each fixed algorithm, over a grid of n, d and k."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks import data
from benchmarks.measure import print_table, seconds, side_by_side, warm_up
from leanmeans import KMeans
from leanmeans.core.algorithm import PARAMETERS

FIXED = [name for name in PARAMETERS if name != "auto"]
KINDS = {"uniform": data.uniform, "clustered": data.clustered}
SIZES, WIDTHS, KS = [5_000, 100_000], [2, 5, 16, 64, 256], [4, 32, 256]


def measure(ratios: list[float]) -> Iterator[list[Any]]:
    for (kind, make), n, d, k in itertools.product(KINDS.items(), SIZES, WIDTHS, KS):
        n = min(n, 5_000_000 // d)
        X = make(n, d)
        models = {name: KMeans(k, init=data.start_for(X, k), max_iter=40, algorithm=name) for name in ["auto", *FIXED]}
        calls = {name: partial(model.fit, X) for name, model in models.items()}
        once = {name: seconds(call) for name, call in calls.items()}
        cutoff = 2 * min(once.values())  # the rest cannot be best, and would take most of the time
        times = side_by_side({name: calls[name] for name in calls if name == "auto" or once[name] < cutoff}, budget=1)
        best = min(set(times) - {"auto"} or FIXED, key=lambda name: times.get(name, once[name]))
        ratios.append(times["auto"] / times.get(best, once[best]))
        ran = ", ".join(dict.fromkeys(models["auto"].history_["algorithm"]))
        yield [kind, n, d, k, ran, 1e3 * times["auto"], best, f"{ratios[-1]:.2f}"]


def main() -> None:
    for name in FIXED:  # compile
        KMeans(30, algorithm=name).fit(data.uniform(5000, 5))
    warm_up(partial(KMeans(4).fit, data.uniform(5000, 2)))
    ratios: list[float] = []
    header = ["Data", "n", "d", "k", "auto ran", "auto (ms)", "Best fixed", "auto / best"]
    print_table("At most 40 iterations from one start.", header, measure(ratios))
    mean = np.exp(np.log(ratios).mean())
    print(f"\n{len(ratios)} cases: geometric mean {mean:.2f}, worst {max(ratios):.2f}")
