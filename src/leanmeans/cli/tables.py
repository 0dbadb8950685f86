"""The steps that the table commands share."""

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from leanmeans.cli.console import note, progress
from leanmeans.core.arrays import Array, is_sparse
from leanmeans.io.matrix import Scaling, mean_and_deviation
from leanmeans.io.tables.columns import resolve_columns
from leanmeans.io.tables.labelled import output_format, write_labelled
from leanmeans.io.tables.source import Reading, Source
from leanmeans.io.tables.table import Table, read_table
from leanmeans.io.wording import counted, quoted
from leanmeans.methods.fit import Clustering
from leanmeans.methods.options import Options

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " ", "comma": ",", "semicolon": ";"}
_SWAMPING_SHARE = 0.9  # of the total variance
_SPREAD_SAMPLE = 2**20  # values


class Choice(NamedTuple):
    """What the flags say of the columns."""

    columns: list[str] | None
    weights: str | None
    scale: bool


class Fitted(NamedTuple):
    table: Table  # on a cluster, only its first rows
    scaling: Scaling | None
    found: Clustering
    sizes: Array
    n_unlabelled: int
    seconds: float


class Prepared(NamedTuple):
    table: Table
    values: Any  # scaled, if there is a scaling
    scaling: Scaling | None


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


def choice_of(columns: list[str] | None, weights: str | None, scale: bool, options: Options) -> Choice:
    if scale and options.metric.domain[0] >= 0:
        raise ValueError(f"--scale makes values negative, and --metric {options.metric.name} cannot take those.")
    return Choice(columns, weights, scale)


def weight_column(source: Source, choice: Choice) -> str | None:
    found = [] if choice.weights is None else resolve_columns([choice.weights], source.names, source.title)
    if len(found) > 1:
        raise ValueError(f"--weights takes one column; got {choice.weights!r}.")
    return next(iter(found), None)


def read_chosen(sources: Sequence[Source], reading: Reading, choice: Choice) -> Table:
    first = sources[0]
    wanted = resolve_columns(choice.columns, first.names, first.title) if choice.columns else None
    with progress() as bar:
        return read_table(sources, reading, wanted, weight_column(first, choice), bar)


def prepare(table: Table, scale: bool) -> Prepared:
    note(*table.notes)
    if scale:
        mean, deviation = mean_and_deviation(table.values)
        scaling = Scaling.standardising(np.zeros_like(mean) if is_sparse(table.values) else mean, deviation)
        return Prepared(table, scaling.apply_in_pieces(table.values), scaling)
    if not (is_sparse(table.values) or table.vectors):
        _suggest_scaling(table)
    return Prepared(table, table.values, None)


def _suggest_scaling(table: Table) -> None:
    sample = table.values[:: 1 + table.values.size // _SPREAD_SAMPLE]
    deviations = mean_and_deviation(sample)[1]
    if np.isfinite(deviations).all() and np.count_nonzero(deviations) > 1:
        variances = np.square(deviations / deviations.max())
        if (share := 1 / variances.sum()) >= _SWAMPING_SHARE:
            amount = "over 99%" if share > 0.99 else f"{share:.0%}"
            note(
                f"{quoted(table.columns[variances.argmax()])} has {amount} "
                "of the variance, so it all but decides the clusters; --scale makes the columns count alike."
            )


def title_of(sources: Sequence[Source]) -> str:
    return Path(sources[0].title).name if len(sources) == 1 else f"{len(sources)} files"


def check_k(k: int, table: Table) -> None:
    if k > table.n_rows:
        raise ValueError(f"Cannot make {k:,} clusters from {counted(table.n_rows, 'complete row')}.")


@contextmanager
def errors_in_terms_of(table: Table) -> Iterator[None]:
    """The library counts the rows and columns of X from 0. The user knows the file's rows and names."""
    try:
        yield
    except ValueError as error:
        found = re.fullmatch(r"X (.*) at row (\d+), column (\d+)(.*)", str(error))
        if found is None:
            raise
        row, name = np.flatnonzero(table.kept)[int(found[2])] + 1, table.columns[int(found[3])]
        raise ValueError(f"Column {quoted(name)} {found[1]} in row {row:,}{found[4]}") from None


def report_stream(output: Path | None, as_json: bool) -> TextIO:
    """Check -o, and return where the summary goes: out of the way, if the rows take standard output."""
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
