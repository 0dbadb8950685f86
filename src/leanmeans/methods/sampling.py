"""Random samples of rows."""

import numpy as np

from leanmeans.core.arrays import Array


def sample_rows(n: int, weights: Array | None, size: int, random: np.random.RandomState | np.random.Generator) -> Array:
    """Draw up to `size` of the n rows, in rising order. Rows of zero weight are left out, and the rest count alike."""
    rows = np.flatnonzero(weights) if weights is not None and len(weights) else np.arange(n)
    return np.sort(random.choice(rows, size, replace=False)) if len(rows) > size else rows
