"""Puts a backup in a database's place, all or nothing, in the format that the backup has."""

import contextlib
import re
import shutil
import sqlite3
import subprocess
import tempfile
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from peaktrack.errors import DataLoss, FailedPrecondition, InvalidArgument
from peaktrack_service.storage import backup, engines, postgresql, schema, tables
from peaktrack_service.storage.database import Conflict, Database

_SQLITE = b"SQLite format 3"
_COUNT = f"SELECT count(name) FROM {tables.sessions.name}"


def restore(db: str, file: Path, replace: bool) -> int:
    """Return the number of sessions. A database that has any is left alone, unless told to `replace` it."""
    url, file = engines.parse_url(db), file.expanduser().resolve()
    try:
        with file.open("rb") as opened:
            header = opened.read(len(_SQLITE))
    except OSError as error:
        raise InvalidArgument(f"{file}: {error.strerror}; check the file's path") from None
    if not header.startswith((_SQLITE, backup.POSTGRESQL_DUMP)):
        raise InvalidArgument(f"{file} is not a backup: give a file from peaktrack backup, or import an export")
    if (header == _SQLITE) != (url.drivername == "sqlite"):
        kind = "SQLite" if header == _SQLITE else "PostgreSQL"
        raise InvalidArgument(
            f"{file} is a backup of {kind}: give a --db of that kind. Export and import move a session between kinds"
        )
    return _restore_sqlite(url, file, replace) if header == _SQLITE else _restore_postgresql(url, file, replace)


def _in_the_way(url: sa.URL, problem: str) -> FailedPrecondition:
    return FailedPrecondition(
        f"db {engines.shown_url(url)} {problem}, and was left alone: add --replace to lose that, or name another"
    )


def _restore_sqlite(url: sa.URL, file: Path, replace: bool) -> int:
    target = Path(url.database or "").resolve()
    if not url.database or target == file:
        raise InvalidArgument(f"db {engines.shown_url(url)} is the backup itself, or no file: name another with --db")
    with backup.replacing(target) as partial:
        try:
            sessions = backup.copy_sqlite(file, partial)
        except (DataLoss, FailedPrecondition) as error:
            raise type(error)(str(error).replace("no backup was written", "nothing was restored")) from None
        if target.exists():
            _require_spare(url, target, replace)
        # The log of the old database would be applied to the new one.
        for suffix in ("-wal", "-shm", "-journal"):
            target.with_name(target.name + suffix).unlink(missing_ok=True)
    return sessions


def _require_spare(url: sa.URL, target: Path, replace: bool) -> None:
    """Closing the connection folds the log into the file, so a sound database stays whole until it is replaced."""
    try:
        with contextlib.closing(sqlite3.connect(target, timeout=0, isolation_level=None)) as old:
            # It is not granted while any other connection has the file open.
            old.execute("PRAGMA locking_mode=EXCLUSIVE")
            old.execute("BEGIN EXCLUSIVE")
            names = {name for (name,) in old.execute("SELECT name FROM sqlite_master")}
            if names and tables.VERSION_TABLE not in names:
                raise FailedPrecondition(f"db {target} is not a peaktrack database, and was left alone: name another")
            count = old.execute(_COUNT).fetchone()[0] if names else 0
    except sqlite3.Error as error:
        if error.sqlite_errorname.startswith("SQLITE_BUSY"):
            raise FailedPrecondition(f"db {target} is in use, and was left alone: stop the server first") from None
        if not replace:
            raise _in_the_way(url, f"holds something that cannot be read ({error})") from None
    else:
        if count and not replace:
            raise _in_the_way(url, f"has {count:,} session{'s' * (count != 1)}")


def _restore_postgresql(url: sa.URL, dump: Path, replace: bool) -> int:
    """Only the rows are taken from the dump. The tables are made by the migrations, up to the dump's format."""
    listed = backup.run("pg_restore", "--list", dump)
    with _table_in(dump, tables.VERSION_TABLE) as (_, rows):
        versions = [row.decode(errors="replace").strip() for row in rows]
    if len(versions) != 1:
        raise InvalidArgument(f"{dump} is not a backup of one peaktrack database: give a file from peaktrack backup")
    schema.require_known(versions[0], f"{dump} ")
    with contextlib.closing(Database(url)) as database:
        try:
            with schema.changing_schema(database) as connection:
                last_id = _drop_tables(connection, url, replace)
                schema.migrate(connection, versions[0])
                present = set(sa.inspect(connection).get_table_names())
                for name in (table.name for table in tables.metadata.sorted_tables if table.name in present):
                    if not re.search(rf" TABLE DATA .* {name} ", listed):
                        raise DataLoss(f"{dump} lacks the table {name}, so nothing was restored")
                    _copy_table(connection.connection.dbapi_connection, dump, name)
                # An id is never used again, not even one that only the replaced database had.
                last_id = max(last_id, connection.scalar(sa.select(sa.func.max(tables.sessions.c.id))) or 1)
                connection.execute(sa.select(sa.func.setval(_id_sequence(), last_id)))
                return int(connection.exec_driver_sql(_COUNT).scalar_one())
        except Conflict:
            raise DataLoss(f"the rows of {dump} contradict each other, so nothing was restored") from None


def _drop_tables(connection: sa.Connection, url: sa.URL, replace: bool) -> int:
    """Those of every format. Return the last id of a session."""
    last_id = 0
    if postgresql.find_schema(connection):
        connection.exec_driver_sql(f"LOCK TABLE {tables.sessions.name}")
        if (count := connection.exec_driver_sql(_COUNT).scalar_one()) and not replace:
            raise _in_the_way(url, f"has {count:,} session{'s' * (count != 1)}")
        last_id = connection.execute(sa.select(sa.func.nextval(_id_sequence()))).scalar_one()
    connection.exec_driver_sql(f"DROP TABLE IF EXISTS {', '.join([*tables.metadata.tables, tables.VERSION_TABLE])}")
    return last_id


def _id_sequence() -> Any:
    return sa.func.pg_get_serial_sequence(tables.sessions.name, "id")


def _copy_table(driver: Any, dump: Path, name: str) -> None:
    with _table_in(dump, name) as (copy_command, rows), driver.cursor() as cursor, cursor.copy(copy_command) as copy:
        for row in rows:
            copy.write(row)


@contextlib.contextmanager
def _table_in(dump: Path, name: str) -> Iterator[tuple[str, Iterator[bytes]]]:
    """The command that loads a table, and its rows. None of the dump's own SQL is executed."""
    command: list[Any] = [shutil.which("pg_restore"), "--data-only", f"--table={name}", "--file=-", dump]
    with tempfile.TemporaryFile() as said, subprocess.Popen(command, stdout=subprocess.PIPE, stderr=said) as reader:
        assert reader.stdout
        encoding, columns = "UTF8", ""
        for line in reader.stdout:
            if found := re.match(rb"SET client_encoding = '(\w+)'", line):
                encoding = found[1].decode()
            elif found := re.fullmatch(rb'COPY .* \(([\w", ]+)\) FROM stdin;\r?\n', line):
                columns = found[1].decode()
                break
        rows = takewhile(lambda row: row.rstrip() != b"\\.", reader.stdout)
        yield f"COPY {name} ({columns}) FROM STDIN (ENCODING '{encoding}')", rows
        reader.stdout.read()
        if reader.wait():
            said.seek(0)
            cause = " ".join(said.read().decode(errors="replace").split())
            raise DataLoss(f"{dump} is damaged ({cause}), so nothing was restored")
