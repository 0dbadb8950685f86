"""leanmeans fit"""

import re
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

from typer import Option

from leanmeans.cli import flags
from leanmeans.cli.console import figures, note, print_json, print_table, progress
from leanmeans.io.wording import counted

if TYPE_CHECKING:
    from leanmeans.cli.tables import Prepared
    from leanmeans.methods.fit import Clustering
    from leanmeans.methods.options import Options

_SHOWN_COLUMNS = 40


def fit(
    files: flags.Files,
    k: Annotated[str, Option("-k", metavar="K", help="The number of clusters, or auto to choose from 1 to 10.")],
    output: flags.Labelled = None,
    model: Annotated[Path | None, Option("--model", metavar="FILE", help="Save the model, for predict.")] = None,
    plot: Annotated[Path | None, Option("--plot", metavar="FILE", help="Draw the clusters: .png, .svg, .pdf.")] = None,
    columns: flags.Columns = None,
    weights: flags.Weights = None,
    scale: flags.Scale = False,
    method: flags.Method = "gap",
    seed: flags.Seed = 0,
    threads: flags.Threads = None,
    as_json: flags.Json = False,
    na: flags.Na = None,
    sep: flags.Sep = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    header: flags.Header = None,
    skip: flags.Skip = None,
    sheet: flags.Sheet = None,
    init: flags.Init = "k-means++",
    n_init: flags.NInit = None,
    max_iter: flags.MaxIter = 300,
    tol: flags.Tol = 1e-4,
    change_tol: flags.ChangeTol = 0.0,
    algorithm: flags.Algorithm = "auto",
    algorithm_params: flags.AlgorithmParams = None,
    metric: flags.Metric = "euclidean",
    refine: flags.Refine = False,
) -> None:
    """Cluster the rows of a table."""
    from leanmeans.cli import tables
    from leanmeans.io.files import check_outputs
    from leanmeans.io.plots import Clusters, check_plot, plot_clusters
    from leanmeans.io.tables.opening import expand, open_sources
    from leanmeans.methods.cluster import cluster
    from leanmeans.methods.options import Options

    if k != "auto" and not re.fullmatch(r"0*[1-9][0-9]{0,17}", k):
        raise ValueError(f"-k must be a whole number of at least 1, or auto; got {k!r}.")
    reading = tables.reading_of(na, sep, decimal, encoding, header, skip, sheet)
    parameters = tables.parameters_of(
        init=init,
        n_init=n_init,
        max_iter=max_iter,
        tol=tol,
        change_tol=change_tol,
        algorithm=algorithm,
        algorithm_params=algorithm_params,
        metric=metric,
        refine=refine,
    )
    options, paths = Options.parse(**parameters), expand(files)
    check_outputs([output, model, plot], paths)
    check_plot(plot)
    if str(model) == "-":
        raise ValueError("--model needs the name of a file.")
    stream = tables.report_stream(output, as_json)

    with open_sources(paths, reading) as sources:
        data = tables.prepare(sources, reading, columns, weights, scale)
        n_clusters = _chosen_k(data, options, method, seed, threads) if k == "auto" else int(k)
        tables.check_k(n_clusters, data.table)
        began = time.perf_counter()
        with tables.errors_in_terms_of(data.table), progress() as bar:
            found = cluster(
                data.values,
                n_clusters,
                options,
                weights=data.table.weights,
                random_state=seed,
                n_threads=threads,
                progress=bar,
            )
        result = _result(data, found, metric, time.perf_counter() - began)
        tables.write_rows(output, data.table, found.labels)
    if model:
        _save_model(model, data, found, parameters | {"n_clusters": n_clusters, "random_state": seed})
    if plot:
        clusters = Clusters(data.values, found.labels, found.centres, data.table.columns, data.scaling)
        plot_clusters(plot, clusters, Path(sources[0].title).name if len(sources) == 1 else f"{len(sources)} files")
    _report(result, max_iter, as_json, stream)


def _chosen_k(data: "Prepared", options: "Options", method: str, seed: int, threads: int | None) -> int:
    from leanmeans.cli.choosing import choose

    choice = choose(data, None, options, method, random_state=seed, n_threads=threads)
    if choice.k is None:
        raise ValueError(f"The {method} method finds no clear k; see the scores with choose-k, and give -k a number.")
    note(f"Chose k = {choice.k} by the {method} method; choose-k shows the scores.")
    return int(choice.k)


def _result(data: "Prepared", found: "Clustering", metric: str, seconds: float) -> dict[str, Any]:
    """What --json prints."""
    import numpy as np

    return {
        "k": len(found.centres),
        "n_rows": len(found.labels),
        "n_unlabelled": data.table.n_unlabelled,
        "columns": data.table.columns,
        "left_out": data.table.left_out,
        "centers": data.scaling.undo(found.centres) if data.scaling else found.centres,
        "sizes": np.bincount(found.labels, minlength=len(found.centres)),
        "weights": None if data.table.weights is None else found.weights,
        "inertia": found.inertia,
        "n_iter": found.n_iter,
        "scaled": data.scaling is not None,
        "metric": metric,
        "algorithm": str(found.history["algorithm"][-1]),
        "seconds": seconds,
    }


def _save_model(path: Path, data: "Prepared", found: "Clustering", parameters: dict[str, Any]) -> None:
    from leanmeans.io.model_file import ModelFile, write_model

    table = data.table
    is_anonymous = not table.has_names and table.columns == table.sources[0].names
    columns = None if is_anonymous else table.columns
    metric = parameters["metric"]
    write_model(
        path, ModelFile("KMeans", parameters, metric, found.centres, found.inertia, found.n_iter, columns, data.scaling)
    )


def _report(result: dict[str, Any], max_iter: int, as_json: bool, stream: TextIO) -> None:
    if n_empty := int((result["sizes"] == 0).sum()):
        note(
            f"{n_empty:,} of the {result['k']:,} clusters stayed empty; the table may have fewer distinct rows than k."
        )
    if result["n_iter"] == max_iter:
        note(f"Stopped at the limit of {counted(max_iter, 'iteration')}; --max-iter allows more.")
    if as_json:
        print_json(result)
        return
    columns = [["cluster", *map(str, range(result["k"]))], ["rows", *(f"{size:,}" for size in result["sizes"])]]
    if result["weights"] is not None:
        columns.append(["weight", *figures(result["weights"])])
    for name, centres in zip(result["columns"][:_SHOWN_COLUMNS], result["centers"].T, strict=False):
        columns.append([name, *figures(centres)])
    print_table(list(zip(*columns, strict=True)), stream)
    if len(result["columns"]) > _SHOWN_COLUMNS:
        note(f"Only the first {_SHOWN_COLUMNS} columns are shown; --json prints them all.")
    print(
        f"{counted(result['n_rows'], 'row')} x {counted(len(result['columns']), 'column')}; "
        f"error (inertia) {result['inertia']:.6g}{' in scaled units' * result['scaled']}; "
        f"{counted(result['n_iter'], 'iteration')} of {result['algorithm']} in {result['seconds']:.2f} s",
        file=stream,
    )
