"""The processor that kernels are compiled for, and the widths that follow from it.

It is named by a level of the architecture and not by its model, so that one cache serves all with the same vectors.
"""

import os

from llvmlite import binding

# Each level of x86-64, with the features that it adds.
_LEVELS = {
    "x86-64": set[str](),
    "x86-64-v2": {"cx16", "popcnt", "sahf", "sse4.2", "ssse3"},
    "x86-64-v3": {"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe"},
    "x86-64-v4": {"avx512bw", "avx512cd", "avx512dq", "avx512f", "avx512vl"},
}
_EXTRAS = {"neon"}  # what kernels use beyond a level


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
_AVAILABLE = _available_features()
CPU, FEATURES = _level(TRIPLE, _AVAILABLE), tuple(sorted(_AVAILABLE & _EXTRAS))
CHECKS_BOUNDS = os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0")

# float32 values in a register. LLVM can emulate any width, so the tests run the others through the override.
LANES = int(os.environ.get("_LEANMEANS_LANES") or {"x86-64-v4": 16, "x86-64-v3": 8}.get(CPU, 4))
# Rows scored at once. Against a panel of six centres this gives 12 accumulators, or 24 of NEON's 32 registers.
TILE = LANES * (4 if TRIPLE.startswith(("aarch64", "arm64")) and LANES == 4 else 2)
PANEL = 6
