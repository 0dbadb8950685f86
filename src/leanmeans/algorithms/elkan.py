"""Elkan, "Using the triangle inequality to accelerate k-means" (2003): a lower bound for each row and centre.

The bounds are a `Table` with one centre in each group; the entry for a row's own centre is infinite. We depart from
the paper in two ways. Hamerly's single bound is tested first, so that most rows never read their k. And a row with
many rivals left goes through the vector kernel, which finds all k distances sooner than a few could be found singly.
"""

from typing import NamedTuple, Self

import numpy as np

from leanmeans.algorithms.assigner import Work
from leanmeans.algorithms.bounds import Bounds, commit_tile, list_doubtful, set_bounds
from leanmeans.algorithms.ledger import Ledger, Log, close_span, relabel
from leanmeans.algorithms.table import Table, TableAssigner, consult_table, fill_entries, set_entry
from leanmeans.kernels.arrays import Array, aligned, round_up
from leanmeans.kernels.host import LANES, TILE
from leanmeans.kernels.jit import helper, kernel
from leanmeans.kernels.nearest import find_nearest, pad_list, settle
from leanmeans.kernels.queue import Queue, blocks
from leanmeans.kernels.rows import (
    INFINITY,
    Centres,
    Reading,
    Rows,
    Scratch,
    fetch_ahead,
    lower_from_cost,
    lower_from_score,
    score_pair,
    stage_row,
    upper_from_cost,
    upper_from_score,
)
from leanmeans.kernels.threads import PerThread
from leanmeans.kernels.vector import append_set_bits, bits, full, least, load, maximum, minimum, where

_NO_GAPS = np.empty((0, 0), np.float32)


class Duel(NamedTuple):
    """Working memory for one row against its rivals."""

    staged: Array
    scores: Array
    most_rivals: int  # with more, the vector kernel is faster


class Elkan(TableAssigner):
    name = "elkan"

    def __init__(self, ledger: Ledger) -> None:
        k, (_, d), width = ledger.k, ledger.shard.rows.shape, ledger.shard.rows.width
        super().__init__(ledger, np.arange(k + 1))
        self.gaps = _NO_GAPS  # lower bounds between the centres
        most_rivals = 2 + int(k * (width + 12) / (3 * width + 200))
        self.duel = PerThread(lambda: Duel(aligned((round_up(d, TILE),)), np.empty(k, np.float32), most_rivals))

    def set_gaps(self, among_centres: Self | None) -> None:
        super().set_gaps(among_centres)
        if among_centres is None:
            self.gaps = _NO_GAPS
        else:
            self.gaps = among_centres.table.values
            # Of two equal centres, the second takes the first for its own.
            self.gaps[np.arange(self.k), among_centres.ledger.labels[: self.k]] = 0

    def search(self) -> Work:
        return self.run(_assign, self.table, self.gaps, self.duel)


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
) -> tuple[int, int, int]:
    n_changed = n_distances = n_skipped = 0
    picks = scratch.picks
    for block in blocks(queue):
        count = list_doubtful(block, log.labels, bounds, picks)
        slot = block.start
        if bounds.valid:
            listed, count = consult_table(table, log.labels, bounds, picks, count), 0
            pad_list(picks, listed)
            n_skipped += block.stop - block.start - listed
            for i in range(listed):
                fetch_ahead(rows, picks[i + 2])
                row = picks[i]
                label = np.int64(log.labels[row])
                reading = stage_row(rows, row, duel.staged)
                duel.scores[0] = score_pair(rows, row, duel.staged, centres, label)
                upper = upper_from_score(rows, duel.scores[0], reading)  # tightened
                n_candidates, rest = _list_candidates(table, gaps, row, label, upper, scratch.candidates)
                n_skipped += n_candidates == 1
                if n_candidates > duel.most_rivals:
                    picks[count] = row
                    count += 1
                    n_distances += 1
                    continue
                label, upper, lower = _fight(rows, row, centres, table, reading, scratch.candidates, n_candidates, duel)
                slot = relabel(log, slot, row, np.uint32(label))
                set_bounds(bounds, row, label, upper, minimum(lower, rest))
                n_distances += n_candidates
        pad_list(picks, count)
        for at in range(0, count, TILE):
            fill_entries(rows, table, picks, at, find_nearest(rows, picks, at, centres, scratch), scratch)
            for lane in range(TILE):
                table.values[picks[at + lane], scratch.label[lane]] = INFINITY
            slot = commit_tile(log, slot, bounds, picks, at, count, scratch)
        n_changed += close_span(log, block.number, block.start, slot)
        n_distances += count * len(centres.ids)
    return n_changed, n_distances, n_skipped


@helper
def _list_candidates(
    table: Table, gaps: Array, row: int, label: int, upper: np.float32, candidates: Array
) -> tuple[int, np.float32]:
    """List the row's own centre, then those that neither of Elkan's tests rules out. Also bound the rest."""
    candidates[0] = label
    count, rest = 1, full(INFINITY, LANES)
    for first in range(0, len(table.travel), LANES):
        lower = load(table.values, (row, first), LANES) - load(table.travel, first, LANES)
        if len(gaps):
            lower = maximum(load(gaps, (label, first), LANES) - upper, lower)  # the centre-to-centre test
        rival = lower < upper
        rest = minimum(where(rival, INFINITY, lower), rest)
        count = append_set_bits(candidates, count, bits(rival), first, LANES)
    return count, least(rest)


@helper
def _fight(
    rows: Rows, row: int, centres: Centres, table: Table, reading: Reading, candidates: Array, count: int, duel: Duel
) -> tuple[int, float, float]:
    """Score the candidates and renew their entries. Return the winner, and bounds to it and to the others."""
    for i in range(1, count):
        duel.scores[i] = score_pair(rows, row, duel.staged, centres, np.int64(candidates[i]))
    label, best, second = np.int64(candidates[0]), INFINITY, INFINITY
    for i in range(count):
        score = duel.scores[i]
        set_entry(table, row, candidates[i], lower_from_score(rows, score, reading))
        label = where(score < best, np.int64(candidates[i]), label)
        second = minimum(maximum(best, score), second)
        best = minimum(score, best)
    upper, lower = (
        np.float64(upper_from_score(rows, best, reading)),
        np.float64(lower_from_score(rows, second, reading)),
    )
    if not upper < lower:
        label, best_cost, second_cost = settle(rows, row, centres, candidates, count)
        upper, lower = upper_from_cost(rows, best_cost), lower_from_cost(rows, second_cost)
    table.values[row, label] = INFINITY
    return label, upper, lower
