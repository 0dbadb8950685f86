"""Pictures of a clustering. Matplotlib is imported only here, and only when asked for."""

import colorsys
import importlib.util
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from leanmeans.core.arrays import Array, is_sparse
from leanmeans.io.files import written_whole
from leanmeans.io.matrix import Scaling
from leanmeans.io.wording import printable

FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_MAX_POINTS, _MAX_VALUES = 60_000, 2**23
_POINTS_PER_CLUSTER = 30  # at least, so that sampling hides no small cluster
_MAX_SPARSE_COLUMNS = 1000
_MAX_LEGEND, _MAX_NUMBERED = 12, 40
_FIRST_COLOURS = "0072b2 e69f00 009e73 cc79a7 56b4e9 d55e00 7b52ab 8c6d31 9bbb2f 6b6b6b"


class Clusters(NamedTuple):
    values: Any  # as they were clustered
    labels: Array
    centres: Array
    columns: Sequence[str]
    scaling: Scaling | None


def check_plot(path: Path | None) -> None:
    if path is None:
        return
    if path.suffix.lower() not in FORMATS:
        raise ValueError(f"Cannot write {path}: end a plot's name in .png, .svg, .pdf or .jpg.")
    if importlib.util.find_spec("matplotlib") is None:
        raise ValueError(
            "Plots need Matplotlib, which comes with the 'plot' extra of leanmeans: pip install matplotlib"
        )


def distinct_colours(count: int) -> Array:
    """As uint8 RGB. After the first few, hues step by the golden ratio."""
    first = [tuple(bytes.fromhex(code)) for code in _FIRST_COLOURS.split()]
    more = [colorsys.hsv_to_rgb(i * 0.618034 % 1, 0.5 + i % 3 * 0.2, 235 - i % 4 * 30) for i in range(count)]
    return np.array([*first, *more][:count]).astype(np.uint8)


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
    rows = _sample(clusters, sizes)
    points, centres = clusters.values[rows], clusters.centres.astype(np.float64)
    if is_sparse(points):  # only the columns in which the centres differ most are made dense
        telling = np.sort(np.argsort(-centres.var(axis=0))[:_MAX_SPARSE_COLUMNS])
        points, centres = points[:, telling].toarray(), centres[:, telling]
    points = np.asarray(points, np.float64)
    points, centres, names = _flattened(points, centres, clusters, clusters.labels[rows])
    order = np.random.default_rng(0).permutation(len(rows))  # or the last cluster would cover the others
    with plot_to(path) as axes:
        axes.scatter(
            *points[order].T,
            c=colours[clusters.labels[rows][order]],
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


def _sample(clusters: Clusters, sizes: Array) -> Array:
    n, width = clusters.values.shape
    width = min(width, _MAX_SPARSE_COLUMNS) if is_sparse(clusters.values) else width
    share = min(_MAX_POINTS, _MAX_VALUES // width) / n
    chances = np.maximum(share, _POINTS_PER_CLUSTER / np.maximum(sizes, 1)).astype(np.float32)
    return np.flatnonzero(np.random.default_rng(0).random(n, np.float32) < chances[clusters.labels])


def _flattened(points: Array, centres: Array, clusters: Clusters, labels: Array) -> tuple[Array, Array, list[str]]:
    """The points and centres in two dimensions, and the names of those."""
    if points.shape[1] > 2:
        mean = points.mean(axis=0)
        reach = np.abs(points - mean).max() or 1.0
        directions, shares = _principal_plane((points - mean) / reach)
        names = [f"principal component {i + 1} ({share:.0%} of variance)" for i, share in enumerate(shares)]
        return (points - mean) @ directions, (centres - mean) @ directions, names
    if clusters.scaling:
        points, centres = clusters.scaling.undo(points), clusters.scaling.undo(centres)
    names = [printable(name)[:60] for name in clusters.columns]
    if points.shape[1] == 2:
        return points, centres, names
    heights = labels + np.random.default_rng(0).uniform(-0.3, 0.3, len(labels))
    return np.column_stack([points, heights]), np.column_stack([centres, np.arange(len(centres))]), [*names, "cluster"]


def _principal_plane(centred: Array) -> tuple[Array, Array]:
    """By subspace iteration, which stays quick at thousands of columns. Also each direction's share of variance."""
    basis = np.random.default_rng(0).normal(size=(centred.shape[1], min(centred.shape[1], 16)))
    for _ in range(8):
        basis = np.linalg.qr(centred.T @ (centred @ basis))[0]
    projected = centred @ basis
    variances, turns = np.linalg.eigh(projected.T @ projected)
    directions = basis @ turns[:, :-3:-1]
    directions *= np.sign(directions[np.abs(directions).argmax(axis=0), [0, 1]])
    return directions, np.maximum(variances[:-3:-1], 0) / (np.square(centred).sum() or 1.0)
