"""An explicit vector type for Numba. All of our LLVM instructions are in this file.

Vectors take the arithmetic and comparison operators, and scalars, which spread across the lanes. A
comparison gives a mask. A vector may be wider than the host's registers: LLVM splits it. Indices are never negative,
and are checked under NUMBA_BOUNDSCHECK=1.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vector: TypeAlias = Any  # for annotations: vectors exist only inside compiled code
_Definition: TypeAlias = tuple[Any, Callable[..., Any]]
_I32, _I64 = ir.IntType(32), ir.IntType(64)


class VectorType(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"{dtype}x{lanes}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.lanes))


class _Emitter:
    """One call being lowered: its builder, its argument types and values, and steps that operations share."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder, self.types, self.values = context, builder, signature.args, values
        self.result = signature.return_type

    def constant(self, numbers: Any, element: Any = _I32) -> Any:
        numbers = list(numbers)
        return ir.VectorType(element, len(numbers))(numbers)

    def spread(self, scalar: Any, lanes: int) -> Any:
        first = self.builder.insert_element(ir.VectorType(scalar.type, lanes)(ir.Undefined), scalar, _I32(0))
        return self.shuffle(first, first, [0] * lanes)

    def shuffle(self, first: Any, second: Any, lanes: Any) -> Any:
        return self.builder.shuffle_vector(first, second, self.constant(lanes))

    def exchange(self, first: Any, second: Any, step: int) -> tuple[Any, Any]:
        """Cut both into runs of `step` lanes, and swap the first's odd runs with the second's even ones."""
        size = first.type.count
        upper = [lane - step + size if lane & step else lane for lane in range(size)]
        lower = [lane + size if lane & step else lane + step for lane in range(size)]
        return self.shuffle(first, second, upper), self.shuffle(first, second, lower)

    def transposed(self, square: list[Any]) -> list[Any]:
        """Exchange the off-diagonal quarters of ever smaller squares."""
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
        if isinstance(self.types[position], VectorType):
            return self.values[position]
        return self.spread(self.scalar(position, kind.dtype), kind.lanes)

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

    def place(self, position: int) -> "_Place":
        """The array at this argument position, at the index (a number or a tuple) that follows it."""
        kind, value = self.types[position + 1], self.values[position + 1]
        if not isinstance(kind, types.BaseTuple):
            return _Place(self, position, [self.scalar(position + 1)])
        parts = zip(cgutils.unpack_tuple(self.builder, value), kind, strict=True)
        return _Place(self, position, [self.context.cast(self.builder, *part, types.intp) for part in parts])


class _Place:
    """A position in an array, from which a vector runs along the last axis."""

    def __init__(self, emitter: _Emitter, position: int, index: list[Any]) -> None:
        self.emitter, self.builder, self.index = emitter, emitter.builder, index
        self.kind = emitter.types[position]
        self.array = emitter.context.make_array(self.kind)(emitter.context, self.builder, emitter.values[position])
        self.element = emitter.context.get_data_type(self.kind.dtype)
        self.alignment = self.kind.dtype.bitwidth // 8

    def pointer(self, along: Any = 0, down: int = 0, checked: bool = True) -> Any:
        index = [*self.index[:-1], self.builder.add(self.index[-1], _I64(along) if isinstance(along, int) else along)]
        index[0] = self.builder.add(index[0], _I64(down))
        context = self.emitter.context
        checked = checked and context.enable_boundscheck
        return cgutils.get_item_pointer(context, self.builder, self.kind, self.array, index, boundscheck=checked)

    def vector_pointer(self, lanes: int, down: int = 0) -> Any:
        self.pointer(lanes - 1, down)  # for its bounds check
        return self.builder.bitcast(self.pointer(0, down), ir.VectorType(self.element, lanes).as_pointer())

    def assemble(self, offsets: list[Any]) -> Any:
        vector = ir.VectorType(self.element, len(offsets))(ir.Undefined)
        for lane, offset in enumerate(offsets):
            vector = self.builder.insert_element(vector, self.builder.load(self.pointer(offset)), _I32(lane))
        return vector

    def read(self, lanes: int, down: int = 0) -> Any:
        if self.kind.layout != "C":
            return self.assemble(list(range(lanes)))
        return self.builder.load(self.vector_pointer(lanes, down), align=self.alignment)

    def write(self, vector: Any, down: int = 0) -> None:
        assert self.kind.layout == "C", "vectors are stored to contiguous arrays only"
        self.builder.store(vector, self.vector_pointer(vector.type.count, down), align=self.alignment)


