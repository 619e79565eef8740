"""Re-executes a session from its start, and compares what comes out with the record."""

import time
from collections import deque
from collections.abc import Iterable, Iterator

from peaktrack_service.sessions.journal.events import Event, events_in
from peaktrack_service.sessions.journal.records import Change, Entry
from peaktrack_service.sessions.session import Session

_LAST_KEPT = 100
_SECONDS_BETWEEN_BREAKS = 0.001


class Replay:
    """What came of re-executing `entries` on the new `session`, which is left as it was after the last of them."""

    def __init__(self, session: Session, entries: Iterable[Entry]) -> None:
        self.session = session
        self.confirmed = 0
        self.difference: str | None = None
        self.changes: deque[Change] = deque(maxlen=_LAST_KEPT)
        self.events: deque[Event] = deque(maxlen=_LAST_KEPT)
        self.by_earlier_algorithm = 0
        for entry in with_breaks(entries):
            difference = session.replay(entry)
            self.difference = self.difference or difference
            if session.inherited:
                self.by_earlier_algorithm += len(entry.asked)
            elif not self.difference:
                self.confirmed += len(entry.asked)
            self.changes.extend(entry.changes)
            if entry.has_events:
                self.events.extend(events_in(entry, session.ledger.evaluations))


def with_breaks(entries: Iterable[Entry]) -> Iterator[Entry]:
    """Lets other threads run between entries. Otherwise they wait 5 ms for the interpreter, many times in each call."""
    due = 0.0
    for entry in entries:
        yield entry
        if time.monotonic() >= due:
            time.sleep(0)
            due = time.monotonic() + _SECONDS_BETWEEN_BREAKS
