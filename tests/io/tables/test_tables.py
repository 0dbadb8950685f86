"""A file as people really save it gives the numbers of the clean one."""

import bz2
import errno
import gc
import gzip
import io
import re
import tempfile
import zipfile
from datetime import date

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from tables import read_paths

from leanmeans.io import matrix
from leanmeans.io.tables import binary, decoding
from leanmeans.io.tables.labelled import write_labelled
from leanmeans.io.tables.opening import expand

CLEAN = "name,größe,mass\nZoë,1234.5,3\nBob,2.25,4\nAl,-12.5,5000\n"
NUMBERS = [[1234.5, 3], [2.25, 4], [-12.5, 5000]]
BODY = CLEAN.partition("\n")[2]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "stray byte": CLEAN.encode().replace(b"Bob", b"B\xf6b"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final line end": CLEAN.strip(),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "uneven tabs": CLEAN.replace(",", "\t").replace("\t4", "\t\t4"),
    "quoted with spaces": CLEAN.replace(",", " ").replace("Bob", '"Bob  J"'),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234").replace("5000", "5.000"),
    "thousands spaces": GERMAN.replace("1234", "1\xa0234").replace("5000", "5 000"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"').replace("5000", '"5,000"'),
    "money": CLEAN.replace("1234.5", '"$1,234.50"').replace("-12.5", "($12.50)"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "trailing minus": CLEAN.replace("-12.5", "12.5-"),
    "sep line": "sep=;\n" + GERMAN,
    "comma padding": GERMAN.replace("mass\n", "mass,,,\n").replace(";4\n", ";4;;,\n") + ";;;;,,,\n",
    "title": "Survey of 2024, second wave\n\n" + CLEAN,
    "padded title": "Survey,,\n,,\n" + CLEAN,
    "export details": "Exported,today\nRows,3\n" + CLEAN,
    "comments": "# made by hand, on day 3\n# 12 13\n" + CLEAN,
    "group names": ",body,\n" + CLEAN,
    "units": CLEAN.replace("mass\n", "mass\n,cm,kg\n"),
    "total": CLEAN + "Total,1224.25,5007\n",
    "total, mean and footer": CLEAN + "Total,1224.25,5007\nAverage,408.08,1669\nSource: a survey,,\n",
    "total first": CLEAN.replace("mass\n", "mass\nTotal,1224.25,5007\n"),
    "empty rows": "\n" + CLEAN.replace("\nBob", "\n\n  \n,,\nBob") + ",,\n\n",
    "stray spaces": CLEAN.replace(",", " , "),
    "space before a quote": CLEAN.replace(",", ", ").replace("2.25", '"2.25"'),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "inch marks": CLEAN.replace("Bob", 'Bob 5"').replace("Al", 'Al 6"'),
    "line break in a cell": CLEAN.replace("Bob", '"Bob,\n""J"""'),
    "fenced": f"```csv\n{CLEAN}```\n",
    "row names": "größe mass\n" + BODY.replace(",", " "),
}


@pytest.mark.parametrize("name", SAVED)
def test_every_way_of_saving_gives_the_same_numbers(read, name):
    table = read(SAVED[name])
    assert table.columns == ["größe", "mass"]
    assert table.values.tolist() == NUMBERS


@pytest.mark.parametrize(
    ("text", "columns", "values"),
    [
        (BODY, ["column_2", "column_3"], NUMBERS),
        ("1,5\n2,6\n", ["column_1", "column_2"], [[1, 5], [2, 6]]),
        ("x\n1,5\n2,25\n", ["x"], [[1.5], [2.25]]),
        ("body mass\n1.5\n2\n", ["body mass"], [[1.5], [2]]),
        ("# x y\n1 2\n3 4\n", ["x", "y"], [[1, 2], [3, 4]]),
        (",0,1\n0,5,6\n1,7,8\n", ["0", "1"], [[5, 6], [7, 8]]),
        ("land,2019,2020\nA,5,6\nB,7,8\n", ["2019", "2020"], [[5, 6], [7, 8]]),
        ("x,x\n1,2\n3,4\n", ["x", "x_2"], [[1, 2], [3, 4]]),
        ("a\tb\tc\n1\t\t3\n4\t5\t6\n7\t8\t9\n", ["a", "b", "c"], [[4, 5, 6], [7, 8, 9]]),
        ("a;b;c;x\nu;v;w;1,5\nu;v;w;2,5\n", ["x"], [[1.5], [2.5]]),
    ],
)
def test_headers(read, text, columns, values):
    table = read(text)
    assert (table.columns, table.values.tolist()) == (columns, values)


def test_a_code_page_is_detected_and_can_be_named(read):
    text = "Название,Высота\nМосква столица,1\nНовосибирск город,2\n"  # noqa: RUF001
    assert read(text.encode("cp1251")).columns == ["Высота"]
    assert read(text.encode("koi8-r"), encoding="koi8-r").columns == ["Высота"]


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("Łukasz Łódź", "cp1250"),
        ("Wrocław Kraków", "cp1250"),
        ("Jiří Plzeň", "cp1250"),
        ("Ayşe İstanbul", "cp1254"),
        ("Søren Hélène Forlì García", "cp1252"),
        ("Þórður Sigríður", "cp1252"),
        ("¿Qué? 5 m³ £20", "cp1252"),
    ],
)
def test_latin_code_pages_are_told_apart(read, words, encoding):
    table = read(f"{words},y\n1,2\n3,4\n".encode(encoding))
    assert table.columns == [words, "y"]
    assert f"read as {encoding}; if {words.split()[0]!r} is misspelt" in table.notes[0]


