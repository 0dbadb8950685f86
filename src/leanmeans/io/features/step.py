"""A saved rule that turns columns into features, and centres back into the columns' terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from leanmeans.core.arrays import Array, dense, is_sparse, spans, working_dtype
from leanmeans.io.features.caps import Caps
from leanmeans.io.features.categories import Category, indicate
from leanmeans.io.features.logarithms import Logarithm
from leanmeans.io.features.places import Place
from leanmeans.io.features.scaling import Scaling
from leanmeans.io.matrix import gather_known


@dataclass(frozen=True, eq=False)
class Features:
    """Rules that turn columns into features. They are keyed by column position, and apply in the order of the fields.

    The features keep the order of the columns. A category gives one for each indicator, and any other column gives
    one. After them all comes the third coordinate of each place.
    """

    n_columns: int
    logs: Mapping[int, Logarithm] = field(default_factory=dict)
    caps: Mapping[int, Caps] = field(default_factory=dict)
    places: Sequence[Place] = ()
    categories: Mapping[int, Category] = field(default_factory=dict)
    scaling: Scaling | None = None
    dtype: np.dtype | None = None  # of the features, if it does not follow that of the values

    @property
    def has_rules(self) -> bool:
        """Whether there is any rule besides scaling."""
        return bool(self.logs or self.caps or self.places or self.categories)

    @cached_property
    def starts(self) -> Array:
        """The first feature of each column, and then the feature after the last column's."""
        widths = np.ones(self.n_columns, np.intp)
        widths[list(self.categories)] = [category.width for category in self.categories.values()]
        return np.concatenate([[0], np.cumsum(widths)])

    @property
    def width(self) -> int:
        return int(self.starts[-1]) + len(self.places)

    @property
    def origins(self) -> Array:
        """The column that each feature comes from."""
        columns = np.repeat(np.arange(self.n_columns), np.diff(self.starts))
        return np.concatenate([columns, np.array([place.latitude for place in self.places], np.intp)])

    def apply(self, values: Any, levels: Mapping[int, Sequence[str]] | None = None) -> Any:
        """The features of rows. In a category's column, `values` holds indices into that column's `levels`.

        Sparse rows stay sparse if the only rule is a scaling with no offset.
        """
        if not (self.has_rules or self.scaling):
            return values
        with np.errstate(over="ignore"):
            if is_sparse(values) and self.scaling and not (self.has_rules or self.scaling.offset.any()):
                scaled = (values.data / self.scaling.scale[values.indices]).astype(values.dtype)
                return type(values)((scaled, values.indices, values.indptr), values.shape)
            indicators = {at: each.indicators_of((levels or {})[at]) for at, each in self.categories.items()}
            shape, dtype = (values.shape[0], self.width), self.dtype or working_dtype(values)
            blocks = (self._of_block(dense(values[span]), indicators) for span in spans(np.broadcast_to(0, shape)))
            return gather_known(blocks, shape, dtype)

    def measured(self, values: Array, column: int) -> Array:
        """A column of numbers after its logarithm and caps."""
        numbers = values[:, column].astype(np.float64)
        numbers = self.logs[column].apply(numbers) if column in self.logs else numbers
        return self.caps[column].apply(numbers) if column in self.caps else numbers

    def _of_block(self, values: Array, indicators: Mapping[int, Array]) -> Array:
        block, starts = values, self.starts
        if self.has_rules:
            block = np.empty((len(values), self.width))
            block[:, starts[:-1]] = values
        for column in {*self.logs, *self.caps}:
            block[:, starts[column]] = self.measured(values, column)
        for place, features in zip(self.places, self.place_features, strict=True):
            block[:, features] = np.column_stack(place.apply(values))
        for column, chosen in indicators.items():
            indicate(values[:, column], chosen, block[:, starts[column] : starts[column + 1]])
        return self.scaling.apply(block) if self.scaling else block

    @property
    def place_features(self) -> list[list[int]]:
        """For each place, its features: north, east and up."""
        starts = self.starts
        return [[starts[each.latitude], starts[each.longitude], starts[-1] + at] for at, each in enumerate(self.places)]

    def undo(self, centres: Array) -> Array:
        """Convert centres back to the columns' units, to degrees, and to each level's share, as `names` lists them.

        Position j of the result belongs to feature j. Only the places' third coordinates are gone.
        """
        points = self.scaling.undo(centres) if self.scaling else centres
        if not self.has_rules:
            return points
        points, starts = np.array(points, np.float64), self.starts
        for column, logarithm in self.logs.items():
            points[..., starts[column]] = logarithm.undo(points[..., starts[column]])
        for place, features in zip(self.places, self.place_features, strict=True):
            points[..., features[0]], points[..., features[1]] = place.undo(*(points[..., at] for at in features))
        for column in self.categories:  # the weight leaves a rounding error, which would show in a share of 0 or 1
            shares = points[..., starts[column] : starts[column + 1]]
            shares[:] = shares.round(6 if centres.dtype == np.float32 else 12).clip(0, 1)
        return points[..., : starts[-1]]

    def names(self, columns: Sequence[str]) -> list[str]:
        """What each position of `undo` holds, in words."""
        names: list[str] = []
        for at, name in enumerate(columns):
            category = self.categories.get(at)
            names += [f"share of {level} in {name}" for level in category.shown] if category else [name]
        return names

    def described(self, centres: Array) -> tuple[Array, dict[int, list[dict[str, float]]]]:
        """The centres with one entry for each column, in which a category has its commonest level.

        The second result has, for each category and each centre, the share of every level, largest first.
        """
        points, shares = self.undo(centres), {}
        if not self.categories:
            return points, {}
        entries = points[:, self.starts[:-1]].astype(object)
        for at, category in self.categories.items():
            shown, own = category.shown, points[:, self.starts[at] : self.starts[at + 1]]
            shares[at] = [{shown[j]: float(row[j]) for j in np.argsort(-row, kind="stable")} for row in own]
            entries[:, at] = [shown[j] for j in own.argmax(axis=1)]
        return entries, shares
