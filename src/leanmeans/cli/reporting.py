"""The work behind `report`: the choices that it makes unasked, and the `fit` command that repeats them."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from leanmeans.cli import tables
from leanmeans.cli.choosing import choose_widening
from leanmeans.cli.console import progress
from leanmeans.cli.tables import Choice, Prepared
from leanmeans.core.arrays import Array, is_sparse
from leanmeans.io.report.page import Findings
from leanmeans.io.report.separation import BLENDED, separation_of
from leanmeans.io.tables.columns import find_column, resolve_columns
from leanmeans.io.tables.source import Reading, Source
from leanmeans.io.tables.table import Table
from leanmeans.io.wording import counted, named
from leanmeans.methods.choose_k import KChoice
from leanmeans.methods.cluster import cluster
from leanmeans.methods.options import Options

_CALENDAR = re.compile(r"(^|(?<!per)[\W_])(?:(year|yr)|month|mnth)$", re.IGNORECASE)
_MOST_CHOSEN, _MOST_CLUSTERS = 20, 1000
_CHOOSING_ROWS, _CHOOSING_VALUES, _LEAST_CHOOSING_ROWS = 3000, 100_000, 500
_NAMED_COLUMNS = 8  # in the command; more are given by position


class Request(NamedTuple):
    files: list[str]
    reading: Reading
    choice: Choice
    k: int | None
    refine: bool
    method: str
    seed: int
    threads: int | None


def investigate(sources: Sequence[Source], request: Request) -> Findings:
    if (request.k or 0) > _MOST_CLUSTERS:
        raise ValueError(f"A report shows at most {_MOST_CLUSTERS:,} clusters; use fit for more.")
    table, request = _read(sources, request)
    data = tables.prepare(table, request.choice)
    table, notes = data.table, list(data.table.notes)
    options = Options.parse(refine=request.refine, nan_policy="omit" if request.reading.uses_incomplete else "raise")
    notes += (suspicions := _stand_ins(table))
    if request.choice.scale:
        notes.append("Each column was scaled to the same spread, so that all count alike; --no-scale leaves them be.")
    choice = _choose(data, options, request, notes)
    k = request.k or (choice.k or _fallback(choice) if choice else 1)
    tables.check_k(k, table)
    with tables.errors_in_terms_of(table), progress() as bar:
        found = cluster(
            data.values,
            k,
            options,
            weights=table.weights,
            random_state=request.seed,
            n_threads=request.threads,
            progress=bar,
        )
    clusters = data.clusters(found)
    separation = separation_of(clusters, request.threads)
    warning = " ".join([_warning(choice, k, separation.overall_near_border > BLENDED), *suspicions[:1]]).strip()
    title = tables.title_of(sources)
    return Findings(title, table, clusters, choice, bool(request.k), separation, warning, notes, _command(request, k))


def _read(sources: Sequence[Source], request: Request) -> tuple[Table, Request]:
    """A year or a month says when a row was measured. Scaled up, it would split every cluster."""
    table = tables.read_chosen(sources, request.reading, request.choice)
    if request.choice.columns or table.vectors or is_sparse(table.values):
        return table, request
    dated = [name for place, name in enumerate(table.columns) if _is_calendar(name, table.values[:, place])]
    if not dated or len(table.columns) - len(dated) < 2:
        return table, request
    requests = _requests_for([name for name in table.columns if name not in dated], sources[0])
    request = request._replace(choice=request.choice._replace(columns=requests))
    narrower = tables.read_chosen(sources, request.reading, request.choice)
    notes = [each for each in table.notes if each.startswith("Left out")]
    notes += [f"Left out {named(dated)} as a date rather than a measurement; --columns can name it.", *narrower.notes]
    return replace(narrower, left_out=table.left_out | dict.fromkeys(dated, "dates or times"), notes=notes), request


def _is_calendar(name: str, column: Array) -> bool:
    """Rather than an amount for each year or month."""
    if not (found := _CALENDAR.search(name)):
        return False
    values = column[~np.isnan(column)]
    spans = [(1500, 2200), (50, 99)] if found[2] else [(1, 12)]
    return bool((values % 1 == 0).all()) and any(low <= values.min() and values.max() <= high for low, high in spans)


def _stand_ins(table: Table) -> list[str]:
    """A whole negative number that recurs where all other values are near zero or above, such as -999."""
    found: dict[float, list[str]] = {}
    sample = () if table.vectors or is_sparse(table.values) else table.values[:: 1 + table.n_rows // _CHOOSING_ROWS].T
    for name, column in zip(table.columns, sample, strict=False):
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        if len(values) > 3 and values[0] <= -9 and values[0] % 1 == 0 and counts[0] > 2 and values[1] > values[0] / 5:
            found.setdefault(float(values[0]), []).append(name)
    return [
        f"{value:.0f} recurs in {named(names)}, far below the rest; if it means missing, pass --na={value:.0f}."
        for value, names in found.items()
    ]


def _requests_for(columns: list[str], source: Source) -> list[str]:
    names, joined = source.names, ",".join(columns)
    if (
        len(columns) <= _NAMED_COLUMNS
        and joined.count(",") == len(columns) - 1
        and not find_column(joined, names, False)
    ):
        return [joined]
    places = np.flatnonzero(np.isin(names, columns)) + 1
    spans = ",".join(f"{run[0]}-{run[-1]}" for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1))
    return [spans] if resolve_columns([spans], names, source.title) == columns else columns


def _choose(data: Prepared, options: Options, request: Request, notes: list[str]) -> KChoice | None:
    table, (n, d), method = data.table, data.values.shape, request.method
    if (n if table.weights is None else np.count_nonzero(table.weights)) < 4:
        return None
    if is_sparse(data.values):
        method, d = "silhouette" if method == "gap" else method, data.values.nnz // n + 1
    if n > (size := max(_LEAST_CHOOSING_ROWS, min(_CHOOSING_ROWS, _CHOOSING_VALUES // d))):
        rows = _sample(n, size, table.weights)
        values = data.values[rows]
        values = values if is_sparse(values) else np.ascontiguousarray(values[:, ~np.isnan(values).all(axis=0)])
        weights = None if table.weights is None else table.weights[rows]
        data = data._replace(table=replace(table, values=values, weights=weights), values=values)
        notes.append(f"The scores for k come from a sample of {counted(len(rows), 'row')}.")
    most = 0 if request.k else _MOST_CHOSEN
    choice = choose_widening(data, most, options, method, random_state=request.seed, n_threads=request.threads)
    notes.append(
        f"k = {request.k} was given." if request.k else f"k was chosen by the {method} method; -k sets another."
    )
    return choice


def _sample(n: int, size: int, weights: Array | None) -> Array:
    rows = np.arange(n) if weights is None else np.flatnonzero(weights)
    return np.sort(np.random.default_rng(0).choice(rows, min(size, len(rows)), replace=False))


def _fallback(choice: KChoice) -> int:
    """The best score, where none is clear."""
    return int(choice.scores["k"][np.argmax(np.nan_to_num(choice.scores["score"], nan=-np.inf))])


def _warning(choice: KChoice | None, k: int, is_blended: bool) -> str:
    if choice is None:
        return "There are too few rows to tell whether they have clusters."
    finds_none = choice.k == 1
    if k == 1 and finds_none and choice.notes:
        return (
            "These data show no clusters in the range tried: they are one skewed cloud, or very many. Try a large -k."
        )
    if k == 1 and finds_none:
        return "These data show no clusters: the rows form one cloud. -k would divide it anyway, along arbitrary lines."
    if is_blended and finds_none:
        return "These data show no clusters: the rows form one cloud, and the groups below only divide it."
    return "These clusters blend into each other: take them as regions of the data, not as separate kinds." * is_blended


def _command(request: Request, k: int) -> str:
    reading, choice = request.reading, request.choice
    valued: list[tuple[str, object]] = [*choice.requests()]
    valued += [("na", each) for each in reading.missing]
    valued += [
        ("weights", choice.weights),
        ("seed", request.seed or None),
        ("missing", "use" * reading.uses_incomplete or None),
    ]
    valued += [("sep", {"\t": "tab", " ": "space"}.get(reading.separator or "", reading.separator))]
    valued += [(name, getattr(reading, name)) for name in ("decimal", "encoding", "skip", "sheet")]
    words = [
        "leanmeans",
        "fit",
        *request.files,
        "-k",
        str(k),
        *["--scale"] * choice.scale,
        *["--refine"] * request.refine,
    ]
    words += [] if reading.header is None else ["--header" if reading.header else "--no-header"]
    for name, value in valued:
        if value is not None:
            words += [f"--{name}={value}"] if str(value).startswith("-") else [f"--{name}", str(value)]
    return shlex.join([*words, "-o", "labelled.csv"])
