"""Finds each row's nearest centre once, outside a run: by the vector kernel, or by screening if encoding pays."""

import itertools
from dataclasses import replace
from typing import cast

import numpy as np

from leanmeans.algorithms.bounds.screening import Screening
from leanmeans.algorithms.codings import can_code, try_codings
from leanmeans.algorithms.effort import encoding_cost, measuring_cost, plain_search_cost
from leanmeans.algorithms.ledger import Ledger
from leanmeans.algorithms.lloyd import label_rows
from leanmeans.core.arrays import UNWEIGHTED, Array
from leanmeans.rows.copies.codes import Coding
from leanmeans.rows.interface import Centres, Rows
from leanmeans.rows.kinds.euclidean import EuclideanRows
from leanmeans.rows.shard import Shard
from leanmeans.runtime.threads import Team

_WORTH_A_TRIAL = 1.5e8  # cycles of a plain pass
_LEAST_ROWS = 2048  # with fewer, encoding the centres costs too much for each row
_CODED_BYTES = 2**25  # rows are coded so many bytes at a time
_WORTH_CODES = 0.8  # screening, with its encoding, must take at most this share of a plain pass


def nearest_centres(rows: Rows, centres: Centres, team: Team) -> tuple[Array, bool]:
    """The labels, as uint32, and whether every row had a finite cost."""
    (n, d), k = rows.shape, len(centres.ids)
    shard, plain = Shard(rows, UNWEIGHTED, np.empty((0, 0)), team), plain_search_cost(d, k)
    least = encoding_cost(Coding(np.empty((0, d)), False)) + 3 * measuring_cost(d)
    if n < _LEAST_ROWS or n * plain < _WORTH_A_TRIAL or least > _WORTH_CODES * plain or not can_code(shard):
        return label_rows(rows, centres, team)
    trial = try_codings(shard, k, 1, centres.exact)[0]
    if trial.cycles + encoding_cost(trial.coding) > _WORTH_CODES * plain:
        return label_rows(rows, centres, team)
    dense, labels, are_finite = cast(EuclideanRows, rows), np.empty(n, np.uint32), True
    edges = np.linspace(0, n, 2 + n * 4 * trial.coding.n_words // _CODED_BYTES, dtype=np.int64)
    for start, stop in itertools.pairwise(edges.tolist()):
        part = replace(shard, rows=dense._replace(values=dense.values[start:stop]), copies={})
        search = Screening(Ledger(part, k), trial.coding)
        search.stage.move(centres.exact)
        search.search(None)
        labels[start:stop] = search.ledger.labels[: stop - start]
        are_finite &= not any(scratch.n_lost[0] for scratch in search.scratch.made)
    return labels, are_finite
