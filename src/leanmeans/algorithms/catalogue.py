"""Maps an algorithm's name to its assigner, and to the memory that it needs."""

from collections.abc import Callable

from leanmeans.algorithms.assigner import ShardAssigner
from leanmeans.algorithms.bounds.elkan import Elkan
from leanmeans.algorithms.bounds.hamerly import Hamerly
from leanmeans.algorithms.bounds.screening import Screening
from leanmeans.algorithms.bounds.yinyang import Yinyang
from leanmeans.algorithms.codings import can_code
from leanmeans.algorithms.ledger import Ledger
from leanmeans.algorithms.limited.assigner import Limited
from leanmeans.algorithms.lloyd import Lloyd
from leanmeans.algorithms.trees.alsabti import Alsabti
from leanmeans.algorithms.trees.filtering import Filtering
from leanmeans.algorithms.trees.kdtree import SplitRule, tree_bytes
from leanmeans.core.algorithm import Algorithm
from leanmeans.rows.shard import Shard

_WITHOUT_PARAMETERS: dict[str, Callable[[Ledger], ShardAssigner]] = {
    "hamerly": Hamerly,
    "elkan": Elkan,
    "screening": Screening,
}
_TREES: dict[str, Callable[[Ledger, SplitRule], ShardAssigner]] = {"filtering": Filtering, "alsabti": Alsabti}


def start(algorithm: Algorithm, ledger: Ledger) -> ShardAssigner:
    """An assigner that carries on from the ledger. `auto` is not one of these: it chooses among them."""
    if algorithm.limits:
        return Limited(ledger, algorithm.limits, algorithm.repairs)
    if algorithm.name == "lloyd":
        return Lloyd(ledger, algorithm.is_tiled)
    if algorithm.name == "yinyang":
        return Yinyang(ledger, algorithm.n_groups)
    if algorithm.name == "screening" and not can_code(ledger.shard):
        return Hamerly(ledger)
    if algorithm.name in _TREES:
        return _TREES[algorithm.name](ledger, split_rule(algorithm))
    return _WITHOUT_PARAMETERS[algorithm.name](ledger)


def split_rule(tree: Algorithm) -> SplitRule:
    return SplitRule(int(min(tree.leaf_size, 2**32)), tree.split_axis == "cycle", tree.split_point == "median")


def least_bytes(algorithm: Algorithm, n: int, d: int, k: int) -> int:
    """Roughly the bytes that the algorithm's bounds, codes or tree take, however short memory is."""
    if algorithm.name in _TREES:
        return tree_bytes(n, d, algorithm.leaf_size, n_slices=4)
    if algorithm.name == "yinyang":
        return Yinyang.bounds_bytes(n, algorithm.n_groups or 1)
    if algorithm.name == "screening":
        return n * (max(d, 128) + 96)
    return Elkan.bounds_bytes(n + k, k) if algorithm.name == "elkan" else 0


def check_room(algorithm: Algorithm, shard: Shard, k: int) -> None:
    if algorithm.n_groups:
        Yinyang.check_room(shard, algorithm.n_groups)
    if algorithm.name == "elkan":
        Elkan.check_room(shard, k)
    if algorithm.limits:
        Limited.check_room(shard, k)
