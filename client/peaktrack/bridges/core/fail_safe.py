"""Looks after the plant while there is no tracking: in trouble, and when the bridge stops."""

import time

from peaktrack.bridges.config.settings import Settings
from peaktrack.bridges.core.driver import PlantDriver
from peaktrack.bridges.core.heartbeat import Heartbeat
from peaktrack.bridges.core.modes import Event, ModeMachine
from peaktrack.bridges.core.walk import Walk, destination
from peaktrack.bridges.links.base import Fault
from peaktrack.bridges.log import Log
from peaktrack.bridges.stop import Stopped

_TROUBLES_REMEMBERED = 20


class FailSafe:
    def __init__(self, settings: Settings, plant: PlantDriver, walk: Walk, modes: ModeMachine, log: Log) -> None:
        self._modes = modes
        self._settings, self._plant, self._walk, self._log = settings, plant, walk, log
        self._stop = plant.link.around.stop
        self._heartbeat = Heartbeat(plant.link, settings.heartbeat_interval, log)
        self._stop.meanwhile = self._heartbeat.beat_if_due
        self._troubles_said: list[str] = []

    def start_heartbeat(self) -> None:
        self._heartbeat.alive |= not self._modes.mode.in_trouble

    def all_is_well(self, event: Event) -> None:
        if self._modes.mode.in_trouble:
            self._log.say("resumed", "the trouble is over")
        self._modes.on(event)
        self._heartbeat.alive = True
        self._troubles_said.clear()

    def has_said(self, trouble: str) -> bool:
        said = trouble in self._troubles_said
        self._troubles_said = self._troubles_said if said else [trouble, *self._troubles_said[:_TROUBLES_REMEMBERED]]
        return said

    def on_violation(self) -> None:
        """If the walk is already over, go on if there is anywhere left to go."""
        plant = self._plant
        target, _ = destination(self._settings, plant)
        if target is not None and not plant.is_at(target):
            self._modes.on(Event.UNPARKED)
        elif self._modes.mode.is_parked:
            message = f"a constraint is violated at {plant.whereabouts()}, and no safer point is known"
            self._log.say("unsafe", message, params=plant.memory.position)

    def cannot_wait(self, began: float) -> bool:
        """Whether a call to the service must be given up for the plant's sake."""
        self._plant.when_idle()
        if not self._walk_is_due(began):
            self._watch()
        if due := self._walk_is_due(began):
            self._modes.on(Event.TROUBLE, began)
        return due

    def endure(self, trouble: Exception) -> None:
        """Hold, or walk if it is time to."""
        self._modes.on(Event.TROUBLE)
        plant, since = self._plant, self._modes.trouble_since or time.monotonic()
        self._say(trouble)
        if not isinstance(trouble, Fault) and not self._walk_is_due(since):
            self._watch()
        waited = time.monotonic() - since
        if self._walk_is_due(since):
            if isinstance(trouble, Fault):
                self._modes.on(Event.READING_FAILED)
            try:
                self._walk.take("a constraint is violated" if plant.violating else f"no result for {waited:.1f} s")
                if not plant.hands_off:
                    self._modes.on(Event.WALK_ENDED)
            except Fault as fault:
                self._say(fault, "the plant cannot be made safe yet: ")
        if waited >= self._settings.patience and self._heartbeat.alive and plant.link.has_heartbeat:
            self._heartbeat.alive = False
            self._log.say("heartbeat", "the heartbeat stops until the trouble is over")
        self._plant.sleep(self._settings.retry_seconds)

    def leave(self, why: str) -> bool:
        """Return whether the plant was left where it should be."""
        self._modes.on(Event.STOP)
        self._stop.leaving = True
        deadline = None
        try:
            while True:
                try:
                    return self._walk.take(why)
                except Fault as fault:
                    deadline = deadline or time.monotonic() + self._settings.patience
                    if time.monotonic() >= deadline:
                        cause = str(fault)
                        break
                    self._say(fault, "the plant cannot be made safe yet: ")
                    self._plant.sleep(self._settings.retry_seconds)
        except Stopped:
            cause = "a second signal ended the walk"
        self._heartbeat.alive = False
        self._walk.give_up(why, cause)
        return False

    def _walk_is_due(self, began: float) -> bool:
        plant = self._plant
        if plant.hands_off or self._modes.mode.is_parked:
            return False
        return plant.violating or time.monotonic() - (self._modes.trouble_since or began) >= self._settings.patience

    def _watch(self) -> None:
        plant, was_violating = self._plant, self._plant.violating
        plant.watch()
        if plant.violating and not was_violating:
            self.on_violation()

    def _say(self, trouble: Exception, lead: str = "") -> None:
        # Once an outage, and the service's messages differ from try to try.
        if not self.has_said(lead + (str(trouble) if isinstance(trouble, Fault) else type(trouble).__name__)):
            self._log.say("trouble", f"{lead}{trouble}; trying again")
