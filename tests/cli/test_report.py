"""What the page says is true of the table, and nothing in the table becomes markup."""

import re
import shlex
import shutil
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from leanmeans.cli.app import main
from leanmeans.methods.options import Options
from leanmeans.report.request import Request
from leanmeans.report.texts import most_telling_first

ROOT = Path(__file__).parents[2]


class Page(HTMLParser):
    """Its text, its tags and their attributes, and its tables as lists of rows."""

    def __init__(self, path="r.html"):
        super().__init__()
        self.text, self.tags, self.attributes, self.tables, self._open = "", set(), set(), [], []
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.command = shlex.split(self.text[self.text.rindex("leanmeans fit") :])[1:]

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= dict(attributes).keys()
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("td", "th"):
            self._open = self.tables[-1][-1]
            self._open.append("")

    def handle_endtag(self, tag):
        self._open = [] if tag in ("td", "th") else self._open

    def handle_data(self, data):
        self.text += data
        if self._open:
            self._open[-1] += data

    def frames(self, corner):
        return [
            pd.DataFrame(rows[1:], columns=rows[0]).set_index(corner) for rows in self.tables if rows[0][0] == corner
        ]


def test_the_penguins(run):
    shutil.copy(ROOT / "examples" / "penguins.csv", "p.csv")
    run("report p.csv -o r.html")
    page = Page()
    assert main(page.command) == 0
    table = pd.read_csv("labelled.csv").dropna(subset="cluster")
    assert ("3 clusters in p.csv" in page.text, "Left out 'year'" in page.text) == (True, True)
    assert sorted(re.findall(r"species is (\w+) in", page.text)) == ["Adelie", "Chinstrap", "Gentoo"]
    assert re.findall(r"Cluster \d (\d+) rows", page.text) == [str(size) for size in table.groupby("cluster").size()]

    (heat,) = page.frames("column")
    numbers = table[heat.index]
    means = [numbers.mean(), *numbers.groupby(table.cluster).mean().to_numpy()]
    np.testing.assert_allclose(heat.astype(float).T, np.array(means), rtol=1e-3)
    shares = pd.crosstab(table.species, table.cluster, normalize="columns").map("{:.0%}".format)
    assert page.frames("value")[0].sort_index().iloc[:, 1:].to_numpy().tolist() == shares.to_numpy().tolist()

    scaled = (numbers - numbers.mean()) / numbers.std()
    costs = (scaled - scaled.groupby(table.cluster).transform("mean")).pow(2).sum(axis=1)
    for label, typical in enumerate(page.frames("row")):
        nearest = costs[table.cluster == label].nsmallest(3).index
        assert (typical.index.astype(int) - 1).tolist() == nearest.tolist()
        assert typical.species.tolist() == table.species[nearest].tolist()
    scores = [*map(float, re.findall(r"(-?\d\.\d\d) (?:stands|touches|blends)", page.text))]
    expected = oracle.silhouettes(oracle.distances(scaled, "euclidean"), table.cluster.to_numpy()).mean()
    assert np.average(scores, weights=table.groupby("cluster").size()) == pytest.approx(expected, abs=0.006)
    assert "show no clusters" not in page.text


def test_names_and_cells_stay_text_and_nothing_is_fetched(run):
    names = ["<script>alert(1)</script>", "{{ 7 * 7 }}", "</svg><img src=x>", "' onload='x"]
    cells = ['<a href="//example.org">', "</td>&amp;"]
    frame = pd.DataFrame(
        np.random.default_rng(0).normal(size=(40, 2)) + np.arange(40)[:, None] % 2 * 20, columns=names[2:]
    )
    frame.assign(**dict.fromkeys(names[:2], cells * 20)).to_csv("a&b.csv", index=False)
    run("report a&b.csv -k 2 -o r.html")
    page = Page()
    assert all(text in page.text for text in [*names, *cells, "a&b.csv"])
    assert not page.tags & {"script", "img", "a", "link", "iframe"}
    assert not page.attributes & {"src", "href", "onload"}


@pytest.mark.parametrize("flags", ["", "-k 4"])
def test_data_with_no_clusters_get_a_warning(run, flags):
    np.save("a.npy", np.random.default_rng(0).normal(size=(200, 3)))
    assert "show no clusters" in run(f"report a.npy -o r.html {flags}").err
    assert "show no clusters" in Page().text


