"""Elkan, "Using the triangle inequality to accelerate k-means" (2003): a lower bound for each row and centre.

The bounds are a `Table` with one centre in each group; the entry for a row's own centre is infinite. We depart from
the paper in two ways. Hamerly's single bound is tested first, so that most rows never read their k. And a row with
many rivals left goes through the vector kernel, which finds all k distances sooner than a few could be found singly.
"""

from typing import NamedTuple

import numpy as np

from leanmeans.algorithms.assigner import Work
from leanmeans.algorithms.bounds import Bounds, commit_tile, list_doubtful, set_bounds
from leanmeans.algorithms.gaps import CentreSearch
from leanmeans.algorithms.ledger import Ledger, Log, close_span, relabel
from leanmeans.algorithms.lloyd import search_job
from leanmeans.algorithms.table import Table, TableAssigner, entry_for, fetch_entries, read_entries
from leanmeans.kernels.arrays import Array, aligned, int64
from leanmeans.kernels.host import LANES, TILE
from leanmeans.kernels.jit import helper, kernel
from leanmeans.kernels.nearest import find_nearest, pad_list, settle
from leanmeans.kernels.queue import Queue, blocks
from leanmeans.kernels.rows import (
    DOWN,
    INFINITY,
    Centres,
    Reading,
    Rows,
    Scratch,
    lower_from_cost,
    lower_from_score,
    score_pair,
    stage_row,
    upper_from_cost,
    upper_from_score,
)
from leanmeans.kernels.threads import PerThread
from leanmeans.kernels.vector import (
    append_set_bits,
    bits,
    full,
    least,
    load,
    maximum,
    minimum,
    store,
    transpose,
    where,
)


class Duel(NamedTuple):
    """Working memory for one row against its rivals."""

    staged: Array
    scores: Array
    most_rivals: int  # with more, the vector kernel is faster


class Elkan(TableAssigner):
    name = "elkan"

    def __init__(self, ledger: Ledger) -> None:
        k, rows = ledger.k, ledger.shard.rows
        super().__init__(ledger, search_job(rows, k), np.arange(k + 1))
        self.gaps = np.empty((k, len(self.table.travel)), np.float32)  # lower bounds between the centres
        most_rivals, line = 2 + int(k * (rows.width + 12) / (3 * rows.width + 200)), self.centres.lines.shape[1]
        duel = PerThread(lambda: Duel(aligned((line,)), np.empty(k, np.float32), most_rivals))
        self.task = self.make_task(_assign, self.table, self.gaps, duel)
        self._centre_search = CentreSearch(Elkan)

    def search(self, cost: float | None) -> Work:
        among_centres = self._centre_search.run(self) if self.trusted else None
        if among_centres:
            self.gaps[:] = among_centres.table.values
            self.gaps[np.arange(self.k), among_centres.labels()] = 0  # of two equal centres, one owns both
        return Work.add(self.task.run(self.trusted, among_centres is not None, cost=cost))


@kernel
def _assign(
    queue: Queue,
    rows: Rows,
    centres: Centres,
    log: Log,
    bounds: Bounds,
    table: Table,
    gaps: Array,
    duel: Duel,
    scratch: Scratch,
    trusted: bool,
    use_gaps: bool,
) -> tuple[int, int, int]:
    n_changed = n_distances = n_skipped = 0
    picks, candidates, gaps = scratch.picks, scratch.candidates, gaps[: len(gaps) * use_gaps]
    for block in blocks(queue):
        count, slot = list_doubtful(block, log.labels, bounds, trusted, picks), block.start
        if trusted:
            listed, count = _consult_table(table, log.labels, bounds, picks, count), 0
            pad_list(picks, listed)
            n_skipped += block.stop - block.start - listed
            for i in range(listed):
                row, label = picks[i], int64(log.labels[picks[i]])
                fetch_entries(table, picks[i + 1])
                reading = stage_row(rows, row, picks[i + 2], duel.staged)
                duel.scores[0] = score_pair(rows, row, duel.staged, centres, label)
                upper = upper_from_score(rows, duel.scores[0], reading)  # tightened
                n_candidates, rest = _list_candidates(table, gaps, row, label, upper, candidates)
                if n_candidates > duel.most_rivals:
                    picks[count] = row
                    count += 1
                    continue
                label, upper, lower = _fight(rows, row, centres, table, reading, candidates, n_candidates, duel)
                slot = relabel(log, slot, row, label)
                set_bounds(bounds, row, label, upper, minimum(lower, rest))
                n_distances += n_candidates
                n_skipped += n_candidates == 1
            n_distances += count
        pad_list(picks, count)
        for at in range(0, count, TILE):
            _fill_entries(rows, table, picks, at, find_nearest(rows, picks, at, centres, scratch), scratch)
            slot = commit_tile(log, slot, bounds, picks, at, count, scratch)
        n_changed += close_span(log, block.number, block.start, slot)
        n_distances += count * len(centres.ids)
    return n_changed, n_distances, n_skipped


