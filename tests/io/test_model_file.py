import json
from dataclasses import replace

import numpy as np
import pytest
from cases import FIXTURES

from leanmeans.io.files import written_whole
from leanmeans.io.model_file import ModelFile, read_model, write_model
from leanmeans.methods.bisecting import Hierarchy

VERSION_1 = FIXTURES / "model-v1.json"
TREE = {"centers": [[1.0, 1], [0, 0], [2, 2]], "children": [[1, 2], [-1, -1], [-1, -1]], "labels": [-1, 0, 1]}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_centres_return_to_the_bit(tmp_path, dtype):
    limits = np.finfo(dtype)
    centres = np.random.default_rng(0).normal(size=(50, 3)).astype(dtype)
    centres[0] = -0.0, limits.smallest_subnormal, limits.max
    write_model(tmp_path / "m.json", ModelFile("KMeans", {"n_clusters": np.int64(50)}, "kl", centres, 0.1, 3))
    model = read_model(tmp_path / "m.json")
    assert (model.centres.dtype, model.centres.tobytes()) == (dtype, centres.tobytes())
    assert (model.params, model.metric, model.inertia, model.n_iter) == ({"n_clusters": 50}, "kl", 0.1, 3)


def test_version_1_stays_readable():
    model = read_model(VERSION_1)
    assert model.columns == ["x", "y"]
    assert model.features.undo(model.centres).tolist() == [[0.5, 10], [10.5, 30]]


def test_a_hierarchy_is_kept(tmp_path):
    write_model(
        tmp_path / "m.json", replace(read_model(VERSION_1), estimator="BisectingKMeans", hierarchy=Hierarchy(**TREE))
    )
    assert [part.tolist() for part in read_model(tmp_path / "m.json").hierarchy] == list(Hierarchy(**TREE))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 4}, "upgrade leanmeans"),
        ({"version": True}, "version"),
        ({"format": "other"}, "not a leanmeans model"),
        ({"centers": [[1, 2], [3]]}, "centers"),
        ({"centers": [[1, 2], [3, "4"]]}, "centers"),
        ({"centers": [[1, 2], [3, float("nan")]]}, "centers"),
        ({"centers": [[1, 2], [3, 1e300]], "dtype": "float32"}, "centers"),
        ({"centers": [[1, 2]]}, "n_clusters"),
        ({"columns": ["x"]}, "columns"),
        ({"scaling": {"offset": [0, 0], "scale": [1, 0]}}, "positive"),
        ({"hierarchy": TREE | {"children": [[0, 2], [-1, -1], [-1, -1]]}}, "children"),
        ({"hierarchy": TREE | {"children": [[1, 3], [-1, -1], [-1, -1]]}}, "children"),
        ({"hierarchy": TREE | {"labels": [-1, 0, 2]}}, "labels"),
    ],
)
def test_damage_is_named(tmp_path, change, cause):
    document = json.loads(VERSION_1.read_text()) | {"estimator": "BisectingKMeans"} | change
    (tmp_path / "m.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=cause):
        read_model(tmp_path / "m.json")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "m.json"
    path.write_text("old")
    with pytest.raises(ValueError, match="cannot be saved"):
        write_model(path, replace(read_model(VERSION_1), params={"init": len}))
    with pytest.raises(ZeroDivisionError), written_whole(path) as stream:
        stream.write(b"half") / 0
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
