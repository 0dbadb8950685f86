"""A pool of worker threads that stay alive between jobs. All fits share the idle ones."""

import os
import threading
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.float_mode import in_default_mode
from leanmeans.runtime.jit import bind, kernel
from leanmeans.runtime.vector import fetch_add

# How long a waiting thread spins, counted in atomic reads of some ten nanoseconds each.
_PATIENCE = 30_000  # for the signal: longer than the Python code between two kernels of a small iteration
_COURTESY = 400  # after it, while the signalling thread releases the GIL: asking sooner would put this one to sleep


@kernel
def _listen(flag: Array) -> None:
    """Spin, without the GIL, until the flag is set or `_PATIENCE` runs out."""
    for _ in range(_PATIENCE):
        if fetch_add(flag, 0, 0):
            break
    for _ in range(_COURTESY):
        fetch_add(flag, 0, 0)


class _Bell:
    """A signal between two threads. Waking a thread takes as long as a small job, so a waiter may spin first."""

    def __init__(self) -> None:
        self._flag, self._lock = np.zeros(16, np.int64), threading.Lock()
        self._lock.acquire()
        self._listen = bind(_listen, self._flag)

    def ring(self) -> None:
        self._flag[0] = 1
        self._lock.release()

    def wait(self, awake: bool) -> None:
        if awake and self._lock.locked():
            self._listen()
        self._lock.acquire()
        self._flag[0] = 0


class Worker:
    """A thread that makes one call at a time. If it has a core to itself, it spins a little before it sleeps."""

    _idle: ClassVar[list["Worker"]] = []

    def __init__(self) -> None:
        self._begin, self._end = _Bell(), _Bell()
        self._call: Any = None
        self._outcome: Any = None
        self._has_a_core = False
        threading.Thread(target=self._serve, name="leanmeans", daemon=True).start()

    @classmethod
    def hire(cls, function: Callable[..., Any], arguments: tuple[Any, ...], has_a_core: bool) -> "Worker":
        try:
            worker = cls._idle.pop()
        except IndexError:
            worker = cls()
        worker._call, worker._has_a_core = (function, arguments), has_a_core
        worker._begin.ring()
        return worker

    def result(self) -> Any:
        """Wait for the call's result, and return the worker to the pool."""
        self._end.wait(self._has_a_core)
        outcome, self._outcome = self._outcome, None
        self._idle.append(self)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    @in_default_mode
    def _serve(self) -> None:
        while True:
            self._begin.wait(self._has_a_core)
            try:
                self._outcome = self._call[0](*self._call[1])
            except Exception as error:
                self._outcome = error
            self._call = None
            self._end.ring()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=Worker._idle.clear)  # threads do not survive a fork
