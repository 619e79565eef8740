"""How often a live plant's readings come, and when they count as having stopped."""

from statistics import median

from msgspec import Struct
from msgspec.structs import astuple

from peaktrack_service.sessions.journal import actions
from peaktrack_service.sessions.journal.records import Entry

# A plant is silent after this many of its usual intervals, and never sooner than a person would wonder.
_SILENT_INTERVALS, _LEAST_SILENT_SECONDS = 5, 30.0
_INTERVALS_KEPT = 20


class Cadence(Struct, frozen=True, omit_defaults=True):
    # Since when a reading has been due: the last one, the first ask, or the report that the plant runs again.
    since: float | None = None
    has_read: bool = False
    is_off: bool = False
    intervals: tuple[float, ...] = ()
    # The seconds from the first ask to its reading. Until there is an interval, they stand for one.
    first_wait: float = 0.0

    @property
    def interval(self) -> float | None:
        return median(self.intervals) if self.intervals else None

    @property
    def silent_from(self) -> float | None:
        """When the plant is silent unless a reading comes first. None while none is expected."""
        if self.since is None or self.is_off:
            return None
        usual = self.first_wait if self.interval is None else self.interval
        return self.since + max(_SILENT_INTERVALS * usual, _LEAST_SILENT_SECONDS)

    def silence_ended_by(self, entry: Entry) -> float:
        """Its seconds, or 0. The first interval is never one, as it may simply be the plant's own."""
        is_over = _has_reading(entry) or entry.action_name == actions.Off.name
        if is_over and self.intervals and self.since is not None and entry.time > (self.silent_from or entry.time):
            return entry.time - self.since
        return 0.0

    def after(self, entry: Entry) -> "Cadence":
        since, has_read, is_off, intervals, first_wait = astuple(self)
        if _has_reading(entry):
            waited = 0.0 if since is None else max(entry.time - since, 0.0)
            if has_read and not is_off:
                intervals = (*intervals, waited)[-_INTERVALS_KEPT:]
            since, has_read, first_wait = entry.time, True, first_wait if has_read else waited
        elif entry.set_back or entry.action_name == actions.On.name or (entry.asked and since is None):
            since = entry.time
        is_off = entry.action_name == actions.Off.name or (is_off and entry.action_name != actions.On.name)
        return Cadence(since, has_read, is_off, intervals, first_wait)


def _has_reading(entry: Entry) -> bool:
    return any(not result.outcome.imported for result in entry.results)
