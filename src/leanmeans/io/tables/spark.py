"""Spark's vectors. Each is dense, with only `values`, or sparse, with a `size` and the `indices` of its values."""

import polars as pl

# As Spark prints a sparse one: (5,[0,3],[1.5,2.0]). Python's Spark prints SparseVector(5, {0: 1.5, 3: 2.0}).
_PRINTED = r"^\s*\((?<size>[0-9]+),\s*\[(?<indices>[^\]]*)\],\s*\[(?<values>[^\]]*)\]\)\s*$"
_PRINTED_IN_PYTHON = r"^\s*SparseVector\((?<size>[0-9]+),\s*\{(?<entries>[^}]*)\}\)\s*$"
_FIELDS = {"size": pl.Int64(), "indices": pl.List(pl.Int64), "values": pl.List(pl.Float64)}


def is_vector(kind: pl.DataType) -> bool:
    """Whether a type is Spark's vector. It may lack `size` and `indices`, since Spark's JSON omits unused fields."""
    fields = kind.to_schema() if isinstance(kind, pl.Struct) else {}
    has_kinds = all(
        isinstance(each, pl.List) and (each.inner.is_numeric() or each.inner == pl.Null)
        if name in ("indices", "values")
        else each.is_integer()
        for name, each in fields.items()
        if each != pl.Null
    )
    return {"type", "values"} <= fields.keys() <= {"type", *_FIELDS} and has_kinds


def fields_of(cells: pl.Series) -> pl.DataFrame:
    """The size, indices and values of each vector."""
    given = cells.struct.unnest()
    return given.with_columns(
        (pl.col(name) if name in given else pl.lit(None)).cast(kind, strict=False).alias(name)
        for name, kind in _FIELDS.items()
    ).select(*_FIELDS)


def is_printed_sparse(texts: pl.Series) -> pl.Series:
    return texts.str.contains(_PRINTED) | texts.str.contains(_PRINTED_IN_PYTHON)


def fields_in_text(texts: pl.Series) -> pl.DataFrame:
    """The size, indices and values of each printed sparse vector, with nulls for any other text."""
    plain, python = (pl.first().str.extract_groups(form).struct for form in (_PRINTED, _PRINTED_IN_PYTHON))
    entries, number = python["entries"].str.extract_all(r"[^\s,:]+").list, r"[^\s,]+"
    return texts.to_frame("text").select(
        size=pl.coalesce(plain["size"], python["size"]).cast(pl.Int64, strict=False),
        indices=pl.coalesce(plain["indices"].str.extract_all(number), entries.gather_every(2)).cast(
            _FIELDS["indices"], strict=False
        ),
        values=pl.coalesce(plain["values"].str.extract_all(number), entries.gather_every(2, 1)),
    )


def longest(cells: pl.Series) -> int:
    """The greatest size of a sparse vector, or 0."""
    return int(fields_of(cells)["size"].fill_null(0).to_numpy().max(initial=0))


def as_text(cells: pl.Series) -> pl.Series:
    """Format vectors as Spark prints them."""
    indices, values = (pl.col(name).cast(pl.List(pl.String)).list.join(",") for name in ("indices", "values"))
    text = pl.coalesce(pl.format("({},[{}],[{}])", "size", indices, values), pl.format("[{}]", values))
    return fields_of(cells).select(text).to_series().alias(cells.name)
