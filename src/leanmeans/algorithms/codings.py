"""Chooses how to code a shard's rows, by trying each way on a sample. Any choice gives the same labels."""

import functools
import itertools
import math
import threading
from typing import Any, NamedTuple, cast

import numpy as np
from threadpoolctl import ThreadpoolController

from leanmeans.algorithms.effort import (
    USUAL_ITERATIONS,
    code_score_cost,
    coded_seeding_cost,
    encoding_cost,
    measuring_cost,
    plain_search_cost,
)
from leanmeans.core.arrays import Array
from leanmeans.rows.copies.codes import (
    MOST_COLUMNS,
    N_LEADING,
    SHORT_SUM_NORM,
    STRETCH,
    Codes,
    Coding,
    Encoder,
    contracted,
)
from leanmeans.rows.interface import SAFE_COST
from leanmeans.rows.kinds.euclidean import EuclideanRows
from leanmeans.rows.shard import Shard
from leanmeans.runtime.target import PRODUCTS

_TRIED_ROWS, _MOST_POINTS, _SAMPLE_VALUES = 48, 1024, 2**21
_LENGTHS = (32, True), (64, True), (64, False), (128, False)  # with a basis; and whether in 16 bits
_WORTH_A_COMPONENT = 6e3  # cycles of all the searches to come, for each of its columns
_WITHIN_BOXES = 0.3  # the share of centres that the leading values may leave, for boxes to pay
_BOX_LOOSENESS = 2.5  # a tile needs so many times the centres that one of its rows does

_LEAST_COLUMNS = 32
_WORTH_CODES = 3e7  # cycles of a plain pass
_SEEDING_COLUMNS, _SEEDING_ROUNDS, _SEEDING_VALUES = 48, 48, 2e8  # at least; the last is what all rounds would read
_SEEDING_SHARE = 0.75  # at most, of the bytes that the rows themselves would take

_one_at_a_time = threading.Lock()


class Trial(NamedTuple):
    coding: Coding
    cycles: float  # for a row against all centres
    n_contenders: float  # the centres that its code leaves to a row


def can_code(shard: Shard) -> bool:
    return isinstance(shard.rows, EuclideanRows) and shard.rows.shape[1] <= MOST_COLUMNS


