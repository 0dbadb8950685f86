"""What the engine asks of a back end."""

from typing import Any, Protocol

from leanmeans.algorithms.assigner import Assigner
from leanmeans.algorithms.catalogue import Algorithm
from leanmeans.engine.means import Mover
from leanmeans.engine.potential import Estimate
from leanmeans.engine.summary import Summary
from leanmeans.kernels.arrays import Array


class GreedyPotential(Protocol):
    """What k-means++ needs of the state of a seeding, as `ShardPotential` describes it, over all rows."""

    def draw(self, fractions: Array) -> Array: ...

    def estimate(self, candidates: Array) -> Estimate: ...

    def gain(self, candidate: int) -> float: ...

    def choose(self, candidate: int) -> None: ...


class Potential(GreedyPotential, Protocol):
    """And what the other seedings need."""

    def retire(self, rows: Array) -> None: ...

    def absorb(self, points: Array) -> None: ...

    def masses(self) -> Array: ...

    def farthest(self) -> tuple[int, float]: ...


class Dataset(Protocol):
    """Checked rows and weights, prepared once for any number of fits."""

    summary: Summary
    values: Any  # for a callable `init`

    @property
    def mean_variance(self) -> float:
        """The mean of the columns' unweighted variances, with the same bits on every back end."""

    def take(self, rows: Array) -> Array:
        """These rows, as a float64 array."""

    def potential(self, n_candidates: int, k: int) -> Potential: ...

    def greedy_potential(self, n_candidates: int, k: int) -> GreedyPotential: ...

    def alike(self, points: Array, weights: Array) -> "Dataset":
        """A small data set in this process, of points such as `take` gives, under the same metric."""

    def mover(self, centres: Array, assigner: Assigner) -> Mover: ...

    def spread(self, labels: Any) -> Any:
        """From a run's labels, one for each of the user's rows."""

    def check(self, k: int, algorithm: Algorithm) -> None:
        """Raise now, rather than after seeding, if the algorithm cannot run."""

    def assigner(self, k: int, algorithm: Algorithm) -> Assigner: ...
