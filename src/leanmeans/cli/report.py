"""leanmeans report"""

from pathlib import Path
from typing import Annotated

from typer import Option

from leanmeans.cli import flags
from leanmeans.cli.console import note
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
    scale: Annotated[bool, Option("--scale/--no-scale", help="Give each column mean 0 and deviation 1.")] = True,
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
    """Cluster a table, and write a page that says what the clusters are."""
    from leanmeans.cli import reporting, tables
    from leanmeans.io.files import check_outputs
    from leanmeans.io.report.page import write_report
    from leanmeans.io.tables.opening import expand, open_sources

    if output.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"Cannot write {output}: end its name in .html.")
    reading, paths = tables.reading_of(na, sep, decimal, encoding, header, skip, sheet, missing), expand(files)
    check_outputs([output], paths)
    choice = tables.Choice(columns, weights, scale, exclude, categories, log, clip, coordinates)
    request = reporting.Request(files, reading, choice, tables.k_of(k), refine, method, seed, threads)
    with open_sources(paths, reading) as sources:
        findings = reporting.investigate(sources, request)
        write_report(output, findings)
    note(*filter(None, [findings.warning]))
    print(
        f"{counted(findings.table.n_rows, 'row')} in {counted(len(findings.clusters.centres), 'cluster')}; see {output}"
    )
