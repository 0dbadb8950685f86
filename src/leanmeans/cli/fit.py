"""The `leanmeans fit` command."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

from typer import Option

from leanmeans.cli import flags
from leanmeans.cli.console import note, print_json, print_table, progress
from leanmeans.core.compiling import working_seconds
from leanmeans.io.wording import counted, figures, listed, quoted

if TYPE_CHECKING:
    from leanmeans.cli.tables import Fitted, Prepared
    from leanmeans.core.metrics import Metric
    from leanmeans.methods.fit import Clustering
    from leanmeans.methods.options import Options

_SHOWN_COLUMNS, _LONGEST_LEVEL = 40, 30
_SMALL_ROWS, _SMALL_VALUES, _SMALL_K = 5000, 50_000, 50  # up to these sizes, `fit` tests whether --refine would help
_WORTH_REFINING = 0.01
_LIMIT = "The {} rows in a cluster, or weight with --weights. Give it once, or once for each cluster."


def fit(
    files: flags.Files,
    k: Annotated[str, Option("-k", metavar="K", help="The number of clusters, or auto to choose it.")],
    output: flags.Labelled = None,
    model: Annotated[Path | None, Option("--model", metavar="FILE", help="Save the model, for predict.")] = None,
    plot: Annotated[Path | None, Option("--plot", metavar="FILE", help="Draw the clusters: .png, .svg, .pdf.")] = None,
    columns: flags.Columns = None,
    exclude: flags.Exclude = None,
    categories: flags.Categories = None,
    log: flags.Log = None,
    clip: flags.Clip = None,
    coordinates: flags.Coordinates = None,
    weights: flags.Weights = None,
    scale: flags.Scale = False,
    min_size: Annotated[
        list[float] | None, Option("--min-size", min=0, metavar="N", help=_LIMIT.format("least"))
    ] = None,
    max_size: Annotated[
        list[float] | None, Option("--max-size", min=0, metavar="N", help=_LIMIT.format("most"))
    ] = None,
    balanced: Annotated[bool, Option("--balanced", help="Make the clusters' sizes differ by at most one row.")] = False,
    method: flags.Method = "gap",
    seed: flags.Seed = 0,
    threads: flags.Threads = None,
    scheduler: Annotated[
        str | None,
        Option("--scheduler", metavar="ADDRESS", help="Fit Parquet on this Dask cluster. -o is then a folder."),
    ] = None,
    as_json: flags.Json = False,
    missing: flags.Missing = "skip",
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
    minibatch: Annotated[
        bool,
        Option("--minibatch", help="Learn from random batches: quicker with many rows or clusters, but not exact."),
    ] = False,
) -> None:
    """Cluster the rows of a table."""
    from leanmeans.cli import on_cluster, tables
    from leanmeans.cli.sizes import Sizes
    from leanmeans.io.files import check_outputs
    from leanmeans.io.plots import check_plot, plot_clusters
    from leanmeans.io.tables.opening import expand, open_sources
    from leanmeans.methods.cluster import cluster
    from leanmeans.methods.options import Options

    given_k = tables.k_of(k)
    reading = tables.reading_of(na, sep, decimal, encoding, header, skip, sheet, missing)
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
        missing=missing,
    )
    options, paths = Options.parse(**parameters), expand(files)
    choice = tables.Choice(columns, weights, scale, exclude, categories, log, clip, coordinates)
    if scheduler:
        on_cluster.check_flags(k, output, plot, choice)
    check_outputs([output, model, plot], paths)
    check_plot(plot)
    if str(model) == "-":
        raise ValueError("--model needs the name of a file.")
    stream = tables.report_stream(None if scheduler else output, as_json)
    run = partial(cluster, options=options, random_state=seed, n_threads=threads)
    if sizes := Sizes.parse(min_size, max_size, balanced, bool(weights), minibatch):
        parameters = sizes.parameters(parameters, bool(scheduler))
        run = partial(sizes.cluster, options=options, random_state=seed, n_threads=threads)
    if minibatch:
        from leanmeans.cli.in_batches import batch_parameters, cluster_in_batches

        parameters = batch_parameters(parameters, bool(scheduler))
        run = partial(cluster_in_batches, parameters=parameters, random_state=seed, n_threads=threads)

    with open_sources(paths, reading) as sources:
        if scheduler:
            fitted = on_cluster.fit_on_cluster(
                scheduler, sources, reading, choice, partial(run, k=int(k)), options.metric, output
            )
        else:
            data = tables.prepare(tables.read_chosen(sources, reading, choice), choice, options.metric)
            n_clusters = given_k or _chosen_k(data, options, method, seed, threads)
            fitted = _fit_here(data, n_clusters, run)
            tables.write_rows(output, data.table, fitted.found.labels)
            _note_borrowed(data, fitted.found)
            if not (refine or minibatch or sizes) and (refining := replace(options, refine=True)).refine:
                _suggest_refining(data, fitted.found, partial(run, options=refining))
    if model:
        parameters |= sizes.limits(int(fitted.sizes.sum()), len(fitted.sizes)) if sizes else {}
        _save_model(
            model, fitted, parameters | {"n_clusters": len(fitted.sizes), "random_state": seed}, reading.missing
        )
    if plot:
        plot_clusters(plot, data.clusters(fitted.found), tables.title_of(sources))
    _report(_result(fitted, options.metric, scale), max_iter, as_json, stream)


def _fit_here(data: "Prepared", k: int, run: "Callable[..., Clustering]") -> "Fitted":
    import numpy as np

    from leanmeans.cli import tables

    tables.check_k(k, data.table)
    began = working_seconds()
    with tables.errors_in_terms_of(data.table, data.features), progress() as bar:
        found = run(data.values, k, weights=data.table.weights, progress=bar)
    seconds, sizes = working_seconds() - began, np.bincount(found.labels, minlength=k)
    return tables.Fitted(data.table, data.features, found, sizes, data.table.n_unlabelled, seconds)


def _note_borrowed(data: "Prepared", found: "Clustering") -> None:
    """Note the columns in which a cluster has no values, so that its centre borrowed one."""
    from leanmeans.io.matrix import weight_present

    if data.table.has_gaps:
        clusters, columns = (
            weight_present(data.values, found.labels, len(found.centres), data.table.weights) == 0
        ).nonzero()
        names = [data.table.columns[at] for at in data.features.origins[columns]]
        gaps = dict.fromkeys(zip(clusters.tolist(), names, strict=True))
        places = [f"{quoted(name)} in cluster {c}" for c, name in gaps if found.weights[c]]
        if places:
            note(
                f"There are no values for {listed(places, 4)}; such a centre shows the value of its nearest neighbour."
            )


def _suggest_refining(data: "Prepared", found: "Clustering", refined: "Callable[..., Clustering]") -> None:
    (n, d), k = data.values.shape, len(found.centres)
    if n <= _SMALL_ROWS and n * d <= _SMALL_VALUES and 1 < k <= _SMALL_K and found.inertia:
        saving = 1 - refined(data.values, k, weights=data.table.weights).inertia / found.inertia
        if saving > _WORTH_REFINING:
            note(f"--refine would lower the error by {saving:.1%}.")


def _chosen_k(data: "Prepared", options: "Options", method: str, seed: int, threads: int | None) -> int:
    from leanmeans.cli.choosing import choose_for_fit

    choice = choose_for_fit(data, options, method, random_state=seed, n_threads=threads)
    if choice.k is None:
        raise ValueError(f"The {method} method finds no clear k; see the scores with choose-k, and give -k a number.")
    note(f"Chose k = {choice.k} by the {method} method; choose-k shows the scores.", *choice.notes)
    return int(choice.k)


def _result(fitted: "Fitted", metric: "Metric", is_scaled: bool) -> dict[str, Any]:
    """Collect the result of a fit, with the keys that --json prints."""
    table, features, found = fitted.table, fitted.features, fitted.found
    if metric.on_sphere:  # a direction has no units to return to
        features = replace(features, logs={})
    centres, shares = features.described(found.centres)
    result = {
        "k": len(found.centres),
        "n_rows": int(fitted.sizes.sum()),
        "n_unlabelled": fitted.n_unlabelled,
        "columns": table.columns,
        "left_out": table.left_out,
        "centers": centres,
        "sizes": fitted.sizes,
        "weights": None if table.weights is None else found.weights,
        "inertia": found.inertia,
        "n_iter": found.n_iter,
        "scaled": is_scaled,
        "metric": metric.name,
        "algorithm": str(found.history["algorithm"][-1]),
        "seconds": fitted.seconds,
    }
    return result | {"shares": {table.columns[at]: each for at, each in shares.items()}} if shares else result


def _save_model(path: Path, fitted: "Fitted", parameters: dict[str, Any], missing: tuple[str, ...]) -> None:
    from leanmeans.io.model_file import ModelFile, write_model

    table, found = fitted.table, fitted.found
    is_anonymous = not table.has_names and table.columns == table.sources[0].names
    columns = None if is_anonymous else table.columns
    outcome = found.centres, found.inertia, found.n_iter, columns, fitted.features
    kind = "MiniBatchKMeans" if found.stream else "KMeansConstrained" if "size_min" in parameters else "KMeans"
    write_model(path, ModelFile(kind, parameters, parameters["metric"], *outcome, missing=missing, stream=found.stream))


def _commonest(shares: dict[str, float]) -> str:
    level, share = next(iter(shares.items()))
    level = level if len(level) <= _LONGEST_LEVEL else level[: _LONGEST_LEVEL - 3] + "..."
    return f"{level} {'>99%' if 0.995 <= share < 1 else format(share, '.0%'):>4}"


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
        shares = result.get("shares", {}).get(name)
        columns.append([name, *(map(_commonest, shares) if shares else figures(centres))])
    print_table(list(zip(*columns, strict=True)), stream)
    if len(result["columns"]) > _SHOWN_COLUMNS:
        note(f"Only the first {_SHOWN_COLUMNS} columns are shown; --json prints them all, and report describes them.")
    print(
        f"{counted(result['n_rows'], 'row')} x {counted(len(result['columns']), 'column')}; "
        f"error (inertia) {result['inertia']:.6g}{' in scaled units' if result['scaled'] else ''}; "
        f"{counted(result['n_iter'], 'iteration')} of {result['algorithm']} in {result['seconds']:.2f} s",
        file=stream,
    )
