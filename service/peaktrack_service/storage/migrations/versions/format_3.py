"""Format 3: amendments, pruning, new fields in specs and entries, and a ledger for each mode in snapshots."""

from typing import Any

import msgspec
import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"

# The places in format 2 of an entry's results, a result's outcome, and an outcome's `imported` and `taken`.
_RESULTS, _OUTCOME, _IMPORTED, _TAKEN = 2, 3, 7, 8
# Each may hold a large batch.
_ROWS_A_PAGE = 20


def _session_key() -> sa.Column[Any]:
    return sa.Column("session_id", sa.BigInteger, sa.ForeignKey("peaktrack_sessions.id"), primary_key=True)


def upgrade() -> None:
    """No row of the journal changes, as the new fields have defaults."""
    op.add_column("peaktrack_sessions", sa.Column("pruned", sa.BigInteger, nullable=False, server_default="0"))
    op.create_table(
        "peaktrack_amendments",
        _session_key(),
        sa.Column("candidate_id", sa.BigInteger, primary_key=True),
        sa.Column("seq", sa.BigInteger, primary_key=True),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "peaktrack_excerpts",
        _session_key(),
        sa.Column("block", sa.BigInteger, primary_key=True),
        sa.Column("excerpt", sa.LargeBinary, nullable=False),
    )
    imports = op.create_table(
        "peaktrack_imports",
        _session_key(),
        sa.Column("seq", sa.BigInteger, primary_key=True),
        sa.Column("earliest", sa.Double),
        sa.Column("latest", sa.Double),
        sqlite_with_rowid=False,
    )
    _list_imports(imports)


def _list_imports(imports: sa.Table) -> None:
    journal = sa.table("peaktrack_journal", *map(sa.column, ("session_id", "seq", "results", "entry")))
    events = sa.table("peaktrack_events", *map(sa.column, ("session_id", "seq")))
    key = (journal.c.session_id, journal.c.seq)
    # A file comes in batches, and its last row has an action.
    is_event = sa.exists().where(events.c.session_id == journal.c.session_id, events.c.seq == journal.c.seq)
    may_be_import = (journal.c.results > 1) | ((journal.c.results == 1) & is_event)
    query = sa.select(*key, journal.c.entry).where(may_be_import).order_by(*key).limit(_ROWS_A_PAGE)
    connection, after = op.get_bind(), (0, 0)
    while page := connection.execute(query.where(sa.tuple_(*key) > after)).all():
        for session_id, seq, entry in page:
            if times := _imported_times(entry):
                known = [time for time in times if time is not None]
                span = {"earliest": min(known, default=None), "latest": max(known, default=None)}
                connection.execute(imports.insert(), {"session_id": session_id, "seq": seq, **span})
        after = (page[-1].session_id, page[-1].seq)


def _imported_times(entry: bytes) -> list[float | None]:
    try:
        outcomes = [result[_OUTCOME] for result in msgspec.msgpack.decode(entry)[_RESULTS]]
        imported = [outcome for outcome in outcomes if len(outcome) > _IMPORTED and outcome[_IMPORTED] is True]
        times = [outcome[_TAKEN] if len(outcome) > _TAKEN else None for outcome in imported]
        return [time if isinstance(time, float) else None for time in times]
    except (msgspec.DecodeError, TypeError, ValueError, LookupError):
        # A damaged row is reported when its session is read, and must not shut out the others.
        return []
