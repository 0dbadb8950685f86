"""Columns and rows that are not data, their lookalikes that are, and numbers written as money or degrees."""

import numpy as np
import polars as pl
import pytest
from test_formats import xlsx

from leanmeans.io.tables import decoding

RANDOM = np.random.default_rng(1)
X = RANDOM.normal(5, 1, 40).round(2)
STEPS = RANDOM.integers(1, 30, 40).cumsum()
IDENTIFIERS = {
    "shuffled": RANDOM.permutation(40) + 1,
    "falling": 5000 - np.arange(40),
    "narrow": 700_000 + STEPS,
}
OTHERS = {
    "sorted count": 100 + 40 * STEPS,
    "years": np.arange(1980, 2020),
    "long codes": RANDOM.integers(10**7, 10**8, 40),
    "even steps": 5 * np.arange(40),
    "ages": RANDOM.integers(20, 60, 40),
    "falling count": 90_000 - 40 * STEPS**1.1 // 1 * 2,
    "amounts": RANDOM.integers(100, 10**6, 40),
    "narrow with repeats": np.sort(RANDOM.integers(101_300, 101_330, 40)),
}


@pytest.mark.parametrize("block", [64, 2**20])
@pytest.mark.parametrize("is_first", [False, True])
@pytest.mark.parametrize("kind", IDENTIFIERS | OTHERS)
def test_identifiers_are_told_by_their_values(read, monkeypatch, kind, is_first, block):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", block)
    frame = pl.DataFrame({"x": X, "kunde": (IDENTIFIERS | OTHERS)[kind]})
    table = read((frame.select("kunde", "x") if is_first else frame).write_csv())
    assert table.left_out == ({"kunde": "identifier"} if kind in IDENTIFIERS else {})


@pytest.mark.parametrize(
    ("name", "values", "is_kept"),
    [
        ("owns_phone", [0, 1], True),
        ("has_id", [0, 1], True),
        ("hours on phone", [3, 12], True),
        ("phone", [5550100, 5550199], False),
        ("store_id", [1, 2], False),
        ("zip", [90210, 10001], False),
        ("cluster", [0, 1], False),
    ],
)
def test_a_name_needs_values_that_fit_it(read, name, values, is_kept):
    assert (name in read(pl.DataFrame({"x": X, name: values * 20}).write_csv()).columns) == is_kept


def line(label, values):
    return ",".join([label, *(f"{value:g}" for value in values)]) + "\n"


WAVES, BANDS = np.arange(700, 1500, 100), np.array([443, 482, 561, 655, 865, 1373, 1609, 2201])
SPECTRA = "".join(line("leaf", row) for row in RANDOM.random((12, 8)))


@pytest.mark.parametrize(
    "top",
    [
        line("per cm", 1e7 / WAVES) + line("nm", WAVES),
        line("nm", BANDS) + "\n" + line("per cm", 1e7 / BANDS),
        line("channel", range(1, 9)) + line("nm", WAVES) + line("eV", 1239.8 / WAVES * 10),
        "name,a,b,c,d,e,f,g,h\n" + line("nm", WAVES),
    ],
    ids=["wavenumbers first", "uneven", "three", "under names"],
)
def test_several_rows_of_axes(read, top):
    table = read(top + SPECTRA)
    assert (table.values.shape, "labels of the columns" in table.notes[0]) == ((12, 8), True)


def test_a_large_rising_row_under_the_header_is_data(read):
    assert read(line("land", range(2001, 2009)) + line("World", BANDS) + SPECTRA).n_rows == 13


PARTS = RANDOM.integers(100, 999, (30, 2))
BODY = "".join(line(f"X{row}", values) for row, values in enumerate(PARTS))


@pytest.mark.parametrize(
    "end",
    [
        line("Quantidade Geral Total", PARTS.sum(axis=0)) + "Fator,900,\n",
        line("Average of all shops", PARTS.mean(axis=0)),
        line("Yhteensä", PARTS.sum(axis=0)),
        line("", PARTS.sum(axis=0)),
    ],
    ids=lambda end: end[:7],
)
def test_a_total_under_any_label(read, end):
    table = read("name,x,y\n" + BODY + end, uses_incomplete=True)
    assert (table.values.tolist(), len(table.kept)) == (PARTS.tolist(), 30 + end.count("\n"))


