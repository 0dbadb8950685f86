"""The `leanmeans predict` command."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from leanmeans.cli import flags
from leanmeans.cli.console import note, print_json, print_table, progress
from leanmeans.io.wording import counted, named

if TYPE_CHECKING:
    from leanmeans.core.arrays import Array
    from leanmeans.core.metrics import Metric
    from leanmeans.io.model_file import ModelFile
    from leanmeans.io.tables.named import Named
    from leanmeans.io.tables.source import Source


def predict(
    model: Annotated[Path, Argument(metavar="MODEL", help="From fit --model, or from save() in Python.")],
    files: flags.Files,
    output: flags.Labelled = None,
    columns: Annotated[
        list[str] | None,
        Option("--columns", metavar="A,B", help="The columns in the model's order, if their names are not its own."),
    ] = None,
    threads: flags.Threads = None,
    as_json: flags.Json = False,
    missing: flags.Missing = None,
    na: flags.Na = None,
    sep: flags.Sep = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    header: flags.Header = None,
    skip: flags.Skip = None,
    sheet: flags.Sheet = None,
) -> None:
    """Assign the rows of a table to the clusters of a saved model."""
    import numpy as np

    from leanmeans.cli import tables
    from leanmeans.core.metrics import METRICS
    from leanmeans.io.features.learning import on_the_globe
    from leanmeans.io.features.remarks import what_was_applied
    from leanmeans.io.features.step import Features
    from leanmeans.io.files import check_outputs
    from leanmeans.io.model_file import read_model
    from leanmeans.io.tables.headless import with_first_rows
    from leanmeans.io.tables.opening import expand, open_sources
    from leanmeans.io.tables.picking import Picks
    from leanmeans.io.tables.table import read_table

    reading, paths = tables.reading_of(na, sep, decimal, encoding, header, skip, sheet, missing), expand(files)
    check_outputs([output], [model, *paths])
    stream = tables.report_stream(output, as_json)
    saved = read_model(model)
    omits = saved.params.get("nan_policy") == "omit" if missing is None else reading.uses_incomplete
    if omits and saved.hierarchy is not None:
        raise ValueError("--missing use cannot serve a model of BisectingKMeans.")
    metric = METRICS[saved.metric].with_nan_policy("omit" if omits else "raise")
    reading = replace(reading, missing=reading.missing + saved.missing, uses_incomplete=omits)
    k, d, features = len(saved.centres), saved.n_columns, saved.features or Features(saved.n_columns)
    with open_sources(paths, reading) as sources:
        _span_the_model(saved, sources if not columns else ())
        if known := {level for each in features.categories.values() for level in each.levels + each.rare}:
            sources = with_first_rows(sources, reading, known)
        with progress() as bar:
            wanted = _matching_columns(saved, sources[0], columns)
            picks = Picks(_categories_among(wanted or [], saved))
            table = read_table(sources, reading, wanted, progress=bar, may_be_blank=True, picks=picks)
        if len(table.columns) != d or table.levels.keys() != features.categories.keys():
            advice = "the vectors have another length" if table.vectors else "name them in its order with --columns"
            found = f"the {len(table.columns)} here ({named(table.measured)})"
            raise ValueError(f"The model takes {counted(d, 'column')}, not {found}; {advice}.")
        table = on_the_globe(table, [(place.latitude, place.longitude) for place in features.places])
        note(*table.notes, *what_was_applied(table, features))
        if saved.estimator == "KMeansConstrained":
            note("Each row gets its nearest centre: the model's limits on size are not applied to these rows.")
        labels = np.empty(0, np.int32)
        if table.n_rows:
            with tables.errors_in_terms_of(table, features):
                labels = _labels(saved, metric, features.apply(table.values, table.levels), threads)
        tables.write_rows(output, table, labels)
    sizes = np.bincount(labels, minlength=k)
    if as_json:
        counts = {"k": k, "n_rows": len(labels), "n_unlabelled": table.n_unlabelled}
        print_json(counts | {"columns": table.columns, "sizes": sizes})
    else:
        print_table([["cluster", "rows"], *([str(label), f"{size:,}"] for label, size in enumerate(sizes))], stream)
        print(f"{counted(len(labels), 'row')} assigned" + ("" if output else "; -o writes their labels"), file=stream)


def _span_the_model(saved: "ModelFile", sources: Sequence["Source"]) -> None:
    """Give each libsvm source the model's range of columns, since such a file names only those that it uses."""
    from leanmeans.io.tables.sparse import LibsvmSource

    d, indices = saved.n_columns, [re.fullmatch(r"column_(\d{1,7})", name) for name in saved.columns or ()]
    for source in sources:
        if isinstance(source, LibsvmSource):
            if indices and all(indices):
                source.span(0, 1 + max(int(index[1]) for index in indices if index))
                continue
            note(f"The indices in {source.title} are taken to count from {source.first_index}.")
            if source.stop > source.first_index + d:
                note(f"{source.title} has indices past the model's {counted(d, 'column')}, which were left out.")
            source.span(source.first_index, source.first_index + d)


def _matching_columns(saved: "ModelFile", source: "Source", requested: Sequence[str] | None) -> list[str] | None:
    from leanmeans.io.tables.columns import find_column, resolve_columns
    from leanmeans.io.tables.source import numbered_name
    from leanmeans.io.tables.vectors import whole_vectors

    if requested:
        return resolve_columns(requested, source.names, source.title)
    if saved.columns is None:
        if len(source.names) == saved.n_columns and not source.has_lists:
            return source.names
        numbered = [numbered_name(at) for at in range(saved.n_columns)]  # as in the labelled rows of the fit
        is_guessable = not (saved.features and saved.features.categories)
        return None if is_guessable or source.header is None or not set(numbered) <= set(source.names) else numbered
    names = set(source.names)
    needed = whole_vectors(saved.columns, names)
    found = {name: name if name in names else find_column(name, source.names, by_position=False) for name in needed}
    if absent := [name for name, match in found.items() if match is None]:
        if source.header is None and len(source.names) == len(saved.columns):
            note(f"{source.title} names no columns, so they are taken to be {named(saved.columns)}, in that order.")
            return source.names
        raise ValueError(f"{source.title} lacks {named(absent)}, which the model needs; --columns names stand-ins.")
    return list(dict.fromkeys(match for match in found.values() if match is not None))


def _categories_among(wanted: Sequence[str], saved: "ModelFile") -> "Named":
    """Find the model's categories among `wanted`, which is in the model's order and has one name for a whole vector."""
    from leanmeans.io.tables.named import Named
    from leanmeans.io.tables.vectors import whole_vectors

    places = list(saved.features.categories) if saved.features else []
    if saved.columns and len(wanted) < saved.n_columns:
        own = [saved.columns[at] for at in places]
        places = [*map(whole_vectors(saved.columns, own).index, own)]
    return Named(tuple(wanted[at] for at in places if at < len(wanted)))


def _labels(saved: "ModelFile", metric: "Metric", values: "Array", threads: int | None) -> "Array":
    import numpy as np

    from leanmeans.core.arrays import dense, spans, working_dtype
    from leanmeans.methods import apply
    from leanmeans.methods.bisecting import descend
    from leanmeans.methods.options import thread_count

    n_threads = thread_count(threads)
    if saved.hierarchy is None:
        return apply.predict(values, saved.centres, n_threads, metric)
    parts = (np.array(dense(values[span]), working_dtype(values), order="C") for span in spans(values))
    return np.concatenate([descend(part, saved.hierarchy, n_threads) for part in parts])
