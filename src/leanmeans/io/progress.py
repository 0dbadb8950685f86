"""A progress bar on stderr."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from leanmeans.core.progress import SILENT, Progress, watched_by


class _Bar(Progress):
    def __init__(self, display: Any) -> None:
        self._display, self._task = display, display.add_task("Preparing", total=None, note="")
        self._n_done = 0

    def begin(self, phase: str, steps: int) -> None:
        self._n_done = 0
        self._display.update(self._task, description=phase, total=steps, completed=0, note="")

    def step(self, note: str = "", *values: object, count: int = 1) -> None:
        self._n_done += count
        self._display.update(self._task, completed=self._n_done, note=note.format(*values))

    def within_step(self, share: float) -> None:
        self._display.update(self._task, completed=self._n_done + min(share, 0.99), note=f"{share:.0%} of a pass")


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
    display = progress.Progress(*columns, console=console, transient=not keep, redirect_stdout=False)
    with display, watched_by(_Bar(display)) as bar:
        yield bar
