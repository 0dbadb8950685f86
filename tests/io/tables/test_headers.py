"""Headers of numbers, data that resemble them, lines around a header, and marks after a number."""

import numpy as np
import pytest

RANDOM = np.random.default_rng(0)


def lines(values, form="{:.2f}", label=None):
    rows = [",".join(map(form.format, row)) for row in values]
    return "".join(f"{label(at)},{row}\n" if label else f"{row}\n" for at, row in enumerate(rows))


def name(at):
    return "abcdefghijklmnopqrstuvwxyz"[at % 26] * (2 + at // 26)


AXES = {
    "years": range(1800, 1803),
    "two years": [1750, 1760],
    "falling years": [2021, 2019, 2015],
    "minutes": [0, 7, 14, 28, 60],
    "wavelengths": np.round(np.linspace(3999.64, 3900.1, 30), 2),
    "two series": [0, 10, 20, 30, 40, 0, 10, 20, 30, 40],
    "doses": [100, 1000, 10_000],
    "sample numbers": [1007, 333, 5120, 97, 612, 88],
    "column numbers": range(3),
}


@pytest.mark.parametrize("has_labels", [False, True])
@pytest.mark.parametrize("rises", [False, True])
@pytest.mark.parametrize("n", [12, 400])
@pytest.mark.parametrize("axis", AXES)
def test_an_axis_is_a_header(read, axis, n, rises, has_labels):
    values = RANDOM.normal(size=(n, len(AXES[axis])))
    header = ",".join((["item"] if has_labels else []) + [*map(str, AXES[axis])])
    table = read(f"{header}\n" + lines(np.sort(values) if rises else values, label=name if has_labels else None))
    assert table.values.shape == values.shape
    assert "--no-header" in table.notes[0]


def test_years_among_values_like_them(read):
    values = RANDOM.integers(500, 4000, (20, 1)) + np.arange(3) * 50
    assert read("land,2001,2002,2003\n" + lines(values, "{}", name)).columns == ["2001", "2002", "2003"]


def test_years_above_rows_that_are_as_even(read):
    assert read("land,2000,2010,2020\nA,1500,1800,2100\nB,2500,2700,3100\nC,900,1200,1900\n").n_rows == 3


def test_a_short_first_row_of_data_is_kept(read):
    assert read("1.5,2.5\n" + "1,2,3,4\n8,9,9,9\n" * 2).kept.tolist() == [False] + [True] * 4


def test_the_note_counts_lines_as_skip_does(read):
    text = "Title\n\nSource: x\n\nid,x,y,z\n" + BODY
    assert ("Skipped 4 lines" in read(text).notes[0], read(text, skip=4).columns) == (True, [*"xyz"])


def test_years_under_group_names(read):
    assert read(",men,men\nland,1990,2000\n" + lines(RANDOM.random((9, 2)), label=name)).columns == ["1990", "2000"]


OPPOSITES = {
    "noise": lambda n, d: RANDOM.normal(size=(n, d)),
    "rows that all rise": lambda n, d: np.sort(RANDOM.normal(size=(n, d))),
    "running totals": lambda n, d: RANDOM.integers(1, 50, (n, d)).cumsum(axis=1),
    "counting": lambda n, d: np.arange(1, n * d + 1).reshape(n, d),
    "a times table": lambda n, d: np.outer(np.arange(1, n + 1), np.arange(1, d + 1)),
    "years": lambda n, d: RANDOM.integers(1900, 1990, (n, 1)) + RANDOM.integers(1, 9, (n, d)).cumsum(axis=1),
    "ratings": lambda n, d: RANDOM.integers(1, 6, (n, d)),
    "sorted by size": lambda n, d: np.sort(RANDOM.lognormal(0, 2, (n, 1)), axis=0)[::-1] * np.arange(1, d + 1),
    "zeros first": lambda n, d: RANDOM.random((n, d)) * (np.arange(n) > 0)[:, None],
}


@pytest.mark.parametrize("kind", OPPOSITES)
def test_a_row_like_the_rest_is_data(read, kind):
    for n, d in [(4, 3), (12, 2), (12, 3), (12, 5), (40, 4), (40, 12)] * 2:
        values = OPPOSITES[kind](n, d)
        table = read(lines(values, "{}" if values.dtype.kind == "i" else "{:.3f}"))
        assert (len(table.values), "--header" in table.notes[0]) == (n, True), values


BODY = "a,1.5,2,3\nb,4,5.5,6\nc,7,8,1\nd,2,2,9\n"


@pytest.mark.parametrize(
    ("top", "columns"),
    [
        ("id,x,y,z\nGeography,Estimate!!Total,Margin!!Total,Estimate!!Men\n", "x y z"),
        ("id,x,y,z\n,cm,cm,cm\n", "x y z"),
        ("4,3,0.5,1\nid,x,y,z\n", "x y z"),
        ("4,3\nid,x,y,z\n", "x y z"),
        ("k=3,n=4\nid,x,y,z\n", "x y z"),
        ("4,3\n", "column_2 column_3 column_4"),
        ("x,y,z\n", "x y z"),
        ("id,1990,2000,2010\n\n", "1990 2000 2010"),
    ],
)
def test_lines_that_are_not_data(read, top, columns):
    table = read(top + BODY)
    assert (table.columns, table.kept.tolist()) == (columns.split(), [True] * 4)


@pytest.mark.parametrize("first", ["e,hidden,hidden,hidden", "e,NA,NA,NA", "e,<5,<1,>9", "e,3", "e,absent,sick,late"])
def test_a_poor_first_row_is_still_a_row(read, first):
    assert read(f"id,x,y,z\n{first}\n{BODY}").kept.tolist() == [False] + [True] * 4


@pytest.mark.parametrize("rows", ["sky,5,2\nsky,3,4\n", "5,2,sky\n3,4,sky\n"])
def test_a_class_without_a_name(read, rows):
    table = read("x,y\n" + rows)
    assert (table.columns, table.values.tolist()) == (["x", "y"], [[5, 2], [3, 4]])


@pytest.mark.parametrize(
    ("cells", "numbers", "said"),
    [
        ("900|20.5k|1.15M|2B|3", [900, 20_500, 1_150_000, 2e9, 3], "'20.5k'"),
        ("1.5 kg|2 kg|NA|30 kg", [1.5, 2, 30], "'1.5 kg'"),
        ("8.2M|350k|12M", [8.2e6, 350e3, 12e6], "'8.2M'"),
        ("1|:|: c|2.5 p|3 be|4", [1, 2.5, 3, 4], "'2.5 p'"),
        ('40000|"250,000+"|"2,500-"|9000.5', [40_000, 250_000, 2500, 9000.5], "'2,500-'"),
        ('40000|"2,500-"|9000.5', [40_000, -2500, 9000.5], "'2,500-' in column 'x', and cells like it, as negative"),
    ],
)
def test_marked_numbers(read, cells, numbers, said):
    table = read("x,y\n" + "".join(f"{cell},1\n" for cell in cells.split("|")))
    assert table.values[:, 0].tolist() == numbers
    assert said in " ".join(table.notes)


@pytest.mark.parametrize(
    "cells", ["3B 4A 12K 7C", "3M 6M 12M", "18+ 21+ 65+", "1_kg 500_g", "3B 5M", "5k 10k", "630_Broadway 12_Broadway"]
)
def test_codes_stay_text(read, cells):
    assert read("x,y\n" + "".join(f"{cell},1\n".replace("_", " ") for cell in cells.split())).columns == ["y"]


@pytest.mark.parametrize("ending", ["", "\n", "\n\n", ",\n"])
def test_blank_rows_after_a_lone_remark_change_nothing(read, ending):
    assert read("# a,1\n" + ending).values.tolist() == [[1]]
