"""Whole processes with an empty cache and a full one, beside scikit-learn's; and what compiling costs."""

import os
import tempfile
from functools import partial
from typing import Any

from benchmarks.measure import print_table, run_python, seconds

JOBS = {
    "Ten fits of 500 x 4": "X = random((500, 4))\nfor k in range(1, 11): KMeans(k, random_state=0).fit(X)",
    "20,000 x 5, k=8": "KMeans(8, random_state=0).fit(random((20_000, 5)))",
    "60,000 x 32, k=50": "KMeans(50, random_state=0).fit(random((60_000, 32)))",
    "30,000 x 384 float32, k=100": "KMeans(100, random_state=0).fit(random((30_000, 384), 'float32'))",
    "500,000 x 3, k=200": "KMeans(200, random_state=0).fit(random((500_000, 3)))",
}
HEAD = "import numpy\nfrom {} import KMeans\nrandom = numpy.random.default_rng(0).random\n"


def process(cache: str, *arguments: str) -> tuple[float, float]:
    """Seconds on the clock, and of the processors."""
    before = sum(os.times()[2:4])
    taken = seconds(partial(run_python, *arguments, NUMBA_CACHE_DIR=cache, XDG_CACHE_HOME=cache))
    return taken, sum(os.times()[2:4]) - before


def compare(name: str, job: str) -> list[Any]:
    rounds = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as cache:
            modules = "leanmeans", "leanmeans", "sklearn.cluster"
            rounds.append([process(cache, "-c", HEAD.format(module) + job) for module in modules])
    cold, warm, theirs = map(min, zip(*rounds, strict=True))
    return [name, theirs[0], cold[0] / theirs[0], warm[0] / theirs[0], max(0.0, round(cold[1] - warm[1], 1))]


def main() -> None:
    header = ["Job", "scikit-learn (s)", "Empty cache", "Full cache", "Compiling (CPU s)"]
    print_table("Our time over scikit-learn's, imports included.", header, (compare(*job) for job in JOBS.items()))
    rows = []
    for flags in [], ["--all"]:
        with tempfile.TemporaryDirectory() as cache:
            rows.append([" ".join(["compile", *flags]), *process(cache, "-m", "leanmeans", "compile", *flags)])
    print_table("Filling the cache.", ["Command", "Seconds", "CPU seconds"], rows)
