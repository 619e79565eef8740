"""A moment in a session's history, and the entries that lead up to it."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from peaktrack.errors import InvalidArgument
from peaktrack_service.sessions.journal.records import Entry
from peaktrack_service.sessions.ledger import Ledger
from peaktrack_service.storage.directory import Place
from peaktrack_service.storage.journal import Journal


class Moment(NamedTuple):
    """Just after an evaluation was recorded, or after the last call up to a time. With neither, it is the end."""

    evaluation: int | None = None
    time: float | None = None

    def is_before(self, place: Place) -> bool:
        if self.time is not None:
            return self.time < place.time
        return self.evaluation is not None and self.evaluation < place.evaluations

    def require_on_record(self, pruned: Place | None) -> None:
        if pruned and self.is_before(pruned):
            raise InvalidArgument(
                f"that moment has been pruned. The record begins after evaluation {pruned.evaluations}, at "
                f"{_said(pruned.time)}: give a later one, or use the file that holds the earlier calls"
            )

    def cut(self, entries: Iterable[Entry], start: Ledger) -> Iterator[Entry]:
        """Those of the entries after `start` that come before the moment. The last may be cut short."""
        # Read once, as the caller replays each entry on that ledger.
        reached, is_at_creation = start.evaluations, not start.time
        if self.evaluation == reached:
            return
        for index, entry in enumerate(entries):
            if self.time is not None and entry.time > self.time:
                if index == 0 and is_at_creation:
                    raise self._too_early(entry)
                return
            reached += entry.evaluations
            if self.evaluation is not None and reached >= self.evaluation:
                yield self.trimmed(entry)
                return
            yield entry
        if self.evaluation is not None:
            raise self._too_late(reached)

    def last_row(self, journal: Journal) -> int:
        """The number of the row whose entry `cut` would end with, or 0, without reading the rows before it."""
        head = journal.head()
        if journal.pruned:
            last = journal.row(journal.pruned)
            self.require_on_record(Place.after(last))
            if self.evaluation == last.evaluations:
                return last.seq
        if self.evaluation == 0 or (head == 0 and self.evaluation is None):
            return 0
        if self.evaluation is not None:
            reached = journal.evaluations_after(head)
            if reached < self.evaluation:
                raise self._too_late(reached)
            return journal.last_at_most("evaluations", self.evaluation - 1) + 1
        if self.time is None:
            return head
        if (seq := journal.last_at_most("time", self.time)) == 0:
            raise self._too_early(journal.row(1).entry)
        return seq

    def trimmed(self, last: Entry) -> Entry:
        """The last entry without what its call did after the moment: the rest of a batch, or a stream's next ask."""
        if self.evaluation is None or last.amendment:
            return last
        count = next(n for n, result in enumerate(last.results, 1) if result.evaluation == self.evaluation)
        return Entry(
            last.time,
            results=last.results[:count],
            best=last.best if count == len(last.results) else None,
            changes=tuple(
                change for change in last.changes if change.evidence and change.evaluation <= self.evaluation
            ),
            expired=last.expired,
            alarms=last.alarms if count == len(last.results) else (),
            state=last.state if count == len(last.results) else "",
            takeover=last.takeover,
            guard_begins=last.guard_begins,
            set_back=last.set_back,
            defers_refit=last.defers_refit and bool(last.takeover),
            fault=last.fault,
            silence=last.silence,
        )

    def _too_late(self, reached: int) -> InvalidArgument:
        return InvalidArgument(f"evaluation is {self.evaluation}, but the session has {reached}: give 0 to {reached}")

    def _too_early(self, first: Entry) -> InvalidArgument:
        return InvalidArgument(f"time is before the session's first call, at {_said(first.time)}: give a later one")


def _said(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(" ", "milliseconds")
