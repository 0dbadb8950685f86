"""How long work reports on itself."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Progress:
    """Shows nothing. `io.progress` draws a bar."""

    def begin(self, phase: str, steps: int) -> None:
        """A phase of at most this many steps starts."""

    def step(self, note: str = "", *values: object, count: int = 1) -> None:
        """So many of them are done. The values fill the note's fields, if it is shown."""

    def within_step(self, share: float) -> None:
        """So much of a long pass over the rows is done."""


SILENT = Progress()


class _Watcher(threading.local):
    progress = SILENT


watcher = _Watcher()  # whom this thread's kernels tell


@contextmanager
def watched_by(progress: Progress) -> Iterator[Progress]:
    before, watcher.progress = watcher.progress, progress
    try:
        yield progress
    finally:
        watcher.progress = before
