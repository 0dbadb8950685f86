"""Arrays on disk, for the rare conversion of data that may not fit in memory."""

import math
import os
import tempfile

import numpy as np

from leanmeans.core.arrays import Array


def array_on_disk(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """An array in a nameless temporary file, which goes with the array or the process."""
    size = math.prod(shape) * dtype.itemsize
    with tempfile.TemporaryFile() as file:
        try:
            if hasattr(os, "posix_fallocate"):  # a full disk under a memory map would kill the process
                os.posix_fallocate(file.fileno(), 0, size)
            return np.memmap(file, dtype, "r+", shape=shape)
        except OSError as error:
            place = tempfile.gettempdir()
            message = f"Cannot make a scratch file of {size / 1e9:.1f} GB in {place} ({error.strerror}). Set TMPDIR."
            raise OSError(error.errno, message) from None
