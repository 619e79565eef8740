"""A session's exact state at a past evaluation, by re-executing its journal a little at a time."""

import time
from collections import deque
from collections.abc import Iterator

from peaktrack_service.archive.moment import Moment
from peaktrack_service.sessions import snapshot
from peaktrack_service.sessions.journal.records import Entry
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import Spec
from peaktrack_service.storage import checkpoints, surveys
from peaktrack_service.storage.appender import Row
from peaktrack_service.storage.journal import Journal, JournalPast
from peaktrack_service.web.pacing import paced

# One follows the slider and one fills in a chart.
_CURSORS = 2
_EVALUATIONS_BETWEEN_MARKS = 1000
_MARK_BYTES = 16 << 20


class _Cursor:
    """A private copy of the session, as of row `seq`."""

    def __init__(self, journal: Journal, session: Session, seq: int) -> None:
        self.session, self.seq = session, seq
        self.marked = session.ledger.evaluations
        self._journal = journal
        self._rows: Iterator[Row] = iter(())
        self._waiting: Row | None = None

    def step(self, evaluation: int) -> bool:
        """Take in the next row, unless there is none or it goes past `evaluation`."""
        self._waiting = self._waiting or next(self._rows, None)
        if self._waiting is None:
            self._rows = paced(self._journal.rows(self.seq, whole=True))
            self._waiting = next(self._rows, None)
        if self._waiting is None or self._waiting.evaluations > evaluation:
            return False
        self.session.replay(self._waiting.entry)
        self.seq, self._waiting = self._waiting.seq, None
        return True


class Replayer:
    """Remembers where it has been, so that going on or a little back is quick. For one thread at a time."""

    def __init__(self, journal: Journal, spec: Spec) -> None:
        self._journal = journal
        self._spec = spec
        self._cursors: deque[_Cursor] = deque(maxlen=_CURSORS)
        # Snapshots of our own, by row: the count of evaluations and the state.
        self._marks: dict[int, tuple[int, bytes]] = {}

    def visit(self, evaluations: list[int], seconds: float) -> Iterator[tuple[int, Session]]:
        """The session as it was at each of the rising `evaluations`, for as many as `seconds` allow.

        The next call goes on from where the time ran out.
        """
        stored = surveys.snapshot_places(self._journal) if evaluations else []
        deadline = time.monotonic() + seconds
        for evaluation in evaluations:
            # The cursor is out of the list meanwhile, so an error leaves no half-advanced one behind.
            cursor = self._take_cursor(evaluation, stored)
            while moved := cursor.step(evaluation):
                self._mark(cursor)
                if time.monotonic() >= deadline:
                    break
            self._cursors.append(cursor)
            if moved:
                return
            yield evaluation, cursor.session

    def just_after(self, evaluation: int, seconds: float) -> tuple[Session, Entry | None] | None:
        """As `visit`, but it goes on into a batch, on a copy, and gives the part that it took. None if not yet."""
        for _, session in self.visit([evaluation], seconds):
            seq = self._cursors[-1].seq
            row = next(self._journal.rows(seq, seq + 1), None) if session.ledger.evaluations < evaluation else None
            if row is None:
                return session, None
            copy = snapshot.restore(self._spec, snapshot.save(session), JournalPast(self._journal, seq))
            copy.replay(part := Moment(evaluation).trimmed(row.entry))
            return copy, part
        return None

    def _take_cursor(self, evaluation: int, stored: list[tuple[int, int]]) -> _Cursor:
        stored_seq = max((seq for seq, count in stored if count <= evaluation), default=0)
        marked_seq = max((seq for seq, (count, _) in self._marks.items() if count <= evaluation), default=0)
        behind = [cursor for cursor in self._cursors if cursor.session.ledger.evaluations <= evaluation]
        nearest = max(behind, key=lambda cursor: cursor.seq, default=None)
        if nearest and nearest.seq >= max(stored_seq, marked_seq, self._journal.pruned):
            self._cursors.remove(nearest)
            return nearest
        if marked_seq > stored_seq:
            past = JournalPast(self._journal, marked_seq)
            return _Cursor(self._journal, snapshot.restore(self._spec, self._marks[marked_seq][1], past), marked_seq)
        return _Cursor(self._journal, checkpoints.rebuild(self._journal, self._spec, stored_seq).session, stored_seq)

    def _mark(self, cursor: _Cursor) -> None:
        evaluations = cursor.session.ledger.evaluations
        if evaluations // _EVALUATIONS_BETWEEN_MARKS > cursor.marked // _EVALUATIONS_BETWEEN_MARKS:
            cursor.marked = evaluations
            self._marks[cursor.seq] = (evaluations, snapshot.save(cursor.session))
            while sum(len(state) for _, state in self._marks.values()) > _MARK_BYTES:
                del self._marks[next(iter(self._marks))]
