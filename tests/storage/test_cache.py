"""The open sessions, and the memory that they take."""

import gc
import tracemalloc

import pytest

import peaktrack
from peaktrack_service.api.embedded import EmbeddedTransport
from peaktrack_service.sessions import snapshot
from peaktrack_service.storage.footprint import FIXED_BYTES, footprint
from peaktrack_service.storage.store import Store
from tests.support.driving import create, drive


def names(store):
    return {session.journal.name for session in store.cached()}


def test_the_least_recently_used_leave_when_memory_is_short_and_come_back_the_same(tmp_path, embedded):
    store = Store(tmp_path / "a.db", cache_megabytes=0.5)
    with peaktrack.Client(EmbeddedTransport(store)) as client:
        told = drive(first := create(client, "first"), 20)
        drive(busy := create(client, "busy"), 1)
        for index in range(12):
            drive(create(client, f"s{index}"), 1)
            drive(busy, 1)
        assert {"busy", "s11"} <= names(store) and not {"first", "s0"} & names(store)
        assert 0.3e6 < sum(session.bytes for session in store.cached()) <= 0.5e6
        assert told + drive(first, 5) == drive(create(embedded), 25)


def test_a_session_that_grows_takes_the_room_of_others_and_may_alone_exceed_it():
    store = Store(None, cache_megabytes=0.5)
    with peaktrack.Client(EmbeddedTransport(store)) as client:
        for name in ("small", "growing"):
            drive(create(client, name), 1)
        assert names(store) == {"small", "growing"}
        client.session("growing").ask_many(3000)
        store.drop_idle()
        assert names(store) == {"growing"}


@pytest.mark.parametrize("mode", ["search", "live"])
def test_the_footprint_is_the_memory_that_opening_the_session_takes(embedded, mode):
    drive(session := create(embedded, mode=mode, algorithm="auto"), 100)
    session.ask_many(1 if mode == "live" else 1000)
    spec, state = embedded._transport.store.read("plant", lambda it: (it.first_spec, snapshot.save(it)))
    tracemalloc.start()
    try:
        (opened := snapshot.restore(spec, state)).best()
        gc.collect()
        taken = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert footprint(opened) - FIXED_BYTES == pytest.approx(taken, rel=0.3)
