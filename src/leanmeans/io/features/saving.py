"""Writing and reading the features in a model file. docs/file-formats.md describes the fields."""

from dataclasses import replace
from typing import Any

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.io.features.caps import Caps
from leanmeans.io.features.categories import Category
from leanmeans.io.features.logarithms import Logarithm
from leanmeans.io.features.places import Place
from leanmeans.io.features.scaling import Scaling
from leanmeans.io.features.step import Features
from leanmeans.io.fields import numbers_of, require


def rules_of(features: Features | None) -> dict[str, Any] | None:
    """The value of the model file's field `features`. The scaling has a field of its own."""
    if features is None or not features.has_rules:
        return None
    return {
        "n_columns": features.n_columns,
        "logs": [{"column": at, "signed": each.is_signed, "unit": each.unit} for at, each in features.logs.items()],
        "caps": [{"column": at} | each._asdict() for at, each in features.caps.items()],
        "places": [each._asdict() for each in features.places],
        "categories": [{"column": at} | each._asdict() for at, each in features.categories.items()],
    }


def features_of(rules: Any, scaling: Any, centres: Array) -> Features | None:
    """Rebuild the features from the fields `features` and `scaling`, and check that they fit the centres."""
    d = centres.shape[1]
    if scaling is not None:
        require(isinstance(scaling, dict), "scaling", "an object")
        scaling = Scaling(*(numbers_of(scaling.get(part), part, (d,)) for part in Scaling._fields))
        require((scaling.scale > 0).all(), "scale", "positive")
    features = Features(d) if rules is None else _rules_from(rules, d)
    require(features.width == d, "features", f"as many as a centre has numbers, {d}")
    features = replace(features, scaling=scaling, dtype=centres.dtype if features.categories else None)
    return features if scaling or features.has_rules else None


def _rules_from(rules: Any, d: int) -> Features:
    require(isinstance(rules, dict), "features", "an object")
    n = rules.get("n_columns")
    require(type(n) is int and 1 <= n <= d, "n_columns", f"from 1 to {d}")

    def entries(kind: str) -> list[dict[str, Any]]:
        require(isinstance(found := rules.get(kind), list) and all(isinstance(e, dict) for e in found), kind, "objects")
        return found

    def column(entry: dict[str, Any], key: str = "column") -> int:
        require(type(entry.get(key)) is int and 0 <= entry[key] < n, key, f"from 0 to {n - 1}")
        return entry[key]

    features = Features(
        n,
        logs={column(each): _logarithm(each) for each in entries("logs")},
        caps={column(each): _caps(each) for each in entries("caps")},
        places=[
            Place(column(each, "latitude"), column(each, "longitude"), _origin(each)) for each in entries("places")
        ],
        categories={column(each): _category(each) for each in entries("categories")},
    )
    ruled = [*{*features.logs, *features.caps}, *features.categories, *(at for p in features.places for at in p[:2])]
    require(len(set(ruled)) == len(ruled), "features", "of one kind for each column")
    return features


def _number(entry: dict[str, Any], key: str) -> float:
    return float(numbers_of(entry.get(key), key, ()))


def _logarithm(entry: dict[str, Any]) -> Logarithm:
    require(type(entry.get("signed")) is bool, "signed", "true or false")
    require(_number(entry, "unit") > 0, "unit", "positive")
    return Logarithm(entry["signed"], _number(entry, "unit"))


def _caps(entry: dict[str, Any]) -> Caps:
    caps = Caps(_number(entry, "low"), _number(entry, "high"))
    require(caps.low <= caps.high, "low", 'at most "high"')
    return caps


def _origin(entry: dict[str, Any]) -> tuple[float, float]:
    origin = numbers_of(entry.get("origin"), "origin", (2,))
    require((np.abs(origin) <= [90, 180]).all(), "origin", "a latitude and a longitude")
    return float(origin[0]), float(origin[1])


def _category(entry: dict[str, Any]) -> Category:
    for key in Category._fields:
        require(isinstance(entry.get(key), list) and all(type(each) is str for each in entry[key]), key, "strings")
    levels, rare = entry["levels"], entry["rare"]
    require(levels and len({*levels, *rare}) == len(levels) + len(rare), "levels", "one or more different strings")
    return Category(levels, rare)
