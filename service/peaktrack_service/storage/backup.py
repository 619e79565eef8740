"""A checked copy of a database that may be in use. The database is neither written to nor migrated."""

import contextlib
import os
import re
import shutil
import sqlite3
import subprocess
from collections.abc import Iterator
from pathlib import Path

import sqlalchemy as sa

from peaktrack.errors import DataLoss, FailedPrecondition, InvalidArgument
from peaktrack.files.paths import sync_folder
from peaktrack_service.storage import engines, postgresql, tables
from peaktrack_service.storage.database import Database
from peaktrack_service.storage.schema import open_untouched, vet_file

# Bytes 18 and 19 of a SQLite file are 1 in a copy, and 2 once a server has opened it.
_UNSERVED_SQLITE = re.compile(rb"SQLite format 3\x00..\x01\x01", re.DOTALL)
POSTGRESQL_DUMP = b"PGDMP"
_HEADER_BYTES = 20
_STEPS_BETWEEN_SIGNALS = 100_000


def back_up(db: str, file: Path) -> int:
    """Return the number of sessions in the copy. `file` takes its place only once it is whole and checked."""
    url, file = engines.parse_url(db), file.expanduser().resolve()
    with replacing(file) as partial:
        _require_replaceable(file, url)
        return (
            copy_sqlite(Path(url.database or ""), partial)
            if url.drivername == "sqlite"
            else _dump_postgresql(url, partial)
        )


def _require_replaceable(file: Path, url: sa.URL) -> None:
    if not file.exists():
        return
    if url.drivername == "sqlite" and url.database and file == Path(url.database).resolve():
        raise InvalidArgument(f"{file} is the database itself: name another file")
    if not (file.is_file() and _is_backup(file)):
        raise FailedPrecondition(f"{file} exists and is not an earlier backup, so it was left alone: name another file")


def _is_backup(file: Path) -> bool:
    with file.open("rb") as opened:
        header = opened.read(_HEADER_BYTES)
    try:
        if header.startswith(POSTGRESQL_DUMP):
            return tables.VERSION_TABLE in run("pg_restore", "--list", file)
        if _UNSERVED_SQLITE.match(header):
            vet_file(file)
            return True
    except FailedPrecondition:
        return False
    return not header


def copy_sqlite(source: Path, copy: Path) -> int:
    """Return the number of sessions in the copy, which has been checked."""
    if not source.is_file() or not source.stat().st_size:
        raise FailedPrecondition(f"db {source} does not exist or is empty: name the server's database with --db")
    vet_file(source)
    try:
        with open_untouched(source) as original:
            # Python acts on a signal only while it runs, and a long statement would keep it waiting.
            original.set_progress_handler(lambda: 0, _STEPS_BETWEEN_SIGNALS)
            original.execute("VACUUM INTO ?", [str(copy)])
        with open_untouched(copy) as written:
            (verdict,) = written.execute("PRAGMA integrity_check(1)").fetchone()
            if verdict != "ok":
                raise DataLoss(f"db {source} is damaged ({verdict}), so no backup was written")
            return int(written.execute(f"SELECT count(name) FROM {tables.sessions.name}").fetchone()[0])
    except sqlite3.Error as error:
        raise FailedPrecondition(f"db {source} could not be copied ({error}), so no backup was written") from None


def _dump_postgresql(url: sa.URL, dump: Path) -> int:
    with contextlib.closing(Database(url)) as database:
        with database.transaction() as connection:
            schema = postgresql.find_schema(connection)
        if schema is None:
            raise FailedPrecondition(f"db {engines.shown_url(url)} has no matching tables: name the server's with --db")
        # As the server reads the URL, which allows more than pg_dump does.
        settings = dict(database.engine.dialect.create_connect_args(url)[1])
    from psycopg.conninfo import make_conninfo

    settings.pop("context", None)
    # Other users can see a command's arguments, so the password goes by the environment.
    password, quoted = settings.pop("password", None), schema.replace('"', '""')
    ours = (f'--table="{quoted}".peaktrack_*', "--strict-names", "--dbname", make_conninfo(**settings))
    run("pg_dump", "--format=custom", "--no-password", "--file", dump, *ours, password=password)
    run("pg_restore", "--file", os.devnull, dump)
    rows = run("pg_restore", "--data-only", f"--table={tables.sessions.name}", "--file=-", dump)
    # A row begins with the id and the name, which a draft lacks.
    return len(re.findall(r"^\d+\t(?!\\N\t)", rows, re.MULTILINE))


def run(program: str, *arguments: str | Path, password: str | None = None) -> str:
    environment = os.environ | ({"PGPASSWORD": password} if password else {})
    try:
        ran = subprocess.run([program, *arguments], env=environment, capture_output=True, text=True, errors="replace")
    except FileNotFoundError:
        raise FailedPrecondition(f"{program} is not on the PATH: install PostgreSQL's client programs") from None
    if ran.returncode:
        raise FailedPrecondition(f"nothing was written: {' '.join(ran.stderr.split())}")
    return ran.stdout


@contextlib.contextmanager
def replacing(file: Path) -> Iterator[Path]:
    """An empty file, which takes the place of `file` only if the block ends well."""
    partial = file.with_name(f".peaktrack-{os.urandom(8).hex()}.partial")
    try:
        partial.touch(0o600, exist_ok=False)
        yield partial
        if file.exists():
            shutil.copymode(file, partial)
        with partial.open("r+b") as written:
            os.fsync(written.fileno())
        partial.replace(file)
        sync_folder(file.parent)
    except OSError as error:
        raise FailedPrecondition(f"{file} cannot be written: {error.strerror}") from None
    finally:
        for leftover in (partial, partial.with_name(f"{partial.name}-journal")):
            with contextlib.suppress(OSError):
                leftover.unlink()
