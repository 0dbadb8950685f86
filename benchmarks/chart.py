"""Draws docs/images/speed.png from the first table of docs/performance.md, so that the two cannot disagree."""

from itertools import dropwhile, takewhile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

DOCS = Path(__file__).parent.parent / "docs"
SERIES = {"Steps: x fastest peer": "#1f5fa8", "Fit: x scikit-learn": "#e8a33d"}


def main() -> None:
    lines = (DOCS / "performance.md").read_text(encoding="utf-8").splitlines()
    table = takewhile(lambda line: line.startswith("|"), dropwhile(lambda line: not line.startswith("|"), lines))
    header, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in table)
    figure = Figure((8, 5.5), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(rows))
    for offset, (name, colour) in zip((-0.2, 0.2), SERIES.items(), strict=True):
        ratios = [float(row[header.index(name)]) for row in rows]
        axes.bar_label(axes.barh(places + offset, ratios, 0.4, color=colour, label=name), padding=2, fontsize=8)
    axes.set_yticks(places, [f"{row[0]} ({row[1]})" for row in rows])
    axes.set(xlabel="Times as fast", ylim=(len(rows) - 0.4, -0.6))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", frameon=False)
    figure.savefig(DOCS / "images" / "speed.png", dpi=110)
