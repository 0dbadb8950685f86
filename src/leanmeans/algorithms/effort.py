"""What the steps of the algorithms cost, in rough processor cycles. These only decide what is worth trying."""

import math

from leanmeans.rows.copies.codes import Coding
from leanmeans.rows.interface import Rows
from leanmeans.runtime.target import LANES, PRODUCTS

_TERMS_A_CYCLE = 8  # in the vector kernel
RANKING = 5  # keeping the best two scores costs as much as this many more columns
_LOADING_A_COLUMN, _LOADING_A_ROW = 2, 16

_OUT_OF_ORDER = 1.5  # reading scattered rows takes so many times as long

USUAL_ITERATIONS = 20

TESTING_BOUNDS = 2  # for every row
RENEWING_BOUNDS = 50  # for one that fails them
MERGING_A_SUM = 4


def score_cost(rows: Rows) -> float:
    """Scoring one row at one centre, in the vector kernel."""
    return (rows.width + RANKING) / _TERMS_A_CYCLE


def search_cost(rows: Rows, k: int) -> float:
    """Loading one row and scoring it at k centres."""
    return k * score_cost(rows) + _LOADING_A_COLUMN * rows.width + _LOADING_A_ROW


def tightening_cost(rows: Rows) -> float:
    """Fetching one row on its own, and finding its float64 cost at one centre."""
    return 40 + 1.5 * rows.width


def rivals_worth_a_search(rows: Rows, k: int, in_sketch: bool) -> int:
    """How many centres a row can be measured against singly, in the time that the vector kernel takes for all k."""
    singly = 1.6 * rows.width + 120 if in_sketch else 3 * rows.width + 200
    with_all, storing_bounds = rows.width, 12  # like `singly`, these are counted in the vector kernel's terms
    return 2 + int(k * (with_all + storing_bounds) / singly)


def move_cost(rows: Rows, n_slices: int) -> float:
    """Taking a row from one cluster's sums to another's."""
    return 40 + 2 * rows.width * n_slices


def code_score_cost(coding: Coding) -> float:
    """Scoring one row's code at one centre's. Processors run two vector instructions in a cycle."""
    steps, scaling = PRODUCTS.half_steps if coding.is_fine else PRODUCTS.byte_steps, 5
    return (coding.n_words * steps + scaling) / (2 * LANES)


def plain_search_cost(d: int, k: int) -> float:
    """`search_cost` at this processor's own width, to set beside that of codes."""
    return k * (d + RANKING) / (2 * LANES) + d / 2


def measuring_cost(d: int) -> float:
    """Finding the float64 cost at a centre that is not in the nearest cache."""
    return 60 + 0.7 * d


def encoding_cost(coding: Coding) -> float:
    m, d = coding.basis.shape
    return d * (1 + m / (1.5 * LANES)) + coding.length


def most_contenders(d: int, k: int) -> int:
    """Measuring a row against more centres than this takes longer than the vector kernel does for all."""
    return 3 + int(plain_search_cost(d, k) / measuring_cost(d))


def coded_seeding_cost(stack: list[tuple[Coding, float]], k: int, row_bytes: int) -> float:
    """The bytes that k-means++ reads for one row, given a stack of codings, each with its number of contenders.

    A row is won about ln k times, and each round has about as many candidates. The looser the last code, the more
    candidates are measured, and on the more rows.
    """
    n_candidates, n_reads, total = 2 + math.log(k), float(k), 0.0
    for coding, n_contenders in stack:
        total += n_reads * coding.n_bytes(1)
        n_reads = _OUT_OF_ORDER * min(k, math.log(k) * n_candidates * n_contenders)
    n_measured = min(1 + 1.5 * n_contenders, n_candidates)
    return total + _OUT_OF_ORDER * math.log(k) * n_measured * n_contenders * row_bytes
