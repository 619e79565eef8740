"""The walk to a safe point, which needs no service."""

import contextlib

from peaktrack import errors
from peaktrack.bridges.config.settings import Settings
from peaktrack.bridges.core.driver import PlantDriver
from peaktrack.bridges.core.session_sync import SessionSync
from peaktrack.bridges.links.base import Fault
from peaktrack.bridges.log import Log, listed
from peaktrack.types import Params

_AS_FOUND = "the point where it was found"


def destination(settings: Settings, plant: PlantDriver) -> tuple[Params | None, str]:
    """Where the walk ends, and what that point is called."""
    memory, terms = plant.memory, plant.memory.terms
    usable_start = terms.start and not memory.start_violated and not plant.axes.outside(terms.start)
    found = memory.position if memory.as_found else None
    places = [
        (settings.fallback(plant.axes), "the fallback"),
        (terms.safe, "the session's safe point"),
        # What a person or a device's own default chose may be within the limits, and is not good for that.
        (memory.good, _AS_FOUND if memory.good == found else "the last good point"),
        (found, _AS_FOUND),
        (terms.start if usable_start else None, "the session's start"),
    ]
    for point, name in places:
        # A point may be older than a rule, or an operator's. The plant is left at such a point, but not led to it.
        if point and (point == memory.position or not plant.axes.rules.broken(point)):
            return point, name
    return None, ""


class Walk:
    def __init__(self, settings: Settings, plant: PlantDriver, sync: SessionSync, log: Log) -> None:
        self._settings, self._plant, self._sync, self._log = settings, plant, sync, log
        self._memory = plant.memory

    def take(self, why: str) -> bool:
        """Return whether the plant is where it should be."""
        plant, memory = self._plant, self._memory
        if not plant.axes.named or (memory.position or memory.attempt) is None:
            self._log.say("safe", f"{why}: nothing was written to the plant", params=None)
            return True
        self._look()
        target, place = self._aim()
        while target and not plant.hands_off and not plant.is_at(target):
            plant.settle()
            if not self._look() and not plant.hands_off:
                step = plant.next_step(target)
                if plant.is_at(step):
                    break
                memory.unreported = True
                plant.write(step, walking=True)
                self._log.say("step", f"{why}: wrote {listed(step)} on the way to {place}", params=step)
            target, place = self._aim()
        return self._conclude(why, target, place)

    def give_up(self, why: str, cause: str) -> None:
        where = self._plant.whereabouts() or "an unknown point"
        at = "at" if self._plant.has_readback else "presumably at"
        message = f"{why}: the plant is NOT at a safe point, but {at} {where}: {cause}{self._report(why)}"
        self._log.say("unsafe", message, params=self._memory.position)

    def _look(self) -> bool:
        """Learn who has the plant, and return whether they have moved it."""
        # If the switch cannot be read, what it last said holds.
        with contextlib.suppress(Fault):
            self._plant.check_running()
        try:
            return self._sync.notice_operator(service_optional=True)
        except Fault:
            if not self._plant.hands_off:
                raise
            return False

    def _aim(self) -> tuple[Params | None, str]:
        plant, memory = self._plant, self._memory
        target, place = destination(self._settings, plant)
        older = target is memory.good and memory.good and memory.good != memory.position
        if older and memory.as_found and memory.position and not plant.hands_off:
            # An operator's point is not left for an older one before it has been measured.
            point, memory.as_found = memory.position, False
            reading = plant.measure(point, settle_again=plant.link.reading_writes)
            if not self._look():
                plant.approve(reading, point)
                memory.as_found = memory.good == point
            return self._aim()
        return target, place

    def _conclude(self, why: str, target: Params | None, place: str) -> bool:
        plant = self._plant
        if plant.hands_off:
            at = "at" if plant.has_readback else "alone, presumably at"
            message = f"{why}: {plant.hands_off}, so the plant is left {at} {plant.whereabouts()}"
            self._log.say("left", message + self._report(why), params=self._memory.position)
            return True
        if target is None or not plant.is_at(target):
            self.give_up(
                why, f"a gap wider than max_move bars the way to {place}" if target else "no good point is known"
            )
            return False
        # The next sample will tell.
        plant.violating = False
        confirmed, where = plant.has_readback, f"{place}, {plant.whereabouts()}"
        said = f"the plant is at {where}" if confirmed else f"the plant should be at {where}, but no readback shows it"
        self._log.say("safe", f"{why}: {said}{self._report(why)}", params=target, confirmed=confirmed)
        return True

    def _report(self, why: str) -> str:
        with contextlib.suppress(errors.Error):
            self._sync.report_position(why, optional=True)
        return "; the session will hear of it when the bridge next reaches it" if self._memory.unreported else ""
