"""Lines up the blocks of X and of its weights in a Dask graph, so that one task gets both for a range of rows.

Dask optimises each collection on its own, and its shuffle on disk does not give the same order twice. So two columns
of one frame need not line up if they are computed apart. Here they come from one computation.
"""

import operator
import re
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from leanmeans.backends.dask.collections import as_floats, dtype_of, is_frame, unwrapped
from leanmeans.backends.dask.plans import are_cut_alike, has_one_source
from leanmeans.core.arrays import Array
from leanmeans.core.warning import warn

_SHUFFLE_STEP = "shuffle-partition-"  # Dask's name for the tasks that write a shuffle's input to disk
_ANY_SHUFFLE = re.compile("shuffle|hash-?join|broadcastjoin")  # in the names of the tasks that reorder rows


class Partitions:
    """The blocks of X and of its weights. `sizes` has the number of rows in each block of X.

    If Dask did not know the sizes, the blocks have been computed and are held in memory.
    """

    def __init__(self, X: Any, weights: Any, client: Any) -> None:
        self._X, self._client, self._weight = X, client, None
        if weights is not None and not is_frame(weights) and np.ndim(weights) == 0:
            weights, self._weight = None, float(weights)
        self._pairs = _paired(X, weights)
        if self._pairs is not None:
            arrays = _sides(self._pairs)
        else:
            arrays = [as_array(X)] if weights is None else _computed_apart(X, unwrapped(weights))
        shuffles = [_shuffle_tasks(array) for array in arrays]
        self._is_shuffled = any(shuffles)
        sizes = [list(array.chunks[0]) for array in arrays]
        if np.isnan([array.shape[0] for array in arrays]).any():
            arrays = list(client.persist(arrays) if client else dask.persist(*arrays))
            sizes = [self._count_rows(array) for array in arrays]
        self._arrays, self.sizes = arrays, sizes[0]
        self._edges = [np.cumsum([0, *each]) for each in sizes]
        if sum(sizes[-1]) != sum(self.sizes):
            raise ValueError(f"sample_weight has shape {(sum(sizes[-1]),)}, but X has {sum(self.sizes)} rows.")
        if all(shuffles) and shuffles[0] != shuffles[-1] and sizes[0] != sizes[-1]:
            raise ValueError(
                "Dask shuffles X and sample_weight apart and into different partitions, so their rows may not line up. "
                "Pass columns of one frame, as in fit(df[columns], sample_weight=df.w), or persist the frame first."
            )

    def sizes_of_x(self) -> tuple[int, ...]:
        """The sizes of the blocks of `as_array(X)`.

        Without its weights a frame may be cut in other places: Dask joins more files, or a sort draws other bounds.
        """
        if self._pairs is None or (not self._is_shuffled and are_cut_alike(self._X, self._pairs)):
            return tuple(self.sizes)
        return tuple(self._count_rows(as_array(self._X)))

    def hold(self, functions: Sequence[Callable[[Array, Array | None], Any]], edges: Sequence[int]) -> list[Any]:
        """Call each function with the rows between two edges, and their weights. With a client, this gives futures."""
        tasks = []
        for function, start, stop in zip(functions, edges, edges[1:], strict=False):
            cuts, keys = [], []
            for array, at in zip(self._arrays, self._edges, strict=True):
                blocks = range(np.searchsorted(at, start, "right") - 1, np.searchsorted(at, stop))
                cuts.append([(int(at[i + 1] - at[i]), slice(max(start - at[i], 0), stop - at[i])) for i in blocks])
                keys.append([_key(array, i) for i in blocks])
            tasks.append((partial(_on_rows, function, cuts, self._weight), *keys))
        return self._hold(_array_of(tasks, self._arrays))

    def compute(self, functions: Sequence[Callable[[Array, Array | None], Any]], edges: Sequence[int]) -> list[Any]:
        return self._gather(self.hold(functions, edges))

    def _count_rows(self, array: Any) -> list[int]:
        return self._gather(self._hold(_each_block(array, len)))

    def _hold(self, array: Any) -> list[Any]:
        keys = array.__dask_keys__()
        if self._client is None:
            return list(dask.base.get_scheduler(collections=[array])(array.__dask_optimize__(array.dask, keys), keys))
        futures = {future.key: future for future in self._client.futures_of(self._client.persist(array))}
        return [futures[key] for key in keys]

    def _gather(self, held: list[Any]) -> list[Any]:
        return self._client.gather(held) if self._client else held


def as_array(X: Any) -> Any:
    """A matrix from `as_matrix` as a Dask array."""
    if is_frame(X):
        X = X.map_partitions(as_floats, dtype_of(X), meta=np.empty((0, len(X.columns)), dtype_of(X)))
    return _repeatable(X)


