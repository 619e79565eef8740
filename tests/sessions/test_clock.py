"""A server's clock that was wrong for a while leaves no lasting harm."""

import time
from datetime import UTC, datetime

import pytest

from peaktrack_service import embed
from peaktrack_service.testing.driver import Driver, box
from tests.support.driving import create, drive

NOW, YEAR = 1.9e9, 3.15e7


@pytest.mark.parametrize("mode", ["search", "live"])
def test_after_one_call_a_year_ahead_time_is_true_and_candidates_expire(mode):
    driver = Driver(box(1), True, mode=mode, algorithm="pso")
    driver.now = NOW + YEAR
    first = driver.ask()
    driver.now = NOW
    driver.ask()
    assert driver.journal[-1].time == NOW
    assert [(alarm.kind, alarm.since) for alarm in driver.session.alarms] == [("clock", NOW)]
    driver.save_and_restore()
    driver.now += 2 * driver.session.spec.expire_after
    driver.ask()
    assert first.id in driver.journal[-1].expired
    for _ in range(100):
        driver.tell(candidate := driver.ask(), candidate.values[0])
    assert "clock" not in [alarm.kind for alarm in driver.session.alarms]


def test_a_small_step_back_only_makes_time_stand_still():
    driver = Driver(box(1), True, algorithm="pso")
    for driver.now in (NOW, NOW - 5):
        driver.ask()
    assert (driver.journal[-1].time, driver.session.alarms) == (NOW, [])


def test_the_history_is_found_by_time_and_can_be_exported(db, tmp_path, monkeypatch):
    with embed(db) as client:
        session = create(client)
        times = [NOW + 100 * step + YEAR * (step in (4, 5)) for step in range(10)]
        for now in times:
            monkeypatch.setattr(time, "time", lambda now=now: now)
            drive(session, 1)
        session.export(tmp_path / "plant.jsonl")
        for each in (session, client.import_session(tmp_path / "plant.jsonl", "copy")):
            assert [result.time.timestamp() for result in each.history()] == times
            assert [alarm.kind for alarm in each.status().alarms] == ["clock"]
            for step in (2, 7):
                assert each.replay(time=datetime.fromtimestamp(times[step], UTC)).status.evaluations == step + 1
