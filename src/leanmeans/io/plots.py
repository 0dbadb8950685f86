"""Pictures of a clustering. Matplotlib is imported only here, and only when asked for."""

import importlib.util
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from leanmeans.io.files import written_whole
from leanmeans.io.scatter import Clusters, distinct_colours, scatter_of
from leanmeans.io.wording import printable

FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_MAX_POINTS = 60_000
_MAX_LEGEND, _MAX_NUMBERED = 12, 40


def check_plot(path: Path | None) -> None:
    if path is None:
        return
    if path.suffix.lower() not in FORMATS:
        raise ValueError(f"Cannot write {path}: end a plot's name in .png, .svg, .pdf or .jpg.")
    if importlib.util.find_spec("matplotlib") is None:
        raise ValueError(
            "Plots need Matplotlib, which comes with the 'plot' extra of leanmeans: pip install matplotlib"
        )


@contextmanager
def plot_to(path: Path) -> Iterator[Any]:
    """Axes that are saved when the block ends. No text on them is read as mathematics."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"text.parse_math": False, "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure = Figure(figsize=(7.5, 4.8), dpi=130, layout="constrained")
        yield figure.subplots()
        with written_whole(path) as stream:
            figure.savefig(stream, format=path.suffix.lower()[1:])


def plot_clusters(path: Path, clusters: Clusters, title: str) -> None:
    k, n = len(clusters.centres), len(clusters.labels)
    sizes, colours = np.bincount(clusters.labels, minlength=k), distinct_colours(k) / 255
    rows, points, centres, names = scatter_of(clusters, _MAX_POINTS)
    with plot_to(path) as axes:
        axes.scatter(
            *points.T,
            c=colours[clusters.labels[rows]],
            s=float(np.clip(20_000 / len(rows), 1.5, 22)),
            alpha=0.75 if len(rows) < 5000 else 0.45,
            linewidths=0,
            rasterized=len(rows) > 5000,
        )
        if k <= _MAX_NUMBERED:
            axes.scatter(*centres.T, s=190, c="white", edgecolors="black", linewidths=1.2, zorder=3)
            for label, centre in enumerate(centres):
                axes.annotate(str(label), centre, ha="center", va="center_baseline", size=8, weight="bold", zorder=4)
        else:
            axes.scatter(*centres.T, s=14, c="black", marker="+", linewidths=0.8, zorder=3)
        if k <= _MAX_LEGEND:
            for label in range(k):
                axes.scatter([], [], color=colours[label], label=f"{label}: {sizes[label]:,}")
            axes.legend(title="cluster: rows", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        if len(clusters.columns) == 1:
            axes.yaxis.get_major_locator().set_params(integer=True)
        shown = f"{n:,} rows" if len(rows) == n else f"{len(rows):,} of {n:,} rows shown"
        axes.set(title=f"{printable(title)[-45:]}: k = {k}, {shown}", xlabel=names[0], ylabel=names[1])
        axes.spines[["top", "right"]].set_visible(False)
