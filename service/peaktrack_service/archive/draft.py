"""A new session that is filled out of sight, in short transactions, and then appears whole."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable

import sqlalchemy as sa

from peaktrack import errors
from peaktrack.errors import shown
from peaktrack_service.archive.beginning import Adopter, Part
from peaktrack_service.sessions.journal.records import Entry
from peaktrack_service.sessions.resolve import check_session_name
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import Spec
from peaktrack_service.storage import checkpoints, tables
from peaktrack_service.storage.appender import Row
from peaktrack_service.storage.database import Conflict
from peaktrack_service.storage.directory import Listing, Place
from peaktrack_service.storage.journal import Journal
from peaktrack_service.storage.store import Store

# Candidates and results in one transaction, which is how long another session's commit may have to wait.
_WORK_PER_COMMIT = 250
_SECONDS_BETWEEN_RENEWALS = 30.0


class Draft:
    """Rows carry no request ids: those belong to calls that were made to another session."""

    def __init__(self, store: Store, spec: Spec) -> None:
        self._store, self._spec = store, spec
        self.id = store.directory.add(None, spec)
        self._journal = Journal(store.database, self.id, None)
        self._rows: list[Row] = []
        self._seq = self._uncommitted = self._since_checkpoint = self._pruned = 0
        self._renewed = time.monotonic()

    def begin(self, pruned: Place, parts: Iterable[Part]) -> None:
        """Before all else, for a record that begins with what stands for its pruned calls."""
        adopter = Adopter(self._store, self.id, self._spec, pruned)
        for part in parts:
            adopter.add(part)
            self.commit()
        adopter.finish()
        self._seq = self._pruned = pruned.calls

    def add_followed(self, entry: Entry, session: Session, whole: Session | None) -> None:
        """Append an entry that `session` has only counted. `whole` has the algorithm too, where that is known."""
        self.copy(Row(0, session.ledger.evaluations, session.ledger.last_id, entry))
        self._since_checkpoint += checkpoints.work_of(entry)
        if whole:
            self.checkpoint(whole)
        elif checkpoints.is_due(session, self._since_checkpoint):
            self.commit()
            digested = checkpoints.last_digested(self._journal, self._seq)
            summary = checkpoints.digest_row(self._journal, session, digested, self._seq)
            with self._store.database.transaction() as connection:
                connection.execute(tables.digests.insert(), summary)
            self._since_checkpoint = 0

    def add(self, entry: Entry, session: Session) -> None:
        """Append an entry that `session` has just executed."""
        self.copy(Row(0, session.ledger.evaluations, session.ledger.last_id, entry))
        self._since_checkpoint += checkpoints.work_of(entry)
        if checkpoints.is_due(session, self._since_checkpoint):
            self.checkpoint(session)

    def copy(self, row: Row) -> None:
        """Append a row without executing it."""
        self._seq += 1
        self._rows.append(Row(self._seq, row.evaluations, row.last_id, row.entry))
        self._uncommitted += checkpoints.work_of(row.entry)
        if self._uncommitted >= _WORK_PER_COMMIT:
            self.commit()

    def copy_checkpoints(self, source: Journal) -> None:
        """Take over the snapshots and digests of the rows that were copied from `source`."""
        with self._store.database.transaction(within=math.inf) as connection:
            is_new = {
                tables.snapshots: tables.snapshots.c.number != tables.BEGINNING,
                tables.digests: tables.digests.c.seq > self._pruned,
            }
            for table, not_yet_here in is_new.items():
                rest = [column for column in table.c if column is not table.c.session_id]
                theirs = sa.select(sa.literal(self.id), *rest).where(
                    table.c.session_id == source.session_id, table.c.seq <= self._seq, not_yet_here
                )
                connection.execute(table.insert().from_select([table.c.session_id, *rest], theirs))

    def checkpoint(self, session: Session) -> None:
        self.commit()
        checkpoints.write(self._journal, session, self._seq)
        self._since_checkpoint = 0

    def commit(self) -> None:
        if self._rows:
            self._store.appender.append(self.id, *self._rows)
        self._rows, self._uncommitted = [], 0
        if time.monotonic() - self._renewed >= _SECONDS_BETWEEN_RENEWALS:
            self._store.directory.renew_draft(self.id)
            self._renewed = time.monotonic()


def build(
    store: Store,
    name: str,
    spec: Spec,
    fill: Callable[[Draft], None],
    request_id: str | None,
    created: float | None = None,
) -> Listing:
    """Make the session `name` with what `fill` puts in it, once for a request id, or leave nothing behind."""
    check_session_name(name)
    if made := made_by(store, name, request_id):
        return made
    store.directory.sweep_drafts()
    draft = Draft(store, spec)
    try:
        fill(draft)
        draft.commit()
        store.directory.publish_draft(draft.id, name, request_id, created or time.time())
    except BaseException as error:
        # What cannot be removed now is swept later.
        with contextlib.suppress(errors.Error):
            store.directory.discard_draft(draft.id)
        if not isinstance(error, Conflict):
            raise
        if made := made_by(store, name, request_id):
            return made
        raise errors.Unavailable(f"session {shown(name)} was given up, as its data stopped coming for long") from None
    return store.find(name)


def made_by(store: Store, name: str, request_id: str | None) -> Listing | None:
    """The session, if an earlier attempt at the same request made it. Raises if another has the name."""
    listing = store.directory.find(name)
    if listing and not (request_id and listing.request_id == request_id):
        raise errors.AlreadyExists(f"session {shown(name)} exists: give the new one another name, or delete that one")
    return listing
