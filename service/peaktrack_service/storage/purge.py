"""Removes a condemned session's rows a piece at a time, so that the commits of other sessions get in between."""

import math
import time

import sqlalchemy as sa

from peaktrack_service.storage.database import Database
from peaktrack_service.storage.tables import SESSION_PARTS, sessions

# The most in one transaction, which then takes about as long as a live reading.
_PIECE_ROWS = 250
_PIECE_BYTES = 256 << 10


def purge(database: Database, session_id: int, most_pieces: float = math.inf) -> bool:
    """Return whether all is gone. It may be interrupted and repeated, and run by several servers at once."""
    for table in SESSION_PARTS:
        while piece := _last_piece(database, table, session_id):
            if (most_pieces := most_pieces - 1) < 0:
                return False
            began = time.monotonic()
            with database.transaction() as connection:
                connection.execute(table.delete().where(*piece))
            # SQLite has one writer, and one that waits in another process would never find a shorter gap.
            time.sleep(time.monotonic() - began)
    with database.transaction() as connection:
        # Locks the row in PostgreSQL, so that no write slips in between the deletes.
        connection.execute(sa.select(sessions.c.id).where(sessions.c.id == session_id).with_for_update())
        for table in SESSION_PARTS:
            connection.execute(table.delete().where(table.c.session_id == session_id))
        connection.execute(sessions.delete().where(sessions.c.id == session_id))
    return True


def _last_piece(database: Database, table: sa.Table, session_id: int) -> list[sa.ColumnElement[bool]]:
    """The conditions that select the session's last rows in `table`. Empty if all that are left make just one piece."""
    owner, key, *_ = table.primary_key.columns
    blobs = [sa.func.length(column) for column in table.c if isinstance(column.type, sa.LargeBinary)]
    query = sa.select(key, *blobs).where(owner == session_id).order_by(key.desc()).limit(_PIECE_ROWS)
    with database.connection() as connection:
        rows = connection.execute(query).all()
    size = 0
    for count, (first, *lengths) in enumerate(rows, 1):
        size += sum(lengths)
        if size >= _PIECE_BYTES or count == _PIECE_ROWS:
            return [owner == session_id, key >= first]
    return []
