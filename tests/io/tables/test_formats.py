"""Each format gives the same numbers, and the commands work on embeddings and sparse rows."""

import gzip
import io
import json
import os
import subprocess
import sys
import zipfile
from datetime import time
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter
import xlwt
from scipy import sparse
from scipy.io import mmwrite
from tables import read_paths

import leanmeans
from leanmeans.core.arrays import dense
from leanmeans.io.tables import decoding, text

ROWS = [[0.5, 0, 2], [0, 1.25, -3], [4, 0, 0.125]]
CSV = "a,b,c\n" + "".join(",".join(map(str, row)) + "\n" for row in ROWS)
FRAME = pl.DataFrame({"id": [7, 8, 9], "year": [2020, 2011, 2015], "v": np.array(ROWS)})
VECTORS = np.random.default_rng(0).normal(size=(60, 20)).astype(np.float32) + np.arange(60, dtype="f4")[:, None] % 3 * 9


def saved(write, *arguments, **settings):
    write(buffer := io.BytesIO(), *arguments, **settings)
    return buffer.getvalue()


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def ods(rows, more=""):
    def cell(value):
        kind = "string" if isinstance(value, str) else f'float" office:value="{value}'
        return f'<table:table-cell office:value-type="{kind}"><text:p>{value}</text:p></table:table-cell>'

    blank = '<table:table-cell table:number-columns-repeated="16000"/>'
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}{blank}</table:table-row>" for row in rows) + more
    body += f'<table:table-row table:number-rows-repeated="1000000">{blank}</table:table-row>'
    sheet = f'<office:spreadsheet><table:table table:name="one">{body}</table:table></office:spreadsheet>'
    kind, content = "application/vnd.oasis.opendocument.spreadsheet", f"<office:body>{sheet}</office:body>"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def xls(rows):
    sheet = (book := xlwt.Workbook()).add_sheet("one")
    for (row, column), value in np.ndenumerate(np.array(rows, object)):
        sheet.write(row, column, value)
    return saved(book.save) + zipped({"theme/theme1.xml": "<theme/>"})


def xlsx(sheets, first_row=0):
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows, first_row):
                sheet.write_row(number, 0, row)
    return buffer.getvalue()


