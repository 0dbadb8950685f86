"""Picks the back end for every fit and prediction. The choice never shows in a result.

Dask collections get Dask's back end. For other rows, `numpy_or_compiled.py` decides.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from leanmeans.backends.numpy_or_compiled import filling_the_cache, serve_by_size, serve_in_process
from leanmeans.core.arrays import is_dask
from leanmeans.core.compiler_threads import shielded
from leanmeans.core.interfaces import Backend, Purpose

__all__ = ["filling_the_cache", "serve", "serve_by_size", "with_dataset"]

Result = TypeVar("Result")


def serve(values: Any, purpose: Purpose, n_threads: int | None, work: Callable[[Backend], Result]) -> Result:
    """Do some work on the back end that suits it."""
    if is_dask(values):
        return work(shielded(_import_dask_backend)(n_threads))
    return serve_in_process(values, purpose, n_threads, work)


def with_dataset(
    values: Any, weights: Any, purpose: Purpose, n_threads: int | None, use: Callable[[Any], Result]
) -> Result:
    """Call `use` with a `Dataset` of these rows. It is an `InProcessDataset` unless the rows are Dask's."""

    def work(backend: Backend) -> Result:
        with backend.dataset(values, weights, purpose) as data:
            return use(data)

    return serve(values, purpose, n_threads, work)


def _import_dask_backend() -> Callable[[int | None], Backend]:
    from leanmeans.backends.dask.backend import DaskBackend

    return DaskBackend