def test_the_command_carries_every_flag(run):
    rng = np.random.default_rng(0)
    rows = "".join(
        f"{x:.2f};{y:.2f};{z:.1f};{w}\n"
        for x, y, z, w in zip(*rng.random((3, 60)), rng.integers(1, 9, 60), strict=True)
    )
    Path("a b.csv").write_text("notes\n" + (rows + "-1;0.5;0.5;1\n").replace(".", ","))
    flags = "-k 7 --skip 1 --no-header --sep ; --decimal , --na=-1 --weights 4 --columns 1-3 --seed 3 --no-scale"
    assert main(["report", "a b.csv", "-o", "r.html", *flags.split()]) == 0
    assert main((page := Page()).command) == 0
    labels = pd.read_csv("labelled.csv", sep=";").cluster
    assert re.findall(r"Cluster \d (\d+) row", page.text) == [str(size) for size in np.bincount(labels)]
    assert [set(labels[each.index.astype(int) - 1]) for each in page.frames("row")] == [{label} for label in range(7)]


def test_a_column_that_a_cluster_lacks_has_no_value(run):
    Path("a.csv").write_text("x,y\n0,1\n1,2\n2,3\n90,\n91,\n")
    run("report a.csv -k 2 -o r.html --no-scale")
    assert sorted(Page().frames("column")[0].loc["y"]) == ["-", "2.000", "2.000"]


def test_a_stand_in_for_missing_values_gets_a_warning(run):
    np.savetxt("a.txt", np.r_[np.random.default_rng(0).random((30, 2)), [[-999, 0.5]] * 3])
    assert "pass --na=-999" in run("report a.txt -o r.html -k 2").err
    assert ("--na=-999" in Page().command, float(Page().frames("column")[0].overall["column_1"]) > 0) == (True, True)
    run("report a.txt -o r.html -k 2 --na NA")
    assert "--na=-999" not in Page().command


@pytest.mark.parametrize("kind", ["sparse", "vectors", "one column", "one row", "constant", "wide"])
def test_any_table_that_fit_takes(run, kind):
    values = np.random.default_rng(0).random((40, 60)) + np.arange(40)[:, None] % 2 * 5
    with open("a", "wb") as file:
        if kind == "sparse":
            sparse.save_npz(file, sparse.csr_array(values * (values > 0.9)))
        elif kind == "vectors":
            pd.DataFrame({"text": ["a", "b"] * 20, "v": list(values.astype("f4"))}).to_parquet(file)
        else:
            np.save(
                file, {"one column": values[:, 0], "one row": values[:1], "constant": values * 0, "wide": values}[kind]
            )
    assert f"in {1 if kind in ('one row', 'constant') else 2} cluster" in run("report a -o r.html").out
    assert "nan" not in Path("r.html").read_text(encoding="utf-8").lower()


def test_many_clusters_of_wide_rows_stand_apart(run):
    rng, kinds = np.random.default_rng(0), np.arange(300) % 15
    frame = pd.DataFrame(rng.normal(size=(300, 150)) + rng.normal(size=(15, 150))[kinds]).add_prefix("m")
    frame.assign(kind=[f"k{kind}x" for kind in kinds]).to_csv("a.csv", index=False)
    run("report a.csv -k 15 --method elbow -o r.html")
    text = Page().text
    assert (text.count("stands apart; 0% near"), len(set(re.findall(r"kind is (\w+) in 100%", text)))) == (15, 15)
    assert "These " not in text.partition("The clusters")[0]


def test_amounts_are_no_dates_and_chance_is_no_finding(run):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(1, 9, (60, 4)), columns=["x", "y", "visits_per_month", "trips_a_year"])
    frame.assign(**{f"t{i}": rng.choice(["yes", "no", "maybe"], 60) for i in range(20)}).to_csv("a.csv", index=False)
    run("report a.csv -k 3 --method elbow --categories none -o r.html")
    text = Page().text
    assert ("on 4 columns" in text, "follows" in text, "of its rows" in text.partition("How well")[0]) == (
        True,
        False,
        False,
    )


