"""The helpers that `jit.py` records and the compiler reads, kept here so that the compiler need not import it."""

from collections.abc import Callable
from typing import Any

Code = Callable[..., Any]

BODIES: dict[Code, dict[type, Code]] = {}  # each helper's implementations, by the class of its first argument


def repeat(function: Code, argument: Any) -> Any:
    """Iterate over the tuples from repeated calls of `function(argument)`, until the last field of one is 0.

    This is only a declaration for compiled code: `compiler/loops.py` implements it.
    """
