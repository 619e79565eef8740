"""A session vanishes at once, and its rows go a piece at a time."""

import contextlib
from itertools import pairwise

import pytest
import sqlalchemy as sa

import peaktrack
from peaktrack_service.storage import directory, purge, tables
from tests.support.driving import create, drive, drive_batches, execute, stored
from tests.support.servers import serving, wait_until


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(purge, "_PIECE_ROWS", 10)


def rows(store):
    counts = (sa.select(sa.func.count()).select_from(table) for table in (tables.sessions, *tables.SESSION_PARTS))
    return sum(execute(store, count)[0] for count in counts)


def after_each_commit(store, monkeypatch, action):
    transaction = store.database.transaction

    @contextlib.contextmanager
    def followed(*arguments):
        with transaction(*arguments) as connection:
            yield connection
        action()

    monkeypatch.setattr(store.database, "transaction", followed)


@pytest.mark.parametrize("batches", [False, True], ids=["many rows", "large rows"])
def test_no_commit_removes_more_than_a_piece(store, one, monkeypatch, batches):
    monkeypatch.setattr(purge, "_PIECE_BYTES", 4000)
    drive_batches(create(one), 4) if batches else drive(create(one), 30)
    left = [rows(store)]
    after_each_commit(store, monkeypatch, lambda: left.append(rows(store)))
    one.delete_session("plant")
    assert left[-1] == 0
    assert max(before - after for before, after in pairwise(left)) == (2 if batches else 10)


@pytest.mark.parametrize(("commits", "call"), [(1, "ask"), (5, "ask"), (2, "status"), (2, "history"), (1, "events")])
def test_a_kill_in_the_middle_leaves_nothing_to_see_or_to_write_to(store, one, two, monkeypatch, commits, call):
    # This server has it open, and is behind by the rows that go first.
    drive(stale := create(two), 20)
    stale.notify_change()
    drive(one.session("plant"), 5)
    done = []

    def kill():
        done.append(True)
        if len(done) == commits:
            raise KeyboardInterrupt

    after_each_commit(store, monkeypatch, kill)
    with pytest.raises(KeyboardInterrupt):
        store.delete("plant", "request")
    assert rows(store) > 10
    with pytest.raises(peaktrack.NotFound):
        found = getattr(stale, call)()
        next(iter(found))
    assert list(two.sessions()) == []

    drive(create(two), 1)
    store.delete("plant", "request")
    store.directory.sweep_drafts()
    assert (len(stored(one.session("plant"))), rows(store)) == (1, 3)


def test_a_server_answers_first_and_removes_a_long_session_afterwards(db, store, one, monkeypatch):
    monkeypatch.setattr(directory, "_PIECES_A_CALL", 1)
    drive(create(one), 30)
    with serving(db) as server, peaktrack.connect(server.address) as client:
        client.delete_session("plant")
        assert list(client.sessions()) == []
        wait_until(lambda: rows(store) == 0)


def test_a_server_that_starts_finishes_a_deletion(db, store, one, monkeypatch):
    drive(create(one), 30)
    with monkeypatch.context() as patch:
        patch.setattr(directory, "purge", lambda *_: False)
        one.delete_session("plant")
    assert rows(store) > 60
    with serving(db):
        wait_until(lambda: rows(store) == 0)
