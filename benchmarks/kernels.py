"""What our compiler layer buys: one nearest-centre kernel written for it, beside the same design in plain Numba.

Both read float32 rows column by column, and vectorise across rows, against four centres at a time.
"""

import json
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.measure import print_table, run_python

OURS = """
from leanmeans.runtime.jit import bind, kernel
from leanmeans.runtime.target import TILE
from leanmeans.runtime.vector import full, load, minimum, multiply_add, store, where

@kernel
def nearest(columns, centres, labels):
    for start in range(0, len(labels), TILE):
        best, label = full(np.float32(np.inf), TILE), full(np.uint32(0), TILE)
        for first in range(0, len(centres), 4):
            a = b = c = d = full(np.float32(0), TILE)
            for j in range(len(columns)):
                x = load(columns, (j, start), TILE)
                p, q = x - centres[first, j], x - centres[first + 1, j]
                r, s = x - centres[first + 2, j], x - centres[first + 3, j]
                a, b, c, d = multiply_add(p, p, a), multiply_add(q, q, b), multiply_add(r, r, c), multiply_add(s, s, d)
            label, best = where(a < best, first, label), minimum(a, best)
            label, best = where(b < best, first + 1, label), minimum(b, best)
            label, best = where(c < best, first + 2, label), minimum(c, best)
            label, best = where(d < best, first + 3, label), minimum(d, best)
        store(labels, start, label)
"""
NUMBA = """
import numba

@numba.njit(cache=True, fastmath={})
def nearest(columns, centres, labels):
    costs, best = np.empty((4, 256), np.float32), np.empty(256, np.float32)
    for start in range(0, len(labels), 256):
        label, best[:] = labels[start : start + 256], np.inf
        for first in range(0, len(centres), 4):
            costs[:] = 0
            for j in range(len(columns)):
                x, (p, q, r, s) = columns[j, start : start + 256], centres[first : first + 4, j]
                for i in range(len(x)):
                    value = x[i]
                    costs[0, i] += (value - p) * (value - p)
                    costs[1, i] += (value - q) * (value - q)
                    costs[2, i] += (value - r) * (value - r)
                    costs[3, i] += (value - s) * (value - s)
            for c in range(4):
                for i in range(len(label)):
                    label[i] = first + c if costs[c, i] < best[i] else label[i]
                    best[i] = min(costs[c, i], best[i])
"""
# The values are small integers, so every sum is exact and the labels must agree, with fastmath or without.
SCRIPT = """
import functools, json, time, timeit, zlib, numpy as np
draw = np.random.default_rng(0).integers
tiny, large = (
    (draw(99, size=(d, n)).astype("f4"), draw(99, size=(k, d)).astype("f4"), np.zeros(n, np.uint32))
    for n, d, k in [(32, 2, 4), (100_000, 32, 256)]
)
bind, began = functools.partial, time.perf_counter()
{source}
nearest(*tiny)
first = time.perf_counter() - began
calls = (functools.partial(nearest, *tiny), 2000), (bind(nearest, *tiny), 2000), (bind(nearest, *large), 1)
times = [min(timeit.repeat(call, number=number, repeat=5)) / number for call, number in calls]
print(json.dumps([zlib.crc32(large[2]), first, *times]))
"""
VERSIONS = {"Our layer": OURS, "Numba": NUMBA.format(False), "Numba, fastmath": NUMBA.format(True)}


def measure(source: str) -> tuple[int, list[Any]]:
    """Run one version in two fresh processes that share a new cache. Return its labels' checksum, and its times."""
    with tempfile.TemporaryDirectory() as cache:
        script = Path(cache, "nearest.py")  # Numba caches only functions that have a file
        script.write_text(SCRIPT.format(source=source))
        runs = [json.loads(run_python(str(script), NUMBA_CACHE_DIR=cache, XDG_CACHE_HOME=cache)) for _ in range(2)]
    (_, cold, *_), (checksum, warm, tiny, bound, large) = runs
    return checksum, [cold, warm, 1e6 * tiny, 1e6 * bound, 1e3 * large]


def main() -> None:
    rows, checksums = [], set()
    for name, source in VERSIONS.items():
        found, times = zip(*(measure(source) for _ in range(2)), strict=True)
        checksums.update(found)
        rows.append([name, *map(min, zip(*times, strict=True))])
    assert len(checksums) == 1, "the versions give different labels"
    header = ["Version", "Empty cache (s)", "Full cache (s)", "Tiny call (µs)", "Tiny, bound (µs)", "Large call (ms)"]
    print_table("The first result, imports included; calls on 32 x 2, k=4, and on 100,000 x 32, k=256.", header, rows)
