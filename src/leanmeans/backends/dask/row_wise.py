"""A `map_partitions` that Dask knows to work row by row.

Dask moves `head` and `tail` down through such steps, and may then choose other rows: among the ties of a sort, for
example. If it did so for a frame but not for its labels, the two would no longer match.
"""

from typing import Any

from dask.dataframe.dask_expr import new_collection
from dask.dataframe.dask_expr._expr import Elemwise, MapPartitions


class RowWise(MapPartitions, Elemwise):
    """Each row of the result depends only on the same row of each input."""

    def __dask_graph__(self) -> Any:
        # Older Dask asks a step from another package for its graph before it has planned the merges below it.
        return MapPartitions.__dask_graph__(self.lower_completely())


def marked_row_wise(mapped: Any) -> Any:
    """The result of a `map_partitions`, as a `RowWise` step."""
    return new_collection(RowWise(*mapped.expr.operands))
