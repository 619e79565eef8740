import contextlib
import gzip
import json
import os
import signal
import sqlite3
import subprocess
from pathlib import Path

import pytest
import sqlalchemy as sa

from peaktrack_service import embed
from tests.support import old_databases
from tests.support.driving import create, drive, stored
from tests.support.postgres import Cluster, postgres_program
from tests.support.servers import PEAKTRACK, wait_until


@pytest.fixture
def db(db, monkeypatch):
    if db.startswith("postgresql"):
        monkeypatch.setenv("PATH", str(Path(postgres_program("pg_dump")).parent), prepend=os.pathsep)
    return db


@pytest.fixture
def source(tmp_path):
    with embed(tmp_path / "a.db") as client:
        drive(create(client), 200)
    return tmp_path / "a.db"


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_the_second_backup_of_a_running_server_goes_on_the_same(db, cli, tmp_path, embedded):
    file = tmp_path / "backup"
    with embed(db) as client:
        told = drive(session := create(client), 5)
        assert cli("backup", file, "--db", db).out == f"wrote and checked {file}: 1 session\n"
        told += drive(session, 5)
        create(client, "another")
        assert json.loads(cli("backup", file, "--db", db, "--json").out) == {"file": str(file), "sessions": 2}
        drive(session, 3)
    if db.startswith("postgresql"):
        subprocess.run(["pg_restore", "--clean", "--if-exists", "--dbname", db, file], check=True)
    with embed(db if db.startswith("postgresql") else file) as client:
        assert told + drive(client.session("plant"), 10) == drive(create(embedded), 20)
        create(client, "later")


def test_the_wrong_database_gives_no_backup(db, cli, tmp_path):
    ran = cli("backup", tmp_path / "backup", "--db", db)
    assert ran.code == 1
    assert ("no matching tables" if db.startswith("postgresql") else "does not exist") in ran.err
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("name", ["a.db", "served.db", "foreign.db", "notes.txt", "missing/backup.db", "."])
def test_only_a_backup_is_replaced(source, cli, tmp_path, name):
    embed(tmp_path / "served.db").close()
    (tmp_path / "notes.txt").write_text("keep")
    with contextlib.closing(sqlite3.connect(tmp_path / "foreign.db")) as foreign:
        foreign.execute("CREATE TABLE other (x)")
    before = contents(tmp_path)
    ran = cli("backup", tmp_path / name, "--db", source)
    assert (ran.code, contents(tmp_path)) == (1, before)
    assert str((tmp_path / name).resolve()) in ran.err


def test_a_damaged_database_leaves_the_last_good_backup(source, cli, tmp_path):
    assert cli("backup", tmp_path / "backup.db", "--db", source).code == 0
    with source.open("r+b") as file:
        file.seek(-8192, os.SEEK_END)
        file.write(b"\xff" * 8192)
    before = contents(tmp_path)
    ran = cli("backup", tmp_path / "backup.db", "--db", source)
    assert (ran.code, contents(tmp_path)) == (1, before)
    assert "no backup was written" in ran.err


def test_a_database_of_the_last_release_is_not_migrated(cli, tmp_path):
    packed = Path(__file__).parents[1] / "fixtures/format-1/peaktrack.db.gz"
    (tmp_path / "a.db").write_bytes(old := gzip.decompress(packed.read_bytes()))
    assert cli("backup", tmp_path / "backup.db", "--db", tmp_path / "a.db").code == 0
    assert (tmp_path / "a.db").read_bytes() == old
    with contextlib.closing(sqlite3.connect(tmp_path / "backup.db")) as copy:
        assert copy.execute("SELECT version_num FROM peaktrack_version").fetchall() == [("1",)]


def version_of(db):
    url = sa.make_url(db).set(drivername="postgresql+psycopg") if "://" in db else f"sqlite:///{db}"
    with sa.create_engine(url, poolclass=sa.NullPool).connect() as connection:
        return connection.exec_driver_sql("SELECT version_num FROM peaktrack_version").scalar()


def histories(db):
    with embed(db) as client:
        return {each.name: stored(client.session(each.name)) for each in client.sessions()}


def test_a_backup_from_before_an_upgrade_is_restored_whole_and_only_when_asked(db, cli, tmp_path):
    old_databases.restore("format-1", db)
    file = tmp_path / "backup"
    assert cli("backup", file, "--db", db).code == 0
    old = histories(db)
    with embed(db) as client:
        drive(create(client), 3)
    upgraded = histories(db)
    refused = cli("restore", file, "--db", db)
    assert refused.code == 1 and "--replace" in refused.err
    (tmp_path / "short").write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4])
    assert cli("restore", tmp_path / "short", "--db", db, "--replace").code == 1
    assert histories(db) == upgraded
    assert cli("restore", file, "--db", db, "--replace").out == f"restored {file}: {len(old)} sessions\n"
    assert (version_of(db), histories(db)) == ("1", old)
    with embed(db) as client:
        assert len(drive(create(client), 3)) == 3
    assert not list(tmp_path.glob(".peaktrack-*"))


def test_a_file_is_restored_to_a_new_or_damaged_place_and_never_under_a_server(source, cli, tmp_path):
    cli("backup", file := tmp_path / "backup.db", "--db", source)
    expected = histories(source)
    with embed(source):
        assert "in use" in cli("restore", file, "--db", source, "--replace").err
    source.write_bytes(b"\xff" * 5000)
    assert "--replace" in cli("restore", file, "--db", source).err
    for target, flags in ((source, ["--replace"]), (tmp_path / "new.db", [])):
        assert (cli("restore", file, "--db", target, *flags).code, histories(target)) == (0, expected)
    for wrong, target, cause in ((__file__, source, "not a backup"), (file, "postgresql:///none", "of SQLite")):
        assert cause in cli("restore", wrong, "--db", target, "--replace").err


def test_a_backup_through_a_pooler_leaves_the_servers_working(cli, tmp_path, monkeypatch, embedded):
    monkeypatch.setenv("PATH", str(Path(postgres_program("pg_dump")).parent), prepend=os.pathsep)
    with Cluster("fsync=off") as cluster, cluster.pooled(resets=False) as url, embed(url) as client:
        told = drive(session := create(client), 3)
        port = sa.make_url(url).port
        for spelling in (url, f"postgresql://postgres@/postgres?host=127.0.0.1:{port}"):
            assert cli("backup", tmp_path / "backup", "--db", spelling).code == 0
            told += drive(session, 3)
        with embed(url) as started_later:
            told += drive(started_later.session("plant"), 3)
        assert told == drive(create(embedded), 12) and client._transport.store.database.faults == 0
        assert cli("restore", tmp_path / "backup", "--db", url, "--replace").code == 0
        assert histories(url) == {"plant": told[:6]}


def test_a_backup_that_is_terminated_leaves_no_file(postgres_url, tmp_path):
    embed(postgres_url).close()
    (slow := tmp_path / "bin/pg_dump").parent.mkdir()
    slow.write_text(f"#!/bin/sh\ntouch {tmp_path}/bin/began\nexec sleep 60\n")
    slow.chmod(0o755)
    env = os.environ | {"PATH": f"{slow.parent}{os.pathsep}{os.environ['PATH']}"}
    with subprocess.Popen([*PEAKTRACK, "backup", tmp_path / "backup", "--db", postgres_url], env=env) as process:
        wait_until((tmp_path / "bin/began").exists)
        assert list(tmp_path.glob(".peaktrack-*"))
        process.terminate()
    assert (process.returncode, os.listdir(tmp_path)) == (128 + signal.SIGTERM, ["bin"])
