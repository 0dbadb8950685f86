"""Matrix Market, JSON documents, printed and Spark's vectors, the rarer parts of ARFF, and formats that are refused."""

import gzip
import json
import pickle
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from scipy.io import mmwrite, savemat
from tables import read_paths
from test_formats import FORMATS, MTX, RECORDS, ROWS, SPARK, saved, zipped

from leanmeans.io.tables import decoding, json_document, json_lines, source

VECTORS = np.random.default_rng(0).normal(size=(5, 16)).round(4)


@pytest.mark.parametrize("name", ["mtx in a zip", "json records", "json rows", "spark parquet", "series"])
def test_a_model_labels_the_file_that_it_came_from(run, name):
    Path("a").write_bytes(content.encode() if isinstance(content := FORMATS[name], str) else content)
    run("fit a -k 3 --model m.json -o fitted.npy")
    for output in "b.csv", "b.json", "b.parquet", "b.xlsx":
        run(f"predict m.json a -o {output}")
        assert read_paths(Path(output), columns=["cluster"]).values[:, 0].tolist() == np.load("fitted.npy").tolist()
        if not name.startswith("mtx"):  # of which only the rows' numbers are written
            assert read_paths(Path(output)).values.tolist() == ROWS


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        ([[2, 1, 0], [1, 0, 7], [0, 7, 3]], {"symmetry": "symmetric"}),
        ([[0, 1, 0], [-1, 0, 7], [0, -7, 0]], {"symmetry": "skew-symmetric"}),
        ([[1, 0], [1, 1], [0, 0]], {"field": "pattern"}),
    ],
)
def test_kinds_of_matrix_market(read, values, kind):
    for matrix in [sparse.coo_array(values), np.array(values)][: 1 + ("symmetry" in kind)]:
        assert read(saved(mmwrite, matrix, **kind)).values.toarray().tolist() == values


def test_fractions_in_a_matrix_of_integers_are_kept(read):
    assert read(MTX.replace("real", "integer")).values.toarray().tolist() == ROWS


