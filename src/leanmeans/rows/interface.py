"""What the algorithms ask of the rows, whatever their storage and metric.

A row's *cost* at a centre is what k-means minimises: for the Euclidean metric, the squared distance. It comes in
three grades, each a filter for the next:

1. a float32 *score*, on data that are centred and scaled, with a `Leeway` that turns it into an interval;
2. `cost`, in float64, within `margin.close` of
3. `defined_cost`, the definition, which alone decides near ties.

A *length* is a scaled cost in the form that obeys the triangle inequality. Bounds are lengths. A bound is always
off the truth by more than float64 rounding, so `upper < lower` proves the same of the defined costs.

Each class of rows is a named tuple that implements the declarations below with `@implements`.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from leanmeans.core.arrays import Array, aligned, round_up
from leanmeans.runtime.jit import helper
from leanmeans.runtime.target import LANES, PANEL, TILE
from leanmeans.runtime.threads import Team
from leanmeans.runtime.vector import Vector, count_from, full, magnitude, maximum, minimum, multiply_add, where

ROUNDING = 2.0**-24  # the relative error of one float32 operation
UP, DOWN = np.float32(1 + 8 * ROUNDING), np.float32(1 - 8 * ROUNDING)  # factors that outweigh a few of them
SAFE_COST = 2.0**80  # scaled costs above this may have overflowed, or come from a clipped centre
UNSCORED = -(2.0**100)  # the offset of a centre beyond float32: it ranks first, and forces exact costs
INFINITY = np.float32(np.inf)

BLOCK = 8192  # the most rows that a thread takes at once
TIES = 8  # centres whose defined costs are found at once


class Margin(NamedTuple):
    """How far a scaled cost can be from its score: see `Leeway`."""

    scale: float  # from a cost to a scaled cost; a power of two
    close: float  # the relative error of `cost`
    per_norm: np.float32  # absolute error, for each unit of the row's own size
    floor: np.float32  # absolute error from underflow
    shrink: np.float32  # relative error, downwards
    stretch: np.float32  # and upwards


def margin_of(roundings: int, per_norm: float, per_cost: float, scale: float, d: int) -> Margin:
    """The margin for an error of at most `roundings * ROUNDING * (per_norm * norm + per_cost * cost)`.

    Ten more roundings pay for turning scores into bounds, and a tenth more for products of errors.
    """
    error = 1.1 * (roundings + 10) * ROUNDING
    absolute, relative = per_norm * error * (1 + 2 * error), per_cost * error
    if error > 0.05:  # a million columns: first-order analysis no longer holds, so the filter decides nothing
        absolute, relative = np.inf, 0
    floor, shrink = (roundings + 10) * 2.0**-110, 1 - relative
    return Margin(scale, max(2.0**-22, d * 2.0**-40), *map(np.float32, (absolute, floor, shrink, 1 / shrink)))


class Leeway(NamedTuple):
    """The error bounds of one row's scores, or of those of each row of a tile.

    (score + low) * shrink <= scaled cost <= (score + high) * stretch
    """

    low: Vector
    high: Vector


class Centres(NamedTuple):
    """Centres in the forms that the kernels read. All but `exact` are in the order of `ids`."""

    exact: Array  # float64 (k, d)
    ids: Array  # uint32 (k,): the centre at each position
    offsets: Array  # float64 (k,): the part of a score that does not depend on the row
    lines: Array  # float32 (k, d), padded both ways, for `score_pair` and `score_few`
    panels: Array  # float32, for `score_tile`


class Scratch(NamedTuple):
    """One thread's working memory."""

    picks: Array  # the rows to search
    candidates: Array  # the centres that one row might belong to
    square: Array  # (LANES, TILE): room to transpose
    tile: Array  # (d rounded up to even, TILE): staged rows, one in each lane
    pair: Array  # (2, many): the tile's memory, as room for two staged rows
    scores: Array  # (k, TILE)
    label: Array  # (TILE,): what `find_nearest` found
    upper: Array
    lower: Array
    n_lost: Array  # (1,): counts the rows that had no finite cost


def make_scratch(tile_depth: int, k: int) -> Scratch:
    tile_depth = round_up(tile_depth, 2)
    n_scores = round_up(k + PANEL, LANES)
    floats = aligned((tile_depth + n_scores + LANES + 2, TILE))
    integers = np.zeros(BLOCK + n_scores + 4 * TILE, np.uint32)
    return Scratch(
        picks=integers[: BLOCK + 2 * TILE],
        candidates=integers[BLOCK + 2 * TILE : -TILE],
        square=floats[2 : 2 + LANES],
        tile=floats[2 + LANES : 2 + LANES + tile_depth],
        pair=floats[2 + LANES : 2 + LANES + tile_depth].reshape(2, -1),
        scores=floats[2 + LANES + tile_depth :],
        label=integers[-TILE:],
        upper=floats[0],
        lower=floats[1],
        n_lost=np.zeros(1, np.int64),
    )