@helper
def _consult_table(table: Table, labels: Array, bounds: Bounds, picks: Array, count: int) -> int:
    """Renew the listed rows' single lower bound from the table, and keep in the list those that still fail.

    This reads no data.
    """
    pad_list(picks, count)
    kept = 0
    for i in range(count):
        fetch_entries(table, picks[i + 4])
        row, label, lowest = picks[i], labels[picks[i]], full(INFINITY, LANES)
        for first in range(0, len(table.travel), LANES):
            lowest = minimum(read_entries(table, row, first), lowest)
        upper, lower = bounds.upper[row] + bounds.rise[label], least(lowest)
        set_bounds(bounds, row, label, upper, lower)
        picks[kept] = row
        kept += not upper < lower
    return kept


@helper
def _list_candidates(
    table: Table, gaps: Array, row: int, label: int, upper: np.float32, candidates: Array
) -> tuple[int, np.float32]:
    """List the row's own centre, then those that neither of Elkan's tests rules out. Also bound the rest."""
    candidates[0] = label
    count, rest = 1, full(INFINITY, LANES)
    for first in range(0, len(table.travel), LANES):
        lower = read_entries(table, row, first)
        if len(gaps):
            lower = maximum(load(gaps, (label, first), LANES) * DOWN - upper, lower)  # the centre-to-centre test
        rival = lower < upper
        rest = minimum(where(rival, INFINITY, lower), rest)
        count = append_set_bits(candidates, count, bits(rival), first, LANES)
    return count, least(rest)


@helper
def _fight(
    rows: Rows, row: int, centres: Centres, table: Table, reading: Reading, candidates: Array, count: int, duel: Duel
) -> tuple[int, np.float32, np.float32]:
    """Score the candidates and renew their entries. Return the winner, and bounds to it and to the others."""
    for i in range(1, count):
        duel.scores[i] = score_pair(rows, row, duel.staged, centres, candidates[i])
    label, best, second = int64(candidates[0]), INFINITY, INFINITY
    for i in range(count):
        score, centre = duel.scores[i], candidates[i]
        table.values[row, centre] = entry_for(table, centre, lower_from_score(rows, score, reading))
        label = where(score < best, int64(centre), label)
        second = minimum(maximum(best, score), second)
        best = minimum(score, best)
    upper, lower = upper_from_score(rows, best, reading), lower_from_score(rows, second, reading)
    if not upper < lower:
        label, best_cost, second_cost = settle(rows, row, centres, candidates, count)
        upper, lower = np.float32(upper_from_cost(rows, best_cost)), np.float32(lower_from_cost(rows, second_cost))
    table.values[row, label] = INFINITY
    return label, upper, lower


@helper
def _fill_entries(rows: Rows, table: Table, picks: Array, at: int, reading: Reading, scratch: Scratch) -> None:
    """Write the table's rows for a tile that `find_nearest` has searched."""
    for first in range(0, len(table.travel), LANES):
        for centre in range(first, first + LANES):
            lower = lower_from_score(rows, load(scratch.scores, (centre, 0), TILE), reading)
            store(scratch.scores, (centre, 0), entry_for(table, centre, lower))
        for lanes in range(0, TILE, LANES):
            transpose(scratch.scores, (first, lanes), scratch.square, (0, 0), LANES)
            for lane in range(LANES):
                store(table.values, (picks[at + lanes + lane], first), load(scratch.square, (lane, 0), LANES))
    for lane in range(TILE):
        table.values[picks[at + lane], scratch.label[lane]] = INFINITY
