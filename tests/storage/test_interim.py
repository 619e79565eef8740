"""What it takes to open a session again: after a kill, an eviction, a shutdown and a refused write."""

import numpy as np
import pytest
import sqlalchemy as sa

import peaktrack
from peaktrack_service import embed
from peaktrack_service.api.embedded import EmbeddedTransport
from peaktrack_service.sessions import snapshot
from peaktrack_service.sessions.calls import Call
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.snapshot.delta import Delta, pages_of
from peaktrack_service.storage import checkpoints, durable, tables
from peaktrack_service.storage.store import Store
from tests.storage.test_lost_history import copy
from tests.support.driving import bowl, create, drive, execute, stored

LIVE = {"mode": "live", "algorithm": "pso"}
MODELLED = {"mode": "live", "algorithm": "auto"}
snapshots = tables.snapshots.c


def places(store):
    """The row of each snapshot, by its number."""
    query = sa.select(snapshots.number).order_by(snapshots.number)
    return dict(zip(execute(store, query), execute(store, query.with_only_columns(snapshots.seq)), strict=True))


def test_after_a_kill_a_live_session_goes_on_the_same_from_its_last_readings(one, two, embedded, replayed, monkeypatch):
    monkeypatch.setattr(checkpoints, "WORK_BETWEEN", 100)
    told = drive(create(one, **MODELLED), 87)
    assert told + drive(two.session("plant"), 8) == drive(create(embedded, **MODELLED), 95)
    assert replayed == [None] * (2 * 87 - 100 - checkpoints.INTERIM_WORK)


def test_one_interim_snapshot_is_kept_and_openings_do_not_put_off_the_checkpoint(db, store, one, monkeypatch):
    monkeypatch.setattr(checkpoints, "WORK_BETWEEN", 200)
    drive(create(one, **LIVE), 70)
    assert places(store) == {tables.INTERIM: 128}
    for _ in range(3):
        with embed(db) as client:
            drive(client.session("plant"), 10)
    assert places(store) == {1: 200}


@pytest.mark.parametrize(("settings", "readings"), [(LIVE, 1), ({}, 20)], ids=["live", "search"])
def test_a_shutdown_leaves_nothing_to_re_execute(db, embedded, replayed, settings, readings):
    with embed(db) as client:
        told = drive(create(client, **settings), readings)
    with embed(db) as client:
        assert told + drive(client.session("plant"), 5) == drive(create(embedded, **settings), readings + 5)
    assert replayed == []


@pytest.mark.parametrize("in_memory", [False, True])
def test_a_plant_that_is_idle_between_readings_re_executes_none(tmp_path, embedded, replayed, in_memory):
    store, told = Store(None if in_memory else tmp_path / "a.db", idle_seconds=0), []
    with peaktrack.Client(EmbeddedTransport(store)) as client:
        session = create(client, **MODELLED)
        for _ in range(40):
            told += drive(session, 1)
            store.drop_idle()
            assert not store.cached()
        assert list(places(store)) == [tables.INTERIM]
    assert (told, replayed) == (drive(create(embedded, **MODELLED), 40), [])


@pytest.mark.parametrize(("number", "rows"), [(tables.INTERIM, 80), (1, 180)], ids=["itself", "its base"])
def test_a_damaged_interim_snapshot_is_passed_over(store, one, two, embedded, replayed, monkeypatch, number, rows):
    monkeypatch.setattr(checkpoints, "WORK_BETWEEN", 100)
    told = drive(create(one, **MODELLED), 90)
    execute(store, tables.snapshots.update().where(snapshots.number == number).values(state=b"damaged"))
    assert told + drive(two.session("plant"), 2) == drive(create(embedded, **MODELLED), 92)
    assert replayed == [None] * rows


def test_a_server_that_is_behind_leaves_a_later_snapshot_alone(store, one, two):
    drive(create(one, **LIVE), 5)
    drive(two.session("plant"), 30)
    store.cached()[0].save()
    assert places(store) == {tables.INTERIM: 64}


