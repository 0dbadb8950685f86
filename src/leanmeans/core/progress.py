"""The interface through which long work reports its progress."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Progress:
    """A receiver of progress that shows nothing. The subclass in `io/progress.py` draws a bar."""

    def begin(self, phase: str, steps: int) -> None:
        """A phase of at most this many steps starts."""

    def step(self, note: str = "", *values: object, count: int = 1) -> None:
        """Report that `count` more steps are done. The values fill the note's fields, if it is shown."""

    def within_step(self, share: float) -> None:
        """Report that this share of a long pass over the rows is done."""


SILENT = Progress()


class _Watcher(threading.local):
    progress = SILENT


watcher = _Watcher()  # holds the `Progress` that this thread's kernels report to


@contextmanager
def watched_by(progress: Progress) -> Iterator[Progress]:
    before, watcher.progress = watcher.progress, progress
    try:
        yield progress
    finally:
        watcher.progress = before