def test_one_skewed_cloud_is_said_to_be_one_and_is_cut_into_segments(run):
    rows = np.random.default_rng(1).lognormal(0, 1.7, (300, 3))
    pd.DataFrame(rows, columns=["spend", "visits", "items"]).to_csv("a.csv", index=False)
    done, page = run("report a.csv --log none -o r.html"), Page()
    assert ("one cloud, cut into 4 segments" in done.out, "one cloud, with a long tail" in done.err) == (True, True)
    assert ("One cloud in a.csv" in page.text, "Cluster 0" in page.text) == (True, False)
    assert "Very high spend" in page.text
    assert main(page.command) == 0
    sizes = np.bincount(pd.read_csv("labelled.csv").cluster)
    assert re.findall(r"Segment \d (\d+) row", page.text) == [str(size) for size in sizes]


def test_a_given_k_of_one_is_not_cut_up(run):
    np.save("a.npy", np.random.default_rng(0).normal(size=(60, 2)))
    assert "in 1 cluster" in run("report a.npy -k 1 -o r.html").out


@pytest.mark.parametrize("flags", ["", "--weights w"])
def test_means_are_those_of_the_rows_though_the_fit_stops_early(run, monkeypatch, flags):
    monkeypatch.setattr(Request, "options", Options.parse(max_iter=1, nan_policy="omit"))
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.gamma(2, 2000, (200, 2)).round(), columns=["spend", "paid"])
    frame.loc[::9, "paid"] = np.nan
    frame["w"] = rng.integers(1, 9, 200) if flags else 1
    frame.to_csv("a.csv", index=False)
    run(f"report a.csv -k 4 --method elbow --no-refine --columns 1-2 -o r.html {flags}")
    page = Page()
    assert main([*page.command, "--max-iter", "1"]) == 0
    table = pd.read_csv("labelled.csv")
    table = table.loc[table.index.repeat(table.w)]
    (heat,) = page.frames("column")
    means = [table[heat.index].mean(), *table.groupby("cluster")[heat.index].mean().to_numpy()]
    np.testing.assert_allclose(heat.astype(float).T, np.array(means), atol=0.5)


@pytest.mark.parametrize(("flags", "end"), [("", 14), ("--method silhouette", 14), ("-k 3", 10)])
def test_the_end_of_the_range_is_that_of_the_stated_range(run, flags, end):
    np.save("a.npy", np.repeat(30 * np.eye(10), 6, axis=0)[:59] + np.random.default_rng(0).normal(size=(59, 10)))
    done, text = run(f"report a.npy -o r.html {flags}"), Page().text
    assert re.findall(r"(?:range is k =|tried k from) \d to (\d+)", text) == [str(end)] * 2
    assert ("end of the range" in text, "in 10 clusters" in done.out) == (end == 10, end > 10)


@pytest.mark.parametrize("layout", ["vectors", "columns"])
def test_embeddings_are_told_by_their_texts(run, layout):
    rng, kinds = np.random.default_rng(0), np.arange(60) % 2
    topics, filler = [("oven", "flour"), ("Gäste", "goal")], [f"the{a}{b}" for a in "abcde" for b in "abcde"]
    texts = [f"The {' and '.join(topics[kind])} <i> {' '.join(rng.choice(filler, 12))}" for kind in kinds]
    vectors = rng.normal(size=(60, 40)) + rng.normal(size=(2, 40))[kinds]
    frame = pd.DataFrame({"v": list(vectors)}) if layout == "vectors" else pd.DataFrame(vectors).add_prefix("v_")
    frame.assign(key=[f"doc{row}" for row in range(60)], body=texts).to_parquet("a.parquet")
    run("report a.parquet -k 2 --method elbow -o r.html")
    page = Page()
    assert sorted(re.findall(r"Telling words: (.*)\.", page.text)) == ["flour, oven", "goal, gäste"]
    assert not re.search(r"v[\[_]\d", page.text)
    for typical in page.frames("row"):
        assert typical.body.tolist() == [texts[int(row) - 1] for row in typical.index]


def test_typical_texts_have_the_telling_words_and_differ():
    cells = pl.Series(["so it goes", "an oven", "an oven", "Flour, oven"])
    assert most_telling_first(cells, ["flour", "oven"]).tolist() == [3, 1, 0, 2]


