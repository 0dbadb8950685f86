"""Indexing, slicing and attributes of arrays and named tuples.

Indices are never negative, and slices have no step and stay within the array. NUMBA_BOUNDSCHECK=1 checks both.
"""

import operator
from typing import Any, Self

from llvmlite import ir
from numba import types
from numba.core import cgutils

from leanmeans.runtime.compiler.definitions import I32, I64, Definition, Emitter, defines
from leanmeans.runtime.compiler.kinds import ArrayType, RecordType, SliceType
from leanmeans.runtime.target import CHECKS_BOUNDS


class Place:
    """A position in an array, from which a vector runs along the last axis."""

    def __init__(self, e: Emitter, position: int, index: list[Any]) -> None:
        self.builder, self.index, self.kind = e.builder, index, e.types[position]
        self.data, *sizes = cgutils.unpack_tuple(e.builder, e.values[position], len(e.values[position].type))
        self.shape, self.strides = sizes[: self.kind.ndim], sizes[self.kind.ndim :]
        self.element, self.alignment = self.data.type.pointee, self.kind.stored.itemsize

    @classmethod
    def at(cls, e: Emitter, position: int) -> Self:
        """Locate an element from two arguments of a call: the array at `position`, and the index that follows it."""
        return cls(e, position, [e.context.cast(e.builder, *part, types.intp) for part in _index(e, position + 1)])

    def widened(self, value: Any) -> Any:
        if self.element != ir.HalfType():
            return value
        is_vector = isinstance(value.type, ir.VectorType)
        return self.builder.fpext(
            value, ir.VectorType(ir.FloatType(), value.type.count) if is_vector else ir.FloatType()
        )

    def check(self, index: Any, size: Any, comparison: str = ">=") -> None:
        if CHECKS_BOUNDS:
            with self.builder.if_then(self.builder.icmp_unsigned(comparison, index, size), likely=False):
                self.builder.ret(I32(1))

    def pointer(self, along: Any = 0, down: int = 0, checked: bool = True) -> Any:
        builder, index = self.builder, list(self.index)
        for axis, step in (-1, along), (0, down):
            if not isinstance(step, int) or step:
                index[axis] = builder.add(index[axis], I64(step) if isinstance(step, int) else step)
        for each, size in zip(index, self.shape, strict=False) if checked else ():
            self.check(each, size)
        if not self.kind.is_contiguous:
            data = builder.bitcast(self.data, cgutils.voidptr_t)
            for each, stride in zip(index, self.strides, strict=False):
                data = builder.gep(data, [builder.mul(each, stride)])
            return builder.bitcast(data, self.data.type)
        offset = index[0]
        for axis in range(1, len(self.shape)):
            offset = builder.mul(offset, self.shape[axis], flags=["nsw"])
            offset = builder.add(offset, index[axis], flags=["nsw"]) if axis < len(index) else offset
        return builder.gep(self.data, [offset])

    def vector_pointer(self, lanes: int, down: int = 0) -> Any:
        self.pointer(lanes - 1, down)  # for its bounds check
        return self.builder.bitcast(self.pointer(0, down), ir.VectorType(self.element, lanes).as_pointer())

    def assemble(self, offsets: list[Any]) -> Any:
        vector = ir.VectorType(self.element, len(offsets))(ir.Undefined)
        for lane, offset in enumerate(offsets):
            vector = self.builder.insert_element(vector, self.builder.load(self.pointer(offset)), I32(lane))
        return self.widened(vector)

    def read(self, lanes: int, down: int = 0) -> Any:
        if not self.kind.is_contiguous:
            return self.assemble(list(range(lanes)))
        return self.widened(self.builder.load(self.vector_pointer(lanes, down), align=self.alignment))

    def write(self, vector: Any, down: int = 0) -> None:
        assert self.kind.is_contiguous, "vectors are stored to contiguous arrays only"
        self.builder.store(vector, self.vector_pointer(vector.type.count, down), align=self.alignment)


def _parts(index: Any) -> tuple[Any, ...]:
    return tuple(index) if isinstance(index, types.BaseTuple) else (index,)


