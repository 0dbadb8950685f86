"""The `leanmeans choose-k` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from leanmeans.cli import flags
from leanmeans.cli.console import note, print_json, print_table
from leanmeans.io.wording import figures


def choose_k(
    files: flags.Files,
    k: Annotated[
        str | None, Option("-k", metavar="RANGE", help="The values to try, such as 2-20 or 2,4,8. By default up to 10.")
    ] = None,
    method: flags.Method = "gap",
    plot: Annotated[Path | None, Option("--plot", metavar="FILE", help="Draw the scores: .png, .svg, .pdf.")] = None,
    columns: flags.Columns = None,
    exclude: flags.Exclude = None,
    categories: flags.Categories = None,
    log: flags.Log = None,
    clip: flags.Clip = None,
    coordinates: flags.Coordinates = None,
    weights: flags.Weights = None,
    scale: flags.Scale = False,
    seed: flags.Seed = 0,
    threads: flags.Threads = None,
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
) -> None:
    """Score several numbers of clusters, and pick one."""
    from leanmeans.cli import tables
    from leanmeans.cli.choosing import choose, parse_ks
    from leanmeans.io.files import check_outputs
    from leanmeans.io.plots import check_plot, plot_to
    from leanmeans.io.tables.opening import expand, open_sources
    from leanmeans.methods.options import Options

    ks = None if k is None else parse_ks(k)
    if ks and len(ks) == 1:
        raise ValueError(f"-k needs several values to compare, such as 1-{max(ks[0], 3)}.")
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
    check_outputs([plot], paths)
    check_plot(plot)
    with open_sources(paths, reading) as sources:
        wanted = tables.Choice(columns, weights, scale, exclude, categories, log, clip, coordinates)
        data = tables.prepare(tables.read_chosen(sources, reading, wanted), wanted, options.metric)
    choice = choose(data, ks, options, method, random_state=seed, n_threads=threads)
    note(*choice.notes)
    if plot:
        with plot_to(plot) as axes:
            choice.plot(axes)
    if as_json:
        table = {"notes": list(choice.notes), "n_rows": data.table.n_rows, "columns": data.table.columns}
        print_json({"k": choice.k, "method": choice.method, "scores": dict(choice.scores)} | table)
        return
    shown = [["k", *map(str, choice.scores["k"])]]
    for name, scores in choice.scores.items():
        if name != "k":
            shown.append([choice.method if name == "score" else name, *figures(scores.tolist())])
    shown.append(["", *("<-" if tried == choice.k else "" for tried in choice.scores["k"])])
    print_table(list(zip(*shown, strict=True)))
    print(f"The {choice.method} method " + ("finds no clear k." if choice.k is None else f"picks k = {choice.k}."))