class Rows(Protocol):
    """The Python side of a class of rows."""

    @property
    def margin(self) -> Margin: ...

    @property
    def half_way(self) -> float:
        """The cost at half a length, as a share of that at the whole. 0 where that is of no use."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def width(self) -> float:
        """The values stored for a row, on average."""

    def scratch(self, k: int) -> Scratch: ...

    def blank_centres(self, k: int) -> Centres:
        """Allocate room for k centres, which `CentreStage` fills."""

    def room_for(self, n: int) -> "Rows":
        """Allocate room for n rows, which `copy_into` fills."""

    def copy_into(self, room: Any, indices: Array, team: Team) -> None: ...

    def take(self, indices: Array) -> Array:
        """These rows as a float64 array."""


def stage_centre(rows: Rows, centres: Centres, position: int) -> None:
    """Derive a centre's other forms from its exact one."""
    raise NotImplementedError


def step_length(rows: Rows, old: Array, new: Array) -> float:
    """The length between two points, but for float64 rounding and underflow."""
    raise NotImplementedError


def load_tile(rows: Rows, picks: Array, at: int, scratch: Scratch) -> Leeway:
    """Make the rows `picks[at : at + TILE]` ready for `score_tile`."""
    raise NotImplementedError


def score_tile(rows: Rows, picks: Array, at: int, centres: Centres, span: tuple[int, int], scratch: Scratch) -> None:
    """Fill `scratch.scores` for the loaded rows and at least the centres at the positions in `span`."""
    raise NotImplementedError


def stage_row(rows: Rows, row: int, following: int, staged: Array) -> Leeway:
    """Make one row ready for `score_pair`, and prefetch row `following`."""
    raise NotImplementedError


def score_pair(rows: Rows, row: int, staged: Array, centres: Centres, position: int) -> np.float32:
    raise NotImplementedError


def cost(rows: Rows, row: int, centres: Centres, centre: int) -> float:
    raise NotImplementedError


def defined_cost(rows: Rows, row: int, centres: Centres, centre: int) -> float:
    raise NotImplementedError


def length(rows: Rows, scaled_cost: Vector) -> Vector:
    raise NotImplementedError


def fetch_ahead(rows: Rows, row: int) -> None:
    """Start loading a row into the cache."""
    raise NotImplementedError


@helper
def score_all(rows: Rows, picks: Array, at: int, centres: Centres, scratch: Scratch) -> Leeway:
    """Load a tile and score it against every centre."""
    leeway = load_tile(rows, picks, at, scratch)
    score_tile(rows, picks, at, centres, (0, len(centres.ids)), scratch)
    return leeway


@helper
def score_few(rows: Rows, picks: Array, at: int, centres: Centres, scratch: Scratch) -> Leeway:
    """Do as `score_all` for a handful of centres, where a class of rows may know a quicker way."""
    return score_all(rows, picks, at, centres, scratch)


@helper
def tied_costs(rows: Rows, row: int, centres: Centres, candidates: Array, tied: float) -> Vector:
    """The defined costs at the first TIES candidates. `cost` may stand in for them where it is above `tied`."""
    costs = full(np.inf, TIES)
    for i in range(minimum(len(candidates), TIES)):
        value = cost(rows, row, centres, candidates[i])
        if value <= tied:
            value = defined_cost(rows, row, centres, candidates[i])
        costs = where(count_from(0, TIES) == i, value, costs)
    return costs


@helper
def leeway_from(margin: Margin, base_cost: Vector, norm: Vector) -> Leeway:
    """The leeway of rows whose cost is about `score + base_cost`. An overflowed or NaN row gets no limits."""
    error = where(norm < SAFE_COST, multiply_add(norm, margin.per_norm, margin.floor), INFINITY)
    return Leeway(base_cost - error, base_cost + error)


@helper
def lower_from_score(rows: Rows, score: Vector, leeway: Leeway) -> Vector:
    return length(rows, maximum((score + leeway.low) * rows.margin.shrink, 0))


@helper
def upper_from_score(rows: Rows, score: Vector, leeway: Leeway) -> Vector:
    scaled = (score + leeway.high) * rows.margin.stretch
    return length(rows, where(magnitude(scaled) < SAFE_COST, scaled, INFINITY))


@helper
def lower_from_cost(rows: Rows, value: Vector) -> Vector:
    margin = rows.margin
    return (
        length(rows, minimum(maximum(value * (margin.scale * (1 - margin.close)) - margin.floor, 0), SAFE_COST)) * DOWN
    )


@helper
def upper_from_cost(rows: Rows, value: Vector) -> Vector:
    margin = rows.margin
    return length(rows, value * (margin.scale * (1 + margin.close)) + margin.floor) * UP
