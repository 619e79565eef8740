"""Format 2: context, updates, retractions, alarms and states. Stored records only gained fields, so none changes."""

from typing import Any

import msgspec
import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"

# The place of `action` in an entry of format 1.
_ACTION = 6
_ROWS_A_PAGE = 1000


def _session_key() -> sa.Column[Any]:
    return sa.Column("session_id", sa.BigInteger, sa.ForeignKey("peaktrack_sessions.id"), primary_key=True)


def upgrade() -> None:
    events = op.create_table(
        "peaktrack_events",
        _session_key(),
        sa.Column("seq", sa.BigInteger, primary_key=True),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "peaktrack_revisions",
        _session_key(),
        sa.Column("seq", sa.BigInteger, primary_key=True),
        sa.Column("revision", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "peaktrack_retractions",
        _session_key(),
        sa.Column("candidate_id", sa.BigInteger, primary_key=True),
        sa.Column("seq", sa.BigInteger, primary_key=True),
        sqlite_with_rowid=False,
    )
    _list_actions(events)


def _list_actions(events: sa.Table) -> None:
    journal = sa.table("peaktrack_journal", *map(sa.column, ("session_id", "seq", "results", "entry")))
    key = (journal.c.session_id, journal.c.seq)
    # No call of format 1 had both results and an action.
    query = sa.select(*key, journal.c.entry).where(journal.c.results == 0).order_by(*key).limit(_ROWS_A_PAGE)
    connection, after = op.get_bind(), (0, 0)
    while page := connection.execute(query.where(sa.tuple_(*key) > after)).all():
        found = [{"session_id": session_id, "seq": seq} for session_id, seq, entry in page if _has_action(entry)]
        if found:
            connection.execute(events.insert(), found)
        after = (page[-1].session_id, page[-1].seq)


def _has_action(entry: bytes) -> bool:
    try:
        fields = msgspec.msgpack.decode(entry, type=list[msgspec.Raw])
        return len(fields) > _ACTION and bool(msgspec.msgpack.decode(fields[_ACTION]))
    except (msgspec.DecodeError, TypeError, ValueError):
        # A damaged row is reported when its session is read, and must not shut out the others.
        return False
