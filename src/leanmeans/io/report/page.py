"""Puts the findings into the template, which escapes every name and cell."""

from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np

from leanmeans.core.arrays import dense
from leanmeans.io.files import written_whole
from leanmeans.io.report import charts, sentences
from leanmeans.io.report.cells import read_cells, unclustered
from leanmeans.io.report.charts import Chart
from leanmeans.io.report.measures import Measures, measure
from leanmeans.io.report.separation import Separation
from leanmeans.io.scatter import Clusters, distinct_colours, scatter_of
from leanmeans.io.tables.table import Table
from leanmeans.io.wording import counted, figures, printable
from leanmeans.methods.choose_k import KChoice

_POINTS = 3000
_TEXT_COLUMNS, _NUMBER_COLUMNS = 4, 8  # of a typical row
_OPEN_COLUMNS, _HEAT_CELLS = 20, 25_000
_OPEN_BREAKDOWNS = 4
_FULL_CONTRAST = 2  # standard deviations


class Findings(NamedTuple):
    title: str
    table: Table
    clusters: Clusters
    choice: KChoice | None
    is_k_given: bool
    separation: Separation
    warning: str
    notes: list[str]
    command: str


def write_report(path: Path, findings: Findings) -> None:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"counted": counted, "percent": sentences.percent, "shortened": _shortened}
    environment.finalize = lambda value: printable(value) if type(value) is str else value
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    text = template.render(_contents(findings), box=charts, open_breakdowns=_OPEN_BREAKDOWNS)
    with written_whole(path) as stream:
        stream.write(text.encode())


def _shortened(text: str, most: int = 48) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def _contents(findings: Findings) -> dict[str, Any]:
    table, clusters = findings.table, findings.clusters
    measures, k, file_rows = measure(clusters, table.weights), len(clusters.centres), np.flatnonzero(table.kept)
    texts, numbers = unclustered(table)[: 4 * _TEXT_COLUMNS], np.sort(measures.telling[:_NUMBER_COLUMNS])
    numbers = np.unique(clusters.features.origins[numbers]) if clusters.features else numbers
    as_typed = [table.columns[column] for column in numbers if table.columns[column] in table.sources[0].cell_names]
    typed, breakdowns = read_cells(
        table, clusters.labels, k, file_rows[np.concatenate(measures.typical)], texts + as_typed
    )
    texts = [name for name in texts if len({cells[name] for cells in typed.values()}) > 1][:_TEXT_COLUMNS]

    def cells_of(row: int) -> list[str]:
        cells, values = typed[int(file_rows[row])], dense(table.values[[row]])[0]
        measured = (cells.get(table.columns[column], f"{values[column]:.4g}") for column in numbers)
        return [f"{file_rows[row] + 1:,}", *(cells[name] for name in texts), *measured]

    cards = [
        {
            "size": int(measures.sizes[label]),
            "weight": None if table.weights is None else measures.weights[label] / measures.weights.sum(),
            "numbers": sentences.describe_numbers(measures, [*clusters.columns], label),
            "categories": sentences.describe_categories(breakdowns, label),
            "rows": [cells_of(row) for row in measures.typical[label].tolist()],
            "silhouette": float(score) if np.isfinite(score) else None,
            "separation": sentences.describe_border(findings.separation.near_border[label], measures.sizes[label]),
        }
        for label, score in enumerate(findings.separation.silhouettes)
    ]
    heat = [
        _heat_row(measures, [*clusters.columns], column)
        for column in measures.telling[: max(_OPEN_COLUMNS, _HEAT_CELLS // k)]
    ]
    return findings._asdict() | {
        "cards": cards,
        "colours": [f"#{colour.tobytes().hex()}" for colour in distinct_colours(k)],
        "row_names": ["row", *texts, *(table.columns[column] for column in numbers)],
        "heat": heat[:_OPEN_COLUMNS],
        "more_heat": heat[_OPEN_COLUMNS:],
        "breakdowns": breakdowns,
        "scatter": _scatter(clusters),
        "scores": findings.choice and _scores(findings.choice, k),
    }


def _heat_row(measures: Measures, columns: list[str], column: int) -> dict[str, Any]:
    overall, *centres = figures([measures.overall[column], *measures.centres[:, column]])
    shades = np.clip(measures.contrasts[:, column] / _FULL_CONTRAST, -1, 1).round(2).tolist()
    return {"name": columns[column], "overall": overall, "cells": list(zip(centres, shades, strict=True))}


def _scatter(clusters: Clusters) -> dict[str, Any]:
    rows, points, centres, axes = scatter_of(clusters, _POINTS)
    chart = Chart.around(np.vstack([points, centres]), axes, whole=(False, len(clusters.columns) == 1))
    dots = list(zip(chart.place(points), clusters.labels[rows].tolist(), strict=True))
    return {"chart": chart, "dots": dots, "centres": chart.place(centres)}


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
