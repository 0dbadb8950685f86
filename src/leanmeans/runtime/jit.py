"""The decorators that own compilation.

Compiled code here never allocates: callers pass scratch arrays in. That lets us turn Numba's reference counting
off, so that handing a named tuple of arrays to a helper costs nothing.
"""

import functools
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba._dispatcher import compute_fingerprint
from numba.core import compiler, config
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from leanmeans.runtime.cache import DiskCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "no_rewrites": True}

_entry_points: dict[tuple[Any, bytes], Callable[..., Any]] = {}
_bodies: dict[Callable[..., Any], dict[type, Callable[..., Any]]] = {}  # of each helper, by its first argument's class


@contextmanager
def _compiling() -> Iterator[None]:
    """Override NUMBA_DISABLE_JIT, which people set to debug their own code: ours cannot run as Python.

    The garbage collector rests too. Compiling makes so many objects that it would keep searching the whole heap.
    """
    with global_compiler_lock:
        disabled, config.DISABLE_JIT, was_collecting = config.DISABLE_JIT, 0, gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            config.DISABLE_JIT = disabled
            if was_collecting:
                gc.enable()


class _Dispatcher(CPUDispatcher):
    def compile(self, signature: Any) -> Any:
        with _compiling():
            return super().compile(signature)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk where that is possible."""
    dispatcher = _Dispatcher(function, targetoptions={"nopython": True, "nogil": True, **_OPTIONS})
    dispatcher._cache = DiskCache(function)
    return cast(Function, dispatcher)


def entry_point(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """A kernel's compiled code for arguments of these types, which it does not check again.

    Numba takes longer to find the types in a few named tuples than a small iteration takes to run.
    """
    key = function, compute_fingerprint(arguments)
    if key not in _entry_points:
        _entry_points[key] = cast(Any, function).compile(tuple(map(numba.typeof, arguments)))
    return _entry_points[key]


def bind(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """A kernel call that is cheap to repeat."""
    return functools.partial(entry_point(function, arguments), *arguments)


def helper(function: Function) -> Function:
    """Compile a function that only compiled code calls. LLVM inlines it."""
    return implements(function, object)(function)


def implements(declaration: Callable[..., Any], kind: type) -> Callable[[Function], Function]:
    """Make the decorated helper stand for `declaration` wherever the first argument is a named tuple of this class."""

    def register(function: Function) -> Function:
        if declaration not in _bodies:
            _declare(declaration)
        _bodies.setdefault(declaration, {})[kind] = function
        return function

    return register


def _declare(declaration: Callable[..., Any]) -> None:
    def compiled_for(arguments: tuple[Any, ...]) -> Any:
        bodies, classes = _bodies[declaration], getattr(arguments[0], "instance_class", object).__mro__
        body = next(bodies[kind] for kind in classes if kind in bodies)
        # One integer type, so that a helper is compiled once however it is called.
        return _compile_helper(
            body, tuple(types.int64 if isinstance(a, types.Integer) else types.unliteral(a) for a in arguments)
        )

    class Template(AbstractTemplate):
        key = declaration

        def generic(self, arguments: tuple[Any, ...], _: Any) -> Any:
            return compiled_for(arguments).signature

    @lower_builtin(declaration, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        compiled = compiled_for(signature.args)
        context.add_linking_libs([compiled.library])
        return context.call_internal(builder, compiled.fndesc, signature, values)

    infer_global(declaration, types.Function(Template))


@functools.cache
def _compile_helper(body: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """To LLVM code only. Numba's own overloads also optimise each helper and make machine code that is never run."""
    flags = cpu_target.options.parse_as_flags(
        compiler.Flags(), _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
    )
    flags.no_compile = True
    context = cpu_target.target_context
    library = context.codegen().create_library(body.__qualname__)
    library._optimize_final_module = lambda: None
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    return compiler.compile_extra(cpu_target.typing_context, context, body, arguments, None, flags, {}, library)
