from leanmeans.algorithms.catalogue import Algorithm
from leanmeans.algorithms.ledger import Ledger


def make_assigner(shard, k, algorithm):
    return (Algorithm("hamerly") if algorithm.name == "auto" else algorithm).start(Ledger(shard, k))
