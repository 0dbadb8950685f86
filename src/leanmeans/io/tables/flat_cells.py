"""Converting typed columns, such as lists and periods, to cells that a text file or a sheet can hold."""

import json
from typing import Any

import polars as pl

from leanmeans.io.tables import spark

_UNITS = {"Y": "Y", "A": "Y", "M": "M", "D": "D", "h": "h", "H": "h", "min": "m", "T": "m", "s": "s", "S": "s"}
_UNITS |= {unit: unit for unit in ("ms", "us", "ns")}
_WEEKDAYS = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"]


def flat(cells: pl.Series) -> pl.Series:
    """Numbers, text, dates and truth values stay as they are. All else becomes text."""
    kind: Any = cells.dtype
    if hasattr(kind, "ext_name"):
        cells = cells.ext.storage()
        if kind.ext_name() == "pandas.period":
            return _periods(cells, json.loads(kind.ext_metadata() or "{}").get("freq", ""))
        kind = cells.dtype
    if spark.is_vector(kind):
        return spark.as_text(cells)
    if kind in (pl.List, pl.Array) and kind.inner.is_numeric():
        texts = cells.cast(pl.List(pl.String)).list.eval(pl.element().fill_null("None"))
        return ("[" + texts.list.join(", ") + "]").alias(cells.name)
    if kind.is_nested() or kind in (pl.Binary, pl.Duration):
        return pl.Series(cells.name, [None if cell is None else str(cell) for cell in cells.to_list()], pl.String)
    return cells.cast(pl.String) if kind in (pl.Categorical, pl.Enum) else cells


def _periods(ordinals: pl.Series, frequency: str) -> pl.Series:
    """Format periods, which pandas counts from 1970, as pandas prints them. Rare frequencies stay as counts."""
    (unit, _, anchor), counts = frequency.lstrip("0123456789").partition("-"), ordinals.fill_null(0).to_numpy()
    if unit == "Q":
        texts = [f"{1970 + count // 4}Q{count % 4 + 1}" for count in counts.tolist()]
    elif unit == "W" and anchor in _WEEKDAYS:
        texts = [f"{day}/{day + 6}" for day in (7 * counts - 10 + _WEEKDAYS.index(anchor)).astype("M8[D]")]
    elif unit in _UNITS:
        texts = [str(each).replace("T", " ") for each in counts.astype(f"M8[{_UNITS[unit]}]")]
        texts = [f"{text}:00" for text in texts] if _UNITS[unit] == "h" else texts
    else:
        return ordinals
    return pl.Series(ordinals.name, texts, pl.String).scatter(ordinals.is_null().arg_true(), None)
