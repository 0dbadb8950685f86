"""The decorators that mark compiled functions, and the steps that find, compile and load a kernel's machine code.

Compiled code never allocates: callers pass scratch arrays in. It takes arrays, numbers and named tuples of those.
`docs/kernels.md` describes the language.
"""

import functools
import hashlib
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any, TypeVar, cast

import llvmlite
import numpy as np

from leanmeans.core import cache
from leanmeans.core.compiler_threads import in_background, shielded
from leanmeans.core.compiling import compiling
from leanmeans.runtime import loader, target
from leanmeans.runtime.registry import BODIES, Code

Function = TypeVar("Function", bound=Callable[..., Any])
_Key = tuple[Code, tuple[Any, ...]]

_POLL_SECONDS = 0.02  # between looks for a kernel that another process is compiling
_ALIKE = {np.float64: float, np.int64: int, np.bool_: bool, float: float, int: int, np.float32: np.float32}
_loaded: dict[_Key, Code] = {}
_under_way: dict[_Key, Future[bytes]] = {}
_compiled: set[_Key] = set()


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


def kind_of(value: Any) -> Any:
    """The type of an argument, as far as it selects a compiled version of a kernel."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.c_contiguous
    cls = type(value)
    return _ALIKE.get(cls) or ((cls, *map(kind_of, value)) if isinstance(value, tuple) else cls)


def entry_point(function: Code, arguments: tuple[Any, ...]) -> Code:
    """Return a kernel's compiled code for arguments of these types. That code never checks the types it is given."""
    key = function, tuple(map(kind_of, arguments))
    return _loaded.get(key) or _load(key)


def bind(function: Code, *arguments: Any) -> Callable[[], Any]:
    """Bind a kernel to its arguments, so that repeated calls skip looking up their types."""
    return functools.partial(entry_point(function, arguments), *arguments)


def n_compiled() -> int:
    """How many kernels this process has had to compile, as they were not in the cache."""
    return len(_compiled)


def _load(key: _Key) -> Code:
    with compiling():
        future = _begin(key)
        try:
            load = functools.partial(loader.load, future.result(), key[0].__name__)
            return _loaded.setdefault(key, shielded(load))
        finally:
            if future.done():
                _under_way.pop(key, None)


def _begin(key: _Key) -> Future[bytes]:
    """Find a kernel's code on disk, or begin to compile it. If another process is compiling it, wait for its file."""
    name = _file_name(key)
    while not (future := _under_way.get(key) or _from_cache(name)):
        _announce_compiling()
        if future := shielded(functools.partial(_lower, key, name)):
            break
        time.sleep(_POLL_SECONDS)
    return future


def _from_cache(name: str) -> Future[bytes] | None:
    if (code := cache.read(name)) is None:
        return None
    future = Future[bytes]()
    future.set_result(code)
    return future


def _lower(key: _Key, name: str) -> Future[bytes] | None:
    """Lower a kernel to LLVM IR, and start on its machine code in the background.

    Return None if another process is compiling the same kernel.
    """
    with ExitStack() as claim:
        if future := _under_way.get(key):
            return future
        if not (release := cache.claim(name)):
            return None
        claim.callback(release)
        if future := _from_cache(name):  # another process finished it just before our claim
            return future
        from leanmeans.runtime.compiler.frontend import kernel_ir

        text = kernel_ir(cast(Any, key[0]).__wrapped__, key[1])
        _compiled.add(key)
        _under_way[key] = future = in_background(functools.partial(_finish, text, name, claim.pop_all()))
        return future


def _finish(text: str, name: str, claim: ExitStack) -> bytes:
    with claim:
        cache.write(name, code := loader.machine_code(text))
    return code


def _file_name(key: _Key) -> str:
    machine = target.TRIPLE, target.CPU, target.FEATURES, target.LANES, target.CHECKS_BOUNDS, loader.ARRAY_FIELDS
    digest = hashlib.sha256(repr((key[1], machine, llvmlite.__version__)).encode()).hexdigest()[:16]
    return f"{key[0].__module__}.{key[0].__name__}-{digest}.o"


@functools.cache
def _announce_compiling() -> None:
    if sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules):
        print("leanmeans: compiling for this machine; later runs start sooner.", file=sys.stderr, flush=True)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_under_way.clear)  # a thread lost in the fork may hold a future's lock
