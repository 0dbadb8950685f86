"""The LLVM for each operation of `runtime/vector.py`, and for the operators on vectors."""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from leanmeans.runtime import vector as declared
from leanmeans.runtime.compiler.arrays import Place
from leanmeans.runtime.compiler.definitions import I32, I64, Definition, Emitter, defines
from leanmeans.runtime.compiler.kinds import VectorType
from leanmeans.runtime.target import LANES

# Making vectors, and moving them to and from arrays


@defines(declared.full)
def _full(value: Any, lanes: Any) -> Definition:
    kind = VectorType(types.unliteral(value), lanes.literal_value)
    return Definition(kind, lambda e: e.operand(0, kind))


@defines(declared.two_registers)
def _two_registers(array: Any) -> Definition:
    kind = VectorType(array.dtype, 2 * LANES * 32 // array.dtype.bitwidth)
    return Definition(kind, lambda e: e.context.get_value_type(kind)(None))


@defines(declared.count_from)
def _count_from(start: Any, lanes: Any) -> Definition:
    kind = VectorType(types.uint32, lanes.literal_value)
    return Definition(kind, lambda e: e.builder.add(e.operand(0, kind), e.constant(range(kind.lanes))))


def _count(lanes: Any) -> int:
    """Read a number of lanes from a constant, or from a vector, which lets one helper serve several widths."""
    return int(lanes.lanes if isinstance(lanes, VectorType) else lanes.literal_value)


@defines(declared.load)
def _load(array: Any, index: Any, lanes: Any) -> Definition:
    kind = VectorType(array.dtype, _count(lanes))
    return Definition(kind, lambda e: Place.at(e, 0).read(kind.lanes))


@defines(declared.load_padded)
def _load_padded(array: Any, index: Any, lanes: Any, fill: Any) -> Definition:
    kind = VectorType(array.dtype, lanes.literal_value)

    def emit(e: Emitter) -> Any:
        place, builder = Place.at(e, 0), e.builder
        left = builder.sub(place.shape[-1], place.index[-1])
        result = cgutils.alloca_once(builder, e.context.get_value_type(kind))
        with builder.if_else(builder.icmp_signed(">=", left, I64(kind.lanes)), likely=True) as (whole, partial):
            with whole:
                builder.store(place.read(kind.lanes), result)
            with partial:
                builder.store(_read_first(e, place, left, e.operand(3, kind)), result)
        return builder.load(result)

    return Definition(kind, emit)


def _read_first(e: Emitter, place: Place, count: Any, fill: Any) -> Any:
    builder, lanes = e.builder, fill.type.count
    wanted = builder.icmp_signed("<", e.constant(range(lanes)), e.spread(builder.trunc(count, I32), lanes))
    if place.kind.is_contiguous:
        stored, is_half = ir.VectorType(place.element, lanes), place.element == ir.HalfType()
        pointer = builder.bitcast(place.pointer(checked=False), stored.as_pointer())
        name = f"llvm.masked.load.v{lanes}{place.element.intrinsic_name}.p0"
        rest = builder.fptrunc(fill, stored) if is_half else fill
        return place.widened(e.call(name, stored, pointer, I32(place.alignment), wanted, rest))
    last = builder.sub(count, I64(1))
    offsets = [builder.select(builder.icmp_signed("<", I64(lane), last), I64(lane), last) for lane in range(lanes)]
    return builder.select(wanted, place.assemble(offsets), fill)


@defines(declared.take)
def _take(array: Any, indices: Any, start: Any, lanes: Any) -> Definition:
    kind = VectorType(array.dtype, lanes.literal_value)

    def emit(e: Emitter) -> Any:
        listed = Place.at(e, 1)
        offsets = [e.builder.zext(e.builder.load(listed.pointer(lane)), I64) for lane in range(kind.lanes)]
        return Place(e, 0, [I64(0)]).assemble(offsets)

    return Definition(kind, emit)


@defines(declared.store)
def _store(array: Any, index: Any, vector: Any) -> Definition:
    assert array.dtype == vector.dtype, f"cannot store {vector} in {array}"
    return Definition(types.void, lambda e: Place.at(e, 0).write(e.values[2]))


@defines(declared.put)
def _put(array: Any, indices: Any, start: Any, vector: Any) -> Definition:

    def emit(e: Emitter) -> None:
        listed, target = Place.at(e, 1), Place(e, 0, [I64(0)])
        for lane in range(vector.lanes):
            offset = e.builder.zext(e.builder.load(listed.pointer(lane)), I64)
            e.builder.store(e.builder.extract_element(e.values[3], I32(lane)), target.pointer(offset))

    return Definition(types.void, emit)


@defines(declared.known_width)
def _known_width(array: Any, width: Any) -> Definition:

    def emit(e: Emitter) -> Any:
        return e.builder.insert_value(e.values[0], I64(width.literal_value), array.ndim)

    return Definition(array, emit)


@defines(declared.transpose)
def _transpose(source: Any, corner: Any, target: Any, target_corner: Any, lanes: Any) -> Definition:
    size = lanes.literal_value

    def emit(e: Emitter) -> None:
        for down, vector in enumerate(e.transposed([Place.at(e, 0).read(size, down) for down in range(size)])):
            Place.at(e, 2).write(vector, down)

    return Definition(types.void, emit)


@defines(declared.append_set_bits)
def _append_set_bits(listed: Any, count: Any, flags: Any, first: Any, lanes: Any) -> Definition:

    def emit(e: Emitter) -> Any:
        builder, total = e.builder, e.scalar(1)
        for offset in range(0, lanes.literal_value, 8):
            byte = builder.and_(builder.lshr(e.scalar(2), I64(offset)), I64(255))
            packed = builder.load(builder.gep(_set_bit_table(builder.module), [I64(0), byte]))
            positions = builder.zext(builder.bitcast(packed, ir.VectorType(ir.IntType(8), 8)), ir.VectorType(I32, 8))
            base = e.spread(builder.add(e.scalar(3, types.uint32), I32(offset)), 8)
            Place(e, 0, [total]).write(builder.add(positions, base))
            total = builder.add(total, builder.ctpop(byte))
        return total

    return Definition(types.intp, emit)


def _set_bit_table(module: Any) -> Any:
    """Return a table that gives, for each byte, the positions of its set bits, packed into 64 bits."""
    name = "leanmeans_set_bits"
    if name not in module.globals:
        rows = [int.from_bytes(bytes(bit for bit in range(8) if byte >> bit & 1), "little") for byte in range(256)]
        cgutils.global_constant(module, name, ir.ArrayType(I64, 256)(rows))
    return module.globals[name]


@defines(declared.prefetch)
def _prefetch(array: Any, index: Any) -> Definition:

    def emit(e: Emitter) -> None:
        pointer = e.builder.bitcast(Place.at(e, 0).pointer(checked=False), cgutils.voidptr_t)
        e.call("llvm.prefetch.p0", ir.VoidType(), pointer, I32(0), I32(3), I32(1))

    return Definition(types.void, emit)


@defines(declared.per_cache_line)
def _per_cache_line(array: Any) -> Definition:
    return Definition(types.intp, lambda e: I64(64 // array.stored.itemsize))


@defines(declared.fetch_add)
def _fetch_add(array: Any, index: Any, amount: Any) -> Definition:
    return Definition(
        types.int64,
        lambda e: e.builder.atomic_rmw("add", Place.at(e, 0).pointer(), e.scalar(2, types.int64), "seq_cst"),
    )


# Arithmetic. Those that are built on `_lanewise` compute in the type of the first vector, or else of the first scalar.


def _vector_among(*arguments: Any) -> Any:
    return next((argument for argument in arguments if isinstance(argument, VectorType)), None)


def _lanewise(arguments: tuple[Any, ...], emit: Callable[..., Any]) -> Definition:
    kind = _vector_among(*arguments) or types.unliteral(arguments[0])
    return Definition(kind, lambda e: emit(e, *(e.operand(i, kind) for i in range(len(arguments)))))


@defines(declared.multiply_add)
def _multiply_add(a: Any, b: Any, c: Any) -> Definition:
    return _lanewise((a, b, c), lambda e, *operands: e.math("fmuladd", *operands))


@defines(declared.product_error)
def _product_error(a: Any, b: Any) -> Definition:
    return _lanewise((a, b), lambda e, a, b: e.math("fma", a, b, e.builder.fneg(e.builder.fmul(a, b))))


@defines(declared.minimum)
def _minimum(a: Any, b: Any) -> Definition:
    return _lanewise((a, b), lambda e, a, b: e.builder.select(e.less(a, b), a, b))


@defines(declared.maximum)
def _maximum(a: Any, b: Any) -> Definition:
    return _lanewise((a, b), lambda e, a, b: e.builder.select(e.less(b, a), a, b))


@defines(declared.root)
def _root(a: Any) -> Definition:
    return _lanewise((a,), lambda e, a: e.math("sqrt", a))


@defines(declared.magnitude)
def _magnitude(a: Any) -> Definition:
    return _lanewise((a,), lambda e, a: e.math("fabs", a))


@defines(declared.clear_lowest_bit)
def _clear_lowest_bit(a: Any) -> Definition:

    def emit(e: Emitter, value: Any) -> Any:
        pattern = e.builder.bitcast(value, ir.VectorType(I64, a.lanes))
        return e.builder.bitcast(e.builder.and_(pattern, e.builder.sub(pattern, pattern.type(1))), value.type)

    return _lanewise((a,), emit)


@defines(declared.where)
def _where(mask: Any, then: Any, otherwise: Any) -> Definition:
    kind = _vector_among(then, otherwise) or types.unliteral(then)
    return Definition(kind, lambda e: e.builder.select(e.values[0], e.operand(1, kind), e.operand(2, kind)))


@defines(declared.cast)
def _cast(vector: Any, dtype: Any) -> Definition:
    source, kind = vector.dtype, VectorType(dtype.dtype, vector.lanes)
    widens = kind.dtype.bitwidth > source.bitwidth
    if isinstance(source, types.Float):
        instruction = "fptosi" if isinstance(kind.dtype, types.Integer) else "fpext" if widens else "fptrunc"
    elif isinstance(kind.dtype, types.Float):
        instruction = "sitofp" if source.signed else "uitofp"
    else:
        instruction = "trunc" if not widens else "sext" if source.signed else "zext"

    def emit(e: Emitter) -> Any:
        convert = getattr(e.builder, instruction)
        return e.values[0] if kind == vector else convert(e.values[0], e.context.get_value_type(kind))

    return Definition(kind, emit)


@defines(declared.square_pairs)
def _square_pairs(vector: Any) -> Definition:
    kind = VectorType(types.float32, vector.lanes // 2)

    def emit(e: Emitter) -> Any:
        wide = e.builder.sext(e.values[0], ir.VectorType(I32, vector.lanes))
        squares = e.builder.mul(wide, wide)
        even, odd = (e.shuffle(squares, squares, range(first, vector.lanes, 2)) for first in (0, 1))
        return e.builder.sitofp(e.builder.add(even, odd), e.context.get_value_type(kind))

    return Definition(kind, emit)


@defines(declared.reinterpret)
def _reinterpret(vector: Any, dtype: Any) -> Definition:
    kind = VectorType(dtype.dtype, vector.lanes)
    return Definition(kind, lambda e: e.builder.bitcast(e.values[0], e.context.get_value_type(kind)))


def _install_operator(function: Callable[..., Any], instruction: str, compares: bool = False) -> None:
    @defines(function)
    def define(a: Any, b: Any) -> Definition | None:
        def emit(e: Emitter) -> Any:
            operands, is_float = (e.operand(0, kind), e.operand(1, kind)), isinstance(kind.dtype, types.Float)
            if compares:
                return (e.builder.fcmp_ordered if is_float else e.builder.icmp_unsigned)(instruction, *operands)
            return getattr(e.builder, f"f{instruction}" if is_float else instruction)(*operands)

        if (kind := _vector_among(a, b)) is None:
            return None
        return Definition(VectorType(types.boolean, kind.lanes) if compares else kind, emit)


for _name, _instruction in {"add": "add", "sub": "sub", "mul": "mul", "truediv": "div"}.items():
    _install_operator(getattr(operator, _name), _instruction)
    _install_operator(getattr(operator, f"i{_name}"), _instruction)
for _name, _instruction in {"and_": "and_", "or_": "or_", "xor": "xor", "lshift": "shl", "rshift": "lshr"}.items():
    _install_operator(getattr(operator, _name), _instruction)
for _name, _symbol in {"lt": "<", "gt": ">", "eq": "=="}.items():
    _install_operator(getattr(operator, _name), _symbol, compares=True)


# From vectors to scalars


@defines(declared.lane_of)
def _lane_of(vector: Any, lane: Any) -> Definition:
    return Definition(vector.dtype, lambda e: e.builder.extract_element(e.values[0], e.scalar(1)))


def _halve(e: Emitter, value: Any, lanes: int, combine: Callable[..., Any]) -> Any:
    """Combine the two halves of a vector, again and again, until `lanes` lanes are left."""
    while (half := value.type.count // 2) >= lanes:
        value = combine(e, e.shuffle(value, value, range(half)), e.shuffle(value, value, range(half, 2 * half)))
    return value


def _fold(vector: VectorType, combine: Callable[..., Any]) -> Definition:
    return Definition(vector.dtype, lambda e: e.builder.extract_element(_halve(e, e.values[0], 1, combine), I32(0)))


def _add(e: Emitter, a: Any, b: Any) -> Any:
    return e.builder.fadd(a, b)


@defines(declared.total)
def _total(vector: Any) -> Definition:
    return _fold(vector, _add)


@defines(declared.totals)
def _totals(a: Any, b: Any, c: Any, d: Any) -> Definition:

    def emit(e: Emitter) -> Any:
        a, b, c, d = (_halve(e, value, 4, _add) for value in e.values)
        return _add(e, *e.exchange(_add(e, *e.exchange(a, c, 2)), _add(e, *e.exchange(b, d, 2)), 1))

    return Definition(VectorType(a.dtype, 4), emit)


@defines(declared.add_in_order)
def _add_in_order(sums: Any, square: Any) -> Definition:

    def emit(e: Emitter) -> Any:
        columns = e.transposed(cgutils.unpack_tuple(e.builder, e.values[1]))
        return functools.reduce(e.builder.fadd, columns, e.values[0])

    return Definition(sums, emit)


@defines(declared.least)
def _least(vector: Any) -> Definition:
    return _fold(vector, lambda e, a, b: e.builder.select(e.less(a, b), a, b))


@defines(declared.greatest)
def _greatest(vector: Any) -> Definition:
    return _fold(vector, lambda e, a, b: e.builder.select(e.less(b, a), a, b))


@defines(declared.bits)
def _bits(mask: Any) -> Definition:
    return Definition(
        types.int64, lambda e: e.builder.zext(e.builder.bitcast(e.values[0], ir.IntType(mask.lanes)), I64)
    )


@defines(declared.first_bit)
def _first_bit(flags: Any) -> Definition:
    return Definition(types.int64, lambda e: e.builder.cttz(e.scalar(0), cgutils.false_bit))


@defines(declared.count_bits)
def _count_bits(flags: Any) -> Definition:
    return Definition(types.int64, lambda e: e.builder.ctpop(e.scalar(0)))