ARFF = "% plants\n@RELATION\tx\n@attribute a real\n@Attribute 'b c'\tNUMERIC\n@attribute c real [0, 9]\n"
ARFF += "@attribute class{1,2}\n@attribute day date 'yyyy'\n@attribute note string\n\n@data\n"
PLAIN = os.environ | {"_LEANMEANS_BACKEND": "plain"}
ABOUT = [["field", "type", "length"], ["a", "number", 8], ["b", "number", 8]]
MTX = "%%MatrixMarket matrix coordinate real general\n% c\n3 3 6\n1 1 .5\n1 3 2\n2 2 1.25\n2 3 -3\n3 1 4\n3 3 .125\n"
RECORDS = [dict(zip("abc", row, strict=True)) for row in ROWS]
SPARK = [
    {"type": 0, "size": 3, "indices": [0, 2], "values": [0.5, 2.0]},
    {"type": 1, "size": None, "indices": None, "values": [0.0, 1.25, -3.0]},
    {"type": 0, "size": 3, "indices": [0, 2], "values": [4.0, 0.125]},
]
FORMATS = {
    "mtx": MTX,
    "mtx array": gzip.compress(saved(mmwrite, np.array(ROWS)), mtime=0),
    "mtx in a zip": zipped({"a.mtx": MTX.replace("\n", "\r\n").encode("utf-8-sig"), "README": "Counts."}),
    "json records": f"```json\n// exported\n{json.dumps(RECORDS, indent=1)}\n```\n",
    "json records in a zip": zipped({"a.json": json.dumps(RECORDS), "about.json": '{"rows": 3}'}),
    "json rows": gzip.compress(json.dumps(ROWS).encode("utf-16"), mtime=0),
    "json rows with names": json.dumps([["name", *"abc"], *(["x", *map(str, row)] for row in ROWS)]),
    "json in an object": json.dumps({"count": 3, "results": RECORDS}),
    "json of pandas": pd.DataFrame(RECORDS).to_json(),
    "json of pandas, split": pd.DataFrame(RECORDS).to_json(orient="split", indent=2),
    "spark parquet": saved(pl.DataFrame({"label": [3, 1, 1], "features": SPARK}).write_parquet),
    "spark json": pl.DataFrame({"features": SPARK}).write_ndjson(),
    "spark text": 'features\n"(3,[0,2],[0.5,2.0])"\n"[0,1.25,-3]"\n"SparseVector(3, {0: 4.0, 2: 0.125})"\n',
    "series": saved(np.save, np.array(ROWS)[:, :, None]),
    "series in an npz": saved(np.savez, X=np.array(ROWS)[:, None], y=[1, 2, 3]),
    "arff with weights": ARFF + "0.5,0,2,1,2020,'5% {1}',{5} % it's\n{1 1.25, 2 -3}, {.5}\n4,0,.125,1,2024,9% % c\n",
    "arff": ARFF + "0.5,0,2,1,2020,'a, \\'b'\n% c\n0, 1.25, -3, 2, 2021, ?\n4 0 0.125 1 2024 c\n",
    "sparse arff": ARFF + "{0 0.5, 2 2}\n{1 1.25, 2 -3, 3 2}\n{0 4,2 0.125,5 'a b'}\n",
    "libsvm": "# c\n+1 1:0.5 3:2\n-1 2:1.25 3:-3 # d\n\n2,3 qid:4 1:4 3:1.25e-1\n",
    "libsvm from 0": gzip.compress(b"1 0:0.5 2:2\r\n1 1:1.25 2:-3\r\n1 0:4 2:0.125", mtime=0),
    **{kind: saved(sparse.save_npz, sparse.csr_array(ROWS).asformat(kind)) for kind in ("csr", "csc", "coo", "dia")},
    "npz": saved(np.savez, X=ROWS, y=[1, 2, 3]),
    "float16": saved(np.save, np.array(ROWS, np.float16)),
    "json lines": '{"a": 0.5, "b": 0, "c": 2}\n\n{"c": -3, "a": 0, "b": "1.25", "d": "x"}\n'
    '{"a": 4, "b": 0, "c": 0.125}',
    "json lines of python": "".join(
        json.dumps(dict(zip("abcde", [*row, np.nan, other], strict=True))) + "\n"
        for row, other in zip(ROWS, [[1], True, {"x": 1}], strict=True)
    ).encode("utf-16"),
    "json vectors": "```jsonl\n// exported\n" + FRAME.write_ndjson() + "```",
    "json lists": "".join(f"{row}\n" for row in ROWS),
    "parquet": saved(FRAME.write_parquet),
    "parquet lists": saved(
        FRAME.with_columns(pl.col("v").arr.to_list(), tags=pl.Series([[1], [2, 3], []])).write_parquet
    ),
    "arrow": saved(FRAME.write_ipc),
    "arrow stream": saved(FRAME.write_ipc_stream),
    "glove": '" 0.5 0 2\n. . . 0 1.25 -3\n"a 4 0 0.125\n',
    "word2vec": "3 3\nthe 0.5 0 2 \n\xa0 0 1.25 -3 \n# 4 0 0.125 \n",
    "xls": xls([[*"abc"], *ROWS]),
    "ods": ods([[*"abc"], *ROWS]),
    "zip": zipped({"d/a.csv": CSV, "d/README.txt": "1,2", "d/a.names": "", "__MACOSX/d/._a.csv": "", "d/": ""}),
    "zipped workbook": zipped({"a.ods": ods([[*"abc"], *ROWS])}),
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_numbers(read, name):
    table = read(FORMATS[name])
    assert (dense(table.values).tolist(), table.kept.all()) == (ROWS, True)
    assert sparse.issparse(table.values) == name.startswith(("libsvm", "mtx", "cs", "coo", "dia"))


@pytest.mark.parametrize("output", ["csv", "json", "jsonl", "parquet", "arrow", "xlsx"])
@pytest.mark.parametrize(
    "name", ["arff", "libsvm", "csr", "json lines of python", "json lists", "parquet lists", "glove"]
)
def test_every_format_can_be_labelled(run, name, output):
    Path("a").write_bytes(content.encode() if isinstance(content := FORMATS[name], str) else content)
    run(f"fit a -k 3 -o b.{output}")
    assert sorted(read_paths(Path(f"b.{output}"), columns=["cluster"]).values[:, 0]) == [0, 1, 2]


def test_arff_has_its_declared_names(read):
    table = read(FORMATS["sparse arff"])
    assert (table.columns, table.left_out["class"]) == (["a", "b c", "c"], "declared as categories")
    assert next(table.sources[0].batches())["class"].to_list() == ["1", "2", "1"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ARFF + "1,2,3\n", "Line 11 .* 6 attributes"),
        (ARFF.replace("@data", ""), "no @data"),
        ("1 1:2\n1 1:3\n1 3:1 2:1\n", "Line 3 .* sorted"),
        ("1 1:2 2:1\n1 2000000000:3\n", "limit is 2,097,152"),
        ('{"a": 1}\n{"a": 2\n', "Line 2 .* not valid JSON"),
        (json.dumps(dict.fromkeys(map(str, range(20_001)), 1)), "limit is 20,000"),
        (json.dumps({"v": [0.5] * 20_001}), "limit is 20,000"),
        ("@relation r\n" + "@attribute a real\n" * 20_001, "limit is 20,000"),
        (zipped({"a.csv": CSV, "b.csv": CSV}), "one table, but holds 'a.csv', 'b.csv'"),
        (zipped({"a.zip": FORMATS["zip"]}), "within another"),
        (zipped({"a.csv": b"1,2\n" * 10**6}), "expands past"),
        (saved(sparse.save_npz, sparse.csr_array((10**6, 2))), "expands past"),
        (saved(np.savez, format="csr", shape=[1, 2], data=[1.0], indices=[5], indptr=[0, 1]), "sparse matrix"),
        (
            ods(
                [[1] * 200],
                '<table:table-row table:number-rows-repeated="900000"></table:table-row>'
                + "<table:table-row><table:table-cell office:value-type='float' office:value='1'/></table:table-row>",
            ),
            "spans more",
        ),
        (xlsx({"About": [["a", "b"], ["c", "d"]]}), "sheet 'About'; --sheet"),
        (b"ARROW1\0\0 not really", "as Arrow"),
    ],
    ids=lambda value: repr(value[:14]),
)
def test_refusals(read, monkeypatch, content, cause):
    monkeypatch.setattr(decoding, "MAX_EXPANDED_BYTES", 10**6)
    with pytest.raises(ValueError, match=cause):
        read(content)


