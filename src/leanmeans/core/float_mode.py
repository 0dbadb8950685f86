"""Puts a thread's arithmetic in IEEE's default mode while our code runs.

Other libraries switch to flushing subnormal numbers, as `torch.set_flush_denormal` and some `-ffast-math` builds do, or
to another way of rounding. The definitions, the exact sums and the margins all assume neither.
"""

import ctypes
import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import ParamSpec, TypeVar

import numpy as np

from leanmeans.core.warning import warn

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_WINDOWS_FLUSHING_AND_ROUNDING = 0x03000300  # _MCW_DN | _MCW_RC


def in_default_mode(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Run a function in IEEE's default mode, with NumPy ignoring underflow.

    It decorates each way into our code: public functions, threads and Dask tasks.
    """

    @functools.wraps(function)
    def guarded(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Result:
        with np.errstate(under="ignore"):
            if is_default_mode():
                return function(*arguments, **keywords)
            with _default_mode():
                return function(*arguments, **keywords)

    return guarded


def is_default_mode(smallest: float = sys.float_info.min, speck: float = 2.0**-60) -> bool:
    """Whether this thread keeps subnormals and rounds to nearest. The arguments prevent constant folding."""
    return smallest / 2 * 2 == smallest and 1 + speck == 1 - speck


@contextmanager
def _default_mode() -> Iterator[None]:
    with ExitStack() as undo:
        with suppress(OSError, AttributeError, ValueError):
            _switch(undo)
        if not is_default_mode():
            message = "This thread flushes subnormal numbers or does not round to nearest, so results may be inexact."
            warn(message, RuntimeWarning)
        yield


def _switch(undo: ExitStack) -> None:
    if sys.platform == "win32":
        control, mask = ctypes.CDLL("ucrtbase")._controlfp, _WINDOWS_FLUSHING_AND_ROUNDING
        undo.callback(control, control(0, 0), mask)
        control(0, mask)
    else:
        libc, saved = ctypes.CDLL(None), (ctypes.c_uint64 * 32)()  # room for any platform's fenv_t
        is_mac = sys.platform == "darwin"
        default = ctypes.byref(ctypes.c_char.in_dll(libc, "_FE_DFL_ENV")) if is_mac else ctypes.c_void_p(-1)
        if libc.fegetenv(saved) == 0:
            undo.callback(libc.fesetenv, saved)
            libc.fesetenv(default)
