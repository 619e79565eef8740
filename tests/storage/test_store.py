"""One suite for every database."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

import peaktrack
from peaktrack_service.api.embedded import EmbeddedTransport
from peaktrack_service.sessions.calls import Call
from peaktrack_service.sessions.journal.records import Outcome
from peaktrack_service.storage import tables
from peaktrack_service.storage.store import Store
from tests.support.driving import bowl, create, drive, drive_batches, execute, stored


def test_reopening_replays_only_the_tail_and_goes_on_the_same(one, two, embedded, frequent_checkpoints, replayed):
    told = drive(create(one), 105)
    assert told + drive(two.session("plant"), 20) == drive(create(embedded), 125)
    assert replayed == [None] * 10


@pytest.mark.parametrize("damage", [b"", b"not a snapshot"])
def test_a_session_opens_from_its_journal_when_snapshots_are_damaged(
    store, one, two, embedded, frequent_checkpoints, damage, caplog
):
    told = drive(create(one), 70)
    execute(store, tables.snapshots.update().values(state=damage))
    assert told + drive(two.session("plant"), 30) == drive(create(embedded), 100)
    assert caplog.text.count("is damaged") == 3


def test_a_damaged_journal_is_reported_and_spares_other_sessions(store, one, two):
    drive(create(one), 5)
    execute(store, tables.journal.update().where(tables.journal.c.seq == 4).values(entry=b"\xc1"))
    with pytest.raises(peaktrack.DataLoss, match="row 4 of the journal of 'plant'"):
        two.session("plant").ask()
    assert create(two, "other").ask().id == 1


def test_old_snapshots_do_not_pile_up(store, one, frequent_checkpoints):
    drive_batches(create(one), 70, 38)
    assert execute(store, sa.select(tables.snapshots.c.number).order_by("number")) == [*range(8, 70, 8), 69, 70]


def test_old_results_are_still_known_after_a_restart(one, two):
    session = create(one)
    near, distant, never = session.ask_many(3)
    session.tell(near, 1.0)
    session.release([never])
    drive_batches(session, 3)
    session.tell(distant, 2.0)
    drive_batches(session, 1)
    session = two.session("plant")
    for candidate, value in ((near, 1.0), (distant, 2.0), (never, 3.0), (never, 3.0)):
        session.tell(candidate, value)
        with pytest.raises(peaktrack.AlreadyExists):
            session.tell(candidate, value + 1)
    history = list(session.history())
    assert len(history) == 403
    assert (history[-1].params, history[-1].late) == (never.params, True)


@pytest.mark.parametrize(
    "call",
    [
        Call(ask=3),
        Call(tell=[(1, Outcome(1.0))], ask=1),
        Call(observe=[({"x": 0.0, "y": 0.0}, Outcome(1.0))]),
        Call(action="notify"),
    ],
)
def test_a_repeated_request_is_answered_as_before_by_any_server(db, store, one, call):
    session = create(one)
    session.ask()
    answer = store.submit("plant", call, "request")
    drive(session, 3)
    before = session.status()
    other = Store(db)
    assert store.submit("plant", call, "request") == other.submit("plant", call, "request") == answer
    other.close()
    assert session.status() == before
    with pytest.raises(peaktrack.InvalidArgument, match="used for another call"):
        store.submit("plant", Call(ask=2), "request")


def test_a_repeated_create_or_delete_does_nothing_more(store, one):
    spec = store.find(create(one).name).spec
    assert store.create("b", spec, request_id="create").id == store.create("b", spec, request_id="create").id
    store.delete("b", "delete")
    successor = store.create("b", spec)
    store.delete("b", "delete")
    assert store.find("b").id == successor.id


def test_a_server_sees_what_another_has_acknowledged(one, two):
    here, there = create(one), two.session("plant")
    drive(there, 1)
    candidate = here.ask()
    there.tell(candidate, -1.0)
    here.tell(candidate, -1.0)
    assert here.best() == there.best() == peaktrack.Peak(candidate.params, -1.0)
    assert here.status().evaluations == 2


def test_a_live_candidate_that_was_told_elsewhere_is_not_handed_out_again(one, two):
    here = create(one, mode="live")
    two.session("plant").tell(here.ask(), 1.0)
    assert here.ask().id == 2


@pytest.mark.parametrize("first_call", ["ask", "status", "history", "changes"])
def test_a_recreated_session_is_not_served_stale(one, two, first_call):
    session = create(one)
    drive(session, 3)
    session.notify_change()
    two.delete_session("plant")
    create(two, space={"z": (0, 1)}).observe({"z": 0.5}, 1.0)
    seen = {
        "ask": lambda: list(session.ask().params) == ["z"],
        "status": lambda: session.status().evaluations == 1,
        "history": lambda: stored(session) == [(1, {"z": 0.5}, 1.0)],
        "changes": lambda: list(session.changes()) == [],
    }
    assert seen[first_call]()


def test_workers_on_two_servers_lose_nothing_and_share_no_candidate(one, two, frequent_checkpoints):
    sessions = [create(one), two.session("plant")]

    def work(worker):
        told = []
        for step in range(25):
            candidate = sessions[(worker + step) % 2].ask()
            sessions[worker % 2].tell(candidate, value := bowl(candidate.params))
            told.append((candidate.id, candidate.params, value))
        return told

    with ThreadPoolExecutor(4) as pool:
        told = sorted(record for records in pool.map(work, range(4)) for record in records)
    assert [record[0] for record in told] == list(range(1, 101))
    assert sorted(stored(sessions[0])) == told


def test_waiting_sessions_share_a_commit_and_a_conflict_spares_the_rest(store, one, two, monkeypatch):
    sessions = [create(one, f"s{index}") for index in range(5)]
    for session in sessions:
        session.ask()
    commits, commit_rows = [], store.database.commit_rows
    monkeypatch.setattr(store.database, "commit_rows", lambda rows: commits.append(len(rows)) or commit_rows(rows))

    def ask_together():
        with ThreadPoolExecutor(5) as pool:
            with store.database.write_lock:
                asked = [pool.submit(session.ask) for session in sessions]
                while len(store.appender._waiting) < 5:
                    time.sleep(0.001)
            return [future.result().id for future in asked]

    assert (ask_together(), commits) == ([2] * 5, [5])
    two.session("s3").ask()
    assert ask_together() == [3, 3, 3, 4, 3]


def test_idle_sessions_leave_memory_and_come_back(db, embedded):
    store = Store(db, idle_seconds=0)
    with peaktrack.Client(EmbeddedTransport(store)) as client:
        told = drive(session := create(client), 5)
        assert len(store.cached()) == 1
        store.drop_idle()
        assert not store.cached()
        assert told + drive(session, 5) == drive(create(embedded), 10)


def test_deleting_under_running_writers_leaves_no_row(store, one, two, frequent_checkpoints):
    session, running = create(one), threading.Event()

    def write():
        with pytest.raises(peaktrack.NotFound):
            while True:
                drive(session, 25)
                running.set()

    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(write)
        running.wait()
        two.delete_session("plant")
        writer.result()
    assert [execute(store, sa.select(table)) for table in tables.SESSION_PARTS] == [[]] * len(tables.SESSION_PARTS)
