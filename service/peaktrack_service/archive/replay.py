"""Re-executes a session, and compares what comes out with the record."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from peaktrack_service.sessions.journal.events import Event, events_in
from peaktrack_service.sessions.journal.records import Change, Entry
from peaktrack_service.sessions.session import Session

T = TypeVar("T")
# Is called now and then in long work, and raises to end it.
Pulse = Callable[[], None]
_LAST_KEPT = 100
_SECONDS_BETWEEN_BREAKS = 0.001


class Replay:
    """What has come of re-executing entries on `session`, which is as it was after the last of them."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.began_at = session.ledger.evaluations
        self.confirmed = 0
        self.difference: str | None = None
        self.changes: deque[Change] = deque(maxlen=_LAST_KEPT)
        self.events: deque[Event] = deque(maxlen=_LAST_KEPT)
        self.by_earlier_algorithm = 0

    def take(self, entry: Entry) -> None:
        session = self.session
        difference = session.replay(entry)
        self.difference = self.difference or difference
        if session.inherited:
            self.by_earlier_algorithm += len(entry.asked)
        elif not self.difference:
            self.confirmed += len(entry.asked)
        self.changes.extend(entry.changes)
        if entry.has_events:
            self.events.extend(events_in(entry, session.ledger.evaluations))


class Breaks:
    """A `Pulse` that lets other threads run. Otherwise they wait 5 ms for the interpreter, many times in each call."""

    def __init__(self, pulse: Pulse) -> None:
        self._pulse, self._due = pulse, 0.0

    def __call__(self) -> None:
        if time.monotonic() >= self._due:
            self._pulse()
            time.sleep(0)
            self._due = time.monotonic() + _SECONDS_BETWEEN_BREAKS


def with_breaks(items: Iterable[T], pulse: Pulse) -> Iterator[T]:
    take_a_break = Breaks(pulse)
    for item in items:
        yield item
        take_a_break()
