"""What each method picks where k is known. The range runs from 1 to 10, or to k + 10 if that is too short."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sklearn.datasets import load_iris, load_wine
from sklearn.preprocessing import scale

from benchmarks import data
from benchmarks.measure import print_table
from leanmeans import choose_k
from leanmeans.cli.tables import Choice, read_chosen
from leanmeans.io.tables.opening import open_sources
from leanmeans.io.tables.source import Reading

METHODS = "gap", "elbow", "silhouette"
PENGUINS = Path(__file__).parents[1] / "examples" / "penguins.csv"


def from_argument(argument: str) -> tuple[str, np.ndarray, int]:
    """A table's columns are standardised."""
    name, k, *columns = argument.split(":")
    if not columns:
        return Path(name).stem, data.from_file(name), int(k)
    with open_sources([Path(name)], Reading()) as sources:
        return Path(name).stem, scale(read_chosen(sources, Reading(), Choice(columns, None, True)).values), int(k)


def known_sets() -> Iterator[tuple[str, np.ndarray, int]]:
    rng = np.random.default_rng(0)
    yield from_argument(f"{PENGUINS}:3:3-6")
    yield "iris", load_iris().data, 3
    yield "wine", scale(load_wine().data), 3
    yield "3 x 3 grid", np.repeat(7 * np.indices((3, 3)).reshape(2, -1).T, 60, axis=0) + rng.normal(size=(540, 2)), 9
    yield "uniform noise", rng.random((500, 2)), 1
    yield "normal noise", rng.normal(size=(500, 5)), 1


def main(*extra: str) -> None:
    rows = [
        [name, k, *(choose_k(X, range(1, 11 if k < 10 else k + 11), method=each, random_state=0).k for each in METHODS)]
        for name, X, k in [*map(from_argument, extra), *known_sets()]
    ]
    right = [sum((row[place] or 1) == row[1] for row in rows) for place in range(2, 5)]
    rows.append([f"Right, of {len(rows)}", "", *right])
    print_table("None counts as 1.", ["Data", "k", *METHODS], ([*map(str, row)] for row in rows))
