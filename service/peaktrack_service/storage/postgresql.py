"""What each write asks of PostgreSQL.

Every setting lasts for one transaction, because a pooler may run the next one on another connection.
"""

from typing import Any

import sqlalchemy as sa

from peaktrack_service.storage.tables import VERSION_TABLE

# A transaction whose server has gone silent is rolled back after this long, which frees its locks.
ABANDONED_SECONDS = 5.0
# Long enough to outlast an abandoned transaction, and shorter than a client's shortest deadline.
LOCK_SECONDS = 8.0
# On the connection that all sessions share, a wait for one session's lock holds up the others.
SHARED_LOCK_SECONDS = 0.02
LOCK_NOT_AVAILABLE = "55P03"
UNTRANSLATABLE_CHARACTER = "22P05"

# A cluster may be set to answer before it has flushed. A stricter setting is left alone.
_FLUSH = "SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'"
# For a link that dies in the middle of a statement, when the transaction does not count as idle.
_PROBE_LINK = (
    "SET LOCAL tcp_keepalives_idle = 5; SET LOCAL tcp_keepalives_interval = 1; SET LOCAL tcp_keepalives_count = 5"
)
# pg_dump empties the search path of its connection, which a pooler then hands to others.
_MEND_SEARCH_PATH = (
    "SELECT pg_catalog.set_config(name, reset_val, true) FROM pg_catalog.pg_settings "
    """WHERE name = 'search_path' AND setting IN ('', '""')"""
)
_SCHEMA = sa.text(
    "SELECT nspname FROM pg_catalog.pg_class JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace "
    "WHERE pg_class.oid = pg_catalog.to_regclass(:table)"
)


def find_schema(connection: sa.Connection) -> str | None:
    """The one that has peaktrack's tables, if any has. For the rest of the transaction, bare names find them too."""
    connection.exec_driver_sql(_MEND_SEARCH_PATH)
    schema: str | None = connection.scalar(_SCHEMA, {"table": VERSION_TABLE})
    return schema


def begin() -> str:
    return f"BEGIN; {_FLUSH}; {_PROBE_LINK}; {timeouts(LOCK_SECONDS, ABANDONED_SECONDS)}"


def timeouts(lock_seconds: float, abandoned_seconds: float) -> str:
    """Limits for the rest of a transaction. 0 is none."""
    return f"{_limit('lock_timeout', lock_seconds)}; {_limit('idle_in_transaction_session_timeout', abandoned_seconds)}"


def commit_at_once(connection: Any, rows: list[tuple[str, tuple[Any, ...]]], lock_seconds: float) -> None:
    """Send a whole transaction as one message, so that no fault of the link can leave it open."""
    from psycopg import ClientCursor

    with ClientCursor(connection) as cursor:
        inserts = (cursor.mogrify(statement, row) for statement, row in rows)
        cursor.execute("; ".join((_FLUSH, _limit("lock_timeout", lock_seconds), *inserts)))


def _limit(setting: str, seconds: float) -> str:
    return f"SET LOCAL {setting} = {round(1000 * seconds)}"
