"""Turns a kernel's Python into LLVM IR. Only this package imports Numba, and only when a kernel is not cached.

Numba reads the bytecode, infers the types, and lowers control flow and scalars. Arrays, named tuples, loops and
vectors get lean definitions of our own, because Numba's general ones take most of the time of compiling.
`frontend.py` holds every use of Numba's private interfaces.
"""
