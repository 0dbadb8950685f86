"""What the loop, the seedings and the methods ask of a back end."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from leanmeans.core.algorithm import Algorithm
from leanmeans.core.arrays import Array
from leanmeans.core.metrics import Metric
from leanmeans.core.runs import Run, Stopping
from leanmeans.core.silhouette import Grouping
from leanmeans.core.summary import Summary

# Costs and gains this close count as equal, and the earlier wins. True ties are common (two rows that gain only each
# other), and rounding must not break them differently on different back ends.
TIED = 1e-10


class Estimate(NamedTuple):
    """Bounds on what each candidate of k-means++ would lower the potential by: from `gains - doubt` to `gains`.

    Estimates of different shards add.
    """

    gains: Array
    doubt: float


class Work(NamedTuple):
    n_changed: int  # rows that changed cluster
    n_distances: int  # row-centre distances and node-candidate tests
    n_skipped: int  # rows settled with no search over centres

    @staticmethod
    def add(parts: "list[tuple[int, int, int]] | list[Work]") -> "Work":
        return Work(*(parts[0] if len(parts) == 1 else map(sum, zip(*parts, strict=True))))


class Tally(NamedTuple):
    """The outcome of one assignment. Tallies of different shards add."""

    sums: Array  # exact, (k, slices, columns); valid until the next assignment
    work: Work
    algorithm: str


class FarRows(NamedTuple):
    """The rows farthest from their centres, in falling order of cost. They refill empty clusters."""

    rows: Array
    costs: Array
    values: Array
    weights: Array
    labels: Array


class Assigner(Protocol):
    """Assigns some rows to centres. The other methods speak of the last centres it was given."""

    def assign(self, centres: Array) -> Tally: ...

    def labels(self) -> Array: ...

    def inertia(self) -> float: ...

    def farthest(self, count: int) -> FarRows:
        """The rows of positive weight that cost most, the lowest row first on a tie."""


class GreedyPotential(Protocol):
    """The state of k-means++. A row's potential is its weight times its cost at the nearest point chosen so far."""

    def draw(self, fractions: Array) -> Array:
        """Return the rows at these fractions of the running sum of potential, or -1 for each if the sum is zero.

        A row of zero potential is never drawn.
        """

    def estimate(self, candidates: Array) -> Estimate:
        """Begin a round with these points. The first round has one candidate, and no estimate."""

    def gain(self, candidate: int) -> float:
        """By how much this candidate of the round would lower the potential."""

    def choose(self, candidate: int) -> None: ...


class Potential(GreedyPotential, Protocol):
    """A potential that also serves `random`, `furthest-first` and `k-means||`."""

    def retire(self, rows: Array) -> None:
        """Never draw these rows again. This is allowed only before any point is chosen."""

    def absorb(self, points: Array) -> None:
        """Choose all of these points at once. No `estimate` may follow."""

    def masses(self) -> Array:
        """The weight of the rows that are nearest to each chosen point."""

    def farthest(self) -> tuple[int, float]:
        """The first row of positive weight that ties for the greatest cost, and that cost."""


def first_farthest(costs: Array, weights: Array) -> tuple[int, float]:
    """Compute `Potential.farthest` from each row's cost."""
    costs = np.where(weights > 0, costs, -1) if len(weights) else costs
    greatest = float(costs.max())
    return int(np.argmax(costs >= greatest * (1 - TIED))), greatest


class Mover(Protocol):
    """Moves centres from `old` to `new`, which are float64 but rounded to the working dtype."""

    old: Array
    new: Array
    weights: Array  # of each cluster

    def advance(self) -> Array:
        """Make the new centres the old, and return them."""

    def find_centres(self, sums: Array) -> tuple[int, float, float]:
        """Return how many clusters are empty, the summed squared shift, and the relative inertia.

        The last is the inertia at the old centres less a constant. The sums give it without a pass over the rows.
        """

    def weigh(self, sums: Array) -> float:
        """Find the clusters' weights, and return the relative inertia."""

    def refill(self, sums: Array, empty: Array, far: FarRows) -> float:
        """Find the centres again, as if these rows belonged to the empty clusters. Return the shift."""


