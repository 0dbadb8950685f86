"""What Dask's optimiser makes of a frame's partitions.

A frame's `npartitions` is not what will be computed. When only some columns of Parquet files are needed, Dask reads
several files into one partition: the fewer the columns, the more files. Every later step inherits that, so two
selections from one frame can be cut differently, and come out of a shuffle in different orders.
"""

from typing import Any


def input_partitions(mapped: Any) -> set[int]:
    """The numbers of partitions that the inputs of a `map_partitions` will have. It needs them to be equal."""
    return {step.npartitions for step in _plan(mapped).dependencies()}


def has_one_source(mapped: Any) -> bool:
    """Whether the two inputs of a `map_partitions` will come from one reading of the data, partition by partition."""
    inputs = _plan(mapped).dependencies()
    steps = [{step._name for step in each.walk()} for each in inputs]
    return len({each.npartitions for each in inputs}) == 1 and bool(set.intersection(*steps))


def is_shuffled_apart(mapped: Any) -> bool:
    """Whether one input of a `map_partitions` comes out of a shuffle on disk that the other does not share."""
    inputs = _plan(mapped).dependencies()
    shuffles = {
        frozenset(step._name for step in each.walk() if type(step).__name__ == "DiskShuffle") for each in inputs
    }
    return len(shuffles) > 1


def are_cut_alike(first: Any, second: Any) -> bool:
    """Whether two unshuffled frames with the same rows will have them in the same partitions."""
    plans = _plan(first), _plan(second)
    cuts = {(plan.npartitions, frozenset(step.npartitions for step in plan.walk())) for plan in plans}
    return len(cuts) == 1


def with_fixed_partitions(frame: Any) -> Any:
    """The same frame as a finished graph, whose partitions the optimiser cannot join."""
    import dask.dataframe as dd

    frame = frame.simplify()
    keys = frame.__dask_keys__()
    return dd.from_graph(frame.__dask_graph__(), frame._meta, (None,) * (len(keys) + 1), keys, "leanmeans-fixed")


def _plan(frame: Any) -> Any:
    return frame.optimize(fuse=False).expr