def test_each_file_has_its_own_total(tmp_path):
    for name in "ab":
        (tmp_path / name).write_text(CLEAN + "Total,1224.25,5007\n", encoding="utf-8")
    assert read_paths(tmp_path / "a", tmp_path / "b").values.tolist() == NUMBERS * 2


@pytest.mark.parametrize("block", [40, 2**20])
def test_totals_do_not_depend_on_where_batches_end(read, monkeypatch, block):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", block)
    table = read("firm,x,y\n" + "a,1,2\n" * 20 + "Total,1,2\n" + "a,1,2\n" * 20 + "Total,41,82\n")
    assert table.kept.tolist() == [True] * 41 + [False]


@pytest.mark.parametrize("rows", ["Good,1,1,7\nPoor,3,5,7\nAverage,9,9,7\n", "Average,2,2,2\nGood,2,2,2\n" * 2])
def test_a_category_is_no_summary(read, rows):
    assert read("rating,x,y,z\n" + rows).kept.all()


def test_identifiers_in_any_order(read):
    table = read(",__index_level_0__,sku,cluster,x\n2,7,000123,1,5\n0,3,114567,0,6\n1,5,000891,1,2\n")
    assert table.columns == ["x"]


def test_a_column_of_codes_stays_text_in_a_workbook(read, tmp_path):
    table = read("post,version,count,x\n01067,1.10,3,1.50\n80331,1.1,4,1e-12\n", columns=["x"])
    write_labelled(tmp_path / "a.xlsx", table, np.array([1, 0]))
    sheet = zipfile.ZipFile(tmp_path / "a.xlsx").read("xl/worksheets/sheet1.xml").decode()
    assert re.findall("<t>(.*?)</t>", sheet)[5:] == ["01067", "1.10", "80331", "1.1"]
    assert list(map(float, re.findall("<v>(.*?)</v>", sheet))) == [3, 1.5, 1, 4, 1e-12, 0]


def test_what_is_left_out_and_why(read):
    rows = "".join(f"{i},{7 * i % 5},2024-01-0{i + 1},x,,{i or ''},{'' if i else 3},{i}\n" for i in range(5))
    table = read(",CustomerID,day,note,blank,humid,rare,age\n" + rows)
    assert table.columns == ["humid", "age"]
    assert list(table.left_out.values()) == [*["identifier"] * 2, "dates or times", "text", "empty", "mostly missing"]


def test_missing_and_bad_cells(read):
    table = read("x,y\n1,2\n?,3\n4,NA\nabout 5,6\n7,-200.0\n8,inf\n9,1\n3,3\n", missing=("-200",))
    assert table.kept.tolist() == [True, False, False, False, False, False, True, True]
    assert "'about 5' in row 4" in table.notes[0]
    assert "'inf' in row 6" in table.notes[1]
    assert "5 rows" in table.notes[2]


