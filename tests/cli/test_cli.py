import importlib.util
import io
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import leanmeans
from leanmeans.io.model_file import ModelFile, read_model, write_model
from leanmeans.methods.bisecting import Hierarchy

ROOT = Path(__file__).parents[2]
ROWS = "id,note,x,y\n0001,[red]a,0,10\n0002,=1+1,1.0,10\n0003,,NA,20\n" + '0004,"b, c",10,30\n0005,d,11,30\n'


@pytest.fixture
def run(run):
    Path("a.csv").write_text(ROWS)
    return run


def blobs():
    return np.random.default_rng(0).normal(size=(90, 2)) + np.repeat([[0, 0], [30, 0], [0, 30]], 30, axis=0)


def test_fit_labels_every_row_as_typed(run):
    printed = run("fit a.csv -k 2 -o out.csv")
    cells, labels = zip(*(line.rsplit(",", 1) for line in Path("out.csv").read_text().splitlines()), strict=True)
    assert list(cells) == ROWS.splitlines()
    assert labels in [("cluster", "0", "0", "", "1", "1"), ("cluster", "1", "1", "", "0", "0")]
    assert "4 rows x 2 columns" in printed.out
    assert "'id' (identifier); 'note' (text)" in printed.err
    assert "cluster_2" in run("fit out.csv -k 2 --columns x,y -o -").out


def test_scaled_centres_are_in_the_files_units_and_predict_agrees(run):
    result = run("fit a.csv -k 2 --scale --model m.json -o fit.npy --json")
    assert np.allclose(sorted(result["centers"]), [[0.5, 10], [10.5, 30]])
    assert (result["n_rows"], result["n_unlabelled"], result["sizes"]) == (4, 1, [2, 2])
    Path("b.csv").write_text("Y;extra;x\n10;5;0\n10;5;1\n20;5;\n30;5;10\n30;5;11,0\n")
    run("predict m.json b.csv -o again.npy")
    assert np.array_equal(np.load("again.npy"), np.load("fit.npy"))
    Path("c.csv").write_text("x,z\n1,2\n")
    assert "lacks 'y'" in run("predict m.json c.csv", 1).err
    assert run("predict m.json c.csv --columns x,z --json")["n_rows"] == 1


def test_flags_reach_the_estimator(run):
    from leanmeans import KMeans

    values, weights = blobs(), np.arange(90.0) % 4
    np.save("a.npy", np.column_stack([values, weights]))
    result = run("fit a.npy -k 7 --weights 3 --init random --n-init 2 --seed 5 --algorithm lloyd --model m --json")
    expected = KMeans(7, init="random", n_init=2, random_state=5).fit(values, sample_weight=weights)
    assert (result["centers"], result["algorithm"]) == (expected.cluster_centers_.tolist(), "lloyd")
    assert np.array_equal(read_model("m").centres, expected.cluster_centers_)


def test_predict_descends_a_hierarchy(run):
    tree = {"centers": [[0.0], [0.0], [10.0]], "children": [[1, 2], [-1, -1], [-1, -1]], "labels": [-1, 1, 0]}
    write_model(
        "m",
        ModelFile("BisectingKMeans", {}, "euclidean", np.array([[10.0], [0.0]]), 1.0, 1, hierarchy=Hierarchy(**tree)),
    )
    np.save("a.npy", [1.0, 9.0, 2.0])
    assert run("predict m a.npy --json")["sizes"] == [1, 2]


def test_standard_input_and_output(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(ROWS.encode("utf-16"))))
    printed = run("fit - -k 1 -o -")
    assert printed.out.splitlines()[:2] == ["id,note,x,y,cluster", "0001,[red]a,0,10,0"]
    assert "4 rows" in printed.err


def test_choosing_k(run):
    np.savetxt("b.txt", blobs())
    result = run("choose-k b.txt -k 1-5 --plot k.png --json")
    assert (result["k"], result["scores"]["k"]) == (3, [1, 2, 3, 4, 5])
    assert Path("k.png").read_bytes().startswith(b"\x89PNG")
    assert "picks k = 3" in run("choose-k b.txt --method silhouette").out
    assert run("fit b.txt -k auto --json")["sizes"] == [30, 30, 30]


def test_the_example_suggests_scaling(run):
    Path("p.csv").write_bytes((ROOT / "examples" / "penguins.csv").read_bytes())
    assert "'body_mass_g' has over 99%" in run("fit p.csv -k 3 --plot p.png").err
    with Image.open("p.png") as plot:
        assert len(plot.getcolors(10**6)) > 100


@pytest.mark.parametrize("columns", ["1", "1-2"])
def test_names_stay_text(run, columns):
    Path("b.csv").write_text("[/b]$\\bad{$\x1b[2J,:smile:\n1,2\n3,5\n")
    printed = run(f"fit b.csv -k 2 --columns {columns} --plot p.svg")
    assert "[/b]$\\bad{$" in printed.out
    assert "\x1b" not in printed.out + printed.err
    assert "$\\bad{$" in Path("p.svg").read_text()


@pytest.mark.parametrize("output", ["out.csv", "out.parquet", "out.xlsx"])
def test_names_are_not_patterns(run, output):
    Path("b.csv").write_text("^a.*$,*\n1.5,2\n\n3,NA\n4,5\n")
    run(f"fit b.csv -k 2 -o {output}")
    assert run(f"fit {output} -k 1 --columns 1-2 -o again.csv --json")["columns"] == ["^a.*$", "*"]


def test_the_librarys_errors_name_the_files_cell(run):
    Path("b.csv").write_text("x,y\n1,\n2,3\n4,1e300\n")
    assert "Column 'y' holds 1e+300 in row 3" in run("fit b.csv -k 2", 1).err


