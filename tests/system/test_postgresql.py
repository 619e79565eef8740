"""PostgreSQL as it is found in the field: over a bad link, behind a pooler, replicated, and in old encodings."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

import peaktrack
from peaktrack_service import embed
from peaktrack_service.api.embedded import EmbeddedTransport
from peaktrack_service.sessions.calls import Call
from peaktrack_service.storage import database, postgresql, store
from peaktrack_service.storage.store import Store
from tests.support.driving import create, drive, stored
from tests.support.links import Link
from tests.support.postgres import Cluster
from tests.support.servers import serving, wait_until


@pytest.fixture(scope="module")
def cluster():
    # What PostgreSQL has not yet written is lost in its crash, whether or not it syncs what it has.
    with Cluster("synchronous_commit=off", "wal_writer_delay=10s", "fsync=off") as running:
        yield running


def execute(url, statement):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


@pytest.fixture
def new_database(cluster):
    def make(encoding="UTF8"):
        execute(cluster.url, "DROP DATABASE IF EXISTS test WITH (FORCE)")
        execute(cluster.url, f"CREATE DATABASE test ENCODING '{encoding}' TEMPLATE template0")
        return f"{cluster.url.rpartition('/')[0]}/test"

    return make


@pytest.fixture
def linked(cluster, new_database):
    """A database's URL, the same by way of a link, and that link."""
    url = new_database()
    with Link(cluster.port) as link:
        yield url, url.replace(f":{cluster.port}/", f":{link.port}/"), link


@contextlib.contextmanager
def impatient(url):
    """A store, and a client of it that does not retry."""
    opened = Store(url)
    with peaktrack.Client(EmbeddedTransport(opened, timeout=0)) as client:
        yield opened, client


def is_waiting_for_a_lock(url):
    return bool(execute(url, "SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock'"))


def test_a_lock_on_one_session_holds_up_no_other(new_database, monkeypatch):
    monkeypatch.setattr(postgresql, "LOCK_SECONDS", 60)
    with ThreadPoolExecutor(1) as pool, impatient(url := new_database()) as (opened, client):
        locked, other = create(client, "locked"), create(client, "other")
        with psycopg.connect(url) as holder:
            holder.execute("SELECT 1 FROM peaktrack_sessions WHERE name = 'locked' FOR UPDATE")
            waiting = pool.submit(locked.ask)
            wait_until(lambda: is_waiting_for_a_lock(url))
            assert drive(other, 5) == stored(other)
            assert opened.is_healthy()
            assert not waiting.done()
        assert waiting.result().id == 1


def test_a_link_that_goes_silent_before_commit_gives_up_its_locks(linked, monkeypatch):
    url, by_link, link = linked
    with ThreadPoolExecutor(1) as pool, impatient(url) as (_, client), impatient(by_link) as (_, cut_off):
        told = drive(session := create(client), 3)
        monkeypatch.setattr(postgresql, "ABANDONED_SECONDS", 1)
        link.falls_silent_at = b"COMMIT"
        deleting = pool.submit(cut_off.delete_session, "plant")
        assert link.silent.wait(30)
        assert told + drive(session, 3) == stored(session)
        # Closing, as at SIGTERM, does not wait for the link.
        cut_off.close()
        with pytest.raises(peaktrack.Unavailable):
            deleting.result(30)


def test_a_server_whose_link_is_silent_says_so_and_comes_back(linked, cli, embedded, monkeypatch):
    url, by_link, link = linked
    monkeypatch.setattr(database, "APPEND_SECONDS", 1)
    monkeypatch.setattr(store, "HEALTH_SECONDS", 1)
    with (
        serving(f"{by_link}?connect_timeout=2") as server,
        peaktrack.connect(server.address, timeout=0) as hasty,
        peaktrack.connect(server.address) as client,
    ):
        told = drive(session := create(client), 3)
        link.falls_silent_at = b"INSERT INTO public.peaktrack_journal"
        with pytest.raises(peaktrack.Unavailable, match="has not answered for 1 s"):
            hasty.session("plant").ask()
        wait_until(lambda: cli("health", "--address", server.address).out == "not serving\n")
        with embed(url) as other:
            told += drive(other.session("plant"), 3)
        link.mend()
        assert told + drive(session, 3) == stored(session) == drive(create(embedded), 9)
        wait_until(lambda: cli("health", "--address", server.address).code == 0)


