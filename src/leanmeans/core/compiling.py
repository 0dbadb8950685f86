"""The compiler's error and a clock that leaves out compiling, for the layers that must not import Numba."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class CompileError(RuntimeError):
    """A kernel could not be compiled or loaded."""


class _Stopped(threading.local):
    seconds = 0.0


_stopped = _Stopped()


def working_seconds() -> float:
    """A clock that stands still while this thread waits for the compiler."""
    return time.perf_counter() - _stopped.seconds


def seconds_compiling() -> float:
    return _stopped.seconds


def count_as_compiling(seconds: float) -> None:
    _stopped.seconds += seconds


@contextmanager
def compiling() -> Iterator[None]:
    began, before = time.perf_counter(), _stopped.seconds
    try:
        yield
    except (CompileError, MemoryError):
        raise
    except Exception as error:
        cause = "".join(str(error).strip().splitlines()[:1])
        raise CompileError(
            f"leanmeans cannot compile its kernels here ({type(error).__name__}: {cause}). "
            "If an import was interrupted earlier, restart Python."  # a half-imported Numba stays broken
        ) from error
    finally:
        _stopped.seconds = before + time.perf_counter() - began