def test_scaling_is_refused_for_a_metric_of_positive_values(run):
    assert "--scale makes values negative" in run("fit a.csv -k 2 --scale --metric kl", 1).err


def test_a_model_remembers_what_is_missing(run):
    Path("b.csv").write_text("x,y\n1,2\n-200,3\n9,8\n9,9\n")
    run("fit b.csv -k 2 --na=-200 --model m.json")
    leanmeans.load("m.json").save("again.json")
    assert run("predict again.json b.csv --json")["n_unlabelled"] == 1


def test_a_plot_says_what_to_install(run, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert "'plot' extra" in run("fit a.csv -k 2 --plot p.png", 1).err


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("fit b.csv -k 2", "does not exist"),
        ("fit . -k 2", "is a folder"),
        ("fit a.csv -k 0", "-k must be"),
        ("fit a.csv -k 5 -o out.csv", "4 complete rows"),
        ("fit a.csv -k 2 -o ./a.csv", "never overwritten"),
        ("fit a.csv -k 2 -o link.csv", "never overwritten"),
        ("fit a.csv -k 2 -o x.csv --model x.csv", "two outputs"),
        ("fit a.csv -k 2 -o no/x.csv", "does not exist"),
        ("fit a.csv -k 2 -o x.doc", "end its name"),
        ("fit a.csv -k 2 --columns z", "no column 'z'"),
        ("fit a.csv -k 2 --columns note", "has no numbers"),
        ("fit a.csv -k 2 --encoding rot13", "not a known encoding"),
        ("fit a.csv -k 2 --algorithm quick", "must be one of"),
        ("predict a.csv a.csv", "not a leanmeans model"),
        ("choose-k a.csv -k 5-2", "-k must be"),
        ("quantize a.csv -o x.jpg", "end its name"),
        ("segment b.png -k 2", "No such file"),
        ("decompress a.csv -o x.png", "not an .lmq"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(run, command, cause):
    os.link("a.csv", "link.csv")
    printed = run(command, 1)
    (line,) = (line for line in printed.err.splitlines() if not line.startswith("Note: "))
    assert cause in line
    assert (printed.out, sorted(os.listdir()), Path("a.csv").read_text()) == ("", ["a.csv", "link.csv"], ROWS)


def test_bad_usage_gets_one_line(run):
    assert run("fit a.csv", 2).err == "Error: Missing option '-k'.\n"


def test_help_loads_no_numba_and_a_fit_no_scikit_learn():
    script = f"""
import sys
from leanmeans.cli.app import main
assert main(["--help"]) == main(["fit", "--help"]) == 0 and "numba" not in sys.modules
assert main(["fit", {str(ROOT / "examples" / "penguins.csv")!r}, "-k", "3"]) == 0 and "sklearn" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("command", ["", "fit", "report", "predict", "choose-k", "segment", "decompress", "compile"])
def test_help_names_no_python_types(run, command):
    text = run(f"{command} --help").out
    assert ("Usage" in text, re.findall(r"<[a-z\[\]]+>", text)) == (True, [])


def test_incomplete_rows_are_used_and_the_model_remembers(run):
    Path("b.csv").write_text("x,y,w\n0,10,1\n1,,1\n,,1\n10,30,1\n,32,1\n5,5,\n")
    result = run("fit b.csv -k 2 --weights w --missing use --scale --model m.json --plot p.png -o b.npy --json")
    assert np.allclose(sorted(result["centers"]), [[0.5, 10], [10, 31]])
    assert (np.load("b.npy") < 0).tolist() == [False, False, True, False, False, True]
    assert run("predict m.json b.csv --json")["n_unlabelled"] == 1
    assert run("predict m.json b.csv --missing skip --json")["n_unlabelled"] == 3
    Path("c.csv").write_text("x,y\n0,1\n1,2\n90,\n")
    assert "no values for 'y' in cluster" in run("fit c.csv -k 2 --missing use").err
    assert "metric='cosine' cannot" in run("fit b.csv -k 2 --missing use --metric cosine", 1).err
    assert "--missing use cannot" in run("fit b.csv -k 2 --missing use --minibatch", 1).err


def test_a_poor_optimum_gets_a_note(run):
    Path("p.csv").write_bytes((ROOT / "examples" / "penguins.csv").read_bytes())
    plain, refined = (run(f"fit p.csv -k 3 --scale {flag} --json")["inertia"] for flag in ("", "--refine"))
    assert f"--refine would lower the error by {1 - refined / plain:.1%}." in run("fit p.csv -k 3 --scale").err
    assert "--refine" not in run("fit a.csv -k 2").err


def test_auto_looks_further_while_the_gap_leaps(run):
    np.save("a.npy", np.repeat(20 * np.eye(13), 20, axis=0) + np.random.default_rng(0).normal(size=(260, 13)))
    assert run("fit a.npy -k auto --json")["sizes"] == [20] * 13


def test_the_readmes_first_command_finds_the_species(run):
    shutil.copytree(ROOT / "examples", "examples")
    run(re.search(r"/leanmeans (fit .*)", (ROOT / "README.md").read_text(encoding="utf-8"))[1] + " -o out.csv")
    rows = [line.split(",") for line in Path("out.csv").read_text().splitlines()[1:]]
    commonest = Counter((row[0], row[-1]) for row in rows).most_common(3)
    assert [len(set(side)) for side in zip(*dict(commonest), strict=True)] == [3, 3]
    assert sum(dict(commonest).values()) > 0.9 * len(rows)
