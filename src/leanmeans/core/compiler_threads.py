"""Runs the compiler where neither Ctrl-C nor a fork can leave it half way.

An interrupt inside Numba or llvmlite can leave a module half imported or a lock held, or be lost in a finaliser.
Python raises interrupts only in the main thread, so that thread hands such work to another and merely waits.

A forked child has none of those threads, and would wait for their locks for ever. So a fork waits until they are done.
"""

import os
import threading
from collections.abc import Callable
from concurrent import futures
from concurrent.futures import Future
from typing import Any, TypeVar

Result = TypeVar("Result")

_lock = threading.RLock()  # held by shielded work, and by a fork
_unfinished: set[Future[Any]] = set()  # of work in the background


def shielded(work: Callable[[], Result]) -> Result:
    """Do the work, one such piece at a time. Ctrl-C ends the wait at once, and the work still runs to its end."""

    def work_alone() -> Result:
        with _lock:
            return work()

    if threading.current_thread() is not threading.main_thread():
        return work_alone()
    return _on_a_thread(work_alone).result()


def in_background(work: Callable[[], Result]) -> Future[Result]:
    """Start work that runs beside shielded work. Only shielded work may call this, so that no fork comes between."""
    future = _on_a_thread(work)
    _unfinished.add(future)
    future.add_done_callback(_unfinished.discard)
    return future


def _on_a_thread(work: Callable[[], Result]) -> Future[Result]:
    future = Future[Result]()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    try:
        threading.Thread(target=run, name="leanmeans-compiler").start()
    except RuntimeError:  # no more threads
        run()
    return future


def _before_fork() -> None:
    _lock.acquire()
    futures.wait(_unfinished.copy())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_lock.release, after_in_child=_lock.release)