def _define(result: Any, arguments: tuple[Any, ...], emit: Callable[[_Emitter], Any]) -> _Definition:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = emit(_Emitter(context, builder, signature, values))
        return context.get_dummy_value() if result is types.void else value

    return result(*arguments), lower


_sized = intrinsic(prefer_literal=True)  # for operations that take the number of lanes, a constant


# Making vectors, and moving them to and from arrays


@_sized
def full(_: Any, value: Any, lanes: Any) -> _Definition:
    """`value` in every lane."""
    kind = VectorType(types.unliteral(value), lanes.literal_value)
    return _define(kind, (value, lanes), lambda e: e.operand(0, kind))


@_sized
def count_from(_: Any, start: Any, lanes: Any) -> _Definition:
    """start, start + 1, ... as uint32."""
    kind = VectorType(types.uint32, lanes.literal_value)
    return _define(kind, (start, lanes), lambda e: e.builder.add(e.operand(0, kind), e.constant(range(kind.lanes))))


def _count(lanes: Any) -> int:
    """A constant, or a vector that has as many. The second lets one helper serve several widths."""
    return int(lanes.lanes if isinstance(lanes, VectorType) else lanes.literal_value)


@_sized
def load(_: Any, array: Any, index: Any, lanes: Any) -> _Definition:
    kind = VectorType(array.dtype, _count(lanes))
    return _define(kind, (array, index, lanes), lambda e: e.place(0).read(kind.lanes))


@_sized
def load_padded(_: Any, array: Any, index: Any, lanes: Any, fill: Any) -> _Definition:
    """Like `load`, with `fill` in the lanes past the end of the row. The row may have ended already."""
    kind = VectorType(array.dtype, lanes.literal_value)

    def emit(e: _Emitter) -> Any:
        place, builder = e.place(0), e.builder
        left = builder.sub(builder.extract_value(place.array.shape, array.ndim - 1), place.index[-1])
        result = cgutils.alloca_once(builder, e.context.get_value_type(kind))
        with builder.if_else(builder.icmp_signed(">=", left, _I64(kind.lanes)), likely=True) as (whole, partial):
            with whole:
                builder.store(place.read(kind.lanes), result)
            with partial:
                builder.store(_read_first(e, place, left, e.operand(3, kind)), result)
        return builder.load(result)

    return _define(kind, (array, index, lanes, fill), emit)


def _read_first(e: _Emitter, place: _Place, count: Any, fill: Any) -> Any:
    builder, lanes = e.builder, fill.type.count
    wanted = builder.icmp_signed("<", e.constant(range(lanes)), e.spread(builder.trunc(count, _I32), lanes))
    if place.kind.layout == "C":
        pointer = builder.bitcast(place.pointer(checked=False), fill.type.as_pointer())
        name = f"llvm.masked.load.v{lanes}{place.element.intrinsic_name}.p0"
        return e.call(name, fill.type, pointer, _I32(place.alignment), wanted, fill)
    last = builder.sub(count, _I64(1))
    offsets = [builder.select(builder.icmp_signed("<", _I64(lane), last), _I64(lane), last) for lane in range(lanes)]
    return builder.select(wanted, place.assemble(offsets), fill)


@_sized
def take(_: Any, array: Any, indices: Any, start: Any, lanes: Any) -> _Definition:
    """`array[indices[start : start + lanes]]`, for uint32 indices."""
    kind = VectorType(array.dtype, lanes.literal_value)

    def emit(e: _Emitter) -> Any:
        listed = e.place(1)
        offsets = [e.builder.zext(e.builder.load(listed.pointer(lane)), _I64) for lane in range(kind.lanes)]
        return _Place(e, 0, [_I64(0)]).assemble(offsets)

    return _define(kind, (array, indices, start, lanes), emit)


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> _Definition:
    assert array.dtype == vector.dtype, f"cannot store {vector} in {array}"
    return _define(types.void, (array, index, vector), lambda e: e.place(0).write(e.values[2]))


