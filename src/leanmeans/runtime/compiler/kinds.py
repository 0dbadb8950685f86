"""The Numba types of our vectors, arrays, named tuples and loops, and the layout of each in LLVM."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.extending import models, register_model

_I64 = ir.IntType(64)
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}


class VectorType(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"{dtype}x{lanes}")

    def in_llvm(self, manager: Any) -> Any:
        return ir.VectorType(manager.lookup(self.dtype).get_value_type(), self.lanes)


class ArrayType(types.Type):
    """An array is a pointer, its shape and, unless it is contiguous, its strides in bytes. float16 reads as float32."""

    def __init__(self, stored: np.dtype, ndim: int, is_contiguous: bool) -> None:
        self.stored, self.ndim, self.is_contiguous = stored, ndim, is_contiguous
        self.dtype = types.float32 if stored == np.float16 else from_dtype(stored)
        super().__init__(f"{'array' if is_contiguous else 'strided'}({stored}, {ndim})")

    def in_llvm(self, manager: Any) -> Any:
        element = ir.HalfType() if self.stored == np.float16 else manager.lookup(self.dtype).get_data_type()
        pointer = element.as_pointer()
        return ir.LiteralStructType([pointer, *[_I64] * self.ndim * (2 - self.is_contiguous)])


class RecordType(types.Type):
    """A named tuple from Python. It is passed as a pointer, where Numba would pass each number in it."""

    def __init__(self, instance_class: Any, fields: tuple[Any, ...]) -> None:
        self.instance_class, self.fields = instance_class, dict(zip(instance_class._fields, fields, strict=True))
        super().__init__(f"{instance_class.__module__}.{instance_class.__name__}{fields}")

    def in_llvm(self, manager: Any) -> Any:
        return ir.LiteralStructType(
            [manager.lookup(each).get_value_type() for each in self.fields.values()]
        ).as_pointer()


class SliceType(types.Type):
    def __init__(self, has_start: bool, has_stop: bool) -> None:
        self.has_start, self.has_stop = has_start, has_stop
        super().__init__(f"{'start' * has_start}:{'stop' * has_stop}")

    def in_llvm(self, manager: Any) -> Any:
        return ir.ArrayType(_I64, 2)


class RangeType(types.SimpleIterableType):
    def __init__(self, falls: bool) -> None:
        super().__init__(f"range({falls=})", CounterType(falls))

    def in_llvm(self, manager: Any) -> Any:
        return ir.ArrayType(_I64, 3)


class CounterType(types.SimpleIteratorType):
    """The iterator of a `range`. It holds a pointer to the next number, the stop and the step."""

    def __init__(self, falls: bool) -> None:
        self.falls = falls
        super().__init__(f"counter({falls=})", types.int64)

    def in_llvm(self, manager: Any) -> Any:
        return ir.LiteralStructType([_I64.as_pointer(), _I64, _I64])


class RepeatType(types.SimpleIteratorType):
    def __init__(self, helper: Any, argument: Any, item: Any) -> None:
        self.helper, self.argument = helper, argument
        super().__init__(f"repeat({helper}, {argument})", item)

    def in_llvm(self, manager: Any) -> Any:
        return manager.lookup(self.argument).get_value_type()


class FunctionType(types.Dummy):
    """The type of a function that compiled code calls: a helper, or a vector operation."""

    def __init__(self, function: Any) -> None:
        self.typing_key = function
        super().__init__(f"{function.__module__}.{function.__qualname__}")

    @property
    def key(self) -> Any:
        return self.typing_key


class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.in_llvm(manager))


for _kind in VectorType, ArrayType, RecordType, SliceType, RangeType, CounterType, RepeatType:
    register_model(_kind)(_Model)
register_model(FunctionType)(models.OpaqueModel)


def type_of(kind: Any) -> Any:
    """Return the Numba type for an argument that `jit.kind_of` has described."""
    if not isinstance(kind, tuple):
        return _SCALARS.get(kind) or from_dtype(np.dtype(kind))
    if isinstance(kind[0], np.dtype):
        return ArrayType(*kind)
    return RecordType(kind[0], tuple(map(type_of, kind[1:])))