def try_codings(shard: Shard, k: int, n_passes: float, centres: Array | None = None) -> list[Trial]:
    """Try each coding on a sample, and list the best for so many passes first. Rows may stand in for centres."""
    rows = cast(EuclideanRows, shard.rows)
    (n, d), random = rows.shape, np.random.default_rng(0)
    size = max(128, min(_MOST_POINTS, _SAMPLE_VALUES // d))
    drawn = np.resize(random.choice(n, min(n, 2 * size + _TRIED_ROWS), replace=False), 2 * size + _TRIED_ROWS)
    stand_ins = rows.values[np.sort(drawn[:size][:k])] if centres is None else centres[:: -(-k // size)]
    with (
        _one_at_a_time,
        _blas().limit(limits=1),
        np.errstate(all="ignore"),
    ):  # idle BLAS threads would spin against ours
        tried, points = _staged(rows, rows.values[drawn[-_TRIED_ROWS:]]), _staged(rows, stand_ins)
        nearest = np.sqrt(_squared_distances(tried, points).min(axis=1, keepdims=True))
        trials = [_try(Coding(np.empty((0, d), np.float32), False), tried, points, nearest, k)]
        lengths = [(length, is_fine) for length, is_fine in _LENGTHS if length <= d * (1 if is_fine else 0.7)]
        cycles = n * n_passes * trials[0].cycles
        if lengths := [each for each in lengths if each[0] <= size // 2 and cycles > _WORTH_A_COMPONENT * each[0] * d]:
            sample = _staged(rows, rows.values[np.sort(drawn[size : 2 * size])])
            basis = _leading_directions(sample, max(lengths)[0] - 1)
            norms, projected = [_norms(each) for each in (tried, points)], [each @ basis.T for each in (tried, points)]
            for length, is_fine in lengths:
                a, b = map(_with_remainder, (each[:, : length - 1] for each in projected), norms)
                trials.append(_try(Coding(basis[: length - 1], is_fine), a, b, nearest, k))
    return sorted(trials, key=lambda trial: trial.cycles + encoding_cost(trial.coding) / n_passes)


def fitting_trials(shard: Shard, k: int) -> list[Trial]:
    """The trials for a fit. They are kept, and serve all fits on this shard with about as many centres."""
    key = Trial, k.bit_length()
    if key not in shard.copies:
        shard.copies[key] = try_codings(shard, k, n_passes=USUAL_ITERATIONS)
    return shard.copies[key]


def coding_for_search(shard: Shard, k: int, most_share: float) -> Coding | None:
    """The best coding, if with it a search of all k centres takes at most this share of the time of a plain one."""
    n, d = shard.rows.shape
    plain = plain_search_cost(d, k)
    if d < _LEAST_COLUMNS or n * plain < _WORTH_CODES or not can_code(shard):
        return None
    trial = fitting_trials(shard, k)[0]
    return trial.coding if trial.cycles < most_share * plain and may_keep(shard, trial.coding) else None


def codings_for_seeding(shard: Shard, k: int) -> tuple[Coding, ...]:
    """One coding or a stack of two for k-means++, or none if they would save too little reading."""
    n, d = shard.rows.shape
    if d < _SEEDING_COLUMNS or k < _SEEDING_ROUNDS or n * d * k < _SEEDING_VALUES or not can_code(shard):
        return ()
    row_bytes, trials = d * cast(EuclideanRows, shard.rows).values.itemsize, fitting_trials(shard, k)
    best: tuple[Coding, ...] = ()
    least = _SEEDING_SHARE * k * row_bytes
    for stack in itertools.chain(itertools.permutations(trials, 1), itertools.permutations(trials, 2)):
        cost = coded_seeding_cost([(each.coding, each.n_contenders) for each in stack], k, row_bytes)
        if cost < least and may_keep(shard, *(codings := tuple(each.coding for each in stack))):
            best, least = codings, cost
    return best


def may_keep(shard: Shard, *codings: Coding) -> bool:
    """Whether there is memory for the rows in these codings, beyond the one that the shard has."""
    kept, n = shard.copies.get(Codes, [None])[0], shard.rows.shape[0]
    return shard.memory.fits(sum(coding.n_bytes(n) for coding in codings if coding is not kept))


def encoded(shard: Shard, coding: Coding) -> Encoder:
    """The shard's rows in this coding. A shard keeps the codes that it made last."""
    if shard.copies.get(Codes, [None])[0] is not coding:
        shard.copies.pop(Codes, None)
        encoder = Encoder(cast(EuclideanRows, shard.rows), coding, shard.team)
        encoder.run()
        shard.copies[Codes] = coding, encoder
    return shard.copies[Codes][1]


@functools.cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _staged(rows: EuclideanRows, points: Array) -> Array:
    staged = ((points - rows.origin[: points.shape[1]]) * rows.unit).astype(np.float32, copy=False)
    staged[~(_norms(staged) < SAFE_COST)] = 0
    return staged


def _norms(points: Array) -> Array:
    return np.einsum("ij,ij->i", points, points)


def _squared_distances(a: Array, b: Array) -> Array:
    return np.maximum(_norms(a)[:, None] + _norms(b) - 2 * (a @ b.T), 0)


def _with_remainder(components: Array, norms: Array) -> Array:
    return np.column_stack([components, np.sqrt(np.maximum(norms - _norms(components), 0))])


def _leading_directions(sample: Array, count: int) -> Array:
    """About the principal directions, by two steps of subspace iteration. Outliers are first shortened."""
    sizes = np.sqrt(_norms(sample))
    sample = sample / np.maximum(sizes, 3 * np.median(sizes) or 1)[:, None]
    directions = sample[:count].T
    for _ in range(2):
        directions = np.linalg.qr(sample.T @ (sample @ directions))[0]
    within = sample @ directions
    return contracted((directions @ np.linalg.eigh(within.T @ within)[1][:, ::-1]).T)


def _try(coding: Coding, tried: Array, points: Array, nearest: Array, k: int) -> Trial:
    """Estimate a coding's contenders and time, from sampled rows and centres that are mapped but not yet rounded."""

    def errors(mapped: Array, most: int) -> Array:
        norms = np.sqrt(_norms(mapped))
        step = norms / 2**15 if coding.is_fine else np.abs(mapped).max(axis=1) / most
        if SHORT_SUM_NORM and not coding.is_fine:
            step = np.maximum(step, norms / math.sqrt(max(2, 2 * coding.n_words / STRETCH)) / SHORT_SUM_NORM)
        return step * math.sqrt(coding.length / 12)  # an evenly spread rounding error has a variance of 1/12

    reach = nearest + errors(tried, PRODUCTS.most)[:, None] + errors(points, 127)
    n_contenders = float(np.mean(_squared_distances(tried, points) <= reach**2)) * len(points)
    n_contenders *= math.sqrt(k / len(points))  # more centres come nearer, which makes up for some of their number
    share = float(np.mean(_squared_distances(tried[:, :N_LEADING], points[:, :N_LEADING]) <= reach**2))
    has_boxes = share < _WITHIN_BOXES and len(coding.basis) > 0
    scored = k * (min(1, _BOX_LOOSENESS * share + 0.05) if has_boxes else 1)
    cycles = scored * code_score_cost(coding) + (1 + n_contenders) * measuring_cost(coding.basis.shape[1])
    return Trial(coding._replace(has_boxes=has_boxes), cycles, n_contenders)
