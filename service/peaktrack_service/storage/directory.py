"""The table of sessions: their names and specs."""

import contextlib
import os
import time
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import msgspec
import sqlalchemy as sa

from peaktrack import errors
from peaktrack_service.sessions.spec import Revision, Spec
from peaktrack_service.storage.appender import Row
from peaktrack_service.storage.database import Conflict, Database
from peaktrack_service.storage.purge import purge
from peaktrack_service.storage.tables import CONDEMNED, changes, deletions, journal, revisions, sessions

_DELETIONS_KEPT_SECONDS = 86_400
# A draft's `created` is its last sign of life, or `CONDEMNED` once it is being removed and can never be published.
_DRAFT_LIFE_SECONDS = 3600
# Where the rest can be left to a sweep, a deletion removes so many pieces before it answers, well within any deadline.
_PIECES_A_CALL = 40
_NAMES_A_PAGE = 1000
_is_draft = sessions.c.name.is_(None)


def _latest(column: sa.Column[Any], order: sa.Column[Any]) -> sa.ScalarSelect[Any]:
    mine = column.table.c.session_id == sessions.c.id
    return sa.select(column).where(mine).order_by(order.desc()).limit(1).scalar_subquery()


def _last_pruned(column: sa.Column[Any]) -> sa.ScalarSelect[Any]:
    return (
        sa.select(column)
        .where(journal.c.session_id == sessions.c.id, journal.c.seq == sessions.c.pruned)
        .scalar_subquery()
    )


_LISTINGS = sa.select(
    sessions,
    _latest(journal.c.time, journal.c.seq).label("updated"),
    _latest(journal.c.evaluations, journal.c.seq).label("evaluations"),
    _latest(changes.c.number, changes.c.number).label("changes"),
    _latest(revisions.c.revision, revisions.c.seq).label("revision"),
    _last_pruned(journal.c.evaluations).label("pruned_evaluations"),
    _last_pruned(journal.c.time).label("pruned_time"),
)


