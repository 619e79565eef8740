"""A count for the plant's watchdog. It is written while the loop waits, so it stops if the loop hangs."""

import math
import time

from peaktrack.bridges.links.base import Fault, Link
from peaktrack.bridges.log import Log

# It counts from 1 to the most that a signed 16-bit register holds, less one so that odd and even still alternate.
_HIGHEST_COUNT = 32_766


class Heartbeat:
    def __init__(self, link: Link, interval: float, log: Log) -> None:
        self._link, self._interval, self._log = link, interval, log
        self._count, self._due = 0, -math.inf
        self.alive = False

    def beat_if_due(self) -> None:
        if not (self.alive and self._link.has_heartbeat) or time.monotonic() < self._due:
            return
        # A beat may itself wait, and must not begin another.
        self._count, self._due = self._count % _HIGHEST_COUNT + 1, math.inf
        try:
            self._link.beat(self._count)
            self._log.warn("", "heartbeat")
        except Fault as fault:
            self._log.warn(f"the heartbeat was not written: {fault}", "heartbeat")
        finally:
            self._due = time.monotonic() + self._interval
