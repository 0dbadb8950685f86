"""Formatting counts, names, lists and numbers for messages to the user."""

import math
from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Sequence[str], most: int = 8) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def named(names: Sequence[str]) -> str:
    return listed([quoted(name) for name in names])


def first_line(error: BaseException) -> str:
    """The first line of another library's error, trimmed to end a sentence of ours."""
    return (str(error).strip() or type(error).__name__).splitlines()[0][:200].rstrip(".")


def printable(text: str) -> str:
    """Replace the characters that are not printable, so that a user's text cannot control the terminal."""
    return "".join(letter if letter.isprintable() else " " if letter.isspace() else "\ufffd" for letter in text)


def figures(values: Sequence[float]) -> list[str]:
    """Format numbers with the same decimals: enough for four digits of the largest, and three of their range."""
    finite = [float(value) for value in values if math.isfinite(value)]
    largest = max(map(abs, finite), default=0.0) or 1.0
    if not 1e-4 <= largest < 1e15:
        return [f"{value:.4g}" for value in values]
    spread = max(finite, default=0.0) - min(finite, default=0.0) or largest
    decimals = max(3 - math.floor(math.log10(largest)), min(2 - math.floor(math.log10(spread)), 9), 0)
    return [f"{value:z.{decimals}f}" if math.isfinite(value) else "-" for value in values]
