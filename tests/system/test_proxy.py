import asyncio
import os
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

import peaktrack
from peaktrack_service.api import dispatch
from peaktrack_service.storage.store import Store
from tests.support.driving import bowl, create, drive, stored
from tests.support.servers import ServerProcess, free_port, serving, wait_until

pytestmark = pytest.mark.long

CONFIGURATION = Path(__file__).parents[2] / "deploy/haproxy.cfg"
TOKEN = "token-of-the-test"


@pytest.fixture
def behind_proxy():
    """Starts the real HAProxy on the shipped configuration, and gives a client of it."""
    haproxy = shutil.which("haproxy") or shutil.which("/usr/sbin/haproxy") or pytest.skip("needs HAProxy")
    with ExitStack() as stack:

        def start(one, two):
            address = f"127.0.0.1:{free_port()}"
            env = os.environ | {"PROXY_LISTEN": address, "SERVER_ONE": one.address, "SERVER_TWO": two.address}
            stack.callback(stack.enter_context(subprocess.Popen([haproxy, "-db", "-f", CONFIGURATION], env=env)).kill)
            return stack.enter_context(peaktrack.connect(address, token=TOKEN))

        yield start


def test_each_session_stays_on_one_server(postgres_url, behind_proxy, monkeypatch):
    served, using = {}, Store.using

    def noting(store, name, action):
        served.setdefault(name, set()).add(store)
        return using(store, name, action)

    monkeypatch.setattr(Store, "using", noting)
    with serving(postgres_url) as one, serving(postgres_url) as two:
        client = behind_proxy(one, two)
        for index in range(12):
            drive(session := create(client, f"Kessel Süd {index}"), 2)
            next(session.stream())
    assert [len(stores) for stores in served.values()] == [1] * 12
    assert len(set.union(*served.values())) == 2


def test_one_client_can_open_all_the_streams_that_a_server_allows(behind_proxy, monkeypatch, tmp_path):
    # HAProxy's own limit is 100.
    monkeypatch.setattr(dispatch, "MOST_STREAMS", 150)

    def fill():
        streams = [session.stream() for _ in range(151)]
        for stream in streams[:-1]:
            next(stream)
        with pytest.raises(peaktrack.ResourceExhausted):
            next(streams[-1])
        return session.status().pending

    with serving(tmp_path / "a.db") as limited, ThreadPoolExecutor(1) as pool, behind_proxy(limited, limited) as client:
        session = create(client)
        assert pool.submit(fill).result(60) == 150


def test_an_error_on_a_stream_reaches_both_clients(server, behind_proxy):
    async def refused(address):
        async with peaktrack.connect_async(address, timeout=0) as client:
            session = await client.session("plant")
            await client.delete_session("plant")
            with pytest.raises(peaktrack.NotFound):
                await anext(session.stream())

    session = create(client := behind_proxy(server, server))
    client._transport.timeout = 0
    for _ in range(5):
        candidate = next(stream := session.stream())
        with pytest.raises(peaktrack.InvalidArgument, match="undeclared"):
            candidate.tell(1.0, {"undeclared": 1.0})
        candidate.tell(1.0)
        stream.close()
    assert session.status().evaluations == 5
    asyncio.run(refused(client._transport.address))


def test_a_server_that_is_not_healthy_gets_no_calls(tmp_path, behind_proxy, monkeypatch):
    def answering():
        names = {info.name for _ in range(4) for info in client.sessions()}
        return "".join(sorted(names))

    with serving(tmp_path / "a.db") as one, serving(tmp_path / "b.db") as two:
        for name, server in (("1", one), ("2", two)):
            with peaktrack.connect(server.address) as direct:
                create(direct, name)
        client = behind_proxy(one, two)
        with monkeypatch.context() as patch:
            patch.setattr(one._store, "is_healthy", lambda: False)
            wait_until(lambda: answering() == "2")
        wait_until(lambda: answering() == "12")


def test_streams_leave_a_frozen_server(postgres_url, behind_proxy):
    with (
        ServerProcess(postgres_url) as one,
        serving(postgres_url) as two,
        ThreadPoolExecutor(1) as pool,
        behind_proxy(one, two) as client,
    ):
        # These names are spread over both servers.
        streams = [create(client, f"Kessel Süd {index}").stream() for index in range(12)]
        assert [next(stream).id for stream in streams] == [1] * 12
        one.process.send_signal(signal.SIGSTOP)
        assert pool.submit(lambda: [next(stream).id for stream in streams]).result(30) == [2] * 12


def test_a_stream_survives_the_death_of_either_server(postgres_url, behind_proxy, embedded):
    env = {"PEAKTRACK_TOKEN": TOKEN}
    with ServerProcess(postgres_url, env=env) as one, ServerProcess(postgres_url, env=env) as two:
        session = create(behind_proxy(one, two))
        for count, candidate in zip(range(60), session.stream(), strict=False):
            if count == 20:
                one.kill()
            if count == 40:
                one.start()
                two.kill()
            candidate.tell(bowl(candidate.params))
        assert stored(session) == drive(create(embedded), 60)