@pytest.mark.parametrize(("low", "high"), [(0, 1), (1, 2)])
def test_a_column_of_two_codes_is_a_share(run, low, high):
    x = np.random.default_rng(0).normal(size=40) + np.repeat([0, 100], 20)
    member = [high] * 16 + [low] * 4 + [high] * 2 + [low] * 18
    pd.DataFrame({"x": x, "member": member}).to_csv("a.csv", index=False)
    run("report a.csv -k 2 --no-scale --method elbow -o r.html")
    page = Page()
    assert f"member is {high} in 80% of its rows (45% overall)" in page.text
    assert f"member is {low} in 90% of its rows (55% overall)" in page.text
    assert sorted(page.frames("column")[0].loc[f"member is {high}"]) == ["10%", "45%", "80%"]
    assert not re.search("(high|low) member", page.text)


def reported(run, frame, flags="", name="a.csv"):
    """The page, and the labels from its command, once those are seen to be the page's own."""
    if frame is not None:
        frame.to_csv(name, index=False, header="--no-header" not in flags)
    run(f"report {name} -o r.html {flags}")
    page = Page()
    assert main(page.command) == 0
    labels = pd.read_csv("labelled.csv").iloc[:, -1]
    assert re.findall(r"(?:Cluster|Segment) \d+ (\d+) row", page.text) == [str(size) for size in np.bincount(labels)]
    assert all(set(labels[each.index.astype(int) - 1]) == {label} for label, each in enumerate(page.frames("row")))
    return page, labels


def are_same(labels, kinds):
    return len(set(zip(labels, kinds, strict=True))) == len(set(labels)) == len(set(kinds))


def test_an_outlier_is_named_and_an_even_column_does_not_slice_the_groups(run):
    rng, kinds = np.random.default_rng(0), np.arange(161) % 2
    frame = pd.DataFrame({"rent": rng.normal(500 + 700 * kinds, 60).round(), "floor": rng.integers(1, 8, 161)})
    frame.loc[7, "rent"] = 900_000
    page, labels = reported(run, frame)
    assert (are_same(labels, kinds), "in row 8 (900000)" in page.text) == (True, True)
    medians = [frame.rent.median(), *frame.rent.groupby(labels).median()]
    np.testing.assert_allclose(page.frames("column")[0].loc["median rent"].astype(float), medians, atol=0.5)
    assert "--clip" not in reported(run, frame, "--clip none -k 2")[0].command


