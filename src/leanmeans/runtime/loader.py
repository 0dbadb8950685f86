"""Turns LLVM IR into machine code, and loads that as a Python function. It needs llvmlite, but not Numba."""

import ctypes
import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding

from leanmeans.runtime.target import CPU, FEATURES, TRIPLE

ENTRY = "entry"
# The byte offsets of these pointers in an ndarray object, from PyArrayObject_fields in NumPy's C interface.
ARRAY_FIELDS = {name: object.__basicsize__ + 8 * place for name, place in (("data", 0), ("shape", 2), ("strides", 3))}

_PYTHON_CALLS = (
    "PyErr_SetNone",
    "PyEval_RestoreThread",
    "PyEval_SaveThread",
    "PyFloat_AsDouble",
    "PyFloat_FromDouble",
    "PyLong_AsLongLong",
    "PyLong_FromLongLong",
    "PyObject_IsTrue",
    "PyTuple_GetItem",
    "PyTuple_New",
    "PyTuple_SetItem",
)
_METH_VARARGS = 1
_numbers = itertools.count()


class _MethodDef(ctypes.Structure):
    _fields_ = (("name", ctypes.c_char_p), ("code", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_char_p))


def _machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    features = ",".join(f"+{feature}" for feature in FEATURES)
    return binding.Target.from_triple(TRIPLE).create_target_machine(CPU, features, opt=2, jit=True)


def machine_code(text: str) -> bytes:
    """Optimise a module of LLVM IR and return it as an object file. LLVM releases the GIL meanwhile."""
    machine = _machine()
    tuning = binding.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.loop_interleaving = tuning.slp_vectorization = False  # our vectors are explicit
    passes = binding.create_pass_builder(machine, tuning)
    with binding.create_context() as context, binding.parse_assembly(text, context) as module:
        module.triple, module.data_layout = TRIPLE, str(machine.target_data)
        with passes, passes.getModulePassManager() as pipeline:
            pipeline.run(module, passes)
        return machine.emit_object(module)


@functools.cache
def _linker() -> Any:
    probe = np.zeros(3)
    if ctypes.c_void_p.from_address(id(probe) + ARRAY_FIELDS["data"]).value != probe.ctypes.data:
        raise RuntimeError("this NumPy lays out its arrays in a way that leanmeans does not know")
    return binding.create_lljit_compiler(_machine(), suppress_errors=True)


def load(code: bytes, name: str) -> Callable[..., Any]:
    """Load an object file as a Python function, which raises IndexError if a bounds check fails."""
    library = binding.JITLibraryBuilder().add_object_img(code).add_current_process().export_symbol(ENTRY)
    for call in _PYTHON_CALLS:
        library.import_symbol(call, ctypes.cast(getattr(ctypes.pythonapi, call), ctypes.c_void_p).value)
    linked = library.link(_linker(), f"{name}-{next(_numbers)}")
    method = _MethodDef(name.encode(), linked[ENTRY], _METH_VARARGS, None)
    # Never freed: Python reads these whenever it collects the function, even while it shuts down.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object((_linker(), linked, method)))
    make = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
    return make(("PyCFunction_NewEx", ctypes.pythonapi))(ctypes.addressof(method), IndexError, None)
