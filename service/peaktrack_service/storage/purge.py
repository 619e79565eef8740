"""Deletes rows a piece at a time, so that the commits of other sessions get in between."""

import math
import time
from collections.abc import Iterator

import sqlalchemy as sa

from peaktrack_service.storage.database import Database
from peaktrack_service.storage.tables import SESSION_PARTS, sessions

# The most in one transaction, which then takes about as long as a live reading.
_PIECE_ROWS = 250
_PIECE_BYTES = 256 << 10


def purge(database: Database, session_id: int, most_pieces: float = math.inf) -> bool:
    """Remove a condemned session, and return whether all is gone. Several servers may do so at once, and again."""
    for table in SESSION_PARTS:
        for _ in delete_in_pieces(database, table, session_id, leaves_last=True):
            if (most_pieces := most_pieces - 1) <= 0:
                return False
    with database.transaction() as connection:
        # Locks the row in PostgreSQL, so that no write slips in between the deletes.
        connection.execute(sa.select(sessions.c.id).where(sessions.c.id == session_id).with_for_update())
        for table in SESSION_PARTS:
            connection.execute(table.delete().where(table.c.session_id == session_id))
        connection.execute(sessions.delete().where(sessions.c.id == session_id))
    return True


def delete_in_pieces(
    database: Database, table: sa.Table, session_id: int, *which: sa.ColumnElement[bool], leaves_last: bool = False
) -> Iterator[None]:
    """Delete a session's rows from its last backwards, and yield after each piece. The last piece is a short one."""
    owner, key, *_ = table.primary_key.columns
    blobs = [sa.func.length(column) for column in table.c if isinstance(column.type, sa.LargeBinary)]
    doomed, is_full = [owner == session_id, *which], True
    left = doomed
    while is_full:
        with database.connection() as connection:
            rows = connection.execute(sa.select(key, *blobs).where(*left).order_by(key.desc()).limit(_PIECE_ROWS)).all()
        count = size = 0
        while count < len(rows) and size < _PIECE_BYTES:
            size, count = size + sum(rows[count][1:]), count + 1
        is_full = count == _PIECE_ROWS or size >= _PIECE_BYTES
        if not rows or (leaves_last and not is_full):
            return
        began, first = time.monotonic(), rows[count - 1][0]
        with database.transaction() as connection:
            connection.execute(table.delete().where(*doomed, key.between(first, rows[0][0])))
        left = [*doomed, key < first]
        # SQLite has one writer, and one that waits in another process would never find a shorter gap.
        time.sleep(time.monotonic() - began)
        yield