def test_a_state_that_a_restore_has_undone_is_not_saved(tmp_path):
    store = Store(file := tmp_path / "a.db")
    with peaktrack.Client(EmbeddedTransport(store)) as client:
        drive(session := create(client, **LIVE), 3)
        copy(file, tmp_path / "backup.db")
        drive(session, 2)
        copy(tmp_path / "backup.db", file)
    with embed(file) as client:
        assert client.session("plant").status().evaluations == 3


def test_a_fork_from_before_or_after_the_interim_snapshot_is_exact(one, embedded):
    drive(session := create(one, **LIVE), 40)
    expected = drive(create(embedded, **LIVE), 45)
    for evaluation in (20, 35):
        fork = session.fork(f"at-{evaluation}", evaluation=evaluation)
        drive(fork, 45 - evaluation)
        assert stored(fork) == expected


def test_an_interim_snapshot_leaves_out_the_readings_that_its_base_has(store, one, monkeypatch):
    rng, session = np.random.default_rng(0), create(one, **MODELLED)
    drive(session, 1)
    # Far quicker than living through them.
    log = store.read("plant", lambda it: it.tracker.optimizer.models.log)
    for _ in range(8000):
        log.write(rng.random(2), (), np.array([rng.random(), 1.0]))
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "WORK_BETWEEN", 4)
        drive(session, 1)
    drive(session, 32)
    interim, base = execute(store, sa.select(sa.func.length(snapshots.state)).order_by(snapshots.number))
    assert interim < base / 5


def test_a_delta_gives_back_its_state_and_knows_a_wrong_base():
    bulk = b"\xa5array" + np.random.default_rng(0).bytes(50_000)
    base, state = b"short" + bulk, b"much longer" + bulk + b"more"
    delta = Delta.of(state, pages_of(base))
    assert (delta.applied_to(base), delta.applied_to(base[::-1])) == (state, None)
    assert sum(len(part) for part in delta.parts if isinstance(part, bytes)) < 3000


@pytest.fixture
def disk(store, monkeypatch):
    """It is full while `disk.full` is set, and counts what is done in memory meanwhile."""

    class Disk:
        full, restores, executions = False, 0, 0

    commit_rows, decode, advance = store.database.commit_rows, snapshot.decode, Session.advance

    def commit(rows):
        if Disk.full:
            raise peaktrack.Unavailable("the disk is full")
        commit_rows(rows)

    def counted(count, function):
        def counting(*arguments, **more):
            setattr(Disk, count, getattr(Disk, count) + Disk.full)
            return function(*arguments, **more)

        return counting

    monkeypatch.setattr(store.database, "commit_rows", commit)
    monkeypatch.setattr(snapshot, "decode", counted("restores", decode))
    monkeypatch.setattr(Session, "advance", counted("executions", advance))
    monkeypatch.setattr(durable, "_RETRY_SECONDS", 3600)
    return Disk


def refused(store, call, request_id=None):
    with pytest.raises(peaktrack.Unavailable, match="full"):
        store.submit("plant", call, request_id)


def test_on_a_full_disk_a_retry_only_tries_the_write_again(store, one, embedded, disk, replayed):
    told = drive(session := create(one, **LIVE), 40)
    disk.full = True
    for _ in range(5):
        refused(store, Call(ask=1), "request")
    disk.full = False
    store.submit("plant", Call(ask=1), "request")
    assert (disk.executions, disk.restores, replayed) == (1, 0, [])
    assert told + drive(session, 3) == drive(create(embedded, **LIVE), 43)


def test_on_a_full_disk_other_calls_rebuild_it_once_and_leave_no_trace(store, one, embedded, disk, replayed):
    told = drive(session := create(one, **LIVE), 40)
    disk.full = True
    for index in range(5):
        refused(store, Call(action="pause"), f"request {index}")
        assert not session.status().paused
    disk.full = False
    assert told + drive(session, 3) == drive(create(embedded, **LIVE), 43)
    assert replayed == [None] * (2 * 40 - checkpoints.INTERIM_WORK)


def test_a_retry_after_another_server_has_written_is_executed_anew(store, one, two, disk):
    drive(create(one), 3)
    disk.full = True
    refused(store, Call(ask=1), "request")
    disk.full = False
    two.session("plant").tell(theirs := two.session("plant").ask(), bowl(theirs.params))
    assert [candidate.id for candidate in store.submit("plant", Call(ask=1), "request")] == [theirs.id + 1]