@intrinsic
def put(_: Any, array: Any, indices: Any, start: Any, vector: Any) -> _Definition:
    """`array[indices[start : start + lanes]] = vector`, for uint32 indices."""

    def emit(e: _Emitter) -> None:
        listed, target = e.place(1), _Place(e, 0, [_I64(0)])
        for lane in range(vector.lanes):
            offset = e.builder.zext(e.builder.load(listed.pointer(lane)), _I64)
            e.builder.store(e.builder.extract_element(e.values[3], _I32(lane)), target.pointer(offset))

    return _define(types.void, (array, indices, start, vector), emit)


@_sized
def known_width(_: Any, array: Any, width: Any) -> _Definition:
    """The same array, telling LLVM how long its last axis is, so that offsets become constants."""

    def emit(e: _Emitter) -> Any:
        fields = e.context.make_array(array)(e.context, e.builder, e.values[0])
        fields.shape = e.builder.insert_value(fields.shape, _I64(width.literal_value), array.ndim - 1)
        return fields._getvalue()

    return _define(array, (array, width), emit)


@_sized
def transpose(_: Any, source: Any, corner: Any, target: Any, target_corner: Any, lanes: Any) -> _Definition:
    """Copy a square block of `source` to `target`, rows becoming columns."""
    size = lanes.literal_value

    def emit(e: _Emitter) -> None:
        for down, vector in enumerate(e.transposed([e.place(0).read(size, down) for down in range(size)])):
            e.place(2).write(vector, down)

    return _define(types.void, (source, corner, target, target_corner, lanes), emit)


@_sized
def append_set_bits(_: Any, listed: Any, count: Any, flags: Any, first: Any, lanes: Any) -> _Definition:
    """Append `first + b` to the uint32 list for each bit b set in `flags`, with no branch; return the new count.

    It writes up to `lanes` entries, or eight, whatever the count.
    """

    def emit(e: _Emitter) -> Any:
        builder, total = e.builder, e.scalar(1)
        for offset in range(0, lanes.literal_value, 8):
            byte = builder.and_(builder.lshr(e.scalar(2), _I64(offset)), _I64(255))
            packed = builder.load(builder.gep(_set_bit_table(builder.module), [_I64(0), byte]))
            positions = builder.zext(builder.bitcast(packed, ir.VectorType(ir.IntType(8), 8)), ir.VectorType(_I32, 8))
            base = e.spread(builder.add(e.scalar(3, types.uint32), _I32(offset)), 8)
            _Place(e, 0, [total]).write(builder.add(positions, base))
            total = builder.add(total, builder.ctpop(byte))
        return total

    return _define(types.intp, (listed, count, flags, first, lanes), emit)


def _set_bit_table(module: Any) -> Any:
    """For each byte, the positions of its set bits, packed into 64 bits."""
    name = "leanmeans_set_bits"
    if name not in module.globals:
        rows = [int.from_bytes(bytes(bit for bit in range(8) if byte >> bit & 1), "little") for byte in range(256)]
        cgutils.global_constant(module, name, ir.ArrayType(_I64, 256)(rows))
    return module.globals[name]


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> _Definition:
    """Ask for the cache line of an element. The index may be out of range."""

    def emit(e: _Emitter) -> None:
        pointer = e.builder.bitcast(e.place(0).pointer(checked=False), cgutils.voidptr_t)
        e.call("llvm.prefetch.p0", ir.VoidType(), pointer, _I32(0), _I32(3), _I32(1))

    return _define(types.void, (array, index), emit)