def test_groups_within_groups_are_not_taken_for_slices(run):
    kinds = np.arange(120) % 4
    rows = np.random.default_rng(0).normal(size=(120, 2)) + np.column_stack([kinds // 2 * 40, kinds % 2 * 9])
    assert are_same(reported(run, pd.DataFrame(rows, columns=["x", "y"]))[1], kinds)


def test_many_small_groups_that_each_have_a_column_are_not_taken_for_slices(run):
    kinds = np.arange(78) % 6
    rows = 10 * np.eye(6)[kinds] + np.random.default_rng(0).normal(size=(78, 6))
    assert are_same(reported(run, pd.DataFrame(rows).add_prefix("m"))[1], kinds)


def test_towns_across_the_date_line_are_found_and_placed(run):
    kinds = np.arange(150) % 3
    rows = np.random.default_rng(0).normal(0, 0.05, (150, 2)) + np.array([[-17, 178], [-17, 180], [-17, 182]])[kinds]
    page, labels = reported(run, pd.DataFrame({"lat": rows[:, 0], "lng": (rows[:, 1] + 180) % 360 - 180}))
    places = [(round(float(a)), round(float(b))) for a, b in re.findall(r"Around (\S+)° S, (\S+)°", page.text)]
    assert (are_same(labels, kinds), sorted(places)) == (True, [(17, 178), (17, 178), (17, 180)])


def test_groups_on_a_logarithmic_scale_are_told_by_weighted_medians(run):
    rng, kinds = np.random.default_rng(0), np.arange(150) % 3
    frame = pd.DataFrame(rng.lognormal(2.0 * kinds[:, None], 0.25, (150, 2)), columns=["paid", "calls"])
    page, labels = reported(run, frame := frame.assign(w=rng.integers(1, 4, 150)), "--weights w")
    assert (are_same(labels, kinds), "High paid (median" in page.text.replace("high", "High")) == (True, True)
    repeated = frame.assign(label=labels).loc[frame.index.repeat(frame.w)]
    medians = [repeated.paid.median(), *repeated.groupby("label").paid.median()]
    np.testing.assert_allclose(page.frames("column")[0].loc["median paid"].astype(float), medians, atol=0.006)
    command = reported(run, frame, "--weights w --log calls -k 3")[0].command
    assert command[command.index("--log") + 1] == "calls"


@pytest.mark.parametrize("flags", ["", "--missing skip"])
def test_a_table_of_mostly_categories_is_clustered_on_them(run, flags):
    kinds = np.arange(30) % 2
    words = {"tier": ["<b>", "gold"], "auto pay": ["no", "yes"], "region": [1, 2]}
    frame = pd.DataFrame({name: np.array(levels)[kinds] for name, levels in words.items()})
    page, labels = reported(run, frame.assign(age=np.random.default_rng(0).integers(20, 70, 30)), flags)
    assert (are_same(labels, kinds), "tier is <b> in 100% of its rows (50% overall)" in page.text) == (True, True)
    assert (page.frames("column")[0].index.tolist(), len(page.frames("value"))) == (["age"], 3)


def test_an_age_does_not_slice_groups_of_noisy_answers(run):
    rng, kinds = np.random.default_rng(0), np.arange(300) % 3
    answers = np.where(rng.random((300, 5)) < 0.15, rng.integers(0, 3, (300, 5)), kinds[:, None])
    frame = pd.DataFrame(np.array(["no", "yes", "maybe"])[answers]).add_prefix("q")
    page, labels = reported(run, frame.assign(age=rng.integers(20, 70, 300)))
    assert ("but the report takes 3" in page.text, pd.crosstab(labels, kinds).max().sum() > 290) == (True, True)


def test_graded_attributes_are_clustered_but_not_the_class(run):
    rng, kinds = np.random.default_rng(0), np.arange(24) % 2
    rows = np.column_stack([rng.integers(0, 2, (24, 2)) + 2 * kinds[:, None], rng.integers(20, 70, 24), kinds])
    names = {"a": "{0,1,2,3}", "b": "{0,1,2,3}", "age": "numeric", "class": "{0,1}"}
    header = "\n".join(["@relation r", *(f"@attribute {name} {kind}" for name, kind in names.items()), "@data"])
    np.savetxt("a.arff", rows, "%d", ",", header=header, comments="")
    page, labels = reported(run, None, name="a.arff")
    assert (page.command[page.command.index("--categories") + 1], labels.nunique() <= 3) == ("a,b", True)
    assert "'class' (looks like the answer" in page.text


def test_categories_with_no_link_get_a_warning(run):
    frame = pd.DataFrame(np.random.default_rng(0).choice(["yes", "no"], (200, 3)), columns=["a", "b", "c"])
    assert "show no link" in reported(run, frame)[0].text
    assert "show no link" not in reported(run, frame.assign(b=frame.a))[0].text


@pytest.mark.parametrize(
    ("name", "flags", "is_left_out"),
    [
        ("Cluster Label", "", True),
        ("last", "--no-header", True),
        ("children", "", False),
        ("target", "--exclude none", False),
        ("target", "--categories target", False),
    ],
)
def test_a_column_that_looks_like_the_answer_is_shown_beside_the_clusters(run, name, flags, is_left_out):
    kinds = np.arange(40) % 2
    frame = pd.DataFrame(np.random.default_rng(0).normal(9 * kinds[:, None], 1, (40, 4)), columns=[*"abcd"])
    page, _ = reported(run, frame.assign(**{name: kinds + 3}), f"-k 2 --method elbow {flags}")
    assert ("on 4 columns" in page.text, "Columns beside the clusters" in page.text) == (is_left_out, is_left_out)


def test_an_embedding_is_not_scaled_but_a_vector_of_unlike_columns_is(run):
    vectors = np.random.default_rng(0).normal(size=(30, 16))
    for spreads, is_scaled in (1, False), (np.geomspace(1, 1e4, 16), True):
        pd.DataFrame({"v": list(vectors * spreads)}).to_parquet("a.parquet")
        run("report a.parquet -k 2 --method elbow -o r.html")
        assert ("--scale" in Page().command) == is_scaled
