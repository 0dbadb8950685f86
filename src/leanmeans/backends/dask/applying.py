"""Labels, distances and inertia of a Dask matrix at fitted centres.

The matrix comes from `collections.as_matrix`. Dask runs the chunks side by side, so each gets one thread.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from leanmeans.backends.dask.cluster import connected
from leanmeans.backends.dask.collections import is_frame, map_frame
from leanmeans.backends.dask.partitions import Partitions, as_array
from leanmeans.backends.dask.plans import has_one_source, input_partitions, is_shuffled_apart, with_fixed_partitions
from leanmeans.backends.numpy_or_compiled import serve_in_process
from leanmeans.core.arrays import Array, working_dtype
from leanmeans.core.float_mode import in_default_mode
from leanmeans.core.interfaces import Purpose
from leanmeans.core.metrics import Metric
from leanmeans.core.warning import warn

_LABEL = "leanmeans-label"
_ADVICE = "Assign labels to the frame that X was taken from, or call predict on this frame's own columns."


class FrameLabels(da.Array):
    """The labels of a frame's rows.

    Assigned to a frame, an array would be computed apart from it, and after a shuffle in another order. But `assign`
    calls what can be called, and so gets a column that is computed along with the frame.
    """

    source: Any
    predict: Callable[..., Array]

    def __call__(self, frame: Any) -> Any:
        if not is_frame(frame):
            return self.compute()
        # The result has all the frame's columns. Otherwise Dask would read the few that a user selects later apart
        # from those of X, and in other partitions.
        meta = _with_column(frame._meta, np.empty(0, np.int32))
        beside = partial(map_frame, frame, partial(_labelled, self.predict), meta=meta)
        if frame.npartitions != self.source.npartitions:
            raise ValueError(
                f"X has {self.source.npartitions} partitions, but the frame has {frame.npartitions}. {_ADVICE}"
            )
        if is_shuffled_apart(labelled := beside(self.source)):
            warn(
                f"X and the frame are shuffled apart, so the labels may go to the wrong rows. {_ADVICE}", RuntimeWarning
            )
        if not has_one_source(labelled):
            labelled = beside(with_fixed_partitions(self.source))
            if len(input_partitions(labelled)) > 1:
                raise ValueError(f"Dask reads X and the frame apart, and in different partitions. {_ADVICE}")
        return labelled[_LABEL]


def lazy_labels(X: Any, centres: Array, metric: Metric, row_chunks: tuple[int, ...] | None = None) -> Any:
    """Return the labels as a Dask array. `row_chunks` are the block sizes of `as_array(X)`, if a fit found them."""
    array, predict = as_array(X), partial(_on_chunk, "predict", centres, metric)
    row_chunks = row_chunks or array.chunks[0]
    on_chunk = partial(predict, _first_rows(row_chunks))
    labels = array.map_blocks(on_chunk, drop_axis=1, chunks=(row_chunks,), meta=np.empty(0, np.int32))
    if is_frame(X):
        labels = FrameLabels(labels.dask, labels.name, labels.chunks, meta=labels._meta)
        labels.source, labels.predict = X, predict
    return labels


def lazy_distances(X: Any, centres: Array, metric: Metric) -> Any:
    X = as_array(X)
    on_chunk = partial(_on_chunk, "distances", centres, metric, _first_rows(X.chunks[0]))
    return X.map_blocks(on_chunk, chunks=(X.chunks[0], len(centres)), meta=np.empty((0, 0), working_dtype(X)))


def total_inertia(X: Any, weights: Any, centres: Array, metric: Metric) -> float:
    with connected() as client:
        partitions = Partitions(X, weights, client)
        edges = np.unique(np.cumsum([0, *partitions.sizes])).tolist()
        functions = [partial(_inertia, centres, metric, first_row) for first_row in edges[:-1]]
        return math.fsum(partitions.compute(functions, edges)) if functions else 0.0


def _labelled(predict: Callable[..., Array], partition: Any, rows: Any, partition_info: Any = None) -> Any:
    number = partition_info["number"]
    if len(rows) != len(partition):
        raise ValueError(f"Partition {number} has {len(rows)} rows in X, but {len(partition)} in the frame. {_ADVICE}")
    return _with_column(partition, predict(None, rows.to_numpy(), (number,)))


def _with_column(table: Any, labels: Array) -> Any:
    return table.assign(**{_LABEL: labels})


def _first_rows(sizes: tuple[float, ...]) -> list[float]:
    return np.cumsum([0, *sizes[:-1]]).tolist()


@in_default_mode
def _on_chunk(
    method: str,
    centres: Array,
    metric: Metric,
    first_rows: list[float] | None,
    values: Array,
    block_id: tuple[int, ...] = (0,),
) -> Array:
    first_row, values = first_rows[block_id[0]] if first_rows else math.nan, np.ascontiguousarray(values)
    work = operator.methodcaller(method, values, centres, metric)
    try:
        return serve_in_process(values, Purpose(method, metric, len(centres)), 1, work, int(np.nan_to_num(first_row)))
    except ValueError as error:
        if math.isnan(first_row):
            raise ValueError(f"In chunk {block_id[0]}, counting its own rows: {error}") from None
        raise


@in_default_mode
def _inertia(centres: Array, metric: Metric, first_row: int, values: Array, weights: Array | None) -> float:
    purpose = Purpose("inertia", metric, len(centres))
    return serve_in_process(
        values, purpose, 1, lambda backend: backend.inertia(values, weights, centres, purpose.metric), first_row
    )
