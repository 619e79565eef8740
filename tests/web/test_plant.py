"""What the page is told of a live session."""

import random
import time
import zlib

import msgspec
import pytest

import peaktrack
from peaktrack_service.sessions import digest
from peaktrack_service.sessions.journal.records import Entry
from peaktrack_service.storage import checkpoints, tables
from peaktrack_service.web import history, overview, plant
from peaktrack_service.web.standing import Standing
from tests.support.driving import create, drive
from tests.support.servers import wait_until
from tests.web.plants import Boiler
from tests.web.sites import open_site


def now(site):
    return site.ask("status")["plant"]


def readings(named):
    return {name: measured["reading"] for name, measured in named.items()}


def test_state_and_alarms_are_the_sessions_own_after_every_call_and_on_another_server(db, monkeypatch):
    def seen(site):
        standing = now(site)["standing"]
        return standing["state"], [(alarm["kind"], alarm["message"]) for alarm in standing["alarms"]]

    monkeypatch.setattr(plant, "_ROWS_BACK", 10)
    with open_site(db) as site:
        boiler, rng, all_seen = Boiler(site.client), random.Random(1), []
        session = boiler.session
        calls = [session.pause, session.resume, boiler.alarm, lambda: boiler.run(9, 99.0), lambda: boiler.run(45)]
        boiler.run(5)
        for call in [*calls, *rng.choices(calls, k=10), boiler.alarm]:
            call()
            status = session.status()
            assert seen(site) == (status.state, [(alarm.kind, alarm.message) for alarm in status.alarms])
            all_seen.append(bool(status.alarms))
        assert set(all_seen) == {True, False}
        with open_site(db) as other:
            assert seen(other) == seen(site) and not other.store.cached()


def test_a_pause_of_format_1_shows_though_it_recorded_no_state():
    paused = Standing([]).after(Entry(5.0, action_name="pause", note="shift change"))
    assert (paused.state, paused.since, paused.note) == ("paused", 5.0, "shift change")
    assert paused.after(Entry(6.0, action_name="resume")).state == ""


def test_the_latest_readings_and_setpoint(site):
    boiler = Boiler(site.client, context=["load"])
    assert (now(site)["setpoint"], now(site)["value"]) == (None, None)
    boiler.run(1, 12.0, extras={"flow": 3.1, "fuel": "gas"})
    candidate = boiler.session.ask(context={"load": 70})
    boiler.session.tell(candidate, 88.0, applied={"air": 1.39})
    found = now(site)
    assert (found["setpoint"], found["applied"]) == ([candidate.params["air"]], {"air": 1.39})
    assert (found["value"]["reading"], readings(found["context"])) == (88.0, {"load": 70})
    assert (readings(found["constraints"]), readings(found["extras"])) == ({"co": 12.0}, {"flow": 3.1, "fuel": "gas"})
    assert found["constraints"]["co"]["result_id"] < found["result_id"]
    boiler.session.retract(candidate, "typo")
    boiler.session.report_setpoint({"air": 1.5})
    assert (now(site)["value"]["result_id"], now(site)["trouble"], now(site)["setpoint"]) == (1, "retracted", [1.5])


def test_a_reading_of_another_point_or_time_is_not_the_plants(site):
    boiler = Boiler(site.client)
    late = boiler.session.ask()
    boiler.session.report_setpoint({"air": 1.45})
    _, value = boiler.run(1, 12.0)
    boiler.session.observe({"air": 1.0}, 70.0, {"co": 400})
    boiler.session.tell(late, 71.0, {"co": 13})
    assert (now(site)["value"]["reading"], readings(now(site)["constraints"])) == (value, {"co": 12.0})
    boiler.session.pause(manual=True)
    boiler.session.observe({"air": 1.0}, 70.0, {"co": 400})
    assert (now(site)["setpoint"], readings(now(site)["constraints"])) == ([1.0], {"co": 400})


def test_the_present_is_served_while_a_call_holds_the_session(site):
    Boiler(site.client).alarm()
    status, listed = site.store.read("plant", lambda _: [now(site), site.ask("sessions")["sessions"][0]["plant"]])
    assert status["standing"] == listed["standing"]
    assert (status["standing"]["note"], status["standing"]["alarms"][0]["kind"]) == ("service", "violation")