class Place(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A place in a record: just after so many calls. An export holds it by name."""

    calls: Annotated[int, msgspec.Meta(ge=1, le=2**62)]
    evaluations: Annotated[int, msgspec.Meta(ge=0, le=2**62)]
    time: Annotated[float, msgspec.Meta(ge=0, le=2**33)]

    @classmethod
    def after(cls, row: Row) -> "Place":
        return cls(row.seq, row.evaluations, row.entry.time)


class Listing(NamedTuple):
    """What is known of a session without opening it."""

    id: int
    name: str
    # As it was created, which is what the journal starts from.
    first_spec: Spec
    created: float
    updated: float
    evaluations: int
    changes: int
    request_id: str | None
    revision: Revision | None = None
    # Where the record begins, if it has been pruned.
    pruned: Place | None = None

    @property
    def spec(self) -> Spec:
        return self.revision.applied_to(self.first_spec) if self.revision else self.first_spec


class Directory:
    def __init__(self, database: Database) -> None:
        self._database = database
        # Given by a server, which calls `sweep_drafts` in the background.
        self.request_sweep: Callable[[], None] | None = None

    def find(self, name: str) -> Listing | None:
        found = self._listings(_LISTINGS.where(sessions.c.name == name))
        return found[0] if found else None

    def page(self, after_id: int, limit: int, is_wanted: Callable[[str], bool] = bool) -> list[Listing]:
        """The first `limit` sessions past `after_id` whose names are wanted."""
        names = sa.select(sessions.c.id, sessions.c.name).where(~_is_draft).order_by(sessions.c.id).limit(_NAMES_A_PAGE)
        ids: list[int] = []
        while len(ids) < limit:
            with self._database.connection() as connection:
                found = connection.execute(names.where(sessions.c.id > after_id)).all()
            ids += [session_id for session_id, name in found if is_wanted(name)]
            if len(found) < _NAMES_A_PAGE:
                break
            after_id = found[-1].id
        return self._listings(_LISTINGS.where(sessions.c.id.in_(ids[:limit]), ~_is_draft).order_by(sessions.c.id))

    def add(self, name: str | None, spec: Spec, request_id: str | None = None, created: float | None = None) -> int:
        """Return the new session's id. Without a name it is a draft. Raises `Conflict` if the name is taken."""
        row = {"name": name, "spec": msgspec.json.encode(spec), "created": created or time.time()}
        with self._database.transaction() as connection:
            inserted = connection.execute(sessions.insert().returning(sessions.c.id), {**row, "request_id": request_id})
            session_id: int = inserted.scalar_one()
        return session_id

    def remove(self, session_id: int, request_id: str | None = None) -> None:
        """One commit makes the session vanish and frees its name. Its rows are removed after that."""
        with self._database.transaction() as connection:
            connection.execute(
                sessions.update().where(sessions.c.id == session_id).values(name=None, created=CONDEMNED)
            )
            if request_id:
                now = time.time()
                expired = deletions.c.time < now - _DELETIONS_KEPT_SECONDS
                connection.execute(deletions.delete().where(expired | (deletions.c.request_id == request_id)))
                connection.execute(deletions.insert(), {"request_id": request_id, "time": now})
        # The session is gone even if this fails, and a later sweep removes its rows.
        with contextlib.suppress(errors.Error):
            if self.request_sweep is None:
                purge(self._database, session_id)
            elif not purge(self._database, session_id, _PIECES_A_CALL):
                self.request_sweep()

    def try_writing(self, within: float) -> None:
        """Commit a write that leaves nothing behind."""
        probe = os.urandom(16).hex()
        with self._database.transaction(within) as connection:
            connection.execute(deletions.insert(), {"request_id": probe, "time": 0.0})
            connection.execute(deletions.delete().where(deletions.c.request_id == probe))

    def was_removed_by(self, request_id: str) -> bool:
        with self._database.connection() as connection:
            return (
                connection.scalar(sa.select(deletions.c.time).where(deletions.c.request_id == request_id)) is not None
            )

    def renew_draft(self, session_id: int) -> None:
        """Keep a draft from being swept. Raises `Conflict` if it has been."""
        self._update_draft(session_id, created=time.time())

    def publish_draft(self, session_id: int, name: str, request_id: str | None, created: float) -> None:
        """Make a draft a session. Raises `Conflict` if the name is taken or the draft has been swept."""
        self._update_draft(session_id, name=name, request_id=request_id, created=created)

    def discard_draft(self, session_id: int) -> None:
        """Remove a draft. One whose publication went through, even if that was reported as failed, is left alone."""
        self._purge(sessions.c.id == session_id)

    def sweep_drafts(self) -> None:
        """Remove the drafts and deleted sessions that a crash left behind. A draft that is being filled is spared."""
        self._purge(sessions.c.created < time.time() - _DRAFT_LIFE_SECONDS)

    def _update_draft(self, session_id: int, **values: object) -> None:
        alive = (sessions.c.id == session_id, _is_draft, sessions.c.created != CONDEMNED)
        with self._database.transaction() as connection:
            if not connection.execute(sessions.update().where(*alive).values(values)).rowcount:
                raise Conflict

    def _purge(self, which: sa.ColumnElement[bool]) -> None:
        with self._database.connection() as connection:
            if connection.scalar(sa.select(sessions.c.id).where(_is_draft, which).limit(1)) is None:
                return
        condemn = sessions.update().where(_is_draft, which).values(created=CONDEMNED).returning(sessions.c.id)
        with self._database.transaction() as connection:
            condemned = connection.scalars(condemn).all()
        for session_id in condemned:
            purge(self._database, session_id)

    def _listings(self, query: sa.Executable) -> list[Listing]:
        with self._database.connection() as connection:
            rows = connection.execute(query).all()
        return [
            Listing(
                row.id,
                row.name,
                msgspec.json.decode(row.spec, type=Spec),
                row.created,
                row.updated or row.created,
                row.evaluations or 0,
                row.changes or 0,
                row.request_id,
                row.revision and msgspec.msgpack.decode(row.revision, type=Revision),
                Place(row.pruned, row.pruned_evaluations or 0, row.pruned_time or 0.0) if row.pruned else None,
            )
            for row in rows
        ]