def _index(e: Emitter, position: int) -> list[tuple[Any, Any]]:
    """Split the index at this argument position into a value and a type for each axis."""
    kind, value = e.types[position], e.values[position]
    values = cgutils.unpack_tuple(e.builder, value, len(kind)) if isinstance(kind, types.BaseTuple) else [value]
    return list(zip(values, _parts(kind), strict=True))


@defines(slice)
def _slice(start: Any, stop: Any) -> Definition:
    kind = SliceType(start != types.none, stop != types.none)
    return Definition(
        kind, lambda e: e.pack(kind, [I64(0) if e.types[i] == types.none else e.scalar(i) for i in (0, 1)])
    )


@defines(operator.getitem)
def _getitem(array: Any, index: Any) -> Definition | None:
    if isinstance(array, types.BaseTuple) and isinstance(index, types.IntegerLiteral):
        place = index.literal_value
        return Definition(array[place], lambda e: e.builder.extract_value(e.values[0], place))
    if not isinstance(array, ArrayType):
        return None
    parts = _parts(index)
    if isinstance(parts[0], SliceType):
        return _run_of(array, index) if len(parts) == 1 else _column_of(array)
    if len(parts) == array.ndim:
        return Definition(array.dtype, lambda e: e.context.cast(e.builder, *_read(e), array.dtype))
    view = ArrayType(array.stored, array.ndim - len(parts), array.is_contiguous)

    def emit(e: Emitter) -> Any:
        place = Place.at(e, 0)
        return e.pack(view, [place.pointer(), *place.shape[len(parts) :], *place.strides[len(parts) :]])

    return Definition(view, emit)


def _read(e: Emitter) -> tuple[Any, Any]:
    place = Place.at(e, 0)
    return place.widened(e.builder.load(place.pointer())), _stored(e.types[0])


def _stored(array: ArrayType) -> Any:
    return types.uint8 if array.dtype == types.boolean else array.dtype


def _run_of(array: ArrayType, cut: SliceType) -> Definition:
    """Define the view `array[start:stop]`."""

    def emit(e: Emitter) -> Any:
        start, stop = cgutils.unpack_tuple(e.builder, e.values[1], 2)
        place = Place(e, 0, [start])
        stop = stop if cut.has_stop else place.shape[0]
        place.check(stop, place.shape[0], ">")
        place.check(start, stop, ">")
        return e.pack(
            array, [place.pointer(checked=False), e.builder.sub(stop, start), *place.shape[1:], *place.strides]
        )

    return Definition(array, emit)


def _column_of(array: ArrayType) -> Definition:
    """Define the strided view `array[:, j]`."""
    view = ArrayType(array.stored, 1, False)

    def emit(e: Emitter) -> Any:
        place = Place(e, 0, [I64(0), e.context.cast(e.builder, *_index(e, 1)[1], types.intp)])
        stride = place.strides[0] if place.strides else e.builder.mul(place.shape[1], I64(place.alignment))
        return e.pack(view, [place.pointer(), place.shape[0], stride])

    return Definition(view, emit)


@defines(operator.setitem)
def _setitem(array: Any, index: Any, value: Any) -> Definition:
    assert len(_parts(index)) == array.ndim, "elements are set one at a time"
    return Definition(types.void, lambda e: e.builder.store(e.scalar(2, _stored(array)), Place.at(e, 0).pointer()))


@defines(len)
def _len(array: Any) -> Definition | None:
    if not isinstance(array, ArrayType):
        return None
    return Definition(types.intp, lambda e: e.builder.extract_value(e.values[0], 1))


@defines(getattr)
def _attribute(owner: Any, name: str) -> Definition | None:
    if isinstance(owner, RecordType):
        field = [I32(0), I32(list(owner.fields).index(name))]
        return Definition(owner.fields[name], lambda e: e.builder.load(e.builder.gep(e.values[0], field)))
    if isinstance(owner, ArrayType) and name == "dtype":
        return Definition(types.DType(owner.dtype), lambda e: e.context.get_dummy_value())
    if isinstance(owner, ArrayType) and name == "shape":
        kind = types.UniTuple(types.intp, owner.ndim)
        return Definition(kind, lambda e: e.pack(kind, Place(e, 0, []).shape))
    return None
