"""Other vector widths, and a processor with no extensions, give this host's bits. Indices are checked meanwhile."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

import pytest
from cases import make

from leanmeans.methods.cluster import cluster
from leanmeans.methods.options import Options


def digest(*algorithms):
    ties, blobs, wild = make("near_ties", 0, 1201, 3), make("blobs", 0, 1201, 37), make("heavy_tails", 0, 601, 100)
    cases = [(ties, ties[:23], ties[:, 0] ** 2), (blobs, blobs[:50], blobs[:, 0] ** 2)]
    cases.append((wild, wild[:1] + 1e6 * abs(wild).max(), None))  # past a packed table's range, and with no sketch
    found = []
    for algorithm in algorithms:
        for X, start, weights in cases:
            options = Options.parse(init=start, max_iter=12, tol=0, algorithm=algorithm)
            result = cluster(X, len(start), options, weights=weights)
            found.append((result.centres.tobytes(), result.labels.tobytes(), result.inertia, result.n_iter))
    return hashlib.sha256(repr(found).encode()).hexdigest()


def run(code, **environment):
    command, folder = [sys.executable, "-c", code], Path(__file__).parents[1]
    return subprocess.run(command, env=os.environ | environment, cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("environment", "lanes", "algorithms"),
    [
        ({"NUMBA_CPU_NAME": "generic"}, 4, ["elkan", "filtering"]),
        ({"_LEANMEANS_LANES": "16", "NUMBA_BOUNDSCHECK": "1"}, 16, ["elkan", "yinyang"]),
    ],
)
def test_the_same_bits(environment, lanes, algorithms):
    code = "from runtime.test_widths import digest; from leanmeans.runtime.target import LANES; "
    code += f"print(LANES, digest(*{algorithms}))"
    other = run(code, **{"_LEANMEANS_LANES": ""} | environment)
    assert other.stdout.split() == [str(lanes), digest("lloyd", "lloyd")], other.stderr


def test_indices_are_checked_on_request():
    code = """
import numpy
from leanmeans.runtime.jit import kernel
from leanmeans.runtime.vector import full, load, store, total
steps = (
    lambda a, i: total(load(a, i, 4)),
    lambda a, i: store(a, i, full(1.0, 4)),
    lambda a, i: a[i + 3],
    lambda a, i: a[4 - i],
    lambda a, i: len(a[: i + 4]),
)
for number, step in enumerate(steps):
    step.__name__ = f"step{number}"
    for start in 4, 5:
        try:
            kernel(step)(numpy.zeros(8), start)
        except IndexError:
            print(start)
"""
    assert run(code, NUMBA_BOUNDSCHECK="1").stdout.split() == ["5"] * 5