@pytest.mark.parametrize(
    "content",
    [
        "1.5 8:30 17:15\n2.5 9:05 16:40\n",
        "x,when\n1.5,2024-01-05 9:30pm\n2.5,2024-01-06 10:15am\n",
        "%a,1.5\n%b,2.5\n",
        '{"x": 1.5, "size": [3, 4]}\n{"x": 2.5, "size": [5, 9]}\n',
        '{"x": 1.5, "tags": []}\n{"x": 2.5, "tags": [5.5, 9]}\n',
    ],
)
def test_tables_that_only_resemble_another_kind(read, content):
    assert read(content).values.tolist() == [[1.5], [2.5]]


def test_a_bomb_is_refused_before_its_cells_are_read(read, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_EXPANDED_BYTES", 10**7)
    monkeypatch.setattr(text.TextSource, "batches", None)
    with pytest.raises(ValueError, match="expands past"):
        read(gzip.compress(b"1,2\n" * 10**7))


def test_the_sheet_with_the_data(read):
    data = [[*"abc"], *ROWS * 4]
    assert read(xlsx({"About": ABOUT, "Data": data})).columns == [*"abc"]
    assert read(xlsx({"Few": [[*"xyz"], *ROWS], "Many": data * 9})).columns == [*"xyz"]


def test_skip_counts_rows_as_excel_does(read):
    table = read(xlsx({"one": [["A title"], [*"abc"], *ROWS]}, first_row=2), skip=3)
    assert (table.columns, table.values.tolist()) == ([*"abc"], ROWS)
    assert "Skipped 3 lines" in read(xlsx({"one": [["A title"], [*"abc"], *ROWS]}, first_row=2)).notes[0]


def test_a_time_of_day_in_the_1904_system(run):
    with xlsxwriter.Workbook("a.xlsx", {"date_1904": True}) as book:
        (sheet := book.add_worksheet()).write_row(0, 0, ["at", "x"])
        for row, at in enumerate([time(9, 30), time(0, 0)], 1):
            sheet.write_datetime(row, 0, at, book.add_format({"num_format": "hh:mm"}))
            sheet.write(row, 1, row)
    assert run("fit a.xlsx -k 1 -o -").out == "at,x,cluster\n09:30:00,1,0\n00:00:00,2,0\n"


def test_a_workbook_keeps_17_digits(run):
    np.save("a.npy", values := np.random.default_rng(0).random((200, 3)))
    run("fit a.npy -k 2 -o a.xlsx")
    assert np.array_equal(read_paths(Path("a.xlsx")).values, values)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on the size of a file")
@pytest.mark.parametrize("limit", [1000, 30_000, 60_000])
def test_a_workbook_past_a_limit_on_files_gets_one_line(run, limit):
    np.save("a.npy", np.random.default_rng(0).random((400, 3)))
    script = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))\n"
    script += "from leanmeans.cli.app import main; main('fit a.npy -k 2 -o a.xlsx'.split())"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=PLAIN)
    assert (done.stderr.count("\n"), done.stderr[:6], Path("a.xlsx").exists()) == (1, "Error:", False), done.stderr