class WholeRuns(Protocol):
    """Makes each run in one call of a kernel, with the same result as `core/loop.py` bit for bit."""

    def can_seed(self, k: int, n_runs: int) -> bool:
        """Whether the kernel's own k-means++ is quicker than `core/seedings.py`."""

    def make(
        self, k: int, stopping: Stopping, starts: Array | None, fractions: Array, n_costs: int = 0
    ) -> Iterator[Run | Array]:
        """Yield a run for each start or, if `starts` is None, for each line of `plusplus_fractions`.

        One that meets something rare, such as an empty cluster, gives its start instead, for the loop to run.
        """

    def breathing(self, most_k: int, stopping: Stopping) -> AbstractContextManager[Callable[[Run, Array], Run | None]]:
        """Yield a function that adds and then removes centres, as one *breath* of `methods/refine.py`.

        It gets a run with no empty cluster, and a random fraction for each centre to add. It returns the new run, or
        None if it meets something rare.
        """


class Dataset(Protocol):
    """Checked rows and weights, prepared once for any number of fits."""

    summary: Summary
    n_rows: int  # fewer than the summary's in a subset

    @property
    def mean_variance(self) -> float:
        """The mean of the columns' unweighted variances, with the same bits on every back end."""

    def take(self, rows: Array) -> Array:
        """These rows as float64 points. A missing value becomes its column's mean."""

    def potential(self, n_candidates: int, k: int) -> Potential: ...

    def greedy_potential(self, n_candidates: int, k: int) -> GreedyPotential: ...

    def alike(self, points: Array, weights: Array | None) -> "Dataset":
        """A small data set in this process, under the same metric."""

    def mover(self, centres: Array, assigner: Assigner) -> Mover: ...

    def user_labels(self, centres: Array, labels: Any) -> Any:
        """Turn a run's centres and labels into a label for each of the user's rows, also those that were left out."""

    def check(self, k: int, algorithm: Algorithm) -> None:
        """Raise now, rather than after seeding, if the algorithm cannot run."""

    def assigner(self, k: int, algorithm: Algorithm) -> Assigner: ...

    def whole_runs(self, k: int, n_runs: int) -> WholeRuns | None:
        """Return a maker of whole runs, or None if the loop is quicker for this many runs or is the only way."""


class Batch(NamedTuple):
    """A mini-batch's assignment to its nearest centres. It is valid until the next batch is assigned."""

    sums: Array  # (k, columns): exact slices, added from the first on. Column d is the weight.
    labels: Array
    costs: Array  # weighted


class Batches(Protocol):
    def assign(self, rows: Array, centres: Array) -> Batch:
        """Assign these rows, unweighted, to centres that are in the working dtype."""

    def blend(self, centres: Array, shares: Array, sums: Array, masses: Array, out: Array) -> None:
        """Update running means, as `core.means.blend` does."""


class RowSource(Protocol):
    """What mini-batch k-means needs in order to move a centre to another place."""

    @property
    def metric(self) -> Metric: ...

    def take(self, rows: Array) -> Array: ...

    def neighbours(self, centres: Array) -> tuple[Array, Array]:
        """The nearest other centre of each, and the squared distance to it."""


class WideBatch(RowSource, Protocol):
    """Checked sparse rows with far more columns than they use. Centres are C-ordered, in the working dtype."""

    values: Any
    weights: Array  # the user's, or ones

    def norms(self, centres: Array) -> Array:
        """Return each centre's squared norm as a rounded part and a remainder: (k, 2)."""

    def nearest(self, centres: Array, norms: Array) -> tuple[Array, Array, Array]:
        """Each row's centre and weighted cost, and the rows for which rounding leaves that centre in doubt."""

    def blend(self, centres: Array, shares: Array, labels: Array, pulls: Array) -> tuple[Array, Array, Array]:
        """Make new centres: each old one times its share, plus each of its rows times that row's pull.

        Return them, their norms, and the lengths that they were divided by to stay on the sphere.
        """

    def user_labels(self, labels: Array) -> Array: ...

    def reported(self, costs: Array) -> float:
        """Sum these costs into the inertia that the user sees."""


