"""After each fault: no acknowledged result is lost or doubled, and the server is healthy."""

import contextlib
import json
import queue
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

import peaktrack
from peaktrack.v1 import tracker_pb2, tracker_pb2_grpc
from peaktrack_service.api import dispatch
from peaktrack_service.storage import engines
from peaktrack_service.storage.database import Database
from tests.support.driving import bowl, create, drive, stored
from tests.support.postgres import Cluster
from tests.support.servers import ServerProcess, free_port, serving, wait_until


@pytest.fixture
def healthy(cli):
    return lambda server: cli("health", "--address", server.address).code == 0


@pytest.fixture
def undisturbed(embedded):
    return lambda count: drive(create(embedded), count)


def test_a_server_that_is_killed_again_and_again_loses_nothing(db, cli, tmp_path):
    ran = cli("bench", "soak", "--kills", 8, "--bench-db", db, "--folder", tmp_path, "--json")
    report = json.loads(ran.out)
    assert (ran.code, report["kills"], report["lost_or_doubled"], report["unlike_undisturbed"]) == (0, 8, 0, 0)
    assert report["stored"] == report["acknowledged"] > 0


def test_a_client_gives_up_with_a_clear_error():
    client = peaktrack.connect(f"127.0.0.1:{free_port()}", timeout=0.2)
    with client, pytest.raises(peaktrack.Unavailable, match=r"gave up after 0\.2 s"):
        client.session("plant")


@pytest.mark.parametrize("committed", [False, True], ids=["the commit fails", "its answer is lost"])
def test_every_third_commit_goes_wrong(db, undisturbed, healthy, monkeypatch, committed):
    expected, commit_rows, calls = undisturbed(20), Database.commit_rows, []

    def unreliable(database, rows):
        calls.append(rows)
        if len(calls) % 3 or committed:
            commit_rows(database, rows)
        if len(calls) % 3 == 0:
            raise peaktrack.Unavailable("injected")

    monkeypatch.setattr(Database, "commit_rows", unreliable)
    with serving(db) as server, peaktrack.connect(server.address) as client:
        drive(session := create(client), 10)
        for _, candidate in zip(range(10), session.stream(), strict=False):
            candidate.tell(bowl(candidate.params))
        assert stored(session) == expected
        assert healthy(server)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's prlimit")
def test_the_disk_fills_and_is_freed(tmp_path, undisturbed, healthy):
    import resource

    with ServerProcess(tmp_path / "a.db") as server, peaktrack.connect(server.address, timeout=3) as client:
        session = create(client)
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (300_000, resource.RLIM_INFINITY))
        told = []
        with pytest.raises(peaktrack.Unavailable, match="disk"):
            for _ in range(1000):
                candidate = None
                session.tell(candidate := session.ask(), value := bowl(candidate.params))
                told.append((candidate.id, candidate.params, value))
        assert stored(session) == told
        assert session.status().evaluations == len(told) > 0
        wait_until(lambda: not healthy(server))
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        wait_until(lambda: healthy(server))
        if candidate:
            session.tell(candidate, bowl(candidate.params))
        drive(session, 50 - session.status().evaluations)
        assert stored(session) == undisturbed(50)


def test_postgresql_goes_away_and_comes_back(undisturbed, healthy):
    with Cluster() as cluster, serving(cluster.url) as server, peaktrack.connect(server.address) as client:
        session = create(client)
        with ThreadPoolExecutor(1) as pool:
            told = drive(session, 10)
            cluster.crash()
            waiting = pool.submit(drive, session, 10)
            wait_until(lambda: not healthy(server))
            assert not waiting.done()
            cluster.start()
            told += waiting.result()
        wait_until(lambda: healthy(server))
        assert stored(session) == told == undisturbed(20)


def test_another_process_holds_the_sqlite_file(tmp_path, undisturbed, healthy, monkeypatch):
    monkeypatch.setattr(engines, "SQLITE_BUSY_SECONDS", 0.02)
    hold = "import sqlite3, sys; (c := sqlite3.connect(sys.argv[1])).execute('BEGIN EXCLUSIVE'); input('held\\n')"
    with serving(tmp_path / "a.db") as server, peaktrack.connect(server.address) as client:
        session = create(client)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with (
            ThreadPoolExecutor(1) as pool,
            subprocess.Popen([sys.executable, "-c", hold, tmp_path / "a.db"], **pipes) as holder,
        ):
            holder.stdout.readline()
            waiting = pool.submit(drive, session, 10)
            impatient = peaktrack.connect(server.address, timeout=0.2)
            with impatient, pytest.raises(peaktrack.Unavailable, match="another process is holding") as refused:
                impatient.session("plant").ask()
            assert "locked" not in str(refused.value)
            holder.communicate(b"\n")
            assert waiting.result() == undisturbed(10)
        wait_until(lambda: healthy(server))


@contextlib.contextmanager
def idle_streams(address, count):
    """Streams that have each taken one candidate. At the end the client vanishes without closing them."""
    requests = [queue.SimpleQueue() for _ in range(count)]
    with grpc.insecure_channel(address) as channel:
        track = tracker_pb2_grpc.TrackerServiceStub(channel).Track
        streams = [track(iter(each.get, None)) for each in requests]
        for each, stream in zip(requests, streams, strict=True):
            each.put(tracker_pb2.TrackRequest(session="plant"))
            next(stream)
        yield
    for each in requests:
        each.put(None)


def test_idle_and_vanished_streams_leave_others_served(tmp_path, healthy, monkeypatch):
    monkeypatch.setattr(dispatch, "MOST_STREAMS", 300)

    def can_stream():
        with contextlib.suppress(peaktrack.ResourceExhausted):
            return next(session.stream())

    with serving(tmp_path / "a.db") as server, peaktrack.connect(server.address) as client:
        session = create(client)
        with idle_streams(server.address, 300):
            told = drive(session, 5)
            assert healthy(server)
            assert not can_stream()
        wait_until(can_stream)
        assert stored(session) == told
