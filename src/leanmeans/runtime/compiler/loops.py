"""Defines loops over `range` and `registry.repeat`. A range counts down only if its step is a negative constant."""

from typing import Any

from numba import types
from numba.core import cgutils

from leanmeans.runtime import registry
from leanmeans.runtime.compiler.definitions import I64, Definition, Emitter, defines, definition_of
from leanmeans.runtime.compiler.kinds import CounterType, RangeType, RepeatType


@defines(range)
def _range(*arguments: Any) -> Definition:
    kind = RangeType(len(arguments) == 3 and getattr(arguments[2], "literal_value", 1) < 0)

    def emit(e: Emitter) -> Any:
        given = [e.scalar(position) for position in range(len(arguments))]
        return e.pack(kind, [I64(0), *given, I64(1)] if len(given) == 1 else [*given, I64(1)][:3])

    return Definition(kind, emit)


@defines(registry.repeat)
def _repeat(helper: Any, argument: Any) -> Definition:
    call = definition_of(helper.typing_key, (argument,))
    assert call is not None
    return Definition(RepeatType(helper, argument, call.result), lambda e: e.values[1])


@defines("getiter")
def _begin(iterable: Any) -> Definition | None:
    def emit(e: Emitter) -> Any:
        start, stop, step = cgutils.unpack_tuple(e.builder, e.values[0], 3)
        return e.pack(iterable.iterator_type, [cgutils.alloca_once_value(e.builder, start), stop, step])

    if isinstance(iterable, RepeatType):
        return Definition(iterable, lambda e: e.values[0])
    return Definition(iterable.iterator_type, emit) if isinstance(iterable, RangeType) else None


@defines("iternext")
def _next(iterator: Any) -> Definition | None:
    pair = types.Pair(iterator.yield_type, types.boolean)

    def count(e: Emitter) -> Any:
        slot, stop, step = cgutils.unpack_tuple(e.builder, e.values[0], 3)
        number = e.builder.load(slot)
        e.builder.store(e.builder.add(number, step, flags=["nsw"]), slot)
        return e.pack(pair, [number, e.builder.icmp_signed(">" if iterator.falls else "<", number, stop)])

    def repeat(e: Emitter) -> Any:
        call = definition_of(iterator.helper.typing_key, (iterator.argument,))
        assert call is not None
        item = call.emit(Emitter(e.context, e.builder, (iterator.argument,), e.values))
        last = e.builder.extract_value(item, len(iterator.yield_type) - 1)
        return e.pack(pair, [item, cgutils.is_true(e.builder, last)])

    if isinstance(iterator, RepeatType):
        return Definition(pair, repeat)
    return Definition(pair, count) if isinstance(iterator, CounterType) else None
