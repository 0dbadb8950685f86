"""Notices when other programs keep the cores busy, so that short jobs run on one thread for a while.

A thread that loses its core in the middle of a job holds up the others for milliseconds, which is longer than a
short job takes. Such a stall shows as time in which the calling thread did not run.
"""

import time

_LEAST_STALL = 1e-3  # seconds
_MOST_CREDIT = 0.02  # seconds; a low cap, so that a long quiet spell does not excuse many stalls
_PAUSE_PER_STALL = 30  # run alone for this many times a stall's length, so that retrying wastes a few percent
_LONGEST_PAUSE = 0.5
_CYCLES_A_SECOND = 2e9
_CLOCK_IS_FINE = time.get_clock_info("thread_time").implementation != "GetThreadTimes()"  # Windows' ticks are 16 ms


class Contention:
    """An account of the seconds that threads have saved, less those that stalls have cost.

    When a stall overdraws it, contention counts as high for a while.
    """

    def __init__(self) -> None:
        self._credit, self._alone_until = _MOST_CREDIT, 0.0

    def is_high(self) -> bool:
        return time.perf_counter() < self._alone_until

    @staticmethod
    def clocks() -> tuple[float, float]:
        return time.perf_counter(), time.thread_time()

    def note(self, began: tuple[float, float], block_cycles: float) -> None:
        """Account for a job on several threads that started when `clocks()` gave `began`.

        Waiting up to `block_cycles` for another thread to end its last block does not count as a stall.
        """
        now, worked = self.clocks()
        worked -= began[1]
        idle = now - began[0] - worked
        if not _CLOCK_IS_FINE or idle < _LEAST_STALL + block_cycles / _CYCLES_A_SECOND:
            self._credit = min(self._credit + worked / 2, _MOST_CREDIT)
        elif idle < self._credit:
            self._credit -= idle
        else:
            self._credit, self._alone_until = 0.0, now + min(_PAUSE_PER_STALL * idle, _LONGEST_PAUSE)


contention = Contention()
