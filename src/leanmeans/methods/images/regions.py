"""Image segmentation (Kanungo et al.): pixels clustered by their bands and, with a weight, their position."""

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.methods.images.pixels import Fitter, commonest_first
from leanmeans.methods.options import number, whole_number


def segment(pixels: Array, valid: Array | None, k: int, position_weight: float, fitter: Fitter) -> Array:
    """Label the regions from 0, the largest first, with -1 where a pixel is not valid or not finite.

    At a `position_weight` of 1, the image's longer side counts as much as the range of its values.
    """
    k, position_weight = whole_number("k", k), number("position_weight", position_weight, most=1e6)
    height, width, bands = pixels.shape
    if pixels.dtype.kind == "f" and not np.isfinite([pixels.min(), pixels.max()]).all():
        valid = np.asarray(np.isfinite(pixels).all(axis=2) & (True if valid is None else valid))
    places = None if valid is None else np.flatnonzero(valid)
    if not (n := height * width if places is None else len(places)):
        raise ValueError("Every pixel of the image is masked, has no data, or is NaN or infinite.")
    step = position_weight and position_weight * _range_of(pixels, valid) / max(height, width)
    d = bands + 2 if step else bands

    def rows_at(indices: Array) -> Array:
        y, x = np.divmod(indices if places is None else places[indices], width)
        rows = np.empty((len(indices), d))
        rows[:, :bands] = pixels[y, x]
        if step:
            rows[:, bands], rows[:, bands + 1] = y * step, x * step
        return rows

    centres = fitter.train(rows_at, (n, d), k)
    found, labels = fitter.label(rows_at, n, centres), np.full(height * width, -1, np.int32)
    labels[slice(None) if places is None else places] = commonest_first(found, len(centres))[1][found]
    return labels.reshape(height, width)


def _range_of(pixels: Array, valid: Array | None) -> float:
    values = pixels if valid is None else pixels[valid]
    return float(values.max()) - float(values.min()) or 1.0


def region_means(pixels: Array, labels: Array) -> tuple[Array, Array]:
    """Return each region's mean in each band, and its number of pixels."""
    flat = labels.ravel().astype(np.intp) + 1
    sums = [np.bincount(flat, pixels[..., band].ravel())[1:] for band in range(pixels.shape[2])]
    sizes = np.bincount(flat)[1:]
    return np.column_stack(sums) / sizes[:, None], sizes
