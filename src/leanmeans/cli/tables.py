"""The steps that the table commands share."""

import inspect
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from leanmeans.cli.console import note, progress
from leanmeans.core.arrays import Array
from leanmeans.core.metrics import EUCLIDEAN, Metric
from leanmeans.io.features.learning import Asked, learn
from leanmeans.io.features.remarks import suggestions, what_was_learnt
from leanmeans.io.features.step import Features
from leanmeans.io.scatter import Clusters
from leanmeans.io.tables.columns import resolve_columns
from leanmeans.io.tables.headless import with_first_rows
from leanmeans.io.tables.labelled import output_format, write_labelled
from leanmeans.io.tables.named import Named, requests_for
from leanmeans.io.tables.picking import Picks
from leanmeans.io.tables.source import Reading, Source
from leanmeans.io.tables.sparse import SparseSource
from leanmeans.io.tables.table import Table, read_table
from leanmeans.io.wording import counted, quoted
from leanmeans.methods.fit import Clustering
from leanmeans.methods.options import Options

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " ", "comma": ",", "semicolon": ";"}


class Choice(NamedTuple):
    """The flags that choose and transform columns, as they were typed."""

    columns: list[str] | None
    weights: str | None
    scale: bool
    exclude: list[str] | None = None
    categories: list[str] | None = None
    log: list[str] | None = None
    clip: list[str] | None = None
    coordinates: list[str] | None = None

    @property
    def rules(self) -> list[str]:
        """The names of the given flags among --categories, --log, --clip and --coordinates."""
        return [f"--{name}" for name in ("categories", "log", "clip", "coordinates") if getattr(self, name)]

    def requests(self) -> list[tuple[str, str]]:
        """The flags that name columns, other than --weights, each with its value."""
        names = "columns", "exclude", "categories", "log", "clip", "coordinates"
        return [(name, request) for name in names for request in getattr(self, name) or ()]


class Fitted(NamedTuple):
    table: Table  # with --scheduler, only its first rows
    features: Features
    found: Clustering
    sizes: Array
    n_unlabelled: int
    seconds: float


class Prepared(NamedTuple):
    """A table, its rows as k-means will see them, and the rules that made those."""

    table: Table
    values: Any  # the features of the table's values
    features: Features

    def clusters(self, found: Clustering) -> Clusters:
        return Clusters(
            self.values, found.labels, found.centres, self.features.names(self.table.columns), self.features
        )


