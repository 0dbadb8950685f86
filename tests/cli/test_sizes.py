"""`fit` with limits on size."""

import numpy as np
import oracle
import pandas as pd
import pytest

import leanmeans


@pytest.fixture
def stops(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.lognormal(size=(103, 2)).round(3), columns=["x", "y"])
    frame.assign(load=rng.integers(1, 9, 103)).to_csv(tmp_path / "stops.csv", index=False)
    return pd.read_csv(tmp_path / "stops.csv")


def test_balanced_sizes_and_their_model(run, stops):
    found = run("fit stops.csv -k 4 --exclude load --balanced --scale --model m.json -o out.csv --json")
    model = leanmeans.load("m.json")
    assert sorted(found["sizes"]) == [25, 26, 26, 26]
    assert (type(model), model.size_min, model.size_max) == (leanmeans.KMeansConstrained, 25, 26)
    assert np.array_equal(model.predict(stops[["x", "y"]]), pd.read_csv("out.csv").cluster)


def test_predict_gives_the_nearest_centre_and_says_so(run, stops):
    found = run("fit stops.csv -k 3 --columns x,y --min-size 10 --min-size 60 --min-size 30 --model m.json --json")
    assert (np.array(found["sizes"]) >= [10, 60, 30]).all()
    assert "nearest centre" in run("predict m.json stops.csv -o out.npy").err
    assert np.array_equal(np.load("out.npy"), oracle.labels(stops[["x", "y"]], found["centers"]))


def test_limits_count_weight(run, stops):
    most = stops.load.sum() // 4 + 2
    assert max(run(f"fit stops.csv -k 4 --weights load --max-size {most} --json")["weights"]) <= most


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--max-size 20", "4 clusters x --max-size=20 come to 80, but the table has 103 rows"),
        ("--min-size 2 --min-size 3", "--min-size has 2 numbers, but there are 4 clusters"),
        ("--balanced --max-size 30", "--balanced sets both limits"),
        ("--balanced --weights load", "--balanced counts rows"),
        ("--balanced --refine", "--refine cannot be used with limits on size"),
        ("--balanced --algorithm elkan", "--algorithm cannot be used"),
        ("--balanced --missing use", "--missing use cannot be used"),
        ("--balanced --minibatch", "--minibatch cannot be used"),
        ("--balanced --metric manhattan", "not for metric='manhattan'"),
    ],
)
@pytest.mark.usefixtures("stops")
def test_refusals(run, flags, message):
    assert message in run(f"fit stops.csv -k 4 {flags}", status=1).err