@intrinsic
def per_cache_line(_: Any, array: Any) -> _Definition:
    """How many of the array's elements a cache line holds, as a constant."""
    return _define(types.intp, (array,), lambda e: _I64(512 // array.dtype.bitwidth))


@intrinsic
def fetch_add(_: Any, array: Any, index: Any, amount: Any) -> _Definition:
    """Atomically add to an int64 element, and return what it held."""
    return _define(
        types.int64,
        (array, index, amount),
        lambda e: e.builder.atomic_rmw("add", e.place(0).pointer(), e.scalar(2, types.int64), "seq_cst"),
    )


# Arithmetic. These functions also take scalars alone, and then compute in the type of the first.


def _vector_among(*arguments: Any) -> Any:
    return next((argument for argument in arguments if isinstance(argument, VectorType)), None)


def _lanewise(arguments: tuple[Any, ...], emit: Callable[..., Any]) -> _Definition:
    kind = _vector_among(*arguments) or types.unliteral(arguments[0])
    return _define(kind, arguments, lambda e: emit(e, *(e.operand(i, kind) for i in range(len(arguments)))))


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> _Definition:
    """a * b + c, fused where the host can."""
    return _lanewise((a, b, c), lambda e, *operands: e.math("fmuladd", *operands))


@intrinsic
def product_error(_: Any, a: Any, b: Any) -> _Definition:
    """Exactly what rounding takes from a * b."""
    return _lanewise((a, b), lambda e, a, b: e.math("fma", a, b, e.builder.fneg(e.builder.fmul(a, b))))


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> _Definition:
    """The lesser in each lane; `b` where either is NaN."""
    return _lanewise((a, b), lambda e, a, b: e.builder.select(e.less(a, b), a, b))


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> _Definition:
    """The greater in each lane; `b` where either is NaN."""
    return _lanewise((a, b), lambda e, a, b: e.builder.select(e.less(b, a), a, b))


@intrinsic
def root(_: Any, a: Any) -> _Definition:
    return _lanewise((a,), lambda e, a: e.math("sqrt", a))


@intrinsic
def magnitude(_: Any, a: Any) -> _Definition:
    return _lanewise((a,), lambda e, a: e.math("fabs", a))


@intrinsic
def clear_lowest_bit(_: Any, a: Any) -> _Definition:
    """Each float64 with the lowest set bit of its representation cleared."""

    def emit(e: _Emitter, value: Any) -> Any:
        pattern = e.builder.bitcast(value, ir.VectorType(_I64, a.lanes))
        return e.builder.bitcast(e.builder.and_(pattern, e.builder.sub(pattern, pattern.type(1))), value.type)

    return _lanewise((a,), emit)


@intrinsic
def where(_: Any, mask: Any, then: Any, otherwise: Any) -> _Definition:
    kind = _vector_among(then, otherwise) or then
    return _define(
        kind, (mask, then, otherwise), lambda e: e.builder.select(e.values[0], e.operand(1, kind), e.operand(2, kind))
    )


@intrinsic
def cast(_: Any, vector: Any, dtype: Any) -> _Definition:
    """The vector in another type, given as `np.float32` or `array.dtype`. Floats become integers by truncation."""
    source, kind = vector.dtype, VectorType(dtype.dtype, vector.lanes)
    widens = kind.dtype.bitwidth > source.bitwidth
    if isinstance(source, types.Float):
        instruction = "fptosi" if isinstance(kind.dtype, types.Integer) else "fpext" if widens else "fptrunc"
    elif isinstance(kind.dtype, types.Float):
        instruction = "sitofp" if source.signed else "uitofp"
    else:
        instruction = "trunc" if not widens else "sext" if source.signed else "zext"

    def emit(e: _Emitter) -> Any:
        convert = getattr(e.builder, instruction)
        return e.values[0] if kind == vector else convert(e.values[0], e.context.get_value_type(kind))

    return _define(kind, (vector, dtype), emit)


@intrinsic
def square_pairs(_: Any, vector: Any) -> _Definition:
    """For each two neighbouring int16 lanes, the sum of their squares as a float32. x86 has an instruction for it."""
    kind = VectorType(types.float32, vector.lanes // 2)

    def emit(e: _Emitter) -> Any:
        wide = e.builder.sext(e.values[0], ir.VectorType(_I32, vector.lanes))
        squares = e.builder.mul(wide, wide)
        even, odd = (e.shuffle(squares, squares, range(first, vector.lanes, 2)) for first in (0, 1))
        return e.builder.sitofp(e.builder.add(even, odd), e.context.get_value_type(kind))

    return _define(kind, (vector,), emit)


@intrinsic
def reinterpret(_: Any, vector: Any, dtype: Any) -> _Definition:
    """The same bits as another type of the same size."""
    kind = VectorType(dtype.dtype, vector.lanes)
    return _define(kind, (vector, dtype), lambda e: e.builder.bitcast(e.values[0], e.context.get_value_type(kind)))


def _install_operator(function: Callable[..., Any], instruction: str, compares: bool = False) -> None:
    @type_callable(function)
    def infer(_: Any) -> Callable[..., Any]:
        def result(a: Any, b: Any) -> Any:
            kind = _vector_among(a, b)
            return VectorType(types.boolean, kind.lanes) if kind is not None and compares else kind

        return result

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        e, kind = _Emitter(context, builder, signature, values), _vector_among(*signature.args)
        a, b = e.operand(0, kind), e.operand(1, kind)
        if not compares:
            return getattr(builder, "f" * isinstance(kind.dtype, types.Float) + instruction)(a, b)
        compare = builder.fcmp_ordered if isinstance(kind.dtype, types.Float) else builder.icmp_unsigned
        return compare(instruction, a, b)

    for operands in (VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType):
        lower_builtin(function, *operands)(lower)


for _name, _instruction in {"add": "add", "sub": "sub", "mul": "mul", "truediv": "div"}.items():
    _install_operator(getattr(operator, _name), _instruction)
    _install_operator(getattr(operator, f"i{_name}"), _instruction)
for _name, _instruction in {"and_": "and_", "or_": "or_", "lshift": "shl", "rshift": "lshr"}.items():
    _install_operator(getattr(operator, _name), _instruction)
for _name, _symbol in {"lt": "<", "gt": ">", "eq": "=="}.items():
    _install_operator(getattr(operator, _name), _symbol, compares=True)


# From vectors to scalars


@intrinsic
def lane_of(_: Any, vector: Any, lane: Any) -> _Definition:
    return _define(vector.dtype, (vector, lane), lambda e: e.builder.extract_element(e.values[0], e.scalar(1)))


def _halve(e: _Emitter, value: Any, lanes: int, combine: Callable[..., Any]) -> Any:
    """Combine the two halves, again and again, until so many lanes are left."""
    while (half := value.type.count // 2) >= lanes:
        value = combine(e, e.shuffle(value, value, range(half)), e.shuffle(value, value, range(half, 2 * half)))
    return value


def _fold(vector: VectorType, combine: Callable[..., Any]) -> _Definition:
    return _define(
        vector.dtype, (vector,), lambda e: e.builder.extract_element(_halve(e, e.values[0], 1, combine), _I32(0))
    )


def _add(e: _Emitter, a: Any, b: Any) -> Any:
    return e.builder.fadd(a, b)


@intrinsic
def total(_: Any, vector: Any) -> _Definition:
    """The sum of the lanes, in an order that depends on their number alone."""
    return _fold(vector, _add)


@intrinsic
def totals(_: Any, a: Any, b: Any, c: Any, d: Any) -> _Definition:
    """The sums of four vectors, as one of four lanes."""

    def emit(e: _Emitter) -> Any:
        a, b, c, d = (_halve(e, value, 4, _add) for value in e.values)
        return _add(e, *e.exchange(_add(e, *e.exchange(a, c, 2)), _add(e, *e.exchange(b, d, 2)), 1))

    return _define(VectorType(a.dtype, 4), (a, b, c, d), emit)


@intrinsic
def add_in_order(_: Any, sums: Any, square: Any) -> _Definition:
    """Add the lanes of the tuple's vector i, one after another, to lane i of `sums`."""

    def emit(e: _Emitter) -> Any:
        columns = e.transposed(cgutils.unpack_tuple(e.builder, e.values[1]))
        return functools.reduce(e.builder.fadd, columns, e.values[0])

    return _define(sums, (sums, square), emit)


@intrinsic
def least(_: Any, vector: Any) -> _Definition:
    return _fold(vector, lambda e, a, b: e.builder.select(e.less(a, b), a, b))


@intrinsic
def greatest(_: Any, vector: Any) -> _Definition:
    return _fold(vector, lambda e, a, b: e.builder.select(e.less(b, a), a, b))


@intrinsic
def bits(_: Any, mask: Any) -> _Definition:
    """An integer whose bit b is lane b of the mask."""
    return _define(
        types.int64, (mask,), lambda e: e.builder.zext(e.builder.bitcast(e.values[0], ir.IntType(mask.lanes)), _I64)
    )


@intrinsic
def first_bit(_: Any, flags: Any) -> _Definition:
    """The position of the lowest set bit."""
    return _define(types.int64, (flags,), lambda e: e.builder.cttz(e.scalar(0), cgutils.false_bit))


@intrinsic
def count_bits(_: Any, flags: Any) -> _Definition:
    return _define(types.int64, (flags,), lambda e: e.builder.ctpop(e.scalar(0)))
