"""Chooses between NumPy and compiled code, for rows in this process.

Compiling takes seconds, so small jobs run in NumPy. The time that they spend there is their *rent*. Compiled code
takes over once the job in hand, or the rent that its kind has paid, would repay compiling or loading it.
"""

import functools
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import numpy as np

from leanmeans.backends.plain.backend import PlainBackend, can_serve, expected_seconds
from leanmeans.core import cache
from leanmeans.core.compiler_threads import shielded
from leanmeans.core.compiling import CompileError, compiling
from leanmeans.core.interfaces import Backend, Purpose, SilhouetteBackend
from leanmeans.core.warning import warn

Result = TypeVar("Result")
_Kind = tuple[str, bool, bool, bool]  # jobs of one kind need much the same kernels

# Seconds in NumPy.
_JOB_WORTH_COMPILING = 1.5
_RENT_WORTH_COMPILING = 1.0
_WORTH_LOADING = 0.15  # if the kernels are on disk,
_WORTH_MORE_LOADING = 0.01  # and if others have been loaded already
_TINY = 0.02  # such a fit uses other kernels than a larger one

_ALL_KINDS = "defaults"  # the mark that `leanmeans compile` leaves


@dataclass
class _Account:
    rent: float = 0.0
    has_run: bool = False  # in compiled code
    is_cached: bool | None = None  # unknown until it matters


@dataclass
class _State:
    forced: str | None = os.environ.get("_LEANMEANS_BACKEND")  # "plain" or "compiled", for tests and for compiling
    has_loaded: bool = False
    has_failed: bool = False
    accounts: dict[_Kind, _Account] = field(default_factory=lambda: defaultdict(_Account))


state = _State()


def serve_in_process(
    values: Any, purpose: Purpose, n_threads: int | None, work: Callable[[Backend], Result], first_row: int = 0
) -> Result:
    """Do some work on the back end that suits it. Errors count rows from `first_row`."""
    if not can_serve(values, purpose.metric):
        return work(_compiled_backend(n_threads, first_row))
    seconds = expected_seconds(values.shape, purpose)
    kind = purpose.task, values.dtype == np.float32, purpose.metric.on_sphere, purpose.task == "fit" and seconds < _TINY
    if not state.has_failed and _is_worth_compiled_code(kind, seconds, purpose):
        # Noting the generator's state takes as long as a tiny fit, and is seldom needed once its kernels have run.
        is_noted = purpose.random is not None and not (seconds < _TINY and state.accounts[kind].has_run)
        drawn = purpose.random.get_state(legacy=False) if purpose.random and is_noted else None
        try:
            result = work(_compiled_backend(n_threads, first_row))
        except CompileError as error:
            _give_up_compiling(error)
            if purpose.random:
                if drawn is None:
                    raise
                purpose.random.set_state(drawn)
        else:
            state.accounts[kind].has_run = True
            _note_as_cached(kind, purpose)
            return result
    began = time.perf_counter()
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        result = work(PlainBackend(n_threads, first_row))
    state.accounts[kind].rent += time.perf_counter() - began
    return result


def serve_by_size(is_large: bool, n_threads: int | None, work: Callable[[SilhouetteBackend], Result]) -> Result:
    """Pick the back end by size alone, for work on which they differ in the last bits, so that results repeat."""
    if is_large and not state.has_failed:
        try:
            return work(cast(SilhouetteBackend, _compiled_backend(n_threads, 0)))
        except CompileError as error:
            _give_up_compiling(error)
    return work(PlainBackend(n_threads))


def _is_worth_compiled_code(kind: _Kind, seconds: float, purpose: Purpose) -> bool:
    account = state.accounts[kind]
    if purpose.algorithm.name not in ("auto", "lloyd"):
        return True
    if state.forced:
        return state.forced == "compiled"
    if seconds > _JOB_WORTH_COMPILING or account.rent > _RENT_WORTH_COMPILING:
        return True
    if account.rent + seconds < (_WORTH_MORE_LOADING if state.has_loaded else _WORTH_LOADING):
        return False
    if account.is_cached is None:
        account.is_cached = any(cache.read(_mark(each)) is not None for each in (kind, _ALL_KINDS))
    return account.is_cached


def _compiled_backend(n_threads: int | None, first_row: int) -> Backend:
    return _local_backend()(n_threads, first_row)


@functools.cache
def _local_backend() -> Callable[[int | None, int], Backend]:
    with compiling():
        backend = shielded(_import_local_backend)
    state.has_loaded = True
    return backend


def _import_local_backend() -> Callable[[int | None, int], Backend]:
    from leanmeans.backends.local.backend import LocalBackend

    return LocalBackend


def _note_as_cached(kind: _Kind, purpose: Purpose) -> None:
    """Leave a file that tells later processes, without LLVM, that this kind's kernels are likely on disk.

    A wrong mark only costs time.
    """
    if not state.accounts[kind].is_cached and purpose.algorithm.name == "auto":
        state.accounts[kind].is_cached = True
        cache.write(_mark(kind), b"")


def _mark(kind: object) -> str:
    return f"served-{'-'.join(map(str, kind)) if isinstance(kind, tuple) else kind}"


def _give_up_compiling(error: CompileError) -> None:
    if state.forced == "compiled":
        raise error
    state.has_failed = True
    warn(f"{error} It carries on in NumPy, with the same results but more slowly.")


@contextmanager
def filling_the_cache() -> Iterator[None]:
    """Within this context even the smallest jobs run compiled, in every thread."""
    before, state.forced = state.forced, "compiled"
    try:
        yield
    finally:
        state.forced = before
    cache.write(_mark(_ALL_KINDS), b"")
