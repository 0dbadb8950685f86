"""What each cluster is, in the file's own terms. Only the rows and their labels are used, and no centres."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from leanmeans.core.arrays import Array, dense
from leanmeans.io.features.step import Features
from leanmeans.io.tables.table import Table
from leanmeans.report import sentences
from leanmeans.report.cells import Breakdown, clustered_categories, read_cells, unclustered
from leanmeans.report.means import Means, means_of
from leanmeans.report.texts import embedding_columns, most_telling_first, texts_among

_TYPICAL_ROWS = 3
_TEXT_COLUMNS, _CATEGORY_COLUMNS, _NUMBER_COLUMNS = 4, 4, 8  # shown of a typical row
_TEXT_SAMPLE = 20_000  # rows whose words are counted


class Portrait(NamedTuple):
    """What the page says of one cluster."""

    size: int
    weight: float | None  # its share of all the weight
    numbers: str  # a sentence on its means
    shares: list[str]  # a sentence for each level that marks it
    beside: list[str]  # likewise, of columns that were not clustered
    words: list[str]
    rows: list[list[str]]  # the cells of its most typical rows


class Portraits(NamedTuple):
    clusters: list[Portrait]
    row_names: list[str]  # the column headings of `Portrait.rows`
    text_column: str | None  # the column whose words describe the clusters of an embedding
    means: Means
    described: Array  # the places of the numeric columns that mean something alone, the most telling first
    categories: list[Breakdown]  # those that were clustered
    breakdowns: list[Breakdown]  # of other columns


def portray(table: Table, step: Features, features: Any, labels: Array, nearest: list[Array]) -> Portraits:
    """Describe each cluster. `nearest` holds some of each one's rows, from which its typical ones are taken."""
    k, others = len(nearest), unclustered(table)[: 4 * _TEXT_COLUMNS]
    means, categories = means_of(table, step, features, labels, k), clustered_categories(table, labels, k)
    in_vectors, spread_out = embedding_columns(table)
    n_sampled = min(table.n_rows, _TEXT_SAMPLE) if in_vectors or spread_out else 0
    rows = np.union1d(np.concatenate(nearest), np.random.default_rng(0).choice(table.n_rows, n_sampled, replace=False))
    in_file = set(table.sources[0].cell_names)
    as_typed = [name for name in _names(table, means.telling[:_NUMBER_COLUMNS]) if name in in_file]
    clustered = [each.name for each in categories[:_CATEGORY_COLUMNS]]
    cells, breakdowns = read_cells(table, labels, k, rows, others + clustered + as_typed)

    texts = None
    if n_sampled:
        candidates = {name: cells[name] for name in others if name in cells}
        texts = texts_among(candidates, labels[rows], k, needs_prose=not in_vectors)
    described = means.telling[~np.isin(means.telling, in_vectors + (spread_out if texts else []))]

    typical = [np.searchsorted(rows, each) for each in nearest]  # as places in `cells`
    if texts:
        pairs = zip(typical, texts.words, strict=True)
        typical = [each[most_telling_first(cells[texts.name].gather(each), words)] for each, words in pairs]
    typical = [each[:_TYPICAL_ROWS] for each in typical]
    places = np.concatenate(typical)
    cells = {name: column.gather(places) for name, column in cells.items()}
    varied = [name for name in others if name in cells and cells[name].n_unique() > 1]
    heads = list(dict.fromkeys([texts.name, *varied] if texts else varied))[:_TEXT_COLUMNS] + clustered
    row_names, shown = _typical_cells(table, rows[places], cells, heads, described)
    sizes, weights = np.bincount(labels, minlength=k), np.bincount(labels, table.weights, k)
    whole, starts = "rows" if table.weights is None else "weight", np.cumsum([0, *map(len, typical)])
    clusters = [
        Portrait(
            int(sizes[label]),
            None if table.weights is None else weights[label] / weights.sum(),
            sentences.describe_numbers(means, described, table.columns, label) if sizes[label] else "It has no rows.",
            sentences.describe_codes(means, described, table.columns, label, whole)
            + sentences.describe_categories(categories, label, are_clustered=True),
            sentences.describe_categories(breakdowns, label, are_clustered=False),
            texts.words[label] if texts else [],
            shown[starts[label] : starts[label + 1]],
        )
        for label in range(k)
    ]
    return Portraits(clusters, row_names, texts.name if texts else None, means, described, categories, breakdowns)


def _names(table: Table, places: Array) -> list[str]:
    return [table.columns[place] for place in places]


def _typical_cells(
    table: Table, rows: Array, cells: dict[str, pl.Series], names: list[str], described: Array
) -> tuple[list[str], list[list[str]]]:
    """Return the headings and cells of a table of `rows`: the row number, `names`, and the most telling numbers.

    `cells` holds the same rows as they were typed.
    """
    names = [name for name in names if name in cells]
    columns = [[f"{row + 1:,}" for row in np.flatnonzero(table.kept)[rows]], *(cells[name].to_list() for name in names)]
    numbers = np.sort(described[:_NUMBER_COLUMNS])
    for name, values in zip(_names(table, numbers), dense(table.values[rows][:, numbers]).T, strict=True):
        typed = cells.get(name)
        columns.append(["" if np.isnan(x) else f"{x:.4g}" for x in values] if typed is None else typed.to_list())
    return ["row", *names, *_names(table, numbers)], [list(row) for row in zip(*columns, strict=True)]
