"""The steps from a table to all that its report says."""

from typing import Any, NamedTuple

from leanmeans.core.progress import Progress
from leanmeans.io.tables.table import Table
from leanmeans.methods.cluster import cluster
from leanmeans.methods.fit import Clustering
from leanmeans.report.columns import stand_ins
from leanmeans.report.how_many import HowMany, how_many
from leanmeans.report.portraits import Portraits, portray
from leanmeans.report.request import Request
from leanmeans.report.separation import BLENDED, Separation, nearest_rows, separation_of


class Findings(NamedTuple):
    table: Table
    features: Any
    found: Clustering
    how_many: HowMany
    separation: Separation
    portraits: Portraits
    warning: str
    notes: list[str]  # what was left out or assumed


def analyse(table: Table, features: Any, choices: list[str], request: Request, progress: Progress) -> Findings:
    """`features` are the table's rows as k-means is to see them, and `choices` say in words how they were made."""
    count = how_many(features, table.weights, request, progress)
    found = cluster(
        features,
        count.k,
        request.options,
        weights=table.weights,
        random_state=request.seed,
        n_threads=request.threads,
        progress=progress,
    )
    separation = separation_of(features, found, request.threads)
    portraits = portray(table, found.labels, nearest_rows(features, found))
    suspicions = stand_ins(table)
    warning = " ".join([count.warning(separation.overall_near_border > BLENDED), *suspicions[:1]]).strip()
    notes = [*table.notes, *suspicions, *choices, *count.notes]
    return Findings(table, features, found, count, separation, portraits, warning, notes)
