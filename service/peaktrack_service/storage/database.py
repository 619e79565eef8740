"""Connections and transactions. Any fault of the database comes out as `Unavailable`, which clients retry."""

import contextlib
import logging
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

import sqlalchemy as sa

from peaktrack import errors
from peaktrack_service.storage import engines, postgresql
from peaktrack_service.storage.watchdog import NoAnswer, Watchdog

log = logging.getLogger(__name__)
_SECONDS_BETWEEN_LOGS = 5.0
# How long PostgreSQL may take. All of a server's sessions queue behind an append, so that gets less.
ANSWER_SECONDS = 60.0
APPEND_SECONDS = 15.0
# Compiled statements with their values.
Inserts = list[tuple[str, tuple[Any, ...]]]


class Conflict(Exception):
    """A key is taken, or the session is gone: someone else wrote first."""


class Blocked(Exception):
    """Another server's open transaction holds a lock, and nothing was written."""


class Database:
    def __init__(self, url: sa.URL) -> None:
        self.url = url
        self.engine = engines.create_engine(url)
        self.is_sqlite = url.drivername == "sqlite"
        self.in_memory = self.is_sqlite and not url.database
        # Writers queue here, as SQLite's own way of waiting is to sleep and try again.
        self.write_lock = threading.RLock()
        # Counts faults. A database that comes back may be a restored one, so caches are checked after each.
        self.faults = 0
        self._logged_at = -_SECONDS_BETWEEN_LOGS
        self._closed = False
        self._driver: Any = self.engine.dialect.loaded_dbapi
        self._appender: sa.PoolProxiedConnection | None = None
        self._errors = (sa.exc.DBAPIError, sa.exc.TimeoutError, self._driver.Error, NoAnswer)
        self._watchdog = None if self.is_sqlite else Watchdog()

    @contextlib.contextmanager
    def connection(self, within: float = ANSWER_SECONDS) -> Iterator[sa.Connection]:
        """A connection on which each statement stands alone. PostgreSQL has `within` seconds for all of them."""
        self._require_open()
        try:
            with (
                self.write_lock if self.in_memory else contextlib.nullcontext(),
                self.engine.connect() as connection,
                self._watching(connection.connection, within),
            ):
                yield connection
        except self._errors as error:
            raise self._translated(getattr(error, "orig", None) or error) from error

    @contextlib.contextmanager
    def transaction(self, within: float = ANSWER_SECONDS) -> Iterator[sa.Connection]:
        """A connection whose statements are durably committed together at the end, or not at all."""
        with self.write_lock if self.is_sqlite else contextlib.nullcontext(), self.connection(within) as connection:
            try:
                connection.exec_driver_sql("BEGIN IMMEDIATE" if self.is_sqlite else postgresql.begin())
                yield connection
                connection.exec_driver_sql("COMMIT")
            except BaseException:
                # It fails where the database has already rolled back, or is gone.
                with contextlib.suppress(sa.exc.SQLAlchemyError):
                    connection.exec_driver_sql("ROLLBACK")
                raise

    def use_schema(self, schema: str | None) -> None:
        """Name it in every statement from now on, so that none depends on a pooled connection's search path."""
        self.engine.update_execution_options(schema_translate_map={None: schema})

    def compile_insert(self, insert: sa.Insert) -> str:
        """The driver's own SQL, which takes a tuple in the order of the table's columns."""
        dialect: Any = type(self.engine.dialect)
        # Inline, or it may get a RETURNING. SQLite then commits only when the cursor is dropped, which hides a failure.
        schemas = self.engine.get_execution_options().get("schema_translate_map")
        how = {"schema_translate_map": schemas, "render_schema_translate": True} if schemas else {}
        return str(
            insert.inline().compile(dialect=dialect(paramstyle="qmark" if self.is_sqlite else "format"), **how)
        ).strip()

    def commit_rows(self, rows: Inserts) -> None:
        """Durably commit compiled inserts, all or none. The caller holds `write_lock`. Raises `Blocked`.

        Every evaluation comes through here, so it goes straight to the driver on a connection of its own.
        """
        try:
            appender = self._appender or self._open_appender()
            if self.is_sqlite:
                self._commit_to_sqlite(appender.dbapi_connection, rows)
            else:
                with self._watching(appender, APPEND_SECONDS):
                    postgresql.commit_at_once(appender.dbapi_connection, rows, postgresql.SHARED_LOCK_SECONDS)
        except self._errors as error:
            if getattr(error, "sqlstate", None) == postgresql.LOCK_NOT_AVAILABLE:
                raise Blocked from error
            translated = self._translated(getattr(error, "orig", None) or error)
            if not isinstance(translated, Conflict):
                self._close_appender(broken=not self.is_sqlite)
            raise translated from error

    def commit_blocked_rows(self, rows: Inserts) -> None:
        """As `commit_rows`, but on a connection where waiting for a lock holds up nobody else."""
        with self.connection(APPEND_SECONDS) as connection:
            try:
                postgresql.commit_at_once(connection.connection.dbapi_connection, rows, postgresql.LOCK_SECONDS)
            except self._driver.OperationalError:
                connection.invalidate()
                raise

    def close(self) -> None:
        self._closed = True
        if self._watchdog:
            self._watchdog.close()
        with self.write_lock:
            self._close_appender(broken=False)
            self.engine.dispose()

    def _watching(self, connection: sa.PoolProxiedConnection, seconds: float) -> AbstractContextManager[None]:
        if self._watchdog is None:
            return contextlib.nullcontext()
        return self._watchdog.watching(connection.dbapi_connection, seconds)

    def _commit_to_sqlite(self, file: Any, rows: Inserts) -> None:
        if len(rows) == 1:
            file.execute(*rows[0])
            return
        file.execute("BEGIN IMMEDIATE")
        try:
            for statement, row in rows:
                file.execute(statement, row)
            file.execute("COMMIT")
        except BaseException:
            with contextlib.suppress(sqlite3.Error):
                file.execute("ROLLBACK")
            raise

    def _require_open(self) -> None:
        if self._closed:
            raise errors.FailedPrecondition("the database is closed: open it again")

    def _open_appender(self) -> sa.PoolProxiedConnection:
        self._require_open()
        self._appender = self.engine.raw_connection()
        return self._appender

    def _close_appender(self, broken: bool) -> None:
        appender, self._appender = self._appender, None
        if appender is not None:
            if broken:
                appender.invalidate()
            appender.close()

    def _translated(self, error: BaseException) -> Exception:
        if isinstance(error, self._driver.IntegrityError):
            return Conflict()
        name = getattr(error, "sqlite_errorname", "") if isinstance(error, sqlite3.Error) else ""
        cause = " ".join(str(error).split("\n")[0].split())
        if getattr(error, "sqlstate", None) == postgresql.UNTRANSLATABLE_CHARACTER:
            return errors.InvalidArgument(
                f"the database's encoding cannot hold the session's name or the request's id ({cause}): "
                "choose another, or use a database that was created with ENCODING 'UTF8'"
            )
        self.faults += 1
        if name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            cause = "another process is holding the file"
        if time.monotonic() - self._logged_at >= _SECONDS_BETWEEN_LOGS:
            self._logged_at = time.monotonic()
            log.info("database fault: %s", cause)
        if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
            return errors.DataLoss(f"the database file is damaged ({cause}): restore it from a backup")
        return errors.Unavailable(f"the database cannot be used just now: {cause}")
