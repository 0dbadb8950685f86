"""Building matrices that may be larger than memory, and computing their statistics a block at a time."""

import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from leanmeans.core.arrays import Array, is_sparse, spans
from leanmeans.core.host import available_memory
from leanmeans.io.features.scaling import Scaling as Scaling  # pickles of earlier releases look for it here
from leanmeans.io.files import needing_scratch_room
from leanmeans.io.wording import first_line

SMALL = 2**26  # bytes; up to this we do not ask the system


def fits_in_memory(n_bytes: int) -> bool:
    """Whether this many bytes fit in memory, with room to spare for a second copy and for the fit."""
    return n_bytes <= SMALL or n_bytes <= available_memory() // 5


def open_array(path: Path, title: str) -> Array:
    """Memory-map a .npy file of real numbers."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OverflowError, SyntaxError, TypeError, TokenError) as error:
        raise ValueError(f"{title} cannot be read as an array of numbers: {first_line(error)}.") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{title} holds {array.dtype}, not plain real numbers.")
    return array


def gather(blocks: Iterator[Array]) -> Array:
    """Stack the blocks, in memory if they fit with room to spare, and otherwise in a mapped scratch file.

    The file has no name, so the system reclaims it however the process ends.
    """
    held: list[Array] = []
    scratch: IO[bytes] | None = None
    n_rows, block = 0, np.empty((0, 0))
    try:
        with needing_scratch_room():
            for block in blocks:
                held.append(block)
                n_rows += len(block)
                if scratch is None and not fits_in_memory(n_rows * block.shape[1] * block.itemsize):
                    scratch = tempfile.TemporaryFile(prefix="leanmeans-")  # noqa: SIM115
                while scratch and held:
                    scratch.write(np.ascontiguousarray(held.pop(0)).data)
            if scratch is None:
                return np.concatenate(held or [block], out=np.empty((n_rows, block.shape[1]), block.dtype))
            scratch.flush()
            return np.memmap(scratch, block.dtype, "r", shape=(n_rows, block.shape[1]))
    finally:
        if scratch:
            with suppress(OSError):  # on a full disk, closing fails again
                scratch.close()


def gather_known(blocks: Iterator[Array], shape: tuple[int, int], dtype: np.dtype) -> Array:
    """Stack blocks whose total shape is known. This takes half the memory of `gather`, by allocating first."""
    if not fits_in_memory(shape[0] * shape[1] * dtype.itemsize):
        return gather(block.astype(dtype, copy=False) for block in blocks)
    whole, start = np.empty(shape, dtype), 0
    for block in blocks:
        whole[start : start + len(block)] = block
        start += len(block)
    return whole


def mean_and_deviation(values: Any) -> tuple[Array, Array]:
    if is_sparse(values):
        (n, d), columns = values.shape, values.indices
        mean, n_zeros = np.bincount(columns, values.data, d) / n, n - np.bincount(columns, minlength=d)
        with np.errstate(over="ignore", invalid="ignore"):
            squares = np.bincount(columns, np.square(values.data - mean[columns]), d) + n_zeros * np.square(mean)
        deviation = np.sqrt(squares / n)
        return mean, np.where(deviation > 1e-12 * np.abs(mean), deviation, 0)  # the rounding of a constant column
    # Measured from one of its values, a constant column has no deviation at all.
    first, counts = values[0].astype(np.float64), np.full(values.shape[1], len(values))
    for span in spans(values) if values.dtype.kind == "f" else ():
        if np.isnan(values[span].min()):
            first = np.where(np.isnan(first), np.fmax.reduce(values[span]), first)
            counts -= np.isnan(values[span]).sum(axis=0)
    add = np.sum if counts.min() == len(values) else np.nansum
    with np.errstate(over="ignore", invalid="ignore"):
        mean = first + sum(add(values[span] - first, axis=0) for span in spans(values)) / counts
        squares = sum(add(np.square(values[span] - mean), axis=0) for span in spans(values))
        return mean, np.sqrt(squares / counts)


def weight_present(values: Any, labels: Array, k: int, weights: Array | None) -> Array:
    """For each cluster and column, the total weight of the rows that have a value there."""
    d = values.shape[1]
    if is_sparse(values) or not np.isnan(values.min()):
        return np.repeat(np.bincount(labels, weights, k)[:, None], d, axis=1).astype(np.float64)
    held = np.zeros(k * d)
    for span in spans(values):
        present = ~np.isnan(values[span]) * (1.0 if weights is None else weights[span, None])
        held += np.bincount((labels[span, None].astype(np.intp) * d + np.arange(d)).ravel(), present.ravel(), k * d)
    return held.reshape(k, d)