def test_an_ambiguous_number_names_its_flag(read):
    text = "x;y\n1,234;1\n2,500;2\n"
    with pytest.raises(ValueError, match=r"'1,234' in column 'x'.*--decimal"):
        read(text)
    assert read(text, decimal=",").values[0, 0] == 1.234
    assert read(text, decimal=".").values[0, 0] == 1234


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("x,y\n", "no rows"),
        ("x,y\na,b\n", "no numeric column"),
        ("x,y\n1,2\n3,4\n5,6,7\n", "Line 4 .* 3 cells"),
        ("x,y\n1,5,2\n1,5,3\n", "header .* 2 cells"),
        ('x,y\n1,2\n3,4\n"5,6\n7,8\n', "quote that opens on line 4"),
        ('n,y\na,2\n"b,4\nc,6\n"d,8\ne,1\n', "quote that opens on line 3"),
        ('[{"x": 1, "y": 2}', "not valid JSON"),
        (bytes(range(256)) * 4, "not a table"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short"),
        (b"PAR1\x15\x00 not really", "as Parquet"),
        (b"PK\x03\x04 not really", "as a workbook"),
        (b"\x93NUMPY\x01\x00", "array of numbers"),
        ("1," * 30_000 + "1\n", "limit is 20,000"),
    ],
    ids=lambda value: repr(value[:12]),
)
def test_refusals(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


def test_a_compression_bomb_is_refused(read, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_EXPANDED_BYTES", 10**5)
    with pytest.raises(ValueError, match="expands past"):
        read(gzip.compress(b"1,2\n" * 10**6))


@pytest.mark.parametrize("block", [7, 16, 61])
def test_blocks_may_end_anywhere(read, monkeypatch, block):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", block)
    rows = "".join(f'"é\r\n;{i}";{i % 7}{",5" if i > 9 else ""};{i % 3}\r\n' for i in range(40))
    table = read("Title\r\n\r\nn;x;y\r\n" + rows)
    assert table.values.tolist() == [[i % 7 + 0.5 * (i > 9), i % 3] for i in range(40)]


def test_a_workbook_keeps_its_digits_dates_and_text(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        book.add_worksheet("Cover")
        sheet, day = book.add_worksheet("Data"), book.add_format({"num_format": "yyyy-mm-dd"})
        sheet.write_row(0, 0, ["A title"])
        sheet.write_row(2, 0, ["id", "day", "x", "note"])
        for row, x in enumerate([1.25e-12, 1 / 3], 3):
            sheet.write_row(row, 0, [f"000{row}", None, x])
            sheet.write_datetime(row, 1, date(2024, 1, row), day)
            sheet.write_string(row, 3, "=1+1")
    table = read_paths(tmp_path / "a.xlsx")
    assert table.values.tolist() == [[1.25e-12], [1 / 3]]
    assert "formula" in write_labelled(tmp_path / "a.csv", table, np.array([1, 0]))[0]
    assert (tmp_path / "a.csv").read_text().splitlines()[1] == "0003,2024-01-03,1.25e-12,'=1+1,1"
    write_labelled(tmp_path / "b.xlsx", table, np.array([1, 0]))
    assert b"<f>" not in zipfile.ZipFile(tmp_path / "b.xlsx").read("xl/worksheets/sheet1.xml")
    assert read_paths(tmp_path / "b.xlsx", columns=["x", "cluster"]).values.tolist() == [[1.25e-12, 1], [1 / 3, 0]]


def test_a_workbooks_text_has_a_style_and_its_numbers_have_none(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        book.add_worksheet().write_column(0, 0, ["About", "this file"])
        sheet = book.add_worksheet()
        for row, cells in enumerate([["x", "y"], ["1,5", 1.234], ["1.234", 2.345], [3.456, 3.456], ["2,5", 1]]):
            sheet.write_row(row, 0, cells)
        sheet.write_row(5, 0, ["3,5", 1])
    values = read_paths(tmp_path / "a.xlsx").values
    assert values.T.tolist() == [[1.5, 1234, 3.456, 2.5, 3.5], [1.234, 2.345, 3.456, 1, 1]]


def test_a_sheet_with_a_far_flung_cell_is_refused(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", 1)
        sheet.write("XFD1000000", 1)
    with pytest.raises(ValueError, match="spans more than"):
        read_paths(tmp_path / "a.xlsx")


def test_large_tables_go_through_a_scratch_file(tmp_path, monkeypatch):
    monkeypatch.setattr(matrix, "fits_in_memory", lambda n_bytes: n_bytes < 500)
    monkeypatch.setattr(binary, "_BATCH_CELLS", 40)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    values = np.random.default_rng(0).random((100, 2))
    values[5, 1] = np.nan
    frame = pl.DataFrame({"x": values[:, 0], "tags": [[1, 2]] * 100, "y": values[:, 1]})
    frame[:60].write_parquet(tmp_path / "a.parquet")
    frame[60:].select("y", "tags", "x").write_parquet(tmp_path / "b.parquet")
    table = read_paths(*expand([str(tmp_path / "*.parquet")]))
    assert isinstance(table.values, np.memmap)
    assert np.array_equal(table.values, np.delete(values, 5, axis=0))
    write_labelled(tmp_path / "out.parquet", table, np.arange(99))
    write_labelled(tmp_path / "out.csv.gz", table, np.arange(99))
    written = pl.read_parquet(tmp_path / "out.parquet")
    assert written.drop("cluster").equals(frame)
    assert written["cluster"].to_list() == [*range(5), None, *range(5, 99)]
    assert pl.read_csv(tmp_path / "out.csv.gz")["cluster"].equals(written["cluster"])
    del table  # on Windows the scratch file keeps its name while it is mapped
    gc.collect()
    assert len(list(tmp_path.iterdir())) == 4


def test_a_full_disk_is_explained(read, monkeypatch):
    class Full(io.BytesIO):
        def write(self, data):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(matrix, "fits_in_memory", lambda n_bytes: False)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Full())
    with pytest.raises(ValueError, match="TMPDIR"):
        read(CLEAN)


def test_a_large_array_stays_mapped(tmp_path, monkeypatch):
    monkeypatch.setattr(matrix, "SMALL", 10)
    np.save(tmp_path / "a.npy", np.asfortranarray(np.arange(40, dtype=np.int16).reshape(20, 2)))
    values = read_paths(tmp_path / "a.npy").values
    assert (values.filename, values.dtype) == (tmp_path / "a.npy", np.int16)
