"""The `leanmeans report` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from leanmeans.cli import flags
from leanmeans.cli.console import note, progress
from leanmeans.io.wording import counted


def report(
    files: flags.Files,
    output: Annotated[Path, Option("-o", "--output", metavar="FILE", help="The page to write: .html.")],
    k: Annotated[str, Option("-k", metavar="K", help="The number of clusters, or auto to choose it.")] = "auto",
    columns: flags.Columns = None,
    exclude: flags.Exclude = None,
    categories: flags.Categories = None,
    log: flags.Log = None,
    clip: flags.Clip = None,
    coordinates: flags.Coordinates = None,
    weights: flags.Weights = None,
    scale: Annotated[
        bool | None,
        Option(
            "--scale/--no-scale",
            help="Give each column mean 0 and deviation 1. By default, unless they are an embedding.",
        ),
    ] = None,
    refine: Annotated[bool, Option("--refine/--no-refine", help="Search on for a lower error.")] = True,
    missing: flags.Missing = "use",
    method: flags.Method = "gap",
    seed: flags.Seed = 0,
    threads: flags.Threads = None,
    na: flags.Na = None,
    sep: flags.Sep = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    header: flags.Header = None,
    skip: flags.Skip = None,
    sheet: flags.Sheet = None,
) -> None:
    """Cluster a table, and write a page that says what the clusters are.

    The report chooses --categories, --log, --clip and --coordinates itself. Give one to override it, or `none` for off.
    """
    from leanmeans.cli import tables
    from leanmeans.cli.fit_command import fit_command
    from leanmeans.cli.report_choices import choose
    from leanmeans.io.files import check_outputs
    from leanmeans.io.tables.opening import expand, open_sources
    from leanmeans.report.analysis import analyse
    from leanmeans.report.page import Preface, write_report
    from leanmeans.report.request import Request

    if output.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"Cannot write {output}: end its name in .html.")
    reading, paths = tables.reading_of(na, sep, decimal, encoding, header, skip, sheet, missing), expand(files)
    check_outputs([output], paths)
    given = tables.Choice(columns, weights, bool(scale), exclude, categories, log, clip, coordinates)
    request = Request(tables.k_of(k), method, refine, reading.uses_incomplete, seed, threads)
    with open_sources(paths, reading) as sources:
        data, reading, choice, remarks, warnings = choose(sources, reading, given, scale)
        table = data.table
        note(*table.notes, *remarks)
        tables.check_k(request.k or 1, table)
        with tables.errors_in_terms_of(table, data.features), progress() as bar:
            findings = analyse(table, data.features, data.values, request, bar)
    count = findings.how_many
    preface = Preface(
        tables.title_of(sources), fit_command(files, reading, choice, request, count.k), remarks, warnings
    )
    write_report(output, findings, preface)
    note(*filter(None, [findings.warning, *warnings]))
    outcome = f"one cloud, cut into {count.k} segments" if count.are_segments else counted(count.k, "cluster")
    print(f"{counted(table.n_rows, 'row')} in {outcome}; see {output}")
