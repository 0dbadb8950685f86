"""The processor that kernels are compiled for, and the widths that follow from it.

It is named by a level of the architecture and not by its model, so that one cache serves all with the same vectors.
"""

import os
from typing import NamedTuple

from llvmlite import binding

# Each level of x86-64, with the features that it adds.
_LEVELS = {
    "x86-64": set[str](),
    "x86-64-v2": {"cx16", "popcnt", "sahf", "sse4.2", "ssse3"},
    "x86-64-v3": {"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe"},
    "x86-64-v4": {"avx512bw", "avx512cd", "avx512dq", "avx512f", "avx512vl"},
}
_EXTRAS = {"x86-64-v4": {"avx512vnni"}, "generic": {"dotprod", "neon"}}  # what kernels use beyond a level


def _available_features() -> set[str]:
    """The host's, which Numba's variables can narrow."""
    if (listed := os.environ.get("NUMBA_CPU_FEATURES")) is not None or os.environ.get("NUMBA_CPU_NAME") == "generic":
        features = {feature[1:] for feature in (listed or "").split(",") if feature.startswith("+")}
    else:
        try:
            features = {feature for feature, is_present in binding.get_host_cpu_features().items() if is_present}
        except RuntimeError:
            features = set()
    return {name for name in features if not (name.startswith("avx") and os.environ.get("NUMBA_ENABLE_AVX") == "0")}


def _level(triple: str, features: set[str]) -> str:
    level = "generic"
    for name, added in _LEVELS.items() if triple.startswith("x86_64") else ():
        if not added <= features:
            break
        level = name
    return level


TRIPLE = binding.get_process_triple()
_IS_ARM = TRIPLE.startswith(("aarch64", "arm64"))
_AVAILABLE = _available_features()
CPU = _level(TRIPLE, _AVAILABLE)
FEATURES = tuple(sorted(_AVAILABLE & _EXTRAS.get(CPU, set())))
CHECKS_BOUNDS = os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0")

NATIVE_LANES = {"x86-64-v4": 16, "x86-64-v3": 8}.get(CPU, 4)
READS_FLOAT16 = NATIVE_LANES > 4 or _IS_ARM

# float32 values in a register. LLVM can emulate any width, so the tests run the others through the override.
LANES = int(os.environ.get("_LEANMEANS_LANES") or NATIVE_LANES)
# Rows scored at once. Against a panel of six centres this gives 12 accumulators, or 24 of NEON's 32 registers.
TILE = LANES * (4 if _IS_ARM and LANES == 4 else 2)
PANEL = 6  # centres scored at once


class IntegerProducts(NamedTuple):
    """How the processor multiplies 8-bit and 16-bit integers."""

    name: str
    offset: int  # x86 takes the bytes of one side as unsigned, so this is added to them
    most: int  # the largest size of those bytes, before the offset
    byte_steps: float  # the time for a vector of bytes, in instructions of which two run in a cycle,
    half_steps: float  # and for one of 16-bit integers
    has_short_sums: bool = False  # products of bytes are added up in 16 bits: see `vector.dot_bytes`


def _integer_products() -> IntegerProducts:
    if "avx512vnni" in FEATURES:
        return IntegerProducts("vnni", 128, 127, 1, 1)
    if NATIVE_LANES > 4:  # pmaddubsw adds two products in 16 bits, which 7 bits by 8 cannot overflow
        return IntegerProducts("pairs", 64, 63, 1.5, 2, has_short_sums=True)
    return (
        IntegerProducts("sdot", 0, 127, 1, 4) if "dotprod" in FEATURES else IntegerProducts("portable", 0, 127, 12, 4)
    )


PRODUCTS = _integer_products()
