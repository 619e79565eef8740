"""What a model of the plant is given of an imported file."""

import math
from datetime import datetime, timedelta
from itertools import count

import pytest

import peaktrack
from peaktrack_service import embed
from peaktrack_service.optimizers import registry
from peaktrack_service.sessions import limits
from peaktrack_service.sessions.recovery import excerpt, past
from tests.sessions.test_conditions import Witness

STARTS = []
FILES = count()


class Pupil(Witness):
    """Leaves each history that it starts from in `STARTS`, as (point, value, context, follows)."""

    def start_from(self, history):
        super().start_from(history)
        STARTS.append(self.history)

    def observe(self, reading):
        assert reading.value < 0, "an imported row came as an observation"


@pytest.fixture(autouse=True)
def pupil(monkeypatch):
    monkeypatch.setattr(registry, "names", lambda: ["pupil"])
    monkeypatch.setattr(registry, "lookup", lambda name: Pupil)
    STARTS.clear()


def plant(client):
    return client.create_session(
        "plant",
        {"x": peaktrack.Float(0, 1, max_move=0.1)},
        goal="maximize",
        mode="live",
        algorithm="pupil",
        start={"x": 0.5},
        context=["air"],
        constraints={"co": peaktrack.Limit(high=50)},
    )


@pytest.fixture
def load(tmp_path):
    def load(session, rows):
        """A row is (minute, x, value, air, co)."""
        cells = ((datetime(2026, 1, 1) + timedelta(minutes=minute), *rest) for minute, *rest in rows)
        file = tmp_path / f"{next(FILES)}.csv"
        file.write_text("time,x,value,air,co\n" + "".join(",".join(map(str, row)) + "\n" for row in cells))
        return session.import_csv(file)

    return load


def steady(minutes, x=0.2, air=10):
    return [(minute, x, minute + 1, air, 1) for minute in minutes]


def test_a_file_comes_once_in_order_with_its_breaks(embedded, load, monkeypatch):
    monkeypatch.setattr(limits, "BATCH", 2)
    load(plant(embedded), [*steady([0, 1]), (2, 0.2, "Bad", 10, 1), *steady([3, 4, 5, 60, 61])][::-1])
    assert [[(value, follows) for _, value, _, follows in history] for history in STARTS] == [
        [(1, False), (2, True), (4, False), (5, True), (6, True), (61, False), (62, True)]
    ]


def test_history_is_not_where_the_plant_is_and_raises_no_alarm(embedded, load):
    session = plant(embedded)
    session.ask(context={"air": 20}).tell(-1, {"co": 1})
    load(session, [(minute, 0.05, 7, 10, 500) for minute in range(30)])
    status = session.status()
    assert (status.state, status.alarms, status.violations) == ("tracking", [], 0)
    assert [each[:2] for each in STARTS[0]] == [(0.05, -math.inf)] * 30 + [(0.5, -1)]
    candidate = session.ask(context={"air": 20})
    assert (candidate.purpose, candidate.params["x"] > 0.5) == ("probe", True)


def test_a_long_history_is_thinned_to_runs_that_keep_its_variety(embedded, load, monkeypatch):
    monkeypatch.setattr(excerpt, "_ROWS", 1000)
    monkeypatch.setattr(limits, "BATCH", 2000)
    session = plant(embedded)
    load(session, [*steady(range(6000, 9000)), *steady(range(9000, 9100), air=35), *steady(range(9100, 12_000))])
    load(session, [*steady(range(2000)), *steady(range(2000, 2100), x=0.7), *steady(range(2100, 6000))])
    history = STARTS[-1]
    values = [value for _, value, _, _ in history]
    assert 900 < len(history) <= 1000
    assert values == sorted(values)
    assert values[-100:] == list(range(11_901, 12_001))
    assert {(x, context) for x, _, context, _ in history} == {(0.2, (10,)), (0.7, (10,)), (0.2, (35,))}
    assert {value // 3000 for value in values} >= {0, 1, 2, 3}
    follows = [each[3] for each in history]
    assert not any(follows[index] for index in range(1, len(values)) if values[index] != values[index - 1] + 1)
    assert sum(follows) > 0.95 * len(history)


def test_it_outlasts_a_restart_an_update_a_retraction_and_a_fork(tmp_path, load, monkeypatch):
    monkeypatch.setattr(past, "_READINGS", {"live": 100})
    with embed(tmp_path / "plant.db") as client:
        load(session := plant(client), steady(range(3)))
        for _ in range(120):
            session.ask(context={"air": 20}).fail("no reading")
    with embed(tmp_path / "plant.db") as client:
        session = client.session("plant")
        session.update(constraints={"co": peaktrack.Limit(high=40)})
        assert ([each[1] for each in STARTS[-1][:3]], len(STARTS[-1]) > 100) == ([1, 2, 3], True)
        session.retract(2, "a wrong sample")
        assert repr([each[1] for each in STARTS[-1][:3]]) == "[1.0, nan, 3.0]"
        assert session.replay().difference is None
        session.fork("copy").update(constraints={"co": peaktrack.Limit(high=30)})
        assert repr([each[1] for each in STARTS[-1][:3]]) == "[1.0, nan, 3.0]"
