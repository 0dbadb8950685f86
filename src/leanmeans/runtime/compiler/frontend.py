"""Runs Numba's type inference and lowering with our definitions, in contexts of our own.

Every use of Numba's private interfaces is in this file. Nothing is registered with the Numba that users see.
The imports that look unused are there to register their definitions.
"""

import functools
import gc
import inspect
import itertools
import operator
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import base, callconv, compiler, funcdesc, imputils, lowering, targetconfig, typed_passes, typing
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing import collections, mathdecl, npydecl, templates  # noqa: F401
from numba.cpython import builtins, iterators, mathimpl, numbers, tupleobj  # noqa: F401

from leanmeans.core.compiling import CompileError
from leanmeans.runtime.compiler import arrays, instructions, loops, products  # noqa: F401
from leanmeans.runtime.compiler.definitions import DEFINERS, Definition, Emitter, defines, definition_of
from leanmeans.runtime.compiler.entry import emit_entry
from leanmeans.runtime.compiler.kinds import FunctionType, type_of
from leanmeans.runtime.loader import ENTRY
from leanmeans.runtime.registry import BODIES

_MODULE = ir.Module()  # holds every function so far, so that each helper is lowered once
_numbers = itertools.count()


def kernel_ir(function: Callable[..., Any], kinds: tuple[Any, ...]) -> str:
    """Return the LLVM IR of a kernel, all that it calls, and its entry from Python. `kinds` are from `jit.kind_of`."""
    flags, was_collecting = compiler.Flags(), gc.isenabled()
    gc.disable()  # compiling makes so many objects that the collector would keep searching the whole heap
    try:
        with global_compiler_lock, targetconfig.ConfigStack().enter(flags):
            arguments, name = tuple(map(type_of, kinds)), f"entry{next(_numbers)}"
            described = _lower(function, arguments)
            callee = _MODULE.globals[described.mangled_name]
            emit_entry(_contexts()[1], _MODULE, name, callee, described.restype, arguments)
            return _text_from(name).replace(f'@"{name}"', f'@"{ENTRY}"')
    finally:
        if was_collecting:
            gc.enable()


def _text_from(entry: str) -> str:
    texts, pending = {}, {entry}
    while pending:
        name = pending.pop()
        texts[name], used = _text_of(name)
        pending |= used - texts.keys()
    return "\n".join([*(texts[name] for name in sorted(texts)), *map(str, _MODULE.metadata)])


@functools.cache
def _text_of(name: str) -> tuple[str, set[str]]:
    """Return the IR of one function or constant, and the global names that it refers to."""
    text = str(_MODULE.globals[name])
    return text, set(re.findall(r'@"([^"]+)"', text))


