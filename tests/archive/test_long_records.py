"""What a long record costs to replay, import and add to. Work is counted, and never timed."""

import threading
from datetime import UTC, datetime, timedelta

import grpc
import pytest

import peaktrack
from peaktrack.transport.channel import methods
from peaktrack.v1 import archive_pb2
from peaktrack_service import embed
from peaktrack_service.archive import replay, writer
from peaktrack_service.optimizers.plant_model.optimizer import PlantModel
from peaktrack_service.storage import checkpoints
from peaktrack_service.storage.journal import Journal
from tests.archive import scenarios
from tests.support import old_databases
from tests.support.driving import create, drive
from tests.support.servers import wait_until


@pytest.fixture
def long(embedded, monkeypatch):
    monkeypatch.setattr(checkpoints, "WORK_BETWEEN", 40)
    monkeypatch.setattr(writer, "_CALLS_RE_EXECUTED", 50)
    return scenarios.eventful(embedded, mode="live", algorithm="auto", steps=20)


@pytest.fixture
def counted(monkeypatch):
    def count(owner, name):
        calls, original = [], getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments: calls.append(1) or original(*arguments))
        return calls

    return count


def test_an_import_takes_the_record_as_it_stands_and_goes_on_the_same(long, embedded, tmp_path, counted):
    long.export(file := tmp_path / "a.jsonl")
    asks, shares = counted(PlantModel, "ask"), []
    copy = embedded.import_session(file, "copy", progress=shares.append)
    assert len(asks) <= 20 and shares[-1] == 1
    assert (list(copy.history()), list(copy.events()), copy.status()) == (
        list(long.history()),
        list(long.events()),
        long.status(),
    )
    assert copy.replay().difference is None and copy.replay(since=60).began_at > 40
    assert scenarios.drive(copy, 5) == scenarios.drive(long, 5)


def test_a_snapshot_of_another_moment_is_refused(long, embedded, tmp_path):
    long.export(file := tmp_path / "a.jsonl")
    lines = scenarios.read_lines(file)
    first, *_, last = (line for line in lines if line["type"] == "part")
    last["data"] = first["data"]
    scenarios.write_lines(file, lines)
    with pytest.raises(peaktrack.InvalidArgument, match="of another moment"):
        embedded.import_session(file, "copy")


def test_a_replay_begins_at_a_snapshot_and_ends_as_a_whole_one_does(long, embedded, tmp_path, counted, cli):
    long.export(file := tmp_path / "a.jsonl")
    whole, asks = long.replay(evaluation=70), counted(PlantModel, "ask")
    for found in (long.replay(since=60, evaluation=70), embedded.replay_file(file, since=60, evaluation=70)):
        assert 40 < found.began_at <= 60 and found.difference is None
        assert (found.status, found.best) == (whole.status, whole.best)
    assert len(asks) <= 60
    assert "the replay begins after evaluation" in cli("replay", file, "--from", "60").out
    for backwards in (
        lambda: long.replay(since=60, evaluation=9),
        lambda: embedded.replay_file(file, since=60, evaluation=9),
    ):
        with pytest.raises(peaktrack.InvalidArgument, match="begin after it stops"):
            backwards()


def test_a_replay_says_how_far_it_is(client):
    drive(session := create(client), 20)
    shares = []
    assert session.replay(progress=shares.append) == session.replay()
    assert 0 < shares[0] < 1 == shares[-1] and shares == sorted(shares)


def test_a_replay_stops_when_its_client_has_gone(server, monkeypatch):
    with peaktrack.connect(server.address) as client:
        drive(create(client), 20)
    taken, gone, take = [], threading.Event(), replay.Replay.take
    monkeypatch.setattr(replay, "_SECONDS_BETWEEN_BREAKS", 0)
    monkeypatch.setattr(
        replay.Replay, "take", lambda *arguments: taken.append(1) or (gone.wait(30) and take(*arguments))
    )
    with grpc.insecure_channel(server.address) as channel:
        pending = methods(channel)["ReplaySession"].future(archive_pb2.ReplaySessionRequest(session="plant"))
        wait_until(lambda: taken)
        pending.cancel()
        wait_until(lambda: not any(context.is_active() for context in server._dispatcher._running))
        gone.set()
        wait_until(server._dispatcher.is_idle)
    assert len(taken) == 1


def test_the_rows_that_a_table_reads_do_not_grow_with_the_session(embedded, tmp_path, counted):
    def table(name, first, rows):
        times = (datetime(2020, 1, 1, tzinfo=UTC) + timedelta(hours=hour) for hour in range(first, first + rows))
        (file := tmp_path / name).write_text("time,x,y,value\n" + "".join(f"{time},1,2,3\n" for time in times))
        return file

    drive(session := create(embedded), 600)
    for index in range(10):
        session.import_csv(table("old.csv", 10 * index, 10))
    session.export_csv(tmp_path / "own.csv")
    header, *own = (tmp_path / "own.csv").read_text("utf-8-sig").splitlines()
    (tmp_path / "own.csv").write_text("\n".join([header, own[5], own[590]]))
    read = counted(Journal, "_row")
    assert [session.import_csv(file, dry_run=True) for file in (table("a.csv", 99, 2), tmp_path / "own.csv")] == [1, 0]
    assert len(read) < 300


def test_rows_that_an_earlier_format_imported_are_still_found(db, tmp_path):
    old_databases.restore("format-2", db)
    with embed(db) as client:
        session = client.session("live-imported")
        timed = [each.id for each in session.history() if each.imported and each.time < session.info.created]
        session.export_csv(tmp_path / "all.csv")
        header, *rows = (tmp_path / "all.csv").read_text("utf-8-sig").splitlines()
        (tmp_path / "old.csv").write_text(
            "\n".join([header, *(row for row in rows if int(row.split(",")[0]) in timed)])
        )
        assert timed and session.import_csv(tmp_path / "old.csv", dry_run=True) == 0
