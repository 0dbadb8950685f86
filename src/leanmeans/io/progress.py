"""A progress bar on stderr."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from leanmeans.core.progress import SILENT, Progress


class _Bar(Progress):
    def __init__(self, display: Any) -> None:
        self._display, self._task = display, display.add_task("Preparing", total=None, note="")

    def begin(self, phase: str, steps: int) -> None:
        self._display.update(self._task, description=phase, total=steps, completed=0, note="")

    def step(self, note: str = "", *values: object) -> None:
        self._display.update(self._task, advance=1, note=note.format(*values))


@contextmanager
def progress_bar(shown: bool, keep: bool = False) -> Iterator[Progress]:
    """With `keep`, the bar's last state stays on the screen, or in the log."""
    if not shown:
        yield SILENT
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[note]}", markup=False),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=not keep, redirect_stdout=False) as display:
        yield _Bar(display)
