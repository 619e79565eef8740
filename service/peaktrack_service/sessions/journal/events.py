"""What operators did and what the session made of its plant, as one list for people to read."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Literal, NamedTuple

from peaktrack_service.sessions.journal import actions
from peaktrack_service.sessions.journal.records import Entry
from peaktrack_service.sessions.spec import Values

SILENCE = "silence"


class Event(NamedTuple):
    """`Event` in records.proto describes the fields."""

    time: float
    evaluation: int
    kind: Literal["action", "state", "alarm", "cleared"]
    name: str
    message: str = ""
    note: str = ""
    values: Values | None = None
    by: str = ""


def events_in(entry: Entry, evaluation: int) -> Iterator[Event]:
    """`evaluation` is the session's count after the entry."""
    time = entry.time
    if entry.silence:
        # Nothing is recorded while no call comes, so it begins and ends here.
        message = f"no reading came for {timedelta(seconds=round(entry.silence))}"
        yield Event(time, evaluation, "alarm", SILENCE, message)
        yield Event(time, evaluation, "cleared", SILENCE, message)
    if entry.takeover:
        yield Event(time, evaluation, "action", "upgrade", "a newer algorithm went on from the past readings")
    if action := entry.action:
        yield Event(time, evaluation, "action", action.name, _message(action), entry.note, entry.setpoint, entry.by)
    for alarm in entry.alarms:
        yield Event(time, evaluation, "alarm" if alarm.raised else "cleared", alarm.kind, alarm.message)
    if entry.state:
        yield Event(time, evaluation, "state", entry.state)


def _message(action: actions.Action) -> str:
    match action:
        case actions.Update(revision):
            return revision.summary
        case actions.Retract(result_id):
            return f"the result of candidate {result_id}"
        case actions.Amend():
            added = ({} if action.value is None else {"value": action.value}).items(), action.constraints.items()
            listed = ", ".join(f"{name} {measured:.6g}" for part in added for name, measured in part)
            return f"{listed} for the reading of candidate {action.result_id}"
    return ""
