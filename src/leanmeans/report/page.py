"""Puts the findings into the template, which escapes every name and cell."""

from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.io.files import written_whole
from leanmeans.io.scatter import Clusters, distinct_colours, scatter_of
from leanmeans.io.wording import counted, figures, printable
from leanmeans.methods.choosing.result import KChoice
from leanmeans.report import charts, sentences
from leanmeans.report.analysis import Findings
from leanmeans.report.charts import Chart
from leanmeans.report.means import Means

_POINTS = 3000
_OPEN_COLUMNS, _HEAT_CELLS = 20, 25_000
_OPEN_BREAKDOWNS = 4
_FULL_CONTRAST = 2  # standard deviations


class Preface(NamedTuple):
    """What the page says of how it came about."""

    title: str
    command: str  # one that gives the same labels
    remarks: list[str]  # how the columns became features
    warnings: list[str]  # about the columns


def write_report(path: Path, findings: Findings, preface: Preface) -> None:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"counted": counted, "percent": sentences.percent, "shortened": _shortened}
    environment.globals |= {"describe_border": sentences.describe_border, "is_finite": np.isfinite}
    environment.finalize = lambda value: printable(value) if type(value) is str else value
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    text = template.render(_contents(findings), **preface._asdict(), box=charts, open_breakdowns=_OPEN_BREAKDOWNS)
    with written_whole(path) as stream:
        stream.write(text.encode())


def _shortened(text: str, most: int = 48) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def _contents(findings: Findings) -> dict[str, Any]:
    table, portraits, count = findings.table, findings.portraits, findings.how_many
    columns = portraits.described[: max(_OPEN_COLUMNS, _HEAT_CELLS // count.k)].tolist()
    heat = [_heat_rows(portraits.means, table.columns[column], column) for column in columns]
    return findings._asdict() | {
        "count": count,
        "choices": sentences.describe_choices(table, findings.step),
        "cards": portraits.clusters,
        "noun": "segment" if count.are_segments else "cluster",
        "colours": [f"#{colour.tobytes().hex()}" for colour in distinct_colours(count.k)],
        "heat": [row for rows in heat[:_OPEN_COLUMNS] for row in rows],
        "more_heat": [row for rows in heat[_OPEN_COLUMNS:] for row in rows],
        "n_more": len(heat[_OPEN_COLUMNS:]),
        "breakdowns": portraits.breakdowns,
        "scatter": _scatter(findings),
        "choice": count.choice,
        "scores": count.choice and _scores(count.choice, 1 if count.are_segments else count.k),
    }


def _heat_rows(means: Means, name: str, column: int) -> list[dict[str, Any]]:
    """Make a column's rows of the heat map. If it has medians, those are shaded, and its means follow unshaded."""
    values = [means.overall[column], *means.of_clusters[:, column]]
    shades = np.clip(means.contrasts[:, column] / _FULL_CONTRAST, -1, 1).round(2)

    def row(name: str, texts: list[str], shades: Array) -> dict[str, Any]:
        return {"name": name, "overall": texts[0], "cells": list(zip(texts[1:], shades.tolist(), strict=True))}

    if column in means.codes:
        shares = ["-" if np.isnan(share) else sentences.percent(share) for share in values]
        return [row(f"{name} is {means.codes[column][1]}", shares, shades)]
    if column in means.medians:
        medians = figures(means.medians[column].tolist())
        return [row(f"median {name}", medians, shades), row(name, figures(values), 0 * shades)]
    return [row(name, figures(values), shades)]


def _scatter(findings: Findings) -> dict[str, Any]:
    """Lay out the scatter plot: one or two numeric columns in the file's units, or else the projected features."""
    table, step, found = findings.table, findings.step, findings.found
    names = step.names(table.columns)
    clusters = Clusters(findings.features, found.labels, found.centres, names, step)
    rows, points, centres, axes = scatter_of(clusters, _POINTS)
    logs = step.logs if len(names) == len(table.columns) <= 2 else {}
    for column, logarithm in logs.items():
        points[:, column], centres[:, column] = logarithm.apply(points[:, column]), logarithm.apply(centres[:, column])
    chart = Chart.around(np.vstack([points, centres]), axes, whole=(False, len(names) == 1))
    chart = chart._replace(x=chart.x._replace(logarithm=logs.get(0)), y=chart.y._replace(logarithm=logs.get(1)))
    dots = list(zip(chart.place(points), found.labels[rows].tolist(), strict=True))
    return {"chart": chart, "dots": dots, "centres": chart.place(centres), "is_flattened": len(names) > 2}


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