def test_rows_that_only_resemble_a_total(read):
    rows = line("Mean Girls", [PARTS[:, 0].mean(), 5]) + line("Total Recall", [9000, 9000])
    total = line("Total", PARTS.sum(axis=0) + np.array([PARTS[:, 0].mean() + 9000, 9005]))
    assert read("name,x,y\n" + BODY + rows + total).kept.tolist() == [True] * 32 + [False]
    assert read("name,x,y\n" + "".join(line("a", [2**power, 3 * 2**power]) for power in range(12))).kept.all()


YEARS = "year,north,south\n" + "".join(f"{2001 + row},{x},{x * 2}\n" for row, x in enumerate(X[:9]))


@pytest.mark.parametrize(
    "footer",
    [",,\nLegend,,\n:,no figure,\n", "\nCodes\n1,low\n2,high\n", "Source: one, two, three, four\n", "Provisional\n"],
)
def test_a_footer_is_not_rows(read, footer):
    rows = [row.split(",")[:3] for row in (YEARS + footer).splitlines()]
    for table in read(YEARS + footer), read(xlsx({"one": rows})):
        assert (table.kept.tolist(), "under the table" in " ".join(table.notes)) == ([True] * 9, True)


@pytest.mark.parametrize("end", ["Zed,,\n", "\nZed,NA,NA\n", "\nZed,3,\n", "\nGroup B,,\nZed,3,4\n"])
def test_poor_last_rows_are_still_rows(read, end):
    assert len(read("name,x,y\n" + BODY + end).kept) == 30 + len(end.strip().splitlines())


def test_the_end_of_a_quoted_cell_is_no_footer(read):
    assert read('x,y,note\n1,2,a\n3,4,b\n5,6,"see\n\nNotes: here\nand here"\n').kept.tolist() == [True] * 3


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        ("R$ 1.234,50|-R$ 7,25|R$3,00", [1234.5, -7.25, 3]),
        ("US$1,234.50|(US$ 7.25)", [1234.5, -7.25]),
        ("1 234,50 zł|-7,25 zł", [1234.5, -7.25]),
        ("kr 1.234,50|kr -7,25", [1234.5, -7.25]),
        ("Rs.1,23,456.50|Rs.7.25", [123456.5, 7.25]),
        ("CHF 1'234.50|CHF 7.25", [1234.5, 7.25]),
        ("12,5 ₽|7 ₽", [12.5, 7]),
        ("1,5 kg|2,25 kg", [1.5, 2.25]),
        ("21.5°C|-3°C", [21.5, -3]),
        ("0.76° S|6.13° N|0", [-0.76, 6.13, 0]),
        ("71,625°W|W 3º|12° E", [-71.625, -3, 12]),
        ("12°30'36\"S|1° 7.5' N", [-12.51, 1.125]),
        ("28.5N|3.0S", [28.5, -3]),
        ("45°|-7.5°", [45, -7.5]),
        ("71.5 W|3.5 W", [71.5, 3.5]),  # watts
    ],
)
def test_money_and_degrees(read, cells, numbers):
    table = read("name;x\n" + "".join(f"a;{cell}\n" for cell in cells.split("|")))
    assert table.values[:, 0].tolist() == pytest.approx(numbers)


def test_the_name_of_a_coordinate_makes_w_west(read):
    assert read("lon,y\n71.5 W,1\n3.5 W,2\n").values[:, 0].tolist() == [-71.5, -3.5]


def test_places_without_a_header(read):
    assert read("0.76° S,71.60° W\n6.13° N,77.34° W\n").values.tolist() == [[-0.76, -71.6], [6.13, -77.34]]


@pytest.mark.parametrize("cells", ["12 USD|1500 JPY", "RM101|RM102", "12N|3S|4E", "N° 1|N° 2"])
def test_mixed_currencies_and_codes_stay_text(read, cells):
    assert read("x,y\n" + "".join(f"{cell},1\n" for cell in cells.split("|"))).columns == ["y"]
