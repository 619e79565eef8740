"""What a live session's events add up to: its state, its alarms and its limits."""

from collections.abc import Iterator

from msgspec import Struct

from peaktrack_service.sessions.journal import actions
from peaktrack_service.sessions.journal.records import Entry
from peaktrack_service.sessions.spec import Constraint
from peaktrack_service.storage.appender import Row
from peaktrack_service.storage.journal import Journal
from peaktrack_service.web.pacing import paced

STATES = ("learning", "tracking", "holding", "retreating", "paused", "manual")
TEXT_SHOWN = 500
_ROWS_A_PAGE = 500


class Alarm(Struct, frozen=True):
    kind: str
    message: str
    since: float


class Standing(Struct, frozen=True):
    limits: list[Constraint]
    # Empty until a call has recorded one.
    state: str = ""
    since: float = 0.0
    # What the operator wrote, if it was an operator who set the state.
    note: str = ""
    alarms: tuple[Alarm, ...] = ()
    # The plant has been reported off.
    off: bool = False
    # The time of the last pause, manual or resume.
    ordered_at: float = 0.0

    def after(self, entry: Entry) -> "Standing":
        if not entry.has_events:
            return self
        state, since, note, action = self.state, self.since, self.note, entry.action
        by_operator = entry.action_name in actions.ORDERS
        # Format 1 recorded the operator's action, and no state.
        match action:
            case actions.Pause():
                state = "paused"
            case actions.Manual():
                state = "manual"
            case actions.Resume() if state in ("paused", "manual"):
                state = ""
        state = entry.state or state
        if state != self.state:
            since, note = entry.time, ""
        if by_operator and entry.note:
            note = entry.note[:TEXT_SHOWN]
        # The clock may have gone back.
        alarms = {alarm.kind: Alarm(alarm.kind, alarm.message, min(alarm.since, entry.time)) for alarm in self.alarms}
        for event in entry.alarms:
            if event.raised:
                began = alarms[event.kind].since if event.kind in alarms else entry.time
                alarms[event.kind] = Alarm(event.kind, event.message, began)
            else:
                alarms.pop(event.kind, None)
        limits = entry.revision.constraints if entry.revision else self.limits
        off = isinstance(action, actions.Off) or (self.off and not isinstance(action, actions.On))
        return Standing(
            limits, state, since, note, tuple(alarms.values()), off, entry.time if by_operator else self.ordered_at
        )


def eventful_rows(journal: Journal, after: int, until: int) -> Iterator[Row]:
    """The rows past `after` up to `until` that hold events."""
    while after < until:
        page = journal.eventful_rows(after, _ROWS_A_PAGE)
        yield from paced(row for row in page if row.seq <= until)
        after = page[-1].seq if len(page) == _ROWS_A_PAGE else until
