"""Writes the held point again, for a device that returns to a default of its own when it hears nothing."""

import math
import time

from peaktrack.bridges.config.settings import Settings
from peaktrack.bridges.core.driver import PlantDriver
from peaktrack.bridges.core.session_sync import SessionSync
from peaktrack.bridges.links.base import Fault


class Rewriter:
    def __init__(self, settings: Settings, plant: PlantDriver, sync: SessionSync) -> None:
        self._settings, self._plant, self._sync = settings, plant, sync

    def rewrite_if_due(self) -> None:
        plant, writer, log = self._plant, self._plant.writer, self._plant.link.around.log
        if time.monotonic() < writer.rewrite_due or plant.hands_off or not (position := plant.memory.position):
            return
        # Asking the session waits, and must not begin another rewrite.
        writer.rewrite_due = math.inf
        try:
            if not self._sync.operator_has_spoken() and plant.is_undisturbed():
                writer.rewrite(position)
                log.warn("", "rewrite")
        except Fault as fault:
            log.warn(f"the held setpoints were not written again: {fault}", "rewrite")
        finally:
            if writer.rewrite_due == math.inf:
                writer.put_off_rewriting(self._settings.retry_seconds)
