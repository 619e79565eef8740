"""Appends to journals. Sessions that are waiting at the same moment share one commit."""

from collections import deque
from typing import Any, NamedTuple

import msgspec
import sqlalchemy as sa

from peaktrack.errors import InvalidArgument
from peaktrack_service.sessions.journal.records import OBSERVED, Entry
from peaktrack_service.storage import tables
from peaktrack_service.storage.database import Blocked, Conflict, Database, Inserts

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

    def __init__(self, session_id: int, inserts: Inserts) -> None:
        self.session_id = session_id
        self.inserts = inserts
        self.done = False
        self.error: BaseException | None = None


def _guarded_insert(after: bool) -> sa.Insert:
    """An insert into the journal whose key is NULL, and so refused, if the session is being deleted.

    It is refused too where a pruned row was, as a server that is far behind would otherwise find the place free.

    With `after`, the same goes unless the given row is there.
    """
    values: dict[str, Any] = {column.name: sa.bindparam(column.name, type_=column.type) for column in tables.journal.c}
    sessions, before = tables.sessions.c, tables.journal.alias()
    stands = sessions.name.is_not(None) | (sessions.created != sa.literal_column(str(tables.CONDEMNED)))
    stands &= sessions.pruned < sa.bindparam("seq_beyond")
    values["session_id"] = sa.select(sessions.id).where(sessions.id == values["session_id"], stands).scalar_subquery()
    if after:
        is_there = (before.c[name] == sa.bindparam(f"{name}_before") for name in ("session_id", "seq", "time"))
        values["seq"] = sa.select(values["seq"]).where(*is_there).scalar_subquery()
    return tables.journal.insert().values(values)


class Appender:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiting: deque[_Job] = deque()
        self._journal = database.compile_insert(_guarded_insert(after=False))
        self._journal_after = database.compile_insert(_guarded_insert(after=True))
        self._changes = database.compile_insert(tables.changes.insert())
        self._distant = database.compile_insert(tables.distant_results.insert())
        self._events = database.compile_insert(tables.events.insert())
        self._revisions = database.compile_insert(tables.revisions.insert())
        self._retractions = database.compile_insert(tables.retractions.insert())
        self._amendments = database.compile_insert(tables.amendments.insert())
        self._imports = database.compile_insert(tables.imports.insert())

    def append(self, session_id: int, *rows: Row, after: float | None = None) -> None:
        """Return once all of `rows` are durable. Raises `Conflict` if a number or a request id is taken.

        It does so too if the session has been deleted, and unless the row before them has the time `after`, as
        PostgreSQL can go back in time under a running server: by a restore, or by a failover that a pooler hides.
        """
        inserts: Inserts = []
        for seq, evaluations, last_id, entry, request_id in rows:
            rest = (entry.time, evaluations, last_id, len(entry.results), request_id, _encode(entry))
            if self._database.is_sqlite or after is None or inserts:
                inserts.append((self._journal, (session_id, seq, seq, *rest)))
            else:
                inserts.append((self._journal_after, (session_id, seq, seq, session_id, seq - 1, after, *rest)))
            for change in entry.changes:
                inserts.append((self._changes, (session_id, change.number, change.evaluation, _encode(change))))
            for result in entry.results:
                # An observation is in the row that issued its id.
                if last_id - result.id > NEAR_IDS and result.purpose != OBSERVED:
                    inserts.append((self._distant, (session_id, result.id, seq)))
            if times := [result.outcome.taken for result in entry.results if result.outcome.imported]:
                known = [time for time in times if time is not None]
                inserts.append((self._imports, (session_id, seq, min(known, default=None), max(known, default=None))))
            if entry.has_events:
                inserts.append((self._events, (session_id, seq)))
                if entry.revision:
                    inserts.append((self._revisions, (session_id, seq, _encode(entry.revision))))
                if entry.retracted:
                    inserts.append((self._retractions, (session_id, entry.retracted, seq)))
                if entry.amendment:
                    inserts.append((self._amendments, (session_id, entry.amendment.result_id, seq)))
        job = _Job(session_id, inserts)
        self._waiting.append(job)
        with self._database.write_lock:
            if not job.done:
                self._commit([self._waiting.popleft() for _ in range(len(self._waiting))])
        if isinstance(job.error, Blocked):
            self._database.commit_blocked_rows(inserts)
        elif job.error:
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
        if isinstance(error, Conflict | InvalidArgument) and len(jobs) > 1:
            for job in jobs:
                self._commit([job])
            return
        for job in jobs:
            job.done, job.error = True, error
