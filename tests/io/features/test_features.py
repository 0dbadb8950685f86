"""The step from columns to features, through the command line and against arithmetic that is done here."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import FIXTURES
from scipy import sparse

import leanmeans
from leanmeans.cli import tables
from leanmeans.io import matrix
from leanmeans.io.features import learning
from leanmeans.io.features.caps import has_strays
from leanmeans.io.features.logarithms import is_skewed
from leanmeans.io.model_file import read_model
from leanmeans.io.tables.opening import open_sources
from leanmeans.io.tables.source import Reading

VERSION_3 = FIXTURES / "features-v3.json"
EVERY_FLAG = "--exclude serial --categories auto,code --log spend,debt --clip age --coordinates lat,lon"


def customers(n=120):
    """Two groups, of which one lives across the date line. Row 8 has an absurd age."""
    rng, group = np.random.default_rng(0), np.arange(n) % 2
    frame = pd.DataFrame(
        {
            "serial": 1000 * np.cumsum(rng.integers(1, 9, n)),
            "plan": np.where(rng.random(n) < 0.1 + 0.8 * group, "plus", "None"),
            "spend": np.exp(rng.normal(2 + 3 * group, 1)).round(2),
            "lat": (rng.normal(50 - 67 * group, 1)).round(3),
            "age": rng.integers(20, 70, n),
            "code": rng.choice([10, 20, 30], n),
            "lon": ((rng.normal(180 * group, 1) + 180) % 360 - 180).round(3),
            "debt": rng.integers(-3, 30, n) ** 3,
            "member": rng.random(n) < 0.5,
        }
    )
    frame.loc[7, "age"] = 999
    return frame


@pytest.fixture
def run(run):
    customers().to_csv("c.csv", index=False)
    return run


def squared_gaps(column):
    return np.subtract.outer(*[np.asarray(column, float)] * 2) ** 2


def squared_chords(frame):
    """By the haversine formula, in kilometres."""
    lat, lon = np.radians(frame.lat.to_numpy()), np.radians(frame.lon.to_numpy())
    across = np.outer(np.cos(lat), np.cos(lat)) * np.sin(np.subtract.outer(lon, lon) / 2) ** 2
    return 4 * 6371**2 * (np.sin(np.subtract.outer(lat, lat) / 2) ** 2 + across)


@pytest.mark.parametrize("scale", ["", "--scale"])
def test_the_error_is_that_of_the_stated_distances(run, scale):
    result = run(f"fit c.csv -k 3 {EVERY_FLAG} {scale} -o labels.npy --tol 0 --json")
    frame, labels = customers(), np.load("labels.npy")
    sizes = sorted(abs(frame.debt[frame.debt != 0]))
    debt = [math.copysign(math.log(1 + abs(x) / sizes[(len(sizes) - 1) // 20]), x) for x in frame.debt]
    numbers = [
        squared_gaps(each) for each in (np.log(frame.spend), debt, frame.age.replace(999, sorted(frame.age)[-2]))
    ]
    chords = squared_chords(frame)
    if scale:
        numbers, chords, mismatch = [2 * each / each.mean() for each in numbers], 4 * chords / chords.mean(), 2
    else:
        mismatch = (sum(each.mean() for each in numbers) + chords.mean()) / 5
    mismatches = sum(
        np.not_equal.outer(*[frame[name].to_numpy(object)] * 2) * 1.0 for name in ("plan", "code", "member")
    )
    gaps = sum(numbers) + chords + mismatch * mismatches
    expected = sum(gaps[labels == c][:, labels == c].sum() / (2 * np.sum(labels == c)) for c in range(3))
    assert result["inertia"] == pytest.approx(expected, rel=1e-9)


def test_centres_are_in_the_files_terms(run):
    customers().assign(w=np.arange(120) % 3 + 1).to_csv("c.csv", index=False)
    result = run(f"fit c.csv -k 2 {EVERY_FLAG} --scale --weights w -o out.csv --tol 0 --json")
    assert result["columns"] == list(customers().columns[1:])
    for label, rows in pd.read_csv("out.csv", keep_default_na=False).groupby("cluster"):
        centre = dict(zip(result["columns"], result["centers"][label], strict=True))
        shares = (rows.groupby("plan").w.sum() / rows.w.sum()).to_dict()
        assert result["shares"]["plan"][label] == pytest.approx(shares)
        assert centre["plan"] == max(shares, key=shares.get)
        assert centre["spend"] == pytest.approx(np.exp(np.average(np.log(rows.spend), weights=rows.w)))
        assert centre["lat"] == pytest.approx(np.average(rows.lat, weights=rows.w), abs=0.05)
        assert abs(centre["lon"]) == pytest.approx(180 * (centre["lat"] < 0), abs=0.5)
    printed = run(f"fit c.csv -k 2 {EVERY_FLAG} --scale --plot p.svg")
    assert f"plus  {(customers().plan[1::2] == 'plus').mean():.0%}" in printed.out
    assert "Capped 'age' at 69 in row 8 (999)" in printed.err


@pytest.mark.parametrize("more", ["", "--minibatch", "--missing use"])
def test_predict_and_load_repeat_the_fit(run, more):
    frame = customers()
    if "missing" in more:
        frame = frame.mask(np.random.default_rng(1).random(frame.shape) < 0.1)
    frame.to_csv("c.csv", index=False)
    run(f"fit c.csv -k 5 {EVERY_FLAG} --scale {more} --model m.json -o fit.npy")
    labels, shuffled = np.load("fit.npy"), frame.iloc[::-1, ::-1]
    shuffled.to_csv("other.csv", sep=";", decimal=",", index=False)
    run("predict m.json other.csv -o again.npy")
    assert np.array_equal(np.load("again.npy")[::-1], labels)
    leanmeans.load("m.json").save("copy.json")
    model = pickle.loads(pickle.dumps(leanmeans.load("copy.json")))
    rows = frame[model.feature_names_in_]
    typed = frame.convert_dtypes().astype({"plan": "category"})
    for X in frame, typed, pl.read_csv("c.csv"), rows.to_numpy(), rows.to_numpy().tolist():
        assert np.array_equal(model.predict(X), labels)


def test_large_features_are_float32_and_may_be_on_disk(run, monkeypatch):
    expected = run(f"fit c.csv -k 2 {EVERY_FLAG} --json")
    monkeypatch.setattr(learning, "_MOST_IN_FLOAT64", 100)
    monkeypatch.setattr(matrix, "fits_in_memory", lambda n_bytes: False)
    result = run(f"fit c.csv -k 2 {EVERY_FLAG} --model m.json --json")
    assert (result["sizes"], result["inertia"]) == (expected["sizes"], pytest.approx(expected["inertia"], rel=1e-5))
    assert leanmeans.load("m.json").transform(customers()).dtype == np.float32


def test_rare_levels_are_pooled_and_unseen_ones_are_equally_far_from_all(run):
    levels = ["a"] * 300 + ["b"] * 200 + ["x", "y", "y", "z"]
    Path("t.csv").write_text("\n".join(["kind", *levels]))
    result = run("fit t.csv -k 3 --columns kind --model m.json --json")
    assert sorted(zip(result["sizes"], result["centers"], strict=True)) == [
        (4, ["(other)"]),
        (200, ["b"]),
        (300, ["a"]),
    ]
    distances = leanmeans.load("m.json").transform([["new"], ["z"], ["B"]])
    assert distances[0].tolist() == [1, 1, 1]
    assert [result["centers"][at] for at in distances[1:].argmin(axis=1)] == [["(other)"], ["b"]]
    Path("new.csv").write_text("kind\nnew\na\n")
    assert "never saw 'new' in 'kind' (1 row)" in run("predict m.json new.csv").err


@pytest.mark.parametrize("header", ["", "shape,colour,smell\n"])
def test_categories_alone_with_or_without_a_header(run, header):
    rows = "flat,red,none\nbell,tan,foul\nflat,tan,none\nbell,tan,foul\n" * 5
    Path("t.csv").write_text(header + rows)
    assert "--categories auto" in run("fit t.csv -k 2", 1).err
    result = run("fit t.csv -k 2 --categories auto --model m.json -o out.csv --json")
    assert (result["sizes"], result["columns"][0]) == ([10, 10], "shape" if header else "column_1")
    assert [line[:-2] for line in Path("out.csv").read_text().splitlines()[1:]] == rows.splitlines()
    Path("one.csv").write_text(header + "flat,red,none\n")
    assert run("predict m.json one.csv --json")["n_rows"] == 1
    assert run("predict m.json out.csv --json")["sizes"] == [10, 10]


def test_spellings_of_a_word_are_one_level_but_codes_keep_their_case(run):
    Path("t.csv").write_text("answer,genes,code\nYes,Aa,01\n yes ,AA,01\nNo,aa,2\nNO.,Aa,2.0\n")
    command = "fit t.csv -k 1 --categories 1-3"
    assert {name: shares[0] for name, shares in run(f"{command} --json")["shares"].items()} == {
        "answer": {"No": 0.5, "Yes": 0.5},
        "genes": {"Aa": 0.5, "AA": 0.25, "aa": 0.25},
        "code": {"01": 0.5, "2": 0.5},
    }
    assert "Read 'yes' as 'Yes' in 'answer'" in run(command).err


def test_a_blank_level_or_half_a_place_is_missing(run):
    Path("t.csv").write_text("kind,lat,lon\na,1,1\n,1,2\nb,9,9\nb,9,8\n?,5,\na,,3\n")
    command = "fit t.csv -k 2 --categories kind --coordinates auto --json"
    assert [run(f"{command} --missing {what}")["n_unlabelled"] for what in ("skip", "use")] == [3, 1]
    Path("t.csv").write_text("kind,lat,lon\na,1,\na,,2\n")
    assert "No row has both 'lat' and 'lon'" in run(f"{command} --coordinates lat,lon --missing use", 1).err


def test_a_logarithm_that_was_positive_meets_a_zero(run):
    Path("t.csv").write_text("x\n2\n3\n200\n300\n")
    run("fit t.csv -k 2 --log x --model m.json")
    model = leanmeans.load("m.json")
    assert np.array_equal(model.transform([[0], [-5]]), model.transform([[2], [2]]))
    Path("new.csv").write_text("x\n5\n0\n")
    assert "no logarithm in row 2 (0)" in run("predict m.json new.csv").err


def test_notes_suggest_the_flag_that_fits_and_no_scaling_of_an_identifier_or_places(run):
    notes = run("fit c.csv -k 2").err
    for advice in "--categories auto", "--exclude serial", "--coordinates lat,lon", "--log spend ", "--clip age ":
        assert advice in notes
    for names in ["serial", "code"], ["lat", "lon"]:
        customers()[names].assign(**{names[1]: np.arange(120) % 7 / 9}).to_csv("t.csv", index=False)
        assert "--scale" not in run("fit t.csv -k 2").err


def test_what_counts_as_skewed_and_as_stray():
    rng = np.random.default_rng(0)
    normal = rng.normal(50, 10, 500)
    two_groups = np.r_[rng.uniform(1, 2, 255), rng.uniform(99, 100, 245)]
    mostly_zero = np.r_[np.zeros(450), rng.lognormal(5, 1, 50)]
    columns = rng.lognormal(0, 1.5, 500), mostly_zero, normal, np.r_[normal, 1e6], two_groups, np.full(30, np.nan)
    assert [is_skewed(column) for column in columns] == [True, True, False, False, False, False]
    columns = np.r_[normal, -1e6], normal, np.r_[normal, normal[:20] + 1e4], np.r_[np.zeros(500), 1]
    assert [has_strays(column) for column in columns] == [True, False, False, False]


def test_a_settled_choice_names_what_auto_took(run):
    choice = tables.Choice(None, None, True, *[["auto"]] * 5)
    with open_sources([Path("c.csv")], Reading()) as sources:
        data = tables.prepare(tables.read_chosen(sources, Reading(), choice), choice)
        settled = tables.settled(data, choice)
        again = tables.prepare(tables.read_chosen(sources, Reading(), settled), settled)
    assert dict(settled.requests()) == {
        "exclude": "auto",
        "categories": "plan,member",
        "log": "spend",
        "clip": "age",
        "coordinates": "lat,lon",
    }
    assert np.array_equal(again.values, data.values)


def test_choose_k_and_report_take_the_flags(run):
    flags = "--columns plan --coordinates lat,lon --log auto"
    assert run(f"choose-k c.csv -k 2-4 --method silhouette {flags} --json")["columns"] == ["plan", "lat", "lon"]
    run(f"report c.csv -k 2 --method elbow {flags} -o r.html")
    assert "--coordinates lat,lon" in Path("r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("c.csv --log plan", "'plan' is not clustered (text)"),
        ("c.csv --clip code --categories code", "'code' is a category"),
        ("c.csv --log lat --coordinates lat,lon", "'lat' is a coordinate"),
        ("c.csv --coordinates lat", "two different columns"),
        ("c.csv --coordinates lon,lat", "in row 2, but a latitude is from -90 to 90"),
        ("c.csv --categories serial", "each row has a value of its own"),
        ("c.csv --categories code --weights code", "cannot both take 'code'"),
        ("c.csv --exclude nothing", "has no column 'nothing'"),
        ("c.csv --categories auto --metric cosine", "--categories"),
        ("c.csv --coordinates auto --metric manhattan", "--coordinates needs the Euclidean"),
        ("c.csv --log spend --metric kl", "--log makes values negative"),
        ("c.csv --clip age --scheduler unused", "--clip cannot run with --scheduler"),
        ("c.parquet --columns plan,age --scheduler unused", "categories cannot run with --scheduler"),
        ("s.npz --log 1", "--log cannot take the sparse rows"),
    ],
)
def test_refusals_name_the_cause(run, flags, cause):
    sparse.save_npz("s.npz", sparse.csr_matrix(np.eye(4)))
    pl.read_csv("c.csv").write_parquet("c.parquet")
    assert cause in run(f"fit {flags} -k 2", 1).err


def test_excluding_needs_no_newer_model_and_serves_sparse_rows(run):
    sparse.save_npz("s.npz", sparse.csr_matrix(np.eye(4)))
    result = run("fit s.npz -k 2 --exclude 2-3 --scale --model m.json --json")
    assert (result["columns"], json.loads(Path("m.json").read_text())["version"]) == (["column_1", "column_4"], 1)


def test_version_3_stays_readable():
    model, frame = leanmeans.load(VERSION_3), customers()
    assert model.predict(frame).tolist() in ([0, 1] * 60, [1, 0] * 60)
    assert -model.score(frame) == pytest.approx(model.inertia_)
    for X, cause in [
        (frame.drop(columns="plan"), "lacks 'plan'"),
        (frame.assign(plan=None), "'plan' of X has a missing value at row 0"),
        (frame.assign(age="old"), "'age' of X holds 'old'"),
        (frame.assign(lat=91), "a latitude is from"),
        (np.ones((2, 3)), "takes 8 columns"),
        (sparse.csr_matrix(np.ones((2, 8))), "sparse"),
    ]:
        with pytest.raises(ValueError, match=cause):
            model.predict(X)
    with pytest.raises(ValueError, match="ColumnTransformer"):
        model.as_sklearn()
    assert model.fit(np.eye(3)).predict(np.eye(3)).tolist() == model.labels_.tolist()


def test_any_damage_to_the_rules_is_refused(tmp_path):
    document, path = json.loads(VERSION_3.read_text()), tmp_path / "m.json"
    rules = document["features"]
    holders = [rules, *(rules[kind][0] for kind in ("logs", "caps", "places", "categories"))]
    for holder, key in [(each, key) for each in holders for key in each]:
        original = holder[key]
        for damage in None, "x", [1], float("nan"), *([-1, 99, 0] if type(original) is int and original else []):
            holder[key] = damage
            path.write_text(json.dumps(document))
            with pytest.raises(ValueError, match="is damaged"):
                read_model(path)
        holder[key] = original


@pytest.mark.parametrize(
    ("top", "first"),
    [
        ("Answers\n\nhue,size,shape\n", "hue"),
        ("Answers,,\nLook,,Form\nhue,size,shape\n", "hue"),
        ("hue,size,shape\nWhich hue?,How big?,What shape?\n", "hue"),
        ("Answers,,\n", "column_1"),
    ],
)
def test_lines_around_the_header_of_a_table_of_text_are_skipped(run, top, first):
    Path("t.csv").write_text(top + "red,big,round\nblue,small,flat\n" * 8)
    found = run("fit t.csv -k 2 --categories auto --json")
    assert (found["columns"][0], len(found["columns"]), found["sizes"]) == (first, 3, [8, 8])


def test_a_lone_outlier_in_a_long_table_gets_a_note(run):
    values = np.random.default_rng(0).normal(size=(40_001, 2))
    values[1, 0] = 500
    np.save("a.npy", values)
    assert "--clip column_1" in run("fit a.npy -k 2").err


def test_places_may_have_missing_cells(run):
    Path("p.csv").write_text("lat,lon\n1.5,2.5\n,3\n40,NA\n41,50\n42,51\n")
    assert run("fit p.csv -k 2 --coordinates auto --json")["n_rows"] == 3
