"""The one place where a back end is chosen, for fitting and for predicting. It imports one only when it is chosen."""

from collections.abc import Callable
from typing import Any, TypeVar

from leanmeans.core.arrays import is_dask
from leanmeans.core.interfaces import Backend, Purpose

Result = TypeVar("Result")


def serve(values: Any, n_threads: int | None, work: Callable[[Backend], Result], first_row: int = 0) -> Result:
    """Do some work on the back end that suits these rows."""
    if is_dask(values):
        from leanmeans.backends.dask.backend import DaskBackend

        return work(DaskBackend(n_threads))
    from leanmeans.backends.local.backend import LocalBackend

    return work(LocalBackend(n_threads, first_row))


def with_dataset(
    values: Any, weights: Any, purpose: Purpose, n_threads: int | None, use: Callable[[Any], Result]
) -> Result:
    """`use` gets a `Dataset`, which is an `InProcessDataset` unless the rows are Dask's."""

    def work(backend: Backend) -> Result:
        with backend.dataset(values, weights, purpose) as data:
            return use(data)

    return serve(values, n_threads, work)