def test_the_lists_best_is_not_that_of_the_first_reading_of_a_burst(site, monkeypatch):
    session = create(site.client)
    first = drive(session, 1)[0][2]
    drive(session, 30)
    monkeypatch.setattr(overview, "FRESH_SECONDS", 0)
    assert session.best().value < first
    for _ in range(2):
        wait_until(lambda: "best" in site.ask("sessions")["sessions"][0])
        assert site.ask("sessions")["sessions"][0]["best"] == session.best().value
        time.sleep(0.001)
        session.retract(min(session.history(), key=lambda result: result.value).id)


def test_a_violations_row_has_the_limit_of_its_time(site):
    boiler = Boiler(site.client)
    boiler.run(1, 45.0)
    boiler.run(1, 55.0)
    boiler.session.update(constraints={"co": peaktrack.Limit(low=5, high=40)})
    boiler.session.tell(boiler.session.ask(), peaktrack.Failure("no flame"), {"co": 2.0})
    boiler.run(1, 45.0)
    rows = [result["broken"] for result in site.ask("moment")["frame"]["results"]]
    old, new = {"name": "co", "high": 50, "share": 0}, {"name": "co", "low": 5, "high": 40, "share": 0}
    assert rows == [[], *([{"limit": it, "reading": co}] for it, co in ((old, 55), (new, 2), (new, 45)))]


def test_charts_have_sensors_applied_points_limits_actions_and_alarms(site):
    boiler = Boiler(site.client, context=["load"])
    boiler.run(1, 11.0, applied={"air": 1.39}, extras={"flow": 3.0, "fuel": "gas"})
    boiler.run(9, 12.0)
    boiler.session.update(constraints={"co": peaktrack.Limit(high=40)})
    boiler.run(5)
    boiler.alarm()
    boiler.run(5, 150.0)
    boiler.run(60)
    answer = site.ask("history")
    assert answer["sensors"] == ["constraints.co", "context.load", "extras.flow"]
    assert answer["measurements"]["constraints.co"]["series"]["reading"]["high"][:2] == [11.0, 12.0]
    assert answer["measurements"]["extras.flow"]["evaluation"] == [1]
    assert answer["points"]["series"]["0"]["low"][0] == 1.39
    marks = answer["marks"]
    assert [(it["evaluation"], it["name"], it["note"]) for it in marks["actions"]] == [
        (10, "update", ""),
        (15, "manual", "service"),
    ]
    assert [(it["from"]["evaluation"], it["limits"][0]["high"]) for it in marks["limits"]] == [(0, 50), (10, 40)]
    raised, cleared = (event.evaluation for event in boiler.session.events() if event.name == "violation")
    assert [(it["from"]["evaluation"], it["to"]["evaluation"]) for it in marks["alarms"]] == [(raised, cleared)]
    inside = site.ask("history", first=raised + 1, last=raised + 2)["marks"]
    assert ([it["to"] for it in inside["alarms"]], inside["actions"], len(inside["limits"])) == ([None], [], 1)
    then = [site.ask("moment", at=at)["frame"]["standing"] for at in (raised - 1, raised)]
    assert [len(standing["alarms"]) for standing in then] == [0, 1]
    assert list(site.ask("history", sensor=2)["measurements"]) == ["extras.flow"]


@pytest.mark.parametrize("of_format_1", [False, True])
def test_a_long_range_keeps_a_constraints_spike(site, monkeypatch, of_format_1):
    monkeypatch.setattr(history, "DETAIL_EVALUATIONS", 50)
    monkeypatch.setattr(checkpoints, "WORK_BETWEEN", 200)
    boiler = Boiler(site.client, algorithm="pso")
    for count, co in ((30, 12.0), (1, 49.5), (89, 12.0)):
        boiler.run(count, co)
    if of_format_1:
        with site.store.database.transaction() as connection:
            (stored,) = connection.scalars(tables.digests.select().with_only_columns(tables.digests.c.digest))
            fields = msgspec.structs.astuple(digest.read(stored))[:6]
            older = stored[:1] + zlib.compress(msgspec.msgpack.encode(fields))
            assert digest.read(older).measurements is None
            connection.execute(tables.digests.update().values(digest=older))
    highs = site.ask("history")["measurements"]["constraints.co"]["series"]["reading"]["high"]
    assert (max(highs), len(highs)) == (49.5, 120 if of_format_1 else 22)
