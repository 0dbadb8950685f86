"""What the decorators in `jit.py` record and the compiler reads. It lies apart so that neither imports the other."""

from collections.abc import Callable
from typing import Any

Code = Callable[..., Any]

BODIES: dict[Code, dict[type, Code]] = {}  # of each helper, by its first argument's class


def repeat(function: Code, argument: Any) -> Any:
    """In compiled code: an iterator over the tuples that a helper returns, which ends at one whose last field is 0."""