@functools.cache
def _lower(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Infer a function's types, add its IR to `_MODULE`, and return Numba's descriptor of it.

    A variable keeps one type throughout its function, which spares us Numba's conversion to SSA.
    """
    (typer, context), code = _contexts(), _bytecode_as_ir(function)
    with _blamed_on(function):
        found = typed_passes.type_inference_stage(typer, context, code, arguments, None)
    name, result = f"{function.__name__}.{next(_numbers)}", types.unliteral(found.return_type)
    described = funcdesc.PythonFunctionDescriptor.from_specialized_function(
        code,
        found.typemap,
        result,
        found.calltypes,
        mangler=lambda *_, **__: name,
        inline=True,
        noalias=False,
        abi_tags=(),
    )
    lower = _Lower(context, _Library(), described, code)
    with _blamed_on(function):
        try:
            lower.lower_normal_function(described)
        except Exception as error:
            error.add_note(f"While lowering {lower.loc} for {arguments}")
            raise
    _MODULE.globals[name].linkage = "internal"
    return described


@contextmanager
def _blamed_on(function: Callable[..., Any]) -> Iterator[None]:
    """Name the function that cannot be compiled, since Numba's error speaks only of its own internals."""
    try:
        yield
    except (CompileError, MemoryError):  # a helper that it calls may have been named already
        raise
    except Exception as error:
        cause = "".join(str(error).strip().splitlines()[:1])
        raise CompileError(
            f"leanmeans cannot compile {function.__module__}.{function.__name__}, which seems to use something "
            f"outside the kernel language ({type(error).__name__}: {cause}). See docs/kernels.md."
        ) from error


_bytecode_as_ir = functools.cache(compiler.run_frontend)


def _call_helper(declaration: Callable[..., Any], *given: Any) -> Definition:
    bodies, classes = BODIES[declaration], getattr(given[0], "instance_class", object).__mro__
    # Every integer is passed as int64, so that a helper is not compiled again for each integer type or constant.
    arguments = tuple(types.int64 if isinstance(each, types.Integer) else types.unliteral(each) for each in given)
    described = _lower(next(bodies[kind] for kind in classes if kind in bodies), arguments)

    def emit(e: Emitter) -> Any:
        values = [e.scalar(position, kind) for position, kind in enumerate(arguments)]
        return e.context.call_internal(e.builder, described, described.restype(*arguments), values)

    return Definition(described.restype, emit)


def _is_built_in(template: type) -> bool:
    return not hasattr(template, "_overload_func")


class _Typer(typing.Context):
    def refresh(self) -> None:
        """Take Numba's built-in rules, without its `@overload`s: to install one sets up the whole of its own target."""
        for registry in templates.builtin_registry, mathdecl.registry, npydecl.registry:
            lean = templates.Registry()
            lean.functions, lean.attributes = (
                list(filter(_is_built_in, each)) for each in (registry.functions, registry.attributes)
            )
            lean.globals = [
                pair for pair in registry.globals if all(map(_is_built_in, getattr(pair[1], "templates", ())))
            ]
            self.install_registry(lean)

    def resolve_value_type(self, value: Any) -> Any:
        if not inspect.isfunction(value):
            return super().resolve_value_type(value)
        if value not in DEFINERS:
            defines(value)(functools.partial(_call_helper, value))
        return FunctionType(value)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        return self._signature(function, tuple(arguments))

    @functools.cache  # noqa: B019  (the only instance is never freed)
    def _signature(self, function: Any, arguments: tuple[Any, ...]) -> Any:
        if found := definition_of(_operation(function), arguments):
            return typing.signature(found.result, *arguments)
        return super().resolve_function_type(function, arguments, {})

    def resolve_setitem(self, *arguments: Any) -> Any:
        return self._signature(operator.setitem, arguments)

    def resolve_getattr(self, owner: Any, name: str) -> Any:
        found = definition_of(getattr, (owner, name))
        return found.result if found else super().resolve_getattr(owner, name)


def _operation(function: Any) -> Any:
    return getattr(function, "typing_key", function)


class _Context(base.BaseContext):
    call_conv: Any = None

    def init(self) -> None:
        self.call_conv = callconv.MinimalCallConv(self)
        self.error_model = callconv.create_error_model("numpy", self)

    def refresh(self) -> None:
        self.install_registry(imputils.builtin_registry)
        self.install_registry(mathimpl.registry)

    def subtarget(self, **_: Any) -> Any:
        return self

    def add_linking_libs(self, libraries: Any) -> None:
        if libraries:
            raise TypeError("kernels cannot call what Numba implements in Python; write a helper")

    def get_abi_sizeof(self, kind: Any) -> int:
        return 0  # only debugging information asks

    def get_function(self, function: Any, signature: Any, *more: Any, **named: Any) -> Any:
        if not (found := definition_of(_operation(function), signature.args)):
            return super().get_function(function, signature, *more, **named)

        def emit(builder: Any, values: Any, _location: Any = None) -> Any:
            value = found.emit(Emitter(self, builder, signature.args, values))
            return self.get_dummy_value() if found.result == types.void else value

        return emit

    def get_getattr(self, owner: Any, name: str) -> Any:
        if not (found := definition_of(getattr, (owner, name))):
            return super().get_getattr(owner, name)
        return lambda context, builder, _, value, __: found.emit(Emitter(context, builder, (owner,), (value,)))

    def get_constant_generic(self, builder: Any, kind: Any, value: Any) -> Any:
        is_ours = isinstance(kind, FunctionType)
        return self.get_dummy_value() if is_ours else super().get_constant_generic(builder, kind, value)


@functools.cache
def _contexts() -> tuple[_Typer, _Context]:
    context = _Context(_Typer(), "cpu")
    context.typing_context.refresh()
    context.refresh()
    return context.typing_context, context


class _Library:
    def create_ir_module(self, name: str) -> Any:
        return _MODULE


class _Lower(lowering.Lower):
    """Lowers operators with the signatures that type inference found, which Numba would look up again."""

    def lower_binop(self, result: Any, expression: Any, operation: Any) -> Any:
        return self._apply(operation, self.fndesc.calltypes[expression], result, expression.lhs, expression.rhs)

    def lower_getitem(self, result: Any, expression: Any, value: Any, index: Any, signature: Any) -> Any:
        return self._apply(operator.getitem, signature, result, value, index)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        return self._apply(operator.setitem, signature, types.void, target, index, value)

    def _apply(self, operation: Any, signature: Any, result: Any, *variables: Any) -> Any:
        values = list(map(self._cast_var, variables, signature.args))
        value = self.context.get_function(operation, signature)(self.builder, values)
        return self.context.cast(self.builder, value, signature.return_type, result)
