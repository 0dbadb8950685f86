"""Image segmentation (Kanungo et al.): pixels clustered by their bands and, with a weight, their position."""

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.methods.images.pixels import Fitter, commonest_first
from leanmeans.methods.options import number, whole_number


def segment(pixels: Array, k: int, position_weight: float, fitter: Fitter) -> Array:
    """Labels from 0, the largest region first. At weight 1, the longer side counts as much as the range of values."""
    k, position_weight = whole_number("k", k), number("position_weight", position_weight, most=1e6)
    height, width, bands = pixels.shape
    low, high = float(pixels.min()), float(pixels.max())
    if not np.isfinite([low, high]).all():
        raise ValueError("The image has pixels that are NaN or infinite; fill them first.")
    step = position_weight * (high - low or 1.0) / max(height, width)

    def rows_at(indices: Array) -> Array:
        y, x = np.divmod(indices, width)
        rows = np.empty((len(indices), bands + 2 * (step > 0)))
        rows[:, :bands] = pixels[y, x]
        if step:
            rows[:, bands], rows[:, bands + 1] = y * step, x * step
        return rows

    centres = fitter.train(rows_at, (height * width, bands + 2 * (step > 0)), k)
    labels = fitter.label(rows_at, height * width, centres)
    return commonest_first(labels, len(centres))[1][labels].reshape(height, width)


def region_means(pixels: Array, labels: Array) -> Array:
    flat = labels.ravel().astype(np.intp)
    sums = [np.bincount(flat, pixels[..., band].ravel()) for band in range(pixels.shape[2])]
    return np.column_stack(sums) / np.bincount(flat)[:, None]
