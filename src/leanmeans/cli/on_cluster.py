"""`fit --scheduler`: the rows stay on a Dask cluster's workers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from leanmeans.cli import tables
from leanmeans.cli.console import note, progress
from leanmeans.core.arrays import Array
from leanmeans.core.compiling import working_seconds
from leanmeans.core.float_mode import in_default_mode
from leanmeans.core.metrics import Metric
from leanmeans.io.features.scaling import Scaling
from leanmeans.io.features.step import Features
from leanmeans.io.tables.binary import ColumnarSource
from leanmeans.io.tables.source import Reading, Source
from leanmeans.io.wording import counted, first_line, named
from leanmeans.methods import apply
from leanmeans.methods.fit import Clustering

_HEAD_CELLS = 2**22


def check_flags(k: str, output: Path | None, plot: Path | None, choice: tables.Choice) -> None:
    if k == "auto" or plot or choice.rules:
        flag = "-k auto" if k == "auto" else "--plot" if plot else choice.rules[0]
        raise ValueError(f"{flag} cannot run with --scheduler: it needs the rows in one process.")
    if output is not None and (output.exists() or str(output) == "-"):
        found = "standard output will not do" if str(output) == "-" else f"{output} exists already"
        raise ValueError(f"With --scheduler, -o names a new folder for Parquet files, and {found}.")


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask, which comes with the 'dask' extra of leanmeans.") from None
    with Client(address) as client:
        try:
            yield client
        except RuntimeError as error:
            raise ValueError(first_line(error)) from None


def fit_on_cluster(
    address: str,
    sources: Sequence[Source],
    reading: Reading,
    choice: tables.Choice,
    cluster: Callable[..., Clustering],
    metric: Metric,
    output: Path | None,
) -> tables.Fitted:
    parquet = [source for source in sources if isinstance(source, ColumnarSource) and source.title == str(source.path)]
    if len(parquet) < len(sources) or any(source.kind != "Parquet" for source in parquet):
        raise ValueError("--scheduler takes Parquet files only, at paths that the workers can read.")
    head = next((source for source in parquet if source.count_rows()), parquet[0]).head(_HEAD_CELLS)
    table = tables.read_chosen([head], reading, choice)  # the first rows decide which columns are clustered
    tables.check_metric(choice, False, metric)
    if table.levels:
        texts = named([table.columns[at] for at in table.levels])
        raise ValueError(f"--columns names the text of {texts}, and categories cannot run with --scheduler.")
    note(*(each for each in table.notes if each.startswith("Left out")))
    d, weight_column = len(table.columns), tables.weight_column(sources[0], choice)
    with _connected(address) as client:
        import dask.array as da

        from leanmeans.io.tables.on_workers import PiecedTable, Wanted

        if not (n_workers := len(client.nthreads())):
            raise ValueError(f"The scheduler at {address} has no workers.")
        dtype = np.dtype(np.float64) if weight_column else table.values.dtype
        wanted = Wanted(
            reading, [*table.measured, *filter(None, [weight_column])], table.vectors, dtype, bool(weight_column)
        )
        pieces = PiecedTable(parquet, wanted, n_workers)
        numbers = pieces.numbers().persist().compute_chunk_sizes()
        values, weights = numbers[:, :d].astype(table.values.dtype), None if weight_column is None else numbers[:, d]
        origin = np.nan_to_num(np.fmax.reduce(table.values))  # so that a constant column's deviation is exactly 0
        moments = [da.nanmean(values, axis=0, dtype=np.float64), da.nanstd(values - origin, axis=0, dtype=np.float64)]
        scaling = Scaling.standardising(*client.compute(moments, sync=True)) if choice.scale else None
        began = working_seconds()
        with progress() as bar:
            found = cluster(scaling.apply(values) if scaling else values, weights=weights, progress=bar)
        seconds = working_seconds() - began
        sizes = pieces.label(partial(_predict, found.centres, scaling, metric), len(found.centres), output)
    if n_unlabelled := pieces.n_rows - int(sizes.sum()):
        note(f"Left {counted(n_unlabelled, 'row')} with a missing value unlabelled.")
    return tables.Fitted(table, Features(d, scaling=scaling), found, sizes, n_unlabelled, seconds)


@in_default_mode
def _predict(centres: Array, scaling: Scaling | None, metric: Metric, numbers: Array) -> Array:
    values = np.ascontiguousarray(numbers[:, : centres.shape[1]], centres.dtype)
    return apply.predict(scaling.apply(values) if scaling else values, centres, 1, metric)
