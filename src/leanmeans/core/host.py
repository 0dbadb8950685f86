"""What this machine offers: cores and memory."""

import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

SURELY_FITS = 2**25  # bytes; asking the system takes longer than a small fit
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")
CGROUP_ROOT = Path("/sys/fs/cgroup")


def allowed_threads() -> int:
    """As many threads as affinity, the cgroup quota, OMP_NUM_THREADS and `threadpool_limits` allow."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    requested = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if requested.isdecimal() and int(requested) > 0:
        limits.append(int(requested))
    if "threadpoolctl" in sys.modules:
        limits += [count for pool, whole in _pools("sklearn" in sys.modules) if (count := pool.num_threads) < whole]
    return max(1, min(limits + _cpu_quotas()))


@functools.cache
def _pools(_has_sklearn: bool) -> list[tuple[Any, float]]:
    """The pools that show a limit from threadpoolctl, each with its size when there is none.

    scikit-learn's k-means follows OpenMP, and so do we. Where there is no OpenMP, BLAS stands in.
    """
    from threadpoolctl import ThreadpoolController

    pools = ThreadpoolController().lib_controllers
    openmp = [(pool, pool.dynlib.omp_get_num_procs()) for pool in pools if pool.user_api == "openmp"]
    return openmp or [(pool, math.inf) for pool in pools if pool.user_api == "blas" and pool.num_threads]


@functools.cache
def _cpu_quotas() -> list[int]:
    quotas = []
    for folder in _cgroup_folders("cpu"):
        numbers = _numbers(folder / "cpu.max") or _numbers(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        if len(numbers) == 2:
            quotas.append(-(-numbers[0] // numbers[1]))
    return quotas


class Allowance(NamedTuple):
    """The bytes that one tree, copy or set of bounds may take, as far as the machine has them."""

    unasked: int = sys.maxsize  # if we choose to make it
    asked: int = sys.maxsize  # if the user names an algorithm that needs it

    def grant(self, wanted: int) -> int:
        """Return how many of these bytes we may take unasked: never over a quarter of what is available."""
        wanted = min(wanted, self.unasked)
        return wanted if wanted <= SURELY_FITS else min(wanted, available_memory() // 4)

    def fits(self, n_bytes: int) -> bool:
        return self.grant(n_bytes) == n_bytes

    def at_most(self, wanted: int) -> int:
        """Return how many of these bytes can be had for an algorithm that the user has named."""
        wanted = min(wanted, self.asked)
        return wanted if wanted <= SURELY_FITS else min(wanted, available_memory())


def available_memory() -> int:
    """Bytes that this process can still allocate, counting container and process limits."""
    import psutil

    room = [psutil.virtual_memory().available]
    for folder in _cgroup_folders("memory"):
        for limit in _numbers(folder / "memory.max") or _numbers(folder / "memory.limit_in_bytes"):
            # The page cache counts as used, but gives way on demand.
            words = _words(folder / "memory.stat")
            used = dict(zip(words[::2], words[1::2], strict=False))
            room.append(limit - int(used.get("anon", used.get("total_rss", 0))))
    if sys.platform == "linux":
        process = psutil.Process()
        held = process.memory_info()
        for kind, taken in (psutil.RLIMIT_DATA, held.data), (psutil.RLIMIT_AS, held.vms):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                room.append(limit - taken)
    return max(0, int(min(room)))


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's control groups and their ancestors, whose limits all apply (cgroup v1 and v2)."""
    for membership in _words(CGROUP_MEMBERSHIP):
        controllers, _, group = membership.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            relative = Path(group.lstrip("/"))
            for level in relative, *relative.parents:
                yield CGROUP_ROOT / (controllers and controller) / level


def _words(file: Path) -> list[str]:
    try:
        return file.read_text().split()
    except OSError:
        return []


def _numbers(*files: Path) -> list[int]:
    """The numbers in these files, without "max" and "-1", which mean no limit."""
    return [int(word) for file in files for word in _words(file) if word.isdecimal()]
