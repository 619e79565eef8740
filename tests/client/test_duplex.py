"""The blocking client's two-way calls."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import peaktrack
from peaktrack_service.api.tracker import TrackerHandlers
from tests.support.driving import bowl, create, drive
from tests.support.servers import wait_until


@pytest.fixture
def remote(server):
    with peaktrack.connect(server.address) as client:
        yield client


@pytest.fixture
def held(monkeypatch):
    """While `held.closed` is set, the server sets `held.reached` at a request and waits for `held.opened`."""
    submit = TrackerHandlers._submit

    def gated(*call):
        if gated.closed.is_set():
            gated.reached.set()
            gated.opened.wait()
        return submit(*call)

    gated.closed, gated.reached, gated.opened = (threading.Event() for _ in range(3))
    monkeypatch.setattr(TrackerHandlers, "_submit", gated)
    yield gated
    gated.opened.set()


def stream(session, count):
    for _, candidate in zip(range(count), session.stream(), strict=False):
        candidate.tell(bowl(candidate.params))
    return [(result.id, result.params, result.value) for result in session.history()]


def test_a_stream_gives_the_results_and_errors_of_plain_calls_and_leaves_no_stream_open(remote, embedded, server):
    session = create(remote)
    assert stream(session, 10) == drive(create(embedded), 10)
    candidate = next(candidates := session.stream())
    with pytest.raises(peaktrack.InvalidArgument, match="nan"):
        candidate.tell(float("nan"))
    candidate.tell(1.0)
    candidates.close()
    slots = server._dispatcher._streams
    wait_until(lambda: slots._value == slots._initial_value)


def test_a_silent_server_is_given_up_on(remote, held):
    candidate = next(candidates := create(remote).stream())
    held.closed.set()
    remote._transport._attempt_seconds = 0.1
    with pytest.raises(peaktrack.DeadlineExceeded):
        candidate.tell(1.0)
    candidates.close()


def test_an_interrupt_loses_nothing_and_the_loop_can_go_on(remote, held):
    session = create(remote)
    candidate = next(candidates := session.stream())
    held.closed.set()
    threading.Thread(target=lambda: held.reached.wait() and signal.raise_signal(signal.SIGINT)).start()
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            candidate.tell(1.0)
    finally:
        signal.signal(signal.SIGINT, handler)
    held.opened.set()
    candidate.tell(1.0)
    next(candidates).tell(2.0)
    assert [result.value for result in session.history()] == [1.0, 2.0]


def test_a_loop_that_is_closed_while_another_thread_tells_lets_that_finish(remote, held):
    session = create(remote)
    candidate = next(candidates := session.stream())
    held.closed.set()
    with ThreadPoolExecutor(1) as threads:
        telling = threads.submit(candidate.tell, 1.0)
        held.reached.wait()
        candidates.close()
        held.opened.set()
        telling.result()
    wait_until(lambda: not remote._transport._watchdog._watched)
    assert session.status().evaluations == 1


def test_a_closed_client_says_so(remote):
    candidate = next(candidates := create(remote).stream())
    remote.close()
    with pytest.raises(peaktrack.FailedPrecondition, match="closed"):
        candidate.tell(1.0)
    candidates.close()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_that_drops_the_loop_leaves_the_parents_call_alone(server):
    script = f"""
import os, peaktrack
session = peaktrack.connect({server.address!r}).create_session("s", {{"x": (0, 1)}}, goal="minimize", mode="live")
candidate = next(loop := session.stream())
if os.fork() == 0:
    loop.close()
    os._exit(0)
assert os.wait()[1] == 0
candidate.tell(1.0)
print(session.status().evaluations)
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert (ran.returncode, ran.stdout) == (0, "1\n"), ran.stderr
