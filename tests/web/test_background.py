import threading
import time
from contextlib import closing
from types import SimpleNamespace

from peaktrack_service.web import background
from peaktrack_service.web.background import Background
from tests.support.servers import wait_until


def listings(updated):
    return [SimpleNamespace(id=index, name=name, updated=updated) for index, name in enumerate("abc")]


def test_sessions_take_turns_and_nobody_waits(monkeypatch):
    monkeypatch.setattr(background, "_REST_TO_WORK", 0)
    asked, go = [], threading.Event()
    with closing(Background(lambda name: asked.append(name) or go.wait(30))) as work:
        for _ in range(3):
            assert work.in_turn(listings(1), 0) == [None] * 3
        wait_until(lambda: asked)
        assert asked == ["a"]
        go.set()
        wait_until(lambda: all(work.in_turn(listings(1), 0)))
        work.in_turn(listings(2), 3600)
        assert work.latest(listings(2)[2], time.monotonic() + 30).updated == 2
        assert asked == ["a", "b", "c", "c"]


def test_the_next_turn_waits_for_the_rest_that_the_last_one_earned(monkeypatch):
    monkeypatch.setattr(background, "_REST_TO_WORK", 1e9)
    with closing(Background(lambda name: sum(range(100_000)))) as work:
        wait_until(lambda: work.in_turn(listings(1), 0)[0])
        for _ in range(3):
            work.in_turn(listings(2), 0)
        # One thread does all in order, so anything that was started is done by the end of this.
        work.latest(listings(2)[2], time.monotonic() + 30)
        assert [answer and answer.updated for answer in work.in_turn(listings(2), 0)] == [1, None, 2]
