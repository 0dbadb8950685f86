"""The decorators that own compilation, and the way from a kernel and its arguments to machine code.

Compiled code never allocates: callers pass scratch arrays in. It takes arrays, numbers and named tuples of those.
"""

import functools
import hashlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import llvmlite
import numpy as np

from leanmeans.core import cache
from leanmeans.core.compiling import compiling
from leanmeans.runtime import loader, target

Function = TypeVar("Function", bound=Callable[..., Any])
Code = Callable[..., Any]
_Key = tuple[Code, tuple[Any, ...]]

BODIES: dict[Code, dict[type, Code]] = {}  # of each helper, by its first argument's class

_ALIKE = {np.float64: float, np.int64: int, np.bool_: bool, float: float, int: int, np.float32: np.float32}
_loaded: dict[_Key, Code] = {}
_under_way: dict[_Key, Future[bytes]] = {}


class _Thread(threading.local):
    rehearsal: Callable[[], None] | None = None  # to run before the next wait for LLVM
    is_rehearsing = False


_thread = _Thread()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk where that is possible."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return entry_point(call, arguments)(*arguments)

    return cast(Function, call)


def helper(function: Function) -> Function:
    """Compile a function that only compiled code calls. LLVM inlines it."""
    return implements(function, object)(function)


def implements(declaration: Code, kind: type) -> Callable[[Function], Function]:
    """Make the decorated helper stand for `declaration` wherever the first argument is a named tuple of this class."""

    def register(function: Function) -> Function:
        BODIES.setdefault(declaration, {})[kind] = function
        return function

    return register


def repeat(function: Code, argument: Any) -> Any:
    """In compiled code: an iterator over the tuples that a helper returns, which ends at one whose last field is 0."""


def kind_of(value: Any) -> Any:
    """All that compiled code depends on."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.c_contiguous
    cls = type(value)
    return _ALIKE.get(cls) or ((cls, *map(kind_of, value)) if isinstance(value, tuple) else cls)


def entry_point(function: Code, arguments: tuple[Any, ...]) -> Code:
    """A kernel's compiled code for arguments of these kinds, which it does not check again."""
    key = function, tuple(map(kind_of, arguments))
    if _thread.is_rehearsing:
        return _stand_in(key)
    return _loaded.get(key) or _load(key)


def bind(function: Code, *arguments: Any) -> Callable[[], Any]:
    """A kernel call that is cheap to repeat."""
    return functools.partial(entry_point(function, arguments), *arguments)


def _load(key: _Key) -> Code:
    with compiling():
        future = _begin(key, wait=True)
        assert future is not None
        if not future.done():
            _rehearse()
        try:
            return _loaded.setdefault(key, loader.load(future.result(), key[0].__name__))
        finally:
            if future.done():
                _under_way.pop(key, None)


def _begin(key: _Key, wait: bool) -> Future[bytes] | None:
    """Find the code on disk, or lower it here and leave LLVM to finish on another thread.

    Without `wait`, give None if another process is at it.
    """
    if future := _under_way.get(key):
        return future
    name, future = _file_name(key), Future()
    if (code := cache.read(name)) is None:
        _announce_compiling()
        if not (release := cache.claim(name, wait)):
            return None
        try:
            if (code := cache.read(name)) is None:
                from leanmeans.runtime.compiler.frontend import kernel_ir

                finish = functools.partial(
                    _finish, kernel_ir(cast(Any, key[0]).__wrapped__, key[1]), name, release, future
                )
                release = None
                _in_background(finish)
        finally:
            if release:
                release()
    if code is not None:
        future.set_result(code)
    _under_way[key] = future
    return future


def _finish(text: str, name: str, release: Callable[[], None], future: Future[bytes]) -> None:
    try:
        try:
            cache.write(name, code := loader.machine_code(text))
        finally:
            release()
        future.set_result(code)
    except Exception as error:
        future.set_exception(error)


def _in_background(work: Callable[[], None]) -> None:
    try:
        threading.Thread(target=work, name="leanmeans-llvm").start()
    except RuntimeError:  # no more threads
        work()


def _file_name(key: _Key) -> str:
    machine = target.TRIPLE, target.CPU, target.FEATURES, target.LANES, target.CHECKS_BOUNDS, loader.ARRAY_FIELDS
    digest = hashlib.sha256(repr((key[1], machine, llvmlite.__version__)).encode()).hexdigest()[:16]
    return f"{key[0].__module__}.{key[0].__name__}-{digest}.o"


@functools.cache
def _announce_compiling() -> None:
    if sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules):
        print("leanmeans: compiling for this machine; later runs start sooner.", file=sys.stderr, flush=True)


@contextmanager
def looking_ahead(rehearsal: Callable[[], None]) -> Iterator[None]:
    """If a kernel must be compiled meanwhile, run the rehearsal once, rather than wait for LLVM.

    The kernels that it calls do nothing and return zeros, but begin to compile. So Numba lowers one while LLVM
    finishes another on a second core.
    """
    _thread.rehearsal = rehearsal
    try:
        yield
        if _thread.rehearsal is None:  # it ran, and may have begun kernels that were not needed after all
            with compiling():
                futures.wait(list(_under_way.values()))
    finally:
        _thread.rehearsal = None


def _rehearse() -> None:
    rehearsal, _thread.rehearsal = _thread.rehearsal, None
    if rehearsal:
        _thread.is_rehearsing = True
        try:
            with np.errstate(all="ignore"):
                rehearsal()
        finally:
            _thread.is_rehearsing = False


def _stand_in(key: _Key) -> Code:
    if key not in _loaded:
        _begin(key, wait=False)
    result = key[0].__annotations__["return"]
    return lambda *_: (0,) * len(result.__args__) if hasattr(result, "__args__") else 0


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_under_way.clear)  # threads do not survive a fork