def spark_file(*vectors):
    return saved(pl.DataFrame({"v": [dict(zip(SPARK[0], [0, *each], strict=True)) for each in vectors]}).write_parquet)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (MTX.replace("real", "complex"), "only a matrix of real numbers"),
        (MTX.replace("3 3 6", "3 3 999999999999"), "6 entries where it declares 999,999,999,999"),
        (MTX.replace("3 3 6", "3 9999999999 6"), "limit is 2,097,152"),
        (MTX.replace("3 3 6", "2 3 6"), "as Matrix Market: .*(out of bounds|exceeds)"),
        (MTX.replace("1.25", "1,25"), "'2 2 1,25' is not an entry"),
        ('[\n{"a": 1},\n{"a": 2},\n]', "Line [34] .* not valid JSON"),
        ('[{"a": 1}, [2]]', "only some of the rows are objects"),
        ('{\n"a": [{"x": 1}], "b": [{"x": 2}]}', "needs one list"),
        ("[]", "no rows"),
        (saved(np.save, np.ones((4, 3, 2))), r"shape \(4, 3, 2\).*reshape"),
        (spark_file((2**18, [1], [1.0])), "limit is 20,000; export them as libsvm"),
        ((json.dumps({"v": [0.5] * 30_000}) + "\n") * 2, "limit is 20,000"),
    ],
    ids=lambda value: repr(value[-14:]),
)
def test_refusals(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


def test_a_document_has_its_own_limit_and_not_that_of_a_line(read, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_LINE", 20)
    assert read(json.dumps(RECORDS)).values.tolist() == ROWS
    monkeypatch.setattr(json_document, "MAX_DOCUMENT", 20)
    with pytest.raises(ValueError, match="past the limit"):
        read(json.dumps(RECORDS))


def test_a_lone_record_with_a_list_in_it_is_a_row(read):
    assert read('{"x": 1.5, "parts": [{"y": 1}, {"y": 2}]}').values.tolist() == [[1.5]]


@pytest.mark.parametrize("block", [500, 2**20])
def test_only_the_top_keys_of_json_lines_count(read, monkeypatch, block):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", block)
    for module in source, json_lines:
        monkeypatch.setattr(module, "MAX_CELLS", 1000)
    records = [{"x": row / 2, "words": {f"w{row}": 1}} for row in range(100)]
    table = read("".join(json.dumps(record) + "\n" for record in records))
    assert table.values[:, 0].tolist() == [record["x"] for record in records]
    assert "w0" in next(table.sources[0].batches())["words"][0]
    with pytest.raises(ValueError, match="spans more"):
        read("".join(json.dumps(record["words"]) + "\n" for record in records))


def test_unsound_sparse_vectors_are_left_unlabelled(read):
    table = read(spark_file((2, [], []), (2, [2], [1.0]), (2, [0, 1], [1.0]), (2, [-1], [1.0]), (2, [1], [5.0])))
    assert (table.kept.tolist(), table.values.tolist()) == ([True, False, False, False, True], [[0, 0], [0, 5]])


def printed(form, item="{}", gap=", "):
    cells = [form.replace("_V_", gap.join(map(item.format, row))) for row in VECTORS]
    return pl.DataFrame({"n": [3, 1, 4, 1, 5], "v": cells}).write_csv()


@pytest.mark.parametrize(
    "form",
    [
        ("[_V_]", "np.float32({})"),
        ("[_V_]", "tensor({}, dtype=torch.float64)"),
        ("[_V_]", "Decimal('{}')"),
        ("[_V_]", "'{}'"),
        ("array([_V_],\n      dtype=float32)",),
        ("tensor([[_V_]], device='cuda:0', grad_fn=<AddBackward0>)",),
        ("tf.Tensor(\n[_V_], shape=(16,), dtype=float32)", "{}", " "),
        ("Float32[_V_]",),
        ("(_V_)", "np.float64({})"),
        ("c(_V_)",),
        ("{_V_}", "{}", ","),
        *(("_V_", "{}", gap) for gap in " ,;|"),
    ],
    ids=str,
)
def test_ways_to_print_a_vector(read, form):
    assert np.array_equal(read(printed(*form)).values, VECTORS)


@pytest.mark.parametrize("form", [("POLYGON ((_V_))", "{0} {0}"), ("[_V_]", "[{0}, {0}]"), ("[_V_]", "({0}, {0})")])
def test_a_list_of_points_is_no_vector(read, form):
    assert read(printed(*form)).columns == ["n"]


@pytest.mark.parametrize(
    "form", ["[0.5 1.5 ... 2.5\n 3.5]", "tensor([0.5,  ..., 1.5])", "[_V_, ...]", "[_V_, -0.01...", "[_V_, 1e"]
)
def test_vectors_that_were_cut_short(read, form):
    with pytest.raises(ValueError, match=r"in column '\w+' were cut short"):
        read(printed(form))
    assert read(printed(form), columns=["n"]).n_rows == 5


def test_nominal_attributes_stay_text_and_default_to_their_first_value(read):
    top = "@relation r\n@attribute x real\n@attribute a {1,0}\n@attribute b {'p, q', 0}\n@attribute c {0,1}\n@data\n"
    table = read(top + "{0 1.5}\n{0 2.5, 1 0, 2 0, 3 1},{2}\n{}\n3,0,0,0\n")
    cells = next(table.sources[0].batches())
    assert cells.rows() == [("1.5", "1", "p, q", "0"), ("2.5", "0", "0", "1"), ("0", "1", "p, q", "0"), (*"3000",)]
    assert (table.sources[0].categories, "weights in braces" in table.notes[0]) == ({*"abc"}, True)


FOREIGN = {
    "HDF5": b"\x89HDF\r\n\x1a\n" + bytes(99),
    "RDS": gzip.compress(b"X\n\0\0\0\x03\0\x04\x03\x01" + bytes(99)),
    "RData": gzip.compress(b"RDX3\nX\n\0\0\0\x03"),
    "MATLAB": saved(savemat, {"x": ROWS}),
    "SPSS": b"$FL2@(#) IBM SPSS STATISTICS",
    **{f"Stata {kind}": saved(pd.DataFrame(RECORDS).to_stata, version=kind) for kind in (114, 118)},
    **{f"pickle {kind}": pickle.dumps(np.array(ROWS), kind) for kind in (0, 2, 5)},
    "pickle in a zip": zipped({"a.pkl": pickle.dumps(ROWS)}),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_other_formats_are_refused_by_name(read, name):
    with pytest.raises(ValueError, match=f"{name.split()[0]}.*export"):
        read(FOREIGN[name])


def test_a_database_is_refused_by_name(tmp_path):
    with closing(sqlite3.connect(tmp_path / "a")) as database:
        database.execute("create table t (x real)")
    with pytest.raises(ValueError, match=r"SQLite.*export"):
        read_paths(tmp_path / "a")
