"""Latitudes and longitudes as points on a sphere, where the date line and the poles are nothing special."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from leanmeans.core.arrays import Array

RADIUS = 6371.0  # of the Earth, in kilometres
RANGES = {"latitude": (-90, 90), "longitude": (-180, 360)}
_NAMES = r"\b(latitude?|latitudine|lat)\b", r"\b(longitude?|longitudine|long|lon|lng)\b"


class Place(NamedTuple):
    """A latitude and a longitude column, whose features are kilometres to the north, east and up from `origin`.

    Any axes would give the same distances. With these, two features are a map, and the third is nearly 0 in a region.
    """

    latitude: int
    longitude: int
    origin: tuple[float, float]  # in degrees

    @staticmethod
    def suiting(values: Array, latitude: int, longitude: int) -> "Place":
        provisional = Place(latitude, longitude, (0.0, 0.0))
        middle = provisional.undo(*(np.nanmean(each, keepdims=True) for each in provisional.apply(values)))
        return Place(latitude, longitude, (middle[0].item(), middle[1].item()))

    def apply(self, values: Array) -> tuple[Array, Array, Array]:
        latitude = np.radians(values[:, self.latitude], dtype=np.float64)
        turn = np.radians(values[:, self.longitude].astype(np.float64) - self.origin[1])
        outward, polar = np.cos(latitude) * np.cos(turn), np.sin(latitude)
        sine, cosine = self._tilt()
        north, up = polar * cosine - outward * sine, polar * sine + outward * cosine
        return RADIUS * north, RADIUS * np.cos(latitude) * np.sin(turn), RADIUS * (up - 1)

    def undo(self, north: Array, east: Array, up: Array) -> tuple[Array, Array]:
        """The latitude and longitude on the surface above a point. A mean of places lies inside the sphere."""
        sine, cosine = self._tilt()
        outward, polar = (up + RADIUS) * cosine - north * sine, (up + RADIUS) * sine + north * cosine
        longitude = np.degrees(np.arctan2(east, outward)) + self.origin[1]
        return np.degrees(np.arctan2(polar, np.hypot(outward, east))), (longitude + 180) % 360 - 180

    def _tilt(self) -> tuple[float, float]:
        return np.sin(np.radians(self.origin[0])), np.cos(np.radians(self.origin[0]))


def off_the_globe(values: Array, latitude: int, longitude: int) -> tuple[int, int, str] | None:
    """The row and column of the first value that is no coordinate, and what it should have been."""
    for column, (kind, (low, high)) in zip((latitude, longitude), RANGES.items(), strict=True):
        for row in np.flatnonzero((values[:, column] < low) | (values[:, column] > high))[:1]:
            return int(row), column, f"a {kind} is from {low} to {high}"
    return None


def find_places(names: Sequence[str], values: Array, among: Sequence[int]) -> list[tuple[int, int]]:
    """Pairs of columns with names such as `pickup_lat` and `pickup_lon`, and with values to match."""
    latitudes: dict[str, int] = {}
    longitudes: dict[str, int] = {}
    for column in among:
        words = " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", names[column]))).lower()
        for found, pattern in zip((latitudes, longitudes), _NAMES, strict=True):
            if re.search(pattern, words):
                found.setdefault(re.sub(pattern, "", words), column)
    pairs = [(column, longitudes[rest]) for rest, column in latitudes.items() if rest in longitudes]
    pairs = [pair for pair in pairs if not np.isnan(values[:, pair]).any(axis=1).all()]
    return [pair for pair in pairs if off_the_globe(values, *pair) is None]
