"""Clocks, memory and tables."""

import os
import platform
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any


def describe_machine() -> str:
    processor = platform.processor()
    if (listing := Path("/proc/cpuinfo")).exists():
        names = [line.partition(": ")[2] for line in listing.read_text().splitlines() if line.startswith("model name")]
        processor = names[0] if names else processor
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "numba", "scikit-learn"))
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}"


def seconds(call: Callable[[], Any]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def warm_up(call: Callable[[], Any]) -> None:
    """Repeat a call until leanmeans has turned to compiled code, which small jobs do after about a second."""
    seconds(call)
    spent = 0.0
    while spent < 1.5:
        spent += seconds(call)


def side_by_side(calls: Mapping[Any, Callable[[], Any]], budget: float = 2.0, pause: float = 0.0) -> dict[Any, float]:
    """The best time of each call. They take turns, so that a slow spell of the machine falls on all alike.

    `pause` lets another library's threads go to sleep before the next call.
    """
    best, spent, rounds = dict.fromkeys(calls, float("inf")), 0.0, 0
    while rounds < 2 or (spent < budget and rounds < 200):
        for name, call in calls.items():
            time.sleep(pause)
            taken = seconds(call)
            best[name], spent = min(best[name], taken), spent + taken + pause
        rounds += 1
    return best


def peak_bytes(call: Callable[[], Any]) -> int:
    """The most that the call holds at once. Our kernels allocate nothing, so NumPy's arrays are all of it."""
    call()  # compiling allocates too
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def run_python(*arguments: str, **environment: str) -> str:
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=os.environ | environment, check=True, capture_output=True, text=True).stdout


def print_table(title: str, header: list[str], rows: Iterable[Iterable[Any]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