class InProcessDataset(Dataset, RowSource, Protocol):
    """A data set whose rows are all in this process, as refining, bisecting and choosing k need.

    Its costs and weights are the loop's: `Summary.reported` turns an inertia into the user's.
    """

    values: Any
    weights: Array  # or UNWEIGHTED

    def subset(self, rows: Array) -> "InProcessDataset":
        """Some of the rows, copied. The summary of all serves them too."""

    def alike(self, points: Array, weights: Array | None) -> "InProcessDataset": ...

    def weighted(self, costs: Any) -> Array:
        """Multiply each row's cost by its weight."""

    def costs(self, centres: Array, labels: Array) -> Array:
        """Each row's unweighted cost at its centre."""

    def runners_up(self, centres: Array, labels: Array) -> Array:
        """Each row's nearest centre other than its own."""

    def checked_centres(self, centres: Array) -> Array:
        """A float64 copy of centres that a user may have replaced."""

    def nearest(self, centres: Array, costs: Array | None = None) -> tuple[Array, float]:
        """Return each row's nearest centre, and the inertia. `costs` receives each row's unweighted cost."""

    def batches(self, size: int, k: int) -> Batches: ...

    def next_layer(self, sums: Array, errors: Array, starts: Array) -> tuple[Array, Array]:
        """Compute the next layer of the dynamic programme in `core/optimal.py`."""


class Stack(NamedTuple):
    """Small problems, one after another in a C-ordered matrix of floats, and how their runs start.

    With neither starts nor fractions, each has one column and starts from its optimum.
    """

    values: Array
    weights: Array | None
    sizes: Array  # int64: the rows of each problem
    n_runs: int  # for each problem
    starts: Array | None = None  # (problems, n_runs, k, d)
    fractions: Array | None = None  # from `plusplus_fractions`: a line for each run, or for those of one problem


class Fits(NamedTuple):
    """The results of many fits. Each field has an entry for every problem."""

    centers: Array
    labels: Any  # until `fit_many` parts them, one vector for the rows of all problems
    inertia: Array
    n_iter: Array


class Purpose(NamedTuple):
    """What a back end is wanted for."""

    task: str  # "fit", "many", "batches", "check" for a data set alone, or the method of `Backend` that will be called
    metric: Metric
    k: int  # at most
    algorithm: Algorithm = Algorithm()
    seeding: str | None = None  # its name
    max_iter: int = 0
    n_runs: float = 1  # the work, counted in seeded runs on all the rows; for batches, in passes over them
    random: np.random.RandomState | None = None  # what the work draws from


class Backend(Protocol):
    """Fits and applies centres. `values` is a C-ordered or CSR matrix of floats, a memory map, or a Dask matrix.

    A Dask matrix comes from `backends.dask.collections.as_matrix`.
    """

    def dataset(self, values: Any, weights: Any, purpose: Purpose) -> AbstractContextManager[Dataset]: ...

    def predict(self, values: Any, centres: Array, metric: Metric) -> Any: ...

    def inertia(self, values: Any, weights: Any, centres: Array, metric: Metric) -> float: ...

    def distances(self, values: Any, centres: Array, metric: Metric) -> Any:
        """Return each row's distance to each centre. For metrics other than the Euclidean, that is the cost."""

    def descend(self, values: Any, centres: Array, children: Array) -> Array:
        """Each row's leaf in a tree of centres, by the nearer child from node 0 on. A leaf's children are 0."""


class SilhouetteBackend(Protocol):
    """What the silhouette asks of the two in-process back ends. They agree within rounding, and not to the bit."""

    def mean_distances(self, values: Any, grouping: Grouping, metric: str) -> tuple[Array, Array]:
        """As `core/silhouette.py` defines them."""


@runtime_checkable
class CompiledBackend(Backend, Protocol):
    """What only the local back end can do. Sparse rows always get it."""

    def fit_together(self, stack: Stack, k: int, metric: Metric, stopping: Stopping) -> Fits:
        """Fit many small problems at once. Those that need `core/loop.py` are left with an `n_iter` of 0.

        Here `stopping.n_changed` is a share of a problem's rows.
        """

    def wide_batch(self, values: Any, weights: Array | None, metric: Metric) -> WideBatch: ...
