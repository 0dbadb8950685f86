"""The processor that kernels are compiled for, and the widths that follow from it."""

import os

from numba.core import config
from numba.core.codegen import get_host_cpu_features


def _target_features() -> set[str]:
    """The features that Numba compiles for, which NUMBA_CPU_NAME and NUMBA_CPU_FEATURES can narrow."""
    listed = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return {feature[1:] for feature in listed.split(",") if feature.startswith("+")}


_FEATURES = _target_features()
_NATIVE_LANES = 16 if "avx512f" in _FEATURES else 8 if "avx" in _FEATURES else 4

# float32 values in a register. LLVM can emulate any width, so the tests run the others through the override.
LANES = int(os.environ.get("_LEANMEANS_LANES") or _NATIVE_LANES)
# Rows scored at once. Against a panel of six centres this gives 12 accumulators, or 24 of NEON's 32 registers.
TILE = LANES * (4 if "neon" in _FEATURES and LANES == 4 else 2)
PANEL = 6