@pytest.mark.parametrize("frequency", ["Y", "Q", "M", "W", "W-WED", "D", "h", "min"])
def test_periods_are_written_as_pandas_prints_them(run, frequency):
    periods = pd.period_range("1969-12-30", periods=3, freq=frequency)
    pd.DataFrame({"when": periods, "x": [1.5, 2, 9]}).to_parquet("a.parquet")
    assert "'when' (dates or times)" in run("fit a.parquet -k 2 -o a.csv").err
    assert [line.split(",")[0] for line in Path("a.csv").read_text().splitlines()[1:]] == [*map(str, periods)]


@pytest.mark.parametrize("suffix", ["parquet", "arrow", "jsonl"])
def test_embeddings(run, suffix):
    cells = [None, [], [1.0], *VECTORS.tolist()]
    frame = pl.DataFrame({"text": ["=a"] * 63, "year": range(63), "v": pl.Series(cells, dtype=pl.List(pl.Float32))})
    getattr(frame, {"arrow": "write_ipc", "jsonl": "write_ndjson"}.get(suffix, "write_parquet"))(f"a.{suffix}")
    printed = run(f"fit a.{suffix} -k 3 --model m.json -o b.parquet")
    assert "'[1.0]' in row 3" in printed.err
    model, labelled = leanmeans.load("m.json"), pl.read_parquet("b.parquet")
    expected = leanmeans.KMeans(3, random_state=0).fit(VECTORS)
    assert labelled["cluster"].to_list() == [None] * 3 + expected.labels_.tolist()
    if suffix != "jsonl":
        assert (model.cluster_centers_.dtype, labelled.drop("cluster").equals(frame)) == (np.float32, True)
        assert np.array_equal(model.cluster_centers_, expected.cluster_centers_)
    expected.save("python.json")
    for name in "m", "python":
        run(f"predict {name}.json a.{suffix} -o c.csv")
        run(f"predict {name}.json c.csv -o d.npy")  # the vectors are text by now
        assert np.load("d.npy").tolist() == [-1] * 3 + expected.labels_.tolist()
    assert run(f"fit a.{suffix} -k 2 --columns year,v --json")["columns"][:2] == ["year", "v[0]"]


