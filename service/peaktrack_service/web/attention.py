"""Which of all the sessions have an alarm or have gone silent. Each is read again only when that may have changed."""

import contextlib
import threading
import time
from collections.abc import Sequence
from typing import NamedTuple

from peaktrack.errors import DataLoss
from peaktrack_service.storage.journal import Gone
from peaktrack_service.storage.store import Store
from peaktrack_service.storage.surveys import Activity
from peaktrack_service.web.plant import Plants


class Needs(NamedTuple):
    """The ids of the sessions with an alarm and of the other silent ones, and how many are still to be read."""

    alarmed: set[int]
    silent: set[int]
    unchecked: int


class _Known(NamedTuple):
    as_of: Activity
    has_alarm: bool = False
    silent_from: float | None = None

    def holds(self, activity: Activity, now: float) -> bool:
        """An alarm comes with an event, and any other call can only put silence off."""
        is_in_time = self.silent_from is None or now < self.silent_from
        return activity == self.as_of or (activity.last_event == self.as_of.last_event and is_in_time)


class Attention:
    def __init__(self, store: Store, plants: Plants) -> None:
        self._store, self._plants = store, plants
        self._lock = threading.Lock()
        self._known: dict[int, _Known] = {}

    def of(self, sessions: Sequence[Activity], deadline: float) -> Needs:
        """It reads until `deadline` on the monotonic clock, and goes on from there at the next call."""
        alarmed, silent, unchecked, now = set(), set(), 0, time.time()
        with self._lock:
            # A live session's first call records a state.
            for activity in (each for each in sessions if each.last_event):
                known = self._known.get(activity.id)
                if not (known and known.holds(activity, now)):
                    if time.monotonic() < deadline:
                        known = self._known[activity.id] = self._read(activity)
                    else:
                        unchecked += 1
                if known and known.has_alarm:
                    alarmed.add(activity.id)
                elif known and known.as_of == activity and known.silent_from is not None and known.silent_from <= now:
                    silent.add(activity.id)
        return Needs(alarmed, silent, unchecked)

    def _read(self, activity: Activity) -> _Known:
        listing = self._store.directory.find(activity.name)
        if listing and listing.spec.mode == "live":
            with contextlib.suppress(Gone, DataLoss):
                plant = self._plants.now(listing)
                return _Known(activity, bool(plant.standing.alarms), plant.silent_from)
        return _Known(activity)
