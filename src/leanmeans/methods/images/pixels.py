"""What the image methods share. Pixels are arrays of height x width x bands."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.progress import SILENT, Progress
from leanmeans.methods.apply import predict
from leanmeans.methods.cluster import cluster
from leanmeans.methods.options import Options, random_from, thread_count

_CHUNK = 2**21  # values
_TRAINING_VALUES = 2**23
_TRAINING_ROWS_PER_CENTRE = 64

RowsAt = Callable[[Array], Array]  # from indices to float64 rows


class Fitter(NamedTuple):
    """Runs the fits of an image method."""

    random_state: Any = None
    n_threads: int | None = None
    progress: Progress = SILENT

    def centres(self, rows: Array, k: int, weights: Array | None = None) -> Array:
        options = Options.parse()
        return cluster(
            rows,
            min(k, len(rows)),
            options,
            weights=weights,
            random_state=self.random_state,
            n_threads=self.n_threads,
            progress=self.progress,
        ).centres

    def train(self, rows_at: RowsAt, shape: tuple[int, int], k: int) -> Array:
        """Centres for all the rows, or for a random sample of them if they are very many."""
        n, d = shape
        random = random_from(self.random_state)
        size = max(_TRAINING_VALUES // d, _TRAINING_ROWS_PER_CENTRE * k)
        indices = np.arange(n) if n <= size else np.unique(random.randint(n, size=size))
        return self._replace(random_state=random).centres(rows_at(indices), k)

    def label(self, rows_at: RowsAt, n: int, centres: Array) -> Array:
        labels, n_threads, step = np.empty(n, np.int32), thread_count(self.n_threads), 1 + _CHUNK // centres.shape[1]
        self.progress.begin("Labelling", -(-n // step))
        for start in range(0, n, step):
            labels[start : start + step] = predict(rows_at(np.arange(start, min(n, start + step))), centres, n_threads)
            self.progress.step()
        return labels


def has_alpha(pixels: Array) -> bool:
    return pixels.shape[2] in (2, 4)


def without_hidden_colours(pixels: Array) -> Array:
    """Set fully transparent pixels to zero, so that no centre is spent on colours that cannot be seen."""
    return pixels * (pixels[..., -1:] > 0) if has_alpha(pixels) else pixels


def to_8_bits(deep: Array) -> Array:
    return ((deep.astype(np.uint32) + 128) // 257).astype(np.uint8)


def commonest_first(labels: Array, k: int, weights: Array | None = None) -> tuple[Array, Array]:
    """The labels in use, by falling size, and the place of every label in that order."""
    sizes = np.bincount(labels, weights, k)
    order = np.argsort(-sizes, kind="stable")
    return order[: np.count_nonzero(sizes)], np.argsort(order).astype(np.int32)


def psnr_of(mean_squared_error: float, peak: int) -> float:
    return 10 * math.log10(peak**2 / mean_squared_error) if mean_squared_error else math.inf


def psnr(original: Array, copy: Array) -> float:
    """The peak signal-to-noise ratio in decibels, over all bands."""
    step, error = 1 + _CHUNK // original[0].size, 0.0
    for top in range(0, len(original), step):
        error += float(np.square(original[top : top + step].astype(np.float64) - copy[top : top + step]).sum())
    return psnr_of(error / original.size, np.iinfo(original.dtype).max)
