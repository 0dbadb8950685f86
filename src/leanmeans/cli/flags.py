"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option


def _reading(*names: str, metavar: str | None = None, help: str) -> Any:
    return Option(*names, metavar=metavar, help=help, rich_help_panel="Reading the file", show_default=False)


def _shaping(name: str, help: str, metavar: str = "COLUMNS") -> Any:
    return Option(name, metavar=metavar, help=help, rich_help_panel="From columns to features", show_default=False)


def _fitting(*names: str, metavar: str | None = None, help: str, **more: Any) -> Any:
    return Option(*names, metavar=metavar, help=help, rich_help_panel="Fitting", **more)


Files = Annotated[
    list[str],
    Argument(
        metavar="FILE...",
        help="CSV or other text, a workbook, Parquet, Arrow, JSON Lines, ARFF, libsvm, .npy, .npz or a zip. "
        "A glob, or - for standard input.",
    ),
]
ImageFile = Annotated[Path, Argument(metavar="IMAGE", help="PNG, JPEG, TIFF, WebP, GIF, BMP or .npy.")]
Json = Annotated[bool, Option("--json", help="Print the result as one JSON object.")]
Seed = Annotated[int, Option("--seed", min=0, max=2**32 - 1, metavar="N", help="The same seed gives the same result.")]
Threads = Annotated[int | None, Option("--threads", min=1, metavar="N", help="By default, every allowed core.")]
Labelled = Annotated[
    Path | None,
    Option(
        "-o",
        "--output",
        metavar="FILE",
        help="Write the rows with a cluster column: .csv, .tsv, .csv.gz, .jsonl, .json, .parquet, .arrow, "
        ".xlsx, or - for standard output. A .npy gets the labels alone.",
    ),
]

Columns = Annotated[
    list[str] | None,
    Option("--columns", metavar="A,B", help="Names, positions or ranges such as 2-5. By default, the numeric columns."),
]
Weights = Annotated[str | None, Option("--weights", metavar="COLUMN", help="The column that weighs each row.")]
Scale = Annotated[bool, Option("--scale", help="Give each column mean 0 and deviation 1, so that all count alike.")]
Missing = Annotated[
    str | None,
    Option("--missing", metavar="WHAT", help="For a row with a missing value: skip it, or use the values that it has."),
]

Categories = Annotated[
    list[str] | None, _shaping("--categories", "Also cluster these, as categories. auto takes those with few levels.")
]
Log = Annotated[list[str] | None, _shaping("--log", "Cluster their logarithms. auto takes the strongly skewed.")]
Clip = Annotated[
    list[str] | None, _shaping("--clip", "Cap values far outside the rest. auto takes columns with a few of those.")
]
Coordinates = Annotated[
    list[str] | None, _shaping("--coordinates", "Take the pair as places on the globe. auto goes by name.", "LAT,LON")
]
Exclude = Annotated[list[str] | None, _shaping("--exclude", "Leave these out. auto takes what may be identifiers.")]

Na = Annotated[list[str] | None, _reading("--na", metavar="VALUE", help="Also means missing. May be repeated.")]
Sep = Annotated[str | None, _reading("--sep", metavar="CHAR", help="The separator: a character, tab or space.")]
Decimal = Annotated[str | None, _reading("--decimal", metavar="CHAR", help="The decimal mark: a point or a comma.")]
Encoding = Annotated[str | None, _reading("--encoding", metavar="NAME", help="Such as utf-8 or cp1250.")]
Header = Annotated[bool | None, _reading("--header/--no-header", help="Whether the first row names the columns.")]
Skip = Annotated[int | None, _reading("--skip", metavar="N", help="How many lines come before the table.")]
Sheet = Annotated[str | None, _reading("--sheet", metavar="NAME", help="The sheet of a workbook.")]

Init = Annotated[
    str,
    _fitting("--init", metavar="NAME", help="k-means++, random, furthest-first, k-means||, or optimal for one column."),
]
NInit = Annotated[
    int | None, _fitting("--n-init", metavar="N", min=1, help="Keep the best of N runs. By default 1, or 10 if random.")
]
MaxIter = Annotated[int, _fitting("--max-iter", metavar="N", min=1, help="The most iterations of a run.")]
Tol = Annotated[float, _fitting("--tol", metavar="X", help="Stop when the centres move this little.")]
ChangeTol = Annotated[
    float, _fitting("--change-tol", metavar="X", help="Stop when at most this share of rows changes cluster.")
]
Algorithm = Annotated[
    str,
    _fitting(
        "--algorithm", metavar="NAME", help="auto, lloyd, hamerly, elkan, yinyang, screening, filtering or alsabti."
    ),
]
AlgorithmParams = Annotated[
    list[str] | None, _fitting("--algorithm-param", metavar="KEY=VALUE", help="Such as leaf_size=32. May be repeated.")
]
Metric = Annotated[
    str, _fitting("--metric", metavar="NAME", help="euclidean, cosine, correlation, manhattan, kl or itakura-saito.")
]
Refine = Annotated[bool, _fitting("--refine", help="Search on for a lower error after converging.")]
Method = Annotated[str, Option("--method", metavar="NAME", help="How k is chosen, if it is: gap, elbow or silhouette.")]
