"""The features of rows that a Python program holds, such as a frame with columns of text."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from leanmeans.core.arrays import Array, is_dask, working_dtype
from leanmeans.io.features.places import off_the_globe
from leanmeans.io.features.step import Features
from leanmeans.io.tables.columns import find_column
from leanmeans.io.tables.levels import LevelReader
from leanmeans.io.tables.numbers import NumberReader
from leanmeans.io.tables.source import nameless, numbered_name
from leanmeans.io.wording import counted, named, quoted


def features_of_frame(
    X: Any, features: Features, names: Sequence[str] | None, missing: Sequence[str], allows_blanks: bool
) -> Array:
    """Apply `features` to X. Its columns are found by `names` if it has any, and cells are parsed as in a file."""
    if is_dask(X) or hasattr(X, "tocsr"):
        kind = "Dask input; use map_partitions or map_blocks" if is_dask(X) else "sparse rows"
        raise ValueError(f"A model with categories, logarithms, caps or places cannot take {kind}.")
    columns = _columns_of(X, names, features.n_columns)
    values, levels = np.empty((len(next(iter(columns.values()))), len(columns))), {}
    numbers = NumberReader(None, missing, None)
    numbers.study({name: cells for at, (name, cells) in enumerate(columns.items()) if at not in features.categories})
    numbers.settle_doubts(columns)
    for at, (name, cells) in enumerate(columns.items()):
        if at in features.categories:
            values[:, at] = (reader := LevelReader(missing)).read(cells)
            levels[at] = reader.levels
        else:
            values[:, at], bad = numbers.read(name, cells)
            for row in bad[:1].tolist():
                raise ValueError(f"Column {quoted(name)} of X holds {cells[row]!r} at row {row}, not a finite number.")
        for row in () if allows_blanks else np.flatnonzero(np.isnan(values[:, at]))[:1]:
            raise ValueError(
                f"Column {quoted(name)} of X has a missing value at row {row}; "
                "nan_policy='omit' places such a row by the values that it has."
            )
    for place in features.places:
        if fault := off_the_globe(values, place.latitude, place.longitude):
            row, at, rule = fault
            raise ValueError(
                f"Column {quoted([*columns][at])} of X holds {values[row, at]:g} at row {row}, but {rule}."
            )
    is_single = isinstance(X, np.ndarray) and working_dtype(X) == np.float32
    return features.apply(values.astype(np.float32) if is_single else values, levels)


def _columns_of(X: Any, names: Sequence[str] | None, n_columns: int) -> dict[str, pl.Series]:
    if not hasattr(X, "iloc") and not isinstance(X, pl.DataFrame):
        X = X if isinstance(X, np.ndarray) else np.array(X, object)
    if len(X.shape) != 2 or not X.shape[0]:
        raise ValueError(f"X must be a table with at least one row; got shape {X.shape}.")
    own = list(getattr(X, "columns", ()))
    has_names = bool(own) and all(isinstance(name, str) for name in own)
    own = own if has_names else [numbered_name(at) for at in range(X.shape[1])]
    wanted = [numbered_name(at) for at in range(n_columns)] if names is None else list(names)
    if len(own) == n_columns and not (has_names and names is not None):
        places = list(range(n_columns))
    elif not has_names and (names is None or not set(wanted) <= set(own)):
        raise ValueError(f"The model takes {counted(n_columns, 'column')}, but X has {len(own):,}.")
    else:
        found = [find_column(name, own, by_position=False) for name in wanted]
        if absent := [name for name, match in zip(wanted, found, strict=True) if match is None]:
            raise ValueError(f"X lacks {named(absent)}, which the model needs.")
        places = [own.index(match) for match in found]
    return {name: _cells(X, at) for name, at in zip(wanted, places, strict=True)}


def _cells(X: Any, at: int) -> pl.Series:
    """Column `at` of X as a series. Text is converted here, since Polars would need pyarrow to take it from pandas."""
    if isinstance(X, pl.DataFrame):
        cells = nameless(X.to_series(at))
        return cells.cast(pl.String) if cells.dtype in (pl.Categorical, pl.Enum) else cells
    column = X.iloc[:, at] if hasattr(X, "iloc") else X[:, at]
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return pl.Series(np.asarray(column, column.dtype.newbyteorder("=")))
    texts = (cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in column.tolist())
    return pl.Series([None if cell is None else str(cell) for cell in texts], dtype=pl.String)