def reading_of(
    na: list[str] | None,
    sep: str | None,
    decimal: str | None,
    encoding: str | None,
    header: bool | None,
    skip: int | None,
    sheet: str | None,
    missing: str | None,
) -> Reading:
    if missing not in (None, "skip", "use"):
        raise ValueError(f"--missing must be skip or use; got {missing!r}.")
    separator = None if sep is None else _SEPARATOR_NAMES.get(sep.lower(), sep)
    if separator is not None and len(separator) != 1:
        raise ValueError(f"--sep must be one character, tab or space; got {sep!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"--decimal must be . or , and not {decimal!r}.")
    if skip is not None and not 0 <= skip < 2**31:
        raise ValueError(f"--skip must be a count of lines; got {skip}.")
    return Reading(separator, decimal, encoding, header, skip, sheet, tuple(na or ()), missing == "use")


def k_of(text: str) -> int | None:
    if text != "auto" and not re.fullmatch(r"0*[1-9][0-9]{0,17}", text):
        raise ValueError(f"-k must be a whole number of at least 1, or auto; got {text!r}.")
    return None if text == "auto" else int(text)


def parameters_of(
    *, n_init: int | None, algorithm_params: list[str] | None, missing: str | None, **others: Any
) -> dict[str, Any]:
    """The estimator's parameters, from the flags of the same names."""
    settings: dict[str, str | int] = {}
    for setting in algorithm_params or ():
        key, equals, value = setting.partition("=")
        if not equals:
            raise ValueError(f"--algorithm-param takes KEY=VALUE, such as leaf_size=32; got {setting!r}.")
        settings[key] = int(value) if re.fullmatch("[0-9]{1,18}", value) else value
    others["nan_policy"] = "omit" if missing == "use" else "raise"
    return others | {"n_init": n_init or "auto", "algorithm_params": settings or None}


def given_parameters(
    parameters: dict[str, Any], has_scheduler: bool, mode: str, taken: Sequence[str]
) -> dict[str, Any]:
    """Return the metric and the parameters that differ from KMeans's defaults.

    Raise if one is not among those `taken` by `mode`, such as --minibatch, or if there is a scheduler.
    """
    defaults = {name: each.default for name, each in inspect.signature(Options.parse).parameters.items()}
    given = {name: value for name, value in parameters.items() if value != defaults[name] or name == "metric"}
    flags = {"algorithm_params": "algorithm-param", "nan_policy": "missing use"}
    refused = [flags.get(name, name.replace("_", "-")) for name in given if name not in taken]
    if refused or has_scheduler:
        raise ValueError(f"--{refused[0] if refused else 'scheduler'} cannot be used with {mode}.")
    return given


def weight_column(source: Source, choice: Choice) -> str | None:
    found = [] if choice.weights is None else resolve_columns([choice.weights], source.names, source.title)
    if len(found) > 1:
        raise ValueError(f"--weights takes one column; got {choice.weights!r}.")
    return next(iter(found), None)


def read_chosen(sources: Sequence[Source], reading: Reading, choice: Choice) -> Table:
    if choice.rules and isinstance(sources[0], SparseSource):
        raise ValueError(f"{choice.rules[0]} cannot take the sparse rows of {sources[0].title}; save them as a table.")
    if choice.categories or choice.columns:
        sources = with_first_rows(sources, reading)
    first, weights = sources[0], weight_column(sources[0], choice)
    wanted = resolve_columns(choice.columns, first.names, first.title) if choice.columns else None
    excluded, added = Named.parse(choice.exclude, first), Named.parse(choice.coordinates, first).names
    categories = Named.parse(choice.categories, first).without(excluded.names)
    if weights in categories.names:
        raise ValueError(f"--weights and --categories cannot both take {quoted(weights)}.")
    with progress() as bar:
        return read_table(sources, reading, wanted, weights, bar, picks=Picks(categories, excluded, added))


def prepare(table: Table, choice: Choice, metric: Metric = EUCLIDEAN) -> Prepared:
    """Turn the table into features, and print notes on how it was read and transformed."""
    check_metric(choice, bool(table.levels), metric)
    asked = asked_of(choice, table)
    table, features = learn(table, asked)
    table = replace(table, notes=table.notes + what_was_learnt(table, features, asked))
    note(*table.notes, *suggestions(table, features, asked, metric))
    return Prepared(table, features.apply(table.values, table.levels), features)


def asked_of(choice: Choice, table: Table) -> Asked:
    first = table.sources[0]
    excluded = Named.parse(choice.exclude, first).names
    log, clip = (Named.parse(requests, first).without(excluded) for requests in (choice.log, choice.clip))
    return Asked(choice.scale, log, clip, Named.parse(choice.coordinates, first))


def check_metric(choice: Choice, has_categories: bool, metric: Metric) -> None:
    if (choice.scale or choice.log) and metric.domain[0] >= 0:
        flag = "--scale" if choice.scale else "--log"
        raise ValueError(f"{flag} makes values negative, and --metric {metric.name} cannot take those.")
    if (has_categories or choice.coordinates) and metric.name != "euclidean":
        what = "--categories, or text among --columns," if has_categories else "--coordinates"
        raise ValueError(f"{what} needs the Euclidean distance, and cannot be used with --metric {metric.name}.")


def settled(data: Prepared, choice: Choice) -> Choice:
    """Replace `auto` in the flags by the columns that it chose, so that they give the same features."""
    table, features = data.table, data.features

    def requests(columns: Iterable[int]) -> list[str] | None:
        return requests_for([table.columns[at] for at in columns], table.sources[0].names) or None

    return choice._replace(
        categories=requests(features.categories),
        log=requests(features.logs),
        clip=requests(features.caps),
        coordinates=requests(at for place in features.places for at in (place.latitude, place.longitude)),
    )


def title_of(sources: Sequence[Source]) -> str:
    return Path(sources[0].title).name if len(sources) == 1 else f"{len(sources)} files"


def check_k(k: int, table: Table) -> None:
    if k > table.n_rows:
        raise ValueError(f"Cannot make {k:,} clusters from {counted(table.n_rows, 'complete row')}.")


@contextmanager
def errors_in_terms_of(table: Table, features: Features | None = None) -> Iterator[None]:
    """Reword an error about a row and column of X with the file's row number and the column's name."""
    try:
        yield
    except ValueError as error:
        found = re.fullmatch(r"X (.*) at row (\d+), column (\d+)(.*)", str(error))
        if found is None or (table.levels and features is None):
            raise
        column = features.origins[int(found[3])] if features else int(found[3])
        row, name = table.file_rows[int(found[2])] + 1, table.columns[column]
        raise ValueError(f"Column {quoted(name)} {found[1]} in row {row:,}{found[4]}") from None


def report_stream(output: Path | None, as_json: bool) -> TextIO:
    """Check -o, and return the stream for the summary: stderr if the rows go to stdout."""
    if output is not None:
        output_format(output)
    if str(output) == "-" and as_json:
        raise ValueError("--json and -o - both need standard output; write the rows to a file.")
    return sys.stderr if str(output) == "-" else sys.stdout


def write_rows(output: Path | None, table: Table, labels: Array) -> None:
    if output is not None:
        with progress() as bar:
            notes = write_labelled(output, table, labels, bar)
        note(*notes)
