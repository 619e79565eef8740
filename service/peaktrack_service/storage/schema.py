"""Opens a database: refuses one that is not ours or is too new, and migrates the rest."""

import contextlib
import math
import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import sqlalchemy as sa

from peaktrack import errors
from peaktrack_service.storage import engines, postgresql, tables
from peaktrack_service.storage.database import Database

# Alembic keeps the running migration in module globals.
_alembic_lock = threading.Lock()
_ADVISORY_KEY = int.from_bytes(b"peaktrak")
# A migration takes as long as it needs, and other servers wait for it. Importing Alembic is its longest pause.
_ABANDONED_MIGRATION_SECONDS = 60.0
_SMALLEST_SQLITE_FILE = 512
_WAIT_FOR_FILE_SECONDS = 60.0


def open_database(db: str | os.PathLike[str] | None) -> Database:
    url = engines.parse_url(db)
    if url.drivername == "sqlite" and url.database:
        vet_file(Path(url.database))
    database = Database(url)
    try:
        if database.in_memory:
            with database.connection() as connection:
                tables.metadata.create_all(connection, checkfirst=False)
        else:
            _prepare_patiently(database)
    except errors.Error as error:
        database.close()
        raise type(error)(f"db {engines.shown_url(url)}: {error}") from None
    return database


def open_untouched(path: Path) -> contextlib.AbstractContextManager[sqlite3.Connection]:
    """A connection for reading that leaves an existing file, and its folder, as they are."""
    # Closing a writable connection would fold a log into the file, and a read-only one would leave a new log behind.
    mode = "ro" if path.with_name(f"{path.name}-wal").exists() else "rw"
    return contextlib.closing(sqlite3.connect(f"{path.as_uri()}?mode={mode}", _WAIT_FOR_FILE_SECONDS, uri=True))


def vet_file(path: Path) -> None:
    """Look at an existing file without writing to it."""
    if path.is_dir() or not path.parent.is_dir():
        problem = "is a folder: name a file in it" if path.is_dir() else "is in a folder that does not exist: make it"
        raise errors.InvalidArgument(f"db {path} {problem}")
    size = path.stat().st_size if path.exists() else 0
    if size == 0:
        return
    not_ours = errors.FailedPrecondition(
        f"db {path} is not a peaktrack database, and was left alone: name another file"
    )
    if size < _SMALLEST_SQLITE_FILE:
        raise not_ours
    try:
        with open_untouched(path) as file:
            names = {name for (name,) in file.execute("SELECT name FROM sqlite_master")}
            if names and tables.VERSION_TABLE not in names:
                raise not_ours
            for (version,) in file.execute(f"SELECT version_num FROM {tables.VERSION_TABLE}") if names else ():
                require_known(version, f"db {path} ")
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorname == "SQLITE_NOTADB":
            raise not_ours from None
        cause = "another process is holding it" if error.sqlite_errorname == "SQLITE_BUSY" else error
        raise errors.FailedPrecondition(f"db {path} cannot be read: {cause}") from None


def require_known(version: str, subject: str = "") -> None:
    if not (version.isdecimal() and int(version) <= tables.FORMAT_VERSION):
        raise errors.FailedPrecondition(
            f"{subject}has format {version} from a newer release, and was left alone. "
            f"This release reads up to format {tables.FORMAT_VERSION}: upgrade peaktrack"
        )


def _prepare_patiently(database: Database) -> None:
    """Servers that start together on one file find it busy, and SQLite does not always wait by itself."""
    deadline = time.monotonic() + _WAIT_FOR_FILE_SECONDS
    while True:
        try:
            return _prepare(database)
        except errors.Unavailable as error:
            cause = getattr(error.__cause__, "orig", error.__cause__)
            if not getattr(cause, "sqlite_errorname", "").startswith("SQLITE_BUSY") or time.monotonic() > deadline:
                raise
            time.sleep(0.05)


def _prepare(database: Database) -> None:
    with database.connection() if database.is_sqlite else database.transaction() as connection:
        schema = None if database.is_sqlite else postgresql.find_schema(connection)
        current = _is_current(connection)
        if database.is_sqlite:
            connection.exec_driver_sql("PRAGMA journal_mode=WAL")
    if not current:
        with changing_schema(database) as connection:
            if not _is_current(connection):
                migrate(connection)
            schema = None if database.is_sqlite else postgresql.find_schema(connection)
    if schema:
        database.use_schema(schema)


@contextlib.contextmanager
def changing_schema(database: Database) -> Iterator[sa.Connection]:
    """A transaction of any length, while which no other server migrates."""
    with _alembic_lock, database.transaction(within=math.inf) as connection:
        if not database.is_sqlite:
            connection.exec_driver_sql(postgresql.timeouts(0, _ABANDONED_MIGRATION_SECONDS))
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_ADVISORY_KEY)))
            postgresql.find_schema(connection)
        yield connection


def _is_current(connection: sa.Connection) -> bool:
    if not sa.inspect(connection).has_table(tables.VERSION_TABLE):
        return False
    version = connection.exec_driver_sql(f"SELECT version_num FROM {tables.VERSION_TABLE}").scalar() or "0"
    require_known(version)
    return int(version) == tables.FORMAT_VERSION


def migrate(connection: sa.Connection, version: str = "head") -> None:
    # Alembic takes long to import, and most starts do not need it.
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    command.upgrade(config, version)
