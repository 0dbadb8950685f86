"""Seeded data of the kinds that break k-means programs."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from leanmeans.backends import numpy_or_compiled

FIXTURES = Path(__file__).parent / "fixtures"
ALGORITHMS = ["lloyd", "hamerly", "elkan", "yinyang", "screening", "filtering", "alsabti", "auto"]


def blobs(rng, n, d, n_blobs=7, spread=6.0):
    return rng.normal(size=(n, d)) + spread * rng.normal(size=(n_blobs, d))[rng.integers(n_blobs, size=n)]


def near_ties(rng, n, d):
    """A lattice, shaken by less than float32 can see."""
    return 0.1 * rng.integers(0, 5, (n, d)) + 1e-9 * rng.normal(size=(n, d))


def with_fill(rng, n, d):
    """Missing values, coded as a number far from the rest: in one cell, or in much of a column."""
    X = blobs(rng, n, d)
    X[rng.random(n) < rng.choice([1 / n, 0.4]), rng.integers(d)] = rng.choice([-9999, 1e20, 1e37])
    return X


KINDS = {
    "uniform": lambda rng, n, d: rng.random((n, d)),
    "blobs": blobs,
    "lattice": lambda rng, n, d: rng.integers(0, 4, (n, d)).astype(float),
    "near_ties": near_ties,
    "pixels": lambda rng, n, d: np.clip(blobs(rng, n, d) * 12 + 128, 0, 255).round(),
    "duplicates": lambda rng, n, d: rng.normal(size=(9, d))[rng.integers(9, size=n)],
    "heavy_tails": lambda rng, n, d: rng.standard_cauchy((n, d)) ** 3,
    "offset": lambda rng, n, d: blobs(rng, n, d) + 1e6,
    "far_apart": lambda rng, n, d: blobs(rng, n, d, n_blobs=3, spread=1e6),
    "mixed_scales": lambda rng, n, d: blobs(rng, n, d) * 10.0 ** rng.integers(-9, 9, d),
    "tiny": lambda rng, n, d: blobs(rng, n, d) * 1e-30,
    "with_fill": with_fill,
    "huge": lambda rng, n, d: blobs(rng, n, d) * 1e30,
}


def make(kind, seed, n, d, dtype=np.float64):
    return KINDS[kind](np.random.default_rng(seed), n, d).astype(dtype)


def random_case(kind, seed, most_rows=1500):
    """Rows, weights or None, and initial centres that may repeat or lie far outside."""
    rng = np.random.default_rng([seed, sorted(KINDS).index(kind)])
    n, d = int(rng.integers(1, most_rows)), int(rng.choice([1, 2, 3, 5, 8, 13, 17, 40]))
    k = min(n, int(rng.choice([1, 2, 5, 9, 20, 47])))
    X = KINDS[kind](rng, n, d).astype(np.float32 if seed % 2 else np.float64)
    weights = None
    if seed % 3 == 0:
        weights = rng.random(n) * (rng.random(n) < 0.8)
        weights[0] = 1
    start = X[rng.integers(n, size=k)]
    if seed % 4 == 0:
        start[rng.integers(k)] = min(1e3 * float(np.abs(X).max()), 1e37)
    return X, weights, start


def fingerprint(model):
    """All that must have the same bits."""
    return (
        model.labels_.tobytes(),
        model.cluster_centers_.tobytes(),
        model.n_iter_,
        model.history_["n_changed"].tolist(),
    )


@contextmanager
def backend(name):
    """Run on the "plain" or the "compiled" back end, where the job allows a choice."""
    before, numpy_or_compiled.state.forced = numpy_or_compiled.state.forced, name
    try:
        yield
    finally:
        numpy_or_compiled.state.forced = before


def run_python(script, cache=None, **environment):
    """In a new process that chooses its back end as a user's would."""
    inherited = {name: value for name, value in os.environ.items() if name != "_LEANMEANS_BACKEND"}
    places = {"NUMBA_CACHE_DIR": str(cache), "XDG_CACHE_HOME": str(cache)} if cache else {}
    command, tests = [sys.executable, "-c", script], Path(__file__).parent
    done = subprocess.run(command, env=inherited | places | environment, cwd=tests, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def grid_of_blobs(side, each=60, seed=0):
    centres = 7.0 * np.indices((side, side)).reshape(2, -1).T
    return np.repeat(centres, each, axis=0) + np.random.default_rng(seed).normal(size=(side**2 * each, 2)), centres
