"""The mode of the processor's arithmetic shows in no result, and is left as it was found."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import make
from float_modes import MODES, float_mode, needs_modes

import leanmeans
from leanmeans import BisectingKMeans, KMeans

pytestmark = [needs_modes, pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")]


def sketched():
    X = np.random.default_rng(0).normal(size=(6000, 30))
    X[:20] *= 4
    return X, KMeans(100, random_state=0, algorithm="elkan", n_threads=3)


def test_threads_that_began_under_flushing():
    script = """
from cases import fingerprint
from core.test_float_modes import *
X, model = sketched()
with float_mode("flush"):
    first = fingerprint(model.fit(X))
print(first == fingerprint(model.fit(X)) == fingerprint(KMeans(100, random_state=0, algorithm="lloyd").fit(X)))
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.stdout == "True\n", done.stderr


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("scale", "dtype"), [(1, np.float64), (1e-158, np.float64), (1e-41, np.float32)])
@pytest.mark.usefixtures("each_backend")
def test_every_way_in(mode, scale, dtype, tmp_path):
    X, image = (make("blobs", 0, 400, 3) * scale).astype(dtype), make("pixels", 0, 40, 30).astype(np.uint8)

    def results():
        model, tree = KMeans(5, random_state=0).fit(X), BisectingKMeans(5, random_state=0).fit(X)
        model.save(tmp_path / "model.json")
        found = [model.cluster_centers_, model.inertia_, model.predict(X), model.transform(X), model.score(X)]
        found += [tree.cluster_centers_, tree.predict(X), leanmeans.load(tmp_path / "model.json").cluster_centers_]
        found += [*leanmeans.kmeans_plusplus(X, 5, random_state=0), leanmeans.image.quantize(image, random_state=0)[2]]
        found += [leanmeans.choose_k(X, [2, 3], method="elbow", random_state=0).scores["inertia"]]
        return [np.asarray(each).tobytes() for each in found]

    expected = results()
    with float_mode(mode), np.errstate(under="raise"):
        found = results()
    assert found == expected
