"""How an operation on our types is defined: by its result's type, and the LLVM that it emits."""

import functools
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils

from leanmeans.runtime.compiler.kinds import VectorType

I32, I64 = ir.IntType(32), ir.IntType(64)


class Definition(NamedTuple):
    result: Any
    emit: Callable[["Emitter"], Any]


Definer = Callable[..., Definition | None]  # takes the arguments' types; returns None to leave the call to others

DEFINERS = defaultdict[Any, list[Definer]](list)


def defines(operation: Any) -> Callable[[Definer], Definer]:
    def register(definer: Definer) -> Definer:
        DEFINERS[operation].append(definer)
        return definer

    return register


@functools.cache
def definition_of(operation: Any, arguments: tuple[Any, ...]) -> Definition | None:
    return next(filter(None, (definer(*arguments) for definer in DEFINERS.get(operation, ()))), None)


class Emitter:
    """An emitter holds one call's IR builder, argument types and values, and the steps that operations share."""

    def __init__(self, context: Any, builder: Any, kinds: Any, values: Any) -> None:
        self.context, self.builder, self.types, self.values = context, builder, kinds, values

    def pack(self, kind: Any, parts: Any) -> Any:
        value = self.context.get_value_type(kind)(ir.Undefined)
        for place, part in enumerate(parts):
            value = self.builder.insert_value(value, part, place)
        return value

    def constant(self, numbers: Any, element: Any = I32) -> Any:
        numbers = list(numbers)
        return ir.VectorType(element, len(numbers))(numbers)

    def spread(self, scalar: Any, lanes: int) -> Any:
        first = self.builder.insert_element(ir.VectorType(scalar.type, lanes)(ir.Undefined), scalar, I32(0))
        return self.shuffle(first, first, [0] * lanes)

    def shuffle(self, first: Any, second: Any, lanes: Any) -> Any:
        return self.builder.shuffle_vector(first, second, self.constant(lanes))

    def exchange(self, first: Any, second: Any, step: int) -> tuple[Any, Any]:
        """Cut two vectors into runs of `step` lanes, and swap the first's odd runs with the second's even ones."""
        size = first.type.count
        upper = [lane - step + size if lane & step else lane for lane in range(size)]
        lower = [lane + size if lane & step else lane + step for lane in range(size)]
        return self.shuffle(first, second, upper), self.shuffle(first, second, lower)

    def transposed(self, square: list[Any]) -> list[Any]:
        """Transpose a square of vectors in place, by exchanging the off-diagonal quarters of ever smaller squares."""
        step = len(square) // 2
        while step:
            for row in range(len(square)):
                if not row & step:
                    square[row], square[row + step] = self.exchange(square[row], square[row + step], step)
            step //= 2
        return square

    def scalar(self, position: int, dtype: Any = types.intp) -> Any:
        return self.context.cast(self.builder, self.values[position], self.types[position], dtype)

    def operand(self, position: int, kind: Any) -> Any:
        if not isinstance(kind, VectorType):
            return self.scalar(position, kind)
        if not isinstance(self.types[position], VectorType):
            return self.spread(self.scalar(position, kind.dtype), kind.lanes)
        if self.values[position].type != self.context.get_value_type(kind):
            raise TypeError(f"the vectors {kind} and {self.types[position]} differ in type or in lanes")
        return self.values[position]

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), arguments)

    def math(self, name: str, *arguments: Any) -> Any:
        kind = arguments[0].type
        vector = isinstance(kind, ir.VectorType)
        suffix = f"v{kind.count}{kind.element.intrinsic_name}" if vector else kind.intrinsic_name
        return self.call(f"llvm.{name}.{suffix}", kind, *arguments)

    def less(self, a: Any, b: Any) -> Any:
        is_integer = isinstance(getattr(a.type, "element", a.type), ir.IntType)
        return (self.builder.icmp_signed if is_integer else self.builder.fcmp_ordered)("<", a, b)
