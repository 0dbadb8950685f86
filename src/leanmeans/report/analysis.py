"""The steps from a table to all that its report says."""

from typing import Any, NamedTuple

from leanmeans.core.progress import Progress
from leanmeans.io.features.step import Features
from leanmeans.io.tables.table import Table
from leanmeans.methods.cluster import cluster
from leanmeans.methods.fit import Clustering
from leanmeans.report.how_many import HowMany, how_many
from leanmeans.report.portraits import Portraits, portray
from leanmeans.report.request import Request
from leanmeans.report.separation import BLENDED, Separation, nearest_rows, separation_of


class Findings(NamedTuple):
    table: Table
    step: Features
    features: Any
    found: Clustering
    how_many: HowMany
    separation: Separation
    portraits: Portraits
    warning: str


def analyse(table: Table, step: Features, features: Any, request: Request, progress: Progress) -> Findings:
    """Choose k, cluster the rows and describe the clusters. `features` holds the rows as `step` transformed them."""
    count = how_many(step, features, table.weights, request, progress)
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
    portraits = portray(table, step, features, found.labels, nearest_rows(features, found))
    warning = count.warning(separation.overall_near_border > BLENDED)
    return Findings(table, step, features, found, count, separation, portraits, warning)
