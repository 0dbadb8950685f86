"""Dot products of small integers, in the best instructions that the processor has."""

import functools
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir

from leanmeans.runtime import vector as declared
from leanmeans.runtime.compiler.definitions import I32, Definition, Emitter, defines
from leanmeans.runtime.target import NATIVE_LANES, PRODUCTS

_I8, _I16 = ir.IntType(8), ir.IntType(16)


@defines(declared.dot_bytes)
def _dot_bytes(sums: Any, words: Any, word: Any) -> Definition:
    steps: dict[str, Any] = {"vnni": partial(_vnni, "vpdpbusd"), "pairs": _byte_pairs, "sdot": _sdot}
    return Definition(sums, partial(_by_registers, steps.get(PRODUCTS.name, partial(_portable, _I8))))


@defines(declared.dot_halves)
def _dot_halves(sums: Any, words: Any, word: Any) -> Definition:
    steps: dict[str, Any] = {"vnni": partial(_vnni, "vpdpwssd"), "pairs": _half_pairs}
    return Definition(sums, partial(_by_registers, steps.get(PRODUCTS.name, partial(_portable, _I16))))


def _by_registers(step: Callable[..., Any], e: Emitter) -> Any:
    """The processor's own instructions take one register at a time."""
    count = e.types[0].lanes
    lanes = min(count, NATIVE_LANES)
    word, parts = e.spread(e.scalar(2, e.types[0].dtype), lanes), []
    for first in range(0, count, lanes):
        sums, words = (e.shuffle(each, each, range(first, first + lanes)) for each in e.values[:2])
        parts.append(step(e, sums, words, word))
    while len(parts) > 1:
        parts = [e.shuffle(a, b, range(2 * a.type.count)) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def _split(e: Emitter, words: Any, element: Any) -> Any:
    return e.builder.bitcast(words, ir.VectorType(element, words.type.count * 32 // element.width))


def _vnni(instruction: str, e: Emitter, sums: Any, a: Any, b: Any) -> Any:
    return e.call(f"llvm.x86.avx512.{instruction}.{32 * sums.type.count}", sums.type, sums, a, b)


def _half_pairs(e: Emitter, sums: Any, a: Any, b: Any) -> Any:
    name = "llvm.x86.avx512.pmaddw.d.512" if sums.type.count == 16 else "llvm.x86.avx2.pmadd.wd"
    return e.builder.add(sums, e.call(name, sums.type, _split(e, a, _I16), _split(e, b, _I16)))


def _byte_pairs(e: Emitter, sums: Any, a: Any, b: Any) -> Any:
    name = "llvm.x86.avx512.pmaddubs.w.512" if sums.type.count == 16 else "llvm.x86.avx2.pmadd.ub.sw"
    pairs = e.call(name, ir.VectorType(_I16, 2 * sums.type.count), _split(e, a, _I8), _split(e, b, _I8))
    return e.builder.bitcast(e.builder.add(_split(e, sums, _I16), pairs), sums.type)


def _sdot(e: Emitter, sums: Any, a: Any, b: Any) -> Any:
    return e.call("llvm.aarch64.neon.sdot.v4i32.v16i8", sums.type, sums, _split(e, a, _I8), _split(e, b, _I8))


def _portable(element: Any, e: Emitter, sums: Any, a: Any, b: Any) -> Any:
    parts = 32 // element.width
    wide = ir.VectorType(I32, sums.type.count * parts)
    products = e.builder.mul(*(e.builder.sext(_split(e, each, element), wide) for each in (a, b)))
    terms = [e.shuffle(products, products, range(first, wide.count, parts)) for first in range(parts)]
    return e.builder.add(sums, functools.reduce(e.builder.add, terms))
