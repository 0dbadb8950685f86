"""What the steps of the algorithms cost, in rough processor cycles. These only decide what is worth trying."""

from leanmeans.rows.interface import Rows

_TERMS_A_CYCLE = 8  # in the vector kernel
RANKING = 5  # keeping the best two scores costs as much as this many more columns
_LOADING_A_COLUMN, _LOADING_A_ROW = 2, 16

TESTING_BOUNDS = 2  # for every row
RENEWING_BOUNDS = 50  # for one that fails them
MERGING_A_SUM = 4


def score_cost(rows: Rows) -> float:
    """Of one row at one centre, in the vector kernel."""
    return (rows.width + RANKING) / _TERMS_A_CYCLE


def search_cost(rows: Rows, k: int) -> float:
    """Of one row at k centres."""
    return k * score_cost(rows) + _LOADING_A_COLUMN * rows.width + _LOADING_A_ROW


def tightening_cost(rows: Rows) -> float:
    """Of fetching one row on its own, for its float64 cost at one centre."""
    return 40 + 1.5 * rows.width


def rivals_worth_a_search(rows: Rows, k: int, in_sketch: bool) -> int:
    """How many centres a row can be measured against singly, in the time that the vector kernel takes for all k."""
    singly = 1.6 * rows.width + 120 if in_sketch else 3 * rows.width + 200
    with_all, storing_bounds = rows.width, 12  # like `singly`, these are counted in the vector kernel's terms
    return 2 + int(k * (with_all + storing_bounds) / singly)


def move_cost(rows: Rows, n_slices: int) -> float:
    """Of taking a row from one cluster's sums to another's."""
    return 40 + 2 * rows.width * n_slices
