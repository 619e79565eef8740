"""The fixed cycle time. The tracker counts time in readings, so they must be evenly spaced."""

import time
from collections.abc import Callable

from peaktrack.bridges.log import Log


class Pace:
    def __init__(self, cycle: float, sleep: Callable[[float], None], log: Log) -> None:
        self._cycle, self._sleep, self._log = cycle, sleep, log
        self._due: float | None = None

    def await_cycle(self) -> None:
        """Cycles are counted from the first, so that small delays do not add up. A late one is never made up for."""
        now = time.monotonic()
        if self._cycle and self._due is not None:
            late = now - self._due
            overrun = f"a cycle took {self._cycle + late:.3g} s: raise loop.cycle, or lower loop.settle"
            self._log.warn(overrun if late > 0 else "", "cycle")
            self._sleep(-late)
        self._due = max(now, self._due or now) + self._cycle

    def restart(self) -> None:
        self._due = None