def test_a_crash_behind_pgbouncer_loses_nothing_although_the_cluster_does_not_flush(cluster):
    with cluster.pooled() as url, impatient(url) as (opened, client):
        sessions = [create(client, f"plant {index}") for index in range(4)]
        with ThreadPoolExecutor(4) as pool:
            told = list(pool.map(lambda session: drive(session, 8), sessions))
        assert [[session.status().evaluations for _ in range(8)] for session in sessions] == [[8] * 8] * 4
        assert opened.database.faults == 0
        cluster.crash()
        cluster.start()
    with embed(cluster.url) as client:
        assert [stored(client.session(session.name)) for session in sessions] == told


@pytest.mark.parametrize("others", [0, 2, 5], ids=["behind", "level", "ahead"])
@pytest.mark.parametrize("first", ["ask", "status", "tell"])
def test_a_running_server_follows_a_database_that_went_back_in_time(new_database, embedded, others, first):
    with embed(url := new_database()) as client, embed(url) as other:
        drive(session := create(client), 3)
        drive(session, 2)
        repeated = stored(session)[-1]
        # What a failover behind a pooler looks like: the last rows are gone, and no connection has broken.
        execute(url, "DELETE FROM peaktrack_journal WHERE seq > 6")
        drive(other.session("plant"), others, centre=-3)
        drive(undisturbed := create(embedded), 3)
        drive(undisturbed, others, centre=-3)
        if first == "status":
            assert (session.status().evaluations, session.best()) == (3 + others, undisturbed.best())
        elif first == "tell":
            with pytest.raises(peaktrack.AlreadyExists if others else peaktrack.NotFound):
                session.tell(repeated[0], repeated[2])
        assert drive(session, 3) == drive(undisturbed, 3)
        assert (stored(session), session.best()) == (stored(undisturbed), undisturbed.best())


def test_nothing_is_acknowledged_while_the_synchronous_standby_is_away(cluster, new_database, monkeypatch):
    def require_standby(names):
        execute(cluster.url, f"ALTER SYSTEM SET synchronous_standby_names = '{names}'")
        cluster.crash()
        cluster.start()

    with embed(url := new_database()) as client:
        candidate = create(client).ask()
    monkeypatch.setattr(database, "APPEND_SECONDS", 1)
    require_standby("absent")
    try:
        with impatient(url) as (_, client):
            for _ in range(2):
                with pytest.raises(peaktrack.Unavailable, match="has not answered"):
                    client.session("plant").tell(candidate, 1.0)
    finally:
        require_standby("")


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_a_database_in_another_encoding(new_database, encoding):
    with embed(url := new_database(encoding)) as client:
        session = create(client, "Kessel 'Süd' 100%", space={"圧力": (0, 1)})
        session.ask().fail("センサー")
    with impatient(url) as (opened, client):
        [info] = client.sessions()
        assert (info.name, list(info.space)) == (session.name, ["圧力"])
        assert next(client.session(info.name).history()).failure == "センサー"
        if encoding == "SQL_ASCII":
            assert create(client, "ボイラー").name == "ボイラー"
        else:
            with pytest.raises(peaktrack.InvalidArgument, match=r"encoding cannot hold.*LATIN1"):
                create(client, "ボイラー")
        assert opened.database.faults == 0


def test_a_request_id_stays_text(new_database):
    with impatient(new_database()) as (opened, client):
        create(client)
        first, again = (opened.submit("plant", Call(ask=1), "it's 100%s; \\' -- ü") for _ in range(2))
        assert [each.id for each in (*first, *again)] == [1, 1]