def _paired(X: Any, weights: Any) -> Any:
    """A frame whose partitions are pairs of values and weights, or None if they do not come from one computation."""
    if not (is_frame(X) and is_frame(weights) and weights.ndim == 1 and weights.npartitions == X.npartitions):
        return None
    pairs = X.map_partitions(_pair, weights, meta=X._meta, enforce_metadata=False, align_dataframes=False)
    return pairs if has_one_source(pairs) else None


def _sides(pairs: Any) -> list[Any]:
    meta = np.empty((0, len(pairs.columns)))
    array = _repeatable(pairs.map_partitions(tuple, meta=meta, enforce_metadata=False))
    return [_each_block(array, operator.itemgetter(side)) for side in (0, 1)]


def _computed_apart(X: Any, weights: Any) -> list[Any]:
    values = as_array(X)
    if is_frame(weights) and weights.ndim == 1:
        weights = weights.map_partitions(as_floats, np.float64, meta=np.empty(0))
    if np.ndim(weights) != 1:
        raise ValueError(f"sample_weight must have one value for each row, but it has {np.ndim(weights)} dimensions.")
    if not isinstance(weights, da.Array):
        weights = np.asarray(weights, np.float64)
        weights = da.from_array(weights, values.chunks[:1] if len(weights) == values.shape[0] else 2**20)
    if bool(_shuffle_steps(values)) != bool(_shuffle_steps(weights)):
        warn(
            "Only one of X and sample_weight comes out of a shuffle, whose order of rows can change from one "
            "computation to the next. Unless it is sorted on a unique key, the weights may go to the wrong rows. "
            "Take both from one frame, or persist it first.",
            RuntimeWarning,
        )
    return [values, _repeatable(weights)]


def _pair(values: Any, weights: Any) -> tuple[Array, Array]:
    return as_floats(values, values.dtypes.iloc[0]), as_floats(weights, np.float64)


def _frame_tasks(array: Any) -> list[tuple[Any, ...]]:
    """The keys of the tasks that came from frames. Those are in materialised layers, so no other is searched."""
    layers = (layer for layer in array.dask.layers.values() if layer.is_materialized())
    return [key for layer in layers for key in layer if isinstance(key, tuple)]


def _shuffle_steps(array: Any) -> list[tuple[Any, ...]]:
    return [key for key in _frame_tasks(array) if key[0].startswith(_SHUFFLE_STEP)]


def _shuffle_tasks(array: Any) -> list[int]:
    """The number of tasks in each stage of the array's shuffles, whether on disk or on a cluster."""
    return sorted(Counter(key[0] for key in _frame_tasks(array) if _ANY_SHUFFLE.search(key[0])).values())


def _repeatable(array: Any) -> Any:
    """Make each shuffle on disk take its input in order, as those on a cluster do."""
    if not (steps := set(_shuffle_steps(array))):
        return array
    graph = dict(array.dask)
    for name, number in steps:
        if (name, number - 1) in steps:
            graph[name, number] = _after, (name, number - 1), graph[name, number]
    return da.Array(graph, array.name, array.chunks, meta=array._meta)


def _after(_: Any, result: Any) -> Any:
    return result


def _key(array: Any, block: int) -> tuple[Any, ...]:
    return array.name, block, *[0] * (array.ndim - 1)


def _array_of(tasks: Iterable[Any], sources: list[Any]) -> Any:
    """Make one collection with a block for each task. As many delayed objects would take Dask quadratic time."""
    name = f"leanmeans-rows-{uuid.uuid4().hex}"
    layer: dict[Any, Any] = {(name, number): task for number, task in enumerate(tasks)}
    graph = HighLevelGraph.from_collections(name, layer, sources)
    return da.Array(graph, name, ((np.nan,) * len(layer),), meta=np.empty(0, object))


def _each_block(array: Any, function: Callable[[Any], Any]) -> Any:
    return _array_of(((function, _key(array, block)) for block in range(array.numblocks[0])), [array])


def _on_rows(
    function: Callable[[Array, Array | None], Any],
    cuts: list[list[tuple[int, slice]]],
    weight: float | None,
    *blocks: list[Array],
) -> Any:
    values, *weights = map(_joined, cuts, blocks)
    if weights:
        return function(values, as_floats(weights[0], np.float64))
    return function(values, None if weight is None else np.full(len(values), weight))


def _joined(cuts: list[tuple[int, slice]], blocks: list[Array]) -> Array:
    for (size, _), block in zip(cuts, blocks, strict=True):
        if len(block) != size:
            raise ValueError(f"A chunk has {len(block)} rows, where Dask had declared or computed {size}.")
    parts = [block[cut] for (_, cut), block in zip(cuts, blocks, strict=True)]
    return np.ascontiguousarray(parts[0] if len(parts) == 1 else np.concatenate(parts))
