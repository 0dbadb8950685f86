"""Switches this thread's floating-point mode, as PyTorch and libraries built with -ffast-math do."""

import ctypes
import platform
import sys
from contextlib import contextmanager

import pytest

# In glibc's fenv_t: the 32-bit word of the control register, and the bits of each mode.
REGISTERS = {
    "x86_64": (7, {"flush": 0x8040, "down": 0x2000, "up": 0x4000, "truncate": 0x6000}),
    "aarch64": (0, {"flush": 1 << 24, "down": 2 << 22, "up": 1 << 22, "truncate": 3 << 22}),
}
CAN_SWITCH = sys.platform == "linux" and platform.machine() in REGISTERS
MODES = ["flush", "down", "up", "truncate"] if CAN_SWITCH else ["default"]
needs_modes = pytest.mark.skipif(not CAN_SWITCH, reason="knows the control register on Linux only")


def switch_to(mode):
    """Return the environment as it was."""
    libc, (word, bits) = ctypes.CDLL(None), REGISTERS[platform.machine()]
    before, after = (ctypes.c_uint32 * 16)(), (ctypes.c_uint32 * 16)()
    libc.fegetenv(before)
    libc.fegetenv(after)
    after[word] |= bits[mode]
    libc.fesetenv(after)
    return before


def is_default(tiny=sys.float_info.min, one=1.0):
    return tiny / 4 > 0 and one + 2.0**-70 == one - 2.0**-70


@contextmanager
def float_mode(mode):
    if mode == "default":
        yield
        return
    before = switch_to(mode)
    try:
        assert not is_default()
        yield
        assert not is_default(), "the caller's mode was not restored"
    finally:
        ctypes.CDLL(None).fesetenv(before)
