"""Results go to stdout; notes, errors and progress go to stderr."""

import json
import math
import shutil
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, TextIO

from leanmeans.core.progress import Progress
from leanmeans.io.progress import progress_bar
from leanmeans.io.wording import printable

_LONGEST_CELL = 40


def note(*sentences: str) -> None:
    for sentence in sentences:
        print(f"Note: {printable(sentence)}", file=sys.stderr)


def complain(sentence: str) -> None:
    print(f"Error: {printable(sentence)}", file=sys.stderr)


def progress() -> AbstractContextManager[Progress]:
    return progress_bar(sys.stderr.isatty())


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(_plain(result), allow_nan=False))


def _plain(value: Any) -> Any:
    """Convert NumPy values for JSON. It has no NaN or infinity, so those become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_table(rows: Sequence[Sequence[str]], stream: TextIO | None = None) -> None:
    """Print aligned rows, the first as the header. A wide table is split into parts that repeat the first column."""
    from rich.cells import cell_len
    from rich.console import Console

    console = Console(file=stream or sys.stdout, markup=False, emoji=False, highlight=False, soft_wrap=True)
    cells = [[_shortened(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    room, parts = shutil.get_terminal_size((120, 24)).columns, [[0]]
    for column in range(1, len(widths)):
        if len(parts[-1]) > 1 and sum(widths[place] + 2 for place in parts[-1]) + widths[column] > room:
            parts.append([0])
        parts[-1].append(column)
    for part in parts:
        lines = ["  ".join(" " * (widths[at] - cell_len(row[at])) + row[at] for at in part) for row in cells]
        console.print(lines[0], style="bold")
        print(*lines[1:], "", sep="\n", file=console.file)


def _shortened(cell: str) -> str:
    return printable(cell if len(cell) <= _LONGEST_CELL else cell[: _LONGEST_CELL - 3] + "...")


def describe_psnr(decibels: float) -> str:
    return f"PSNR {decibels:.2f} dB" if math.isfinite(decibels) else "PSNR infinite (nothing was lost)"
