"""Puts the findings into the template, which escapes every name and cell."""

from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from leanmeans.io.files import written_whole
from leanmeans.io.scatter import Clusters, distinct_colours, scatter_of
from leanmeans.io.wording import counted, figures, printable
from leanmeans.methods.choose_k import KChoice
from leanmeans.report import charts, sentences
from leanmeans.report.analysis import Findings
from leanmeans.report.charts import Chart
from leanmeans.report.means import Means

_POINTS = 3000
_OPEN_COLUMNS, _HEAT_CELLS = 20, 25_000
_OPEN_BREAKDOWNS = 4
_FULL_CONTRAST = 2  # standard deviations


def write_report(path: Path, findings: Findings, title: str, command: str) -> None:
    """`command` is the one that gives the same labels."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"counted": counted, "percent": sentences.percent, "shortened": _shortened}
    environment.globals |= {"describe_border": sentences.describe_border, "is_finite": np.isfinite}
    environment.finalize = lambda value: printable(value) if type(value) is str else value
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    text = template.render(
        _contents(findings), title=title, command=command, box=charts, open_breakdowns=_OPEN_BREAKDOWNS
    )
    with written_whole(path) as stream:
        stream.write(text.encode())


def _shortened(text: str, most: int = 48) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def _contents(findings: Findings) -> dict[str, Any]:
    table, portraits, count = findings.table, findings.portraits, findings.how_many
    columns = portraits.described[: max(_OPEN_COLUMNS, _HEAT_CELLS // count.k)].tolist()
    heat = [_heat_row(portraits.means, table.columns[column], column) for column in columns]
    return findings._asdict() | {
        "count": count,
        "cards": portraits.clusters,
        "noun": "segment" if count.are_segments else "cluster",
        "colours": [f"#{colour.tobytes().hex()}" for colour in distinct_colours(count.k)],
        "heat": heat[:_OPEN_COLUMNS],
        "more_heat": heat[_OPEN_COLUMNS:],
        "breakdowns": portraits.breakdowns,
        "scatter": _scatter(findings),
        "choice": count.choice,
        "scores": count.choice and _scores(count.choice, 1 if count.are_segments else count.k),
    }


def _heat_row(means: Means, name: str, column: int) -> dict[str, Any]:
    values = [means.overall[column], *means.of_clusters[:, column]]
    if column in means.codes:
        name = f"{name} is {means.codes[column][1]}"
        overall, *cells = ("-" if np.isnan(share) else sentences.percent(share) for share in values)
    else:
        overall, *cells = figures(values)
    shades = np.clip(means.contrasts[:, column] / _FULL_CONTRAST, -1, 1).round(2).tolist()
    return {"name": name, "overall": overall, "cells": list(zip(cells, shades, strict=True))}


def _scatter(findings: Findings) -> dict[str, Any]:
    """One or two columns are drawn in the file's units. More are flattened from the space that k-means saw."""
    table, found, means = findings.table, findings.found, findings.portraits.means
    values, centres = findings.features, found.centres
    if values.shape[1] <= 2:
        values, centres = table.values, np.where(np.isnan(means.of_clusters), means.overall, means.of_clusters)
        for column, (low, high) in means.codes.items():
            centres[:, column] = low + centres[:, column] * (high - low)
    rows, points, centres, axes = scatter_of(Clusters(values, found.labels, centres, table.columns, None), _POINTS)
    chart = Chart.around(np.vstack([points, centres]), axes, whole=(False, values.shape[1] == 1))
    dots = list(zip(chart.place(points), found.labels[rows].tolist(), strict=True))
    return {"chart": chart, "dots": dots, "centres": chart.place(centres), "is_flattened": values.shape[1] > 2}


def _scores(choice: KChoice, k: int) -> dict[str, Any] | None:
    ks, scores = choice.scores["k"], choice.scores["inertia" if choice.method == "elbow" else "score"]
    errors = choice.scores.get("error", np.zeros(len(ks)))
    is_shown = np.isfinite(scores) & (choice.scores["inertia"] > 0)
    if not is_shown.any():
        return None
    middles, lows, highs = (np.column_stack([ks, scores + sign * errors])[is_shown] for sign in (0, -1, 1))
    name = {"gap": "gap statistic", "elbow": "error", "silhouette": "mean silhouette"}[choice.method]
    chart = Chart.around(np.vstack([lows, highs]), ["number of clusters, k", name], whole=(True, False))
    marks = zip(chart.place(middles), chart.place(lows), chart.place(highs), (ks[is_shown] == k).tolist(), strict=True)
    return {"chart": chart, "marks": list(marks)}
