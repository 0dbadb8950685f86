"""A kernel's entry from Python: it reads the arguments, whose types are known, and releases the GIL."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from leanmeans.runtime.compiler.definitions import I32, I64, Emitter
from leanmeans.runtime.compiler.kinds import ArrayType, RecordType
from leanmeans.runtime.loader import ARRAY_FIELDS

_OBJECT, _DOUBLE = cgutils.voidptr_t, ir.DoubleType()


def emit_entry(context: Any, module: Any, name: str, callee: Any, result: Any, arguments: tuple[Any, ...]) -> Any:
    """Emit the C function that Python calls: it unboxes the arguments, calls `callee` and boxes the result.

    Its parameters are the exception to raise on failure, and the tuple of arguments. Named tuples are copied to the
    stack, and LLVM moves their fields to registers once everything is inlined.
    """
    function = ir.Function(module, ir.FunctionType(_OBJECT, [_OBJECT, _OBJECT]), name)
    builder = ir.IRBuilder(function.append_basic_block())
    e = Emitter(context, builder, (), ())
    values = _unpack(e, function.args[1], arguments)
    thread = e.call("PyEval_SaveThread", _OBJECT)
    status, value = context.call_conv.call_function(builder, callee, result, arguments, values)
    e.call("PyEval_RestoreThread", ir.VoidType(), thread)
    with builder.if_then(status.is_error, likely=False):
        e.call("PyErr_SetNone", ir.VoidType(), function.args[0])
        builder.ret(_OBJECT(None))
    builder.ret(_box(e, result, value))
    return function


def _unpack(e: Emitter, items: Any, kinds: Any) -> list[Any]:
    return [_unbox(e, e.call("PyTuple_GetItem", _OBJECT, items, I64(i)), kind) for i, kind in enumerate(kinds)]


def _unbox(e: Emitter, item: Any, kind: Any) -> Any:
    builder, layout = e.builder, e.context.get_value_type(kind)
    if isinstance(kind, RecordType):
        record = cgutils.alloca_once(builder, layout.pointee)
        for place, field in enumerate(_unpack(e, item, kind.fields.values())):
            builder.store(field, builder.gep(record, [I32(0), I32(place)]))
        return record
    if isinstance(kind, ArrayType):

        def read(field: str, pointer: Any) -> Any:
            return builder.load(builder.bitcast(builder.gep(item, [I64(ARRAY_FIELDS[field])]), pointer.as_pointer()))

        lists = [read(field, I64.as_pointer()) for field in ("shape", "strides")[: 2 - kind.is_contiguous]]
        sizes = [builder.load(builder.gep(each, [I64(axis)])) for each in lists for axis in range(kind.ndim)]
        return e.pack(kind, [read("data", layout.elements[0]), *sizes])
    if kind == types.boolean:
        return cgutils.is_true(builder, e.call("PyObject_IsTrue", I32, item))
    if isinstance(kind, types.Float):
        return e.context.cast(builder, e.call("PyFloat_AsDouble", _DOUBLE, item), types.float64, kind)
    return e.context.cast(builder, e.call("PyLong_AsLongLong", I64, item), types.int64, kind)


def _box(e: Emitter, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        items = e.call("PyTuple_New", _OBJECT, I64(len(kind)))
        for place, each in enumerate(kind):
            e.call("PyTuple_SetItem", I32, items, I64(place), _box(e, each, e.builder.extract_value(value, place)))
        return items
    if isinstance(kind, types.Float):
        return e.call("PyFloat_FromDouble", _OBJECT, e.context.cast(e.builder, value, kind, types.float64))
    number = I64(0) if kind == types.none else e.context.cast(e.builder, value, kind, types.int64)
    return e.call("PyLong_FromLongLong", _OBJECT, number)
