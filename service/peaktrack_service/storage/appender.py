"""Appends to journals. Sessions that are waiting at the same moment share one commit."""

from collections import deque
from typing import Any, NamedTuple

import msgspec

from peaktrack_service.sessions.records import OBSERVED, Entry
from peaktrack_service.storage import tables
from peaktrack_service.storage.database import Conflict, Database

# A result is looked for in the rows that follow its candidate, until this many more ids have been issued.
NEAR_IDS = 128
_encode = msgspec.msgpack.Encoder().encode


class Row(NamedTuple):
    """An entry with its place in the journal, and the session's counters after it."""

    seq: int
    evaluations: int
    last_id: int
    entry: Entry
    request_id: str | None = None


class _Job:
    __slots__ = ("done", "error", "inserts", "session_id")

    def __init__(self, session_id: int, inserts: list[tuple[str, tuple[Any, ...]]]) -> None:
        self.session_id = session_id
        self.inserts = inserts
        self.done = False
        self.error: BaseException | None = None


class Appender:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiting: deque[_Job] = deque()
        self._journal = database.compile_insert(tables.journal)
        self._changes = database.compile_insert(tables.changes)
        self._distant = database.compile_insert(tables.distant_results)
        self._events = database.compile_insert(tables.events)
        self._revisions = database.compile_insert(tables.revisions)
        self._retractions = database.compile_insert(tables.retractions)

    def append(self, session_id: int, *rows: Row) -> None:
        """Return once all of `rows` are durable. Raises `Conflict` if a number or a request id is taken."""
        inserts: list[tuple[str, tuple[Any, ...]]] = []
        for seq, evaluations, last_id, entry, request_id in rows:
            row = (session_id, seq, entry.time, evaluations, last_id, len(entry.results), request_id, _encode(entry))
            inserts.append((self._journal, row))
            for change in entry.changes:
                inserts.append((self._changes, (session_id, change.number, change.evaluation, _encode(change))))
            for result in entry.results:
                # An observation is in the row that issued its id.
                if last_id - result.id > NEAR_IDS and result.purpose != OBSERVED:
                    inserts.append((self._distant, (session_id, result.id, seq)))
            if entry.has_events:
                inserts.append((self._events, (session_id, seq)))
                if entry.revision:
                    inserts.append((self._revisions, (session_id, seq, _encode(entry.revision))))
                if entry.retracted:
                    inserts.append((self._retractions, (session_id, entry.retracted, seq)))
        job = _Job(session_id, inserts)
        self._waiting.append(job)
        with self._database.write_lock:
            if not job.done:
                self._commit([self._waiting.popleft() for _ in range(len(self._waiting))])
        if job.error:
            raise job.error

    def _commit(self, jobs: list[_Job]) -> None:
        error = None
        try:
            if len(jobs) == 1:
                self._database.commit_rows(jobs[0].inserts)
            else:
                # In one order on every server, so that two groups cannot wait for each other.
                jobs.sort(key=lambda job: job.session_id)
                self._database.commit_rows([insert for job in jobs for insert in job.inserts])
        except BaseException as caught:
            error = caught
        if isinstance(error, Conflict) and len(jobs) > 1:
            for job in jobs:
                self._commit([job])
            return
        for job in jobs:
            job.done, job.error = True, error