def test_json_lines_are_labelled_as_typed(run):
    Path("a.jsonl").write_text('{"x": 1.50, "id":"\\u00e9"}\n\n{}\n')
    run("fit a.jsonl -k 1 -o b.jsonl")
    assert Path("b.jsonl").read_text() == '{"x": 1.50, "id":"\\u00e9", "cluster": 0}\n{"cluster": null}\n'


@pytest.mark.parametrize("flags", ["", "--scale", "--minibatch", "--metric cosine --plot p.png", "--weights 1"])
def test_sparse_rows_cluster_as_dense_ones(run, flags):
    values = np.abs(VECTORS.astype(np.float64)) * (np.arange(1200).reshape(60, 20) % 7 > 2)
    np.save("a.npy", values)
    sparse.save_npz("a.npz", sparse.csr_array(values))
    results = [run(f"fit a.{kind} -k 3 {flags} --model m.json -o {kind}.npy --json") for kind in ("npy", "npz")]
    assert np.allclose(*(result["centers"] for result in results))
    run("predict m.json a.npz -o again.npy")
    assert np.array_equal(np.load("again.npy"), np.load("npy.npy"))


@pytest.mark.parametrize("first", [0, 1])
def test_a_libsvm_batch_need_not_use_every_column(run, first):
    Path("a").write_text("".join(f"1 {first + column}:9\n" for column in range(3)))
    Path("b").write_text(f"1 {first + 1}:8\n")
    Path("c").write_text(f"1 {first + 2}:8 77:1\n")
    run("fit a -k 3 --model m.json -o a.npy")
    run("predict m.json b c -o b.npy")
    assert np.load("b.npy").tolist() == np.load("a.npy")[1:].tolist()


def test_predict_on_a_batch_that_lacks_a_column(run):
    Path("a.csv").write_text(CSV)
    Path("b.csv").write_text("a,b,c\n1,,2\n3,NA,4\n")
    run("fit a.csv -k 2 --model m.json")
    printed = run("predict m.json b.csv -o -")
    assert (printed.out, "unlabelled ('b': 2)" in printed.err) == ("a,b,c,cluster\n1,,2,\n3,NA,4,\n", True)


def test_a_piped_array_is_not_left_mapped(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FORMATS["float16"])))
    table = read_paths(Path("-"))
    assert (type(table.sources[0].array), table.values.tolist()) == (np.ndarray, ROWS)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        *((name, CSV) for name in ("citations.csv", "licenses.csv", "d/metadata.tsv", "README.csv", "citations.txt")),
        ("licenses.txt", 'Sales by year\n\n"a","b"\n"1","2"\n"3","4"\n'),
        ("license_plates", "1 2\n3 4\n5 6\n"),
        ("metadata.txt", "a;b\n1;2\n3;4\n".encode("utf-16")),
        ("metadata.parquet", FORMATS["parquet lists"]),
        ("records.json", '[\n {"a": 1},\n {"a": 2}\n]'),
        ("lines.json", '{"a": 1}\n{"a": 2}\n'),
    ],
    ids=lambda value: repr(value[:16]),
)
def test_a_second_table_in_a_zip_is_not_taken_for_notes(read, name, content):
    with pytest.raises(ValueError, match=f"one table, but holds 'authors.csv', '{name}'"):
        read(zipped({"authors.csv": CSV, name: content}))


@pytest.mark.parametrize("name", ["a.csv", "citations.csv", "licenses.txt"])
def test_notes_in_a_zip_are_passed_over(read, name):
    prose = "Version 2.0, January 2004\n\nYou may copy these 3 rows, and change them.\nSee section 4.\n"
    notes = dict.fromkeys(["README", "LICENSE-MIT", "LICENSES.txt", "CITATION.cff", "metadata.txt", "Index"], prose)
    notes["datapackage.json"] = '{\n "resources": [\n  {"path": "a.csv"}\n ]\n}\n'
    assert read(zipped({name: CSV, **notes})).values.tolist() == ROWS
