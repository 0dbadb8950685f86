"""Finds embeddings, whose numbers mean nothing one by one, and the words that describe their clusters instead."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import polars as pl

from leanmeans.core.arrays import Array, is_sparse
from leanmeans.io.tables.table import Table

_LEAST_VECTOR, _LEAST_SPREAD_OUT = 16, 32  # numbers in an embedding: in one column, and in a column for each
_SAMPLE = 1000  # rows in which to see what kind of numbers they are
_WORD = r"\p{Han}{2}|[\p{Alphabetic}--\p{Han}][\p{Alphabetic}\p{Mark}--\p{Han}]+"  # Chinese has no spaces
_LEAST_VOCABULARY = 20  # different words, for a column to be more than names such as sample_1
_MOST_WORDS = 8
_ENOUGH_WORDS = 2  # telling words that make a text typical; asking for more would favour long texts
_LIFT = 2  # how many times commoner a telling word is in its cluster than outside
_BEYOND_CHANCE = 3  # standard errors


class Texts(NamedTuple):
    name: str  # of their column
    words: list[list[str]]  # for each cluster, the most telling first


def embedding_columns(table: Table) -> tuple[list[int], list[int]]:
    """Return two lists of columns of `table.values`: those of long vectors, and those that may be an embedding.

    The latter are many columns whose names differ only in a number, with fractions of both signs.
    """
    if is_sparse(table.values):
        return [], []
    parts = {each for name, kind in table.vectors.items() if kind.length >= _LEAST_VECTOR for each in kind.names(name)}
    sample = table.values[:: 1 + table.n_rows // _SAMPLE]
    alike = defaultdict(list)
    for place, name in enumerate(table.columns):
        alike[re.sub(r"\d+", "", name)].append(place)
    is_signed = (sample < 0).any(axis=0) & (sample > 0).any(axis=0) & (sample % 1 > 0).any(axis=0)
    runs = [run for run in alike.values() if len(run) >= _LEAST_SPREAD_OUT and is_signed[run].mean() > 0.5]
    in_vectors = [place for place, name in enumerate(table.columns) if name in parts]
    return in_vectors, sorted({place for run in runs for place in run} - set(in_vectors))


def texts_among(cells: dict[str, pl.Series], labels: Array, k: int, needs_prose: bool) -> Texts | None:
    """Pick the column with the most different words, if any, and find each cluster's telling words in it.

    `labels` are those of the rows in `cells`.
    """
    words = {name: _words(column, labels) for name, column in cells.items() if _is_mostly_letters(column)}
    sizes = {name: pairs["word"].n_unique() for name, pairs in words.items()}
    name = max(sizes, key=sizes.__getitem__, default=None)
    if name is None or sizes[name] < (_LEAST_VOCABULARY if needs_prose else 1):
        return None
    return Texts(name, _telling_words(words[name], np.bincount(labels, minlength=k)))


def most_telling_first(cells: pl.Series, words: list[str]) -> Array:
    """The order in which to offer a cluster's texts: those with its words first, and repeated texts last.

    The rows nearest to a centre are often the blandest, which are fairly near to every centre.
    """
    n_telling = [min(len(set(words).intersection(each)), _ENOUGH_WORDS) for each in _words_of_each(cells).to_list()]
    return np.lexsort((np.negative(n_telling), ~cells.is_first_distinct().to_numpy()))


def _words_of_each(cells: pl.Series) -> pl.Series:
    return cells.str.to_lowercase().str.extract_all(_WORD).list.unique()


def _is_mostly_letters(cells: pl.Series) -> bool:
    """Whether letters outnumber digits, as they do not in dates, hashes and printed vectors."""
    return int(cells.str.count_matches(r"\p{Alphabetic}").sum()) > int(cells.str.count_matches(r"\d").sum())


def _words(cells: pl.Series, labels: Array) -> pl.DataFrame:
    """For each cluster and word, the number of rows that have it."""
    pairs = pl.DataFrame({"label": labels, "word": _words_of_each(cells)}).explode("word").drop_nulls()
    return pairs.group_by("label", "word").len().sort("word")


def _telling_words(pairs: pl.DataFrame, sizes: Array) -> list[list[str]]:
    """Words that are far commoner in one cluster than outside it. No list of stop words is needed, in any language."""
    labels, counts = pairs["label"].to_numpy(), pairs["len"].to_numpy().astype(np.float64)
    totals, n = pairs.select(pl.col("len").sum().over("word")).to_series().to_numpy(), sizes.sum()
    n_inside, n_outside = sizes[labels], np.maximum(n - sizes[labels], 1)
    inside, outside = counts / n_inside, (totals - counts + 0.5) / (n_outside + 1)
    error = np.sqrt(totals / n * (1 - totals / n) * (1 / n_inside + 1 / n_outside))
    is_telling = (counts > 1) & (inside > _LIFT * outside) & (inside - outside > _BEYOND_CHANCE * error) & (error > 0)
    # The word's term in the Kullback-Leibler divergence rewards it both for being common and for being particular.
    ranked = np.argsort(-inside * np.log(inside / outside), kind="stable")
    ranked = ranked[is_telling[ranked] & (n_inside[ranked] < n)]
    return [pairs["word"].gather(ranked[labels[ranked] == each][:_MOST_WORDS]).to_list() for each in range(len(sizes))]
