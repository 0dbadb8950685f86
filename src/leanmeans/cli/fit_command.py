"""Builds the `leanmeans fit` command line that repeats a report's clustering."""

import shlex

from leanmeans.cli.tables import Choice
from leanmeans.io.tables.source import Reading
from leanmeans.report.request import Request


def fit_command(files: list[str], reading: Reading, choice: Choice, request: Request, k: int) -> str:
    valued: list[tuple[str, object]] = [*choice.requests()]
    valued += [("na", each) for each in reading.missing]
    valued += [
        ("weights", choice.weights),
        ("seed", request.seed or None),
        ("missing", "use" if reading.uses_incomplete else None),
    ]
    valued += [("sep", {"\t": "tab", " ": "space"}.get(reading.separator or "", reading.separator))]
    valued += [(name, getattr(reading, name)) for name in ("decimal", "encoding", "skip", "sheet")]
    words = ["leanmeans", "fit", *files, "-k", str(k)]
    words += [flag for flag, is_on in (("--scale", choice.scale), ("--refine", request.refine)) if is_on]
    words += [] if reading.header is None else ["--header" if reading.header else "--no-header"]
    for name, value in valued:
        if value is not None:
            words += [f"--{name}={value}"] if str(value).startswith("-") else [f"--{name}", str(value)]
    return shlex.join([*words, "-o", "labelled.csv"])
