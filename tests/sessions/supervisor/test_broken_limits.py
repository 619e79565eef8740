"""A broken limit is not forgotten, and what is said of it is true."""

import math

import pytest

from peaktrack.errors import InvalidArgument
from peaktrack_service.sessions.calls import Call
from peaktrack_service.sessions.journal.records import Outcome
from peaktrack_service.sessions.spec import Constraint
from tests.support.valve import Valve


def retreats_until_measured(valve, **met):
    assert {valve.read(88.0 + step / 100).purpose for step in range(12)} == {"retreat"}
    assert valve.ask().values == [pytest.approx(0.1)]
    assert [valve.read(88.2 + step / 100, **met).purpose for step in range(3)][-1] == "probe"


def broken():
    valve = Valve()
    valve.read(88.0, co=20)
    valve.read(88.1, co=500)
    return valve


def test_retracting_another_reading_does_not_call_off_a_retreat():
    valve = broken()
    valve.retract(valve.read(880))
    retreats_until_measured(valve, co=20)


def test_retracting_the_reading_that_met_the_limit_breaks_it_again():
    valve = broken()
    slip = valve.read(88.0, co=5)
    assert valve.read(88.3).purpose == "probe"
    valve.retract(slip)
    retreats_until_measured(valve, co=20)


def test_not_if_the_limit_has_been_measured_since():
    valve = broken()
    slip = valve.read(88.0, co=5)
    valve.read(88.3, co=21)
    valve.retract(slip)
    assert valve.ask().purpose == "probe"


@pytest.mark.parametrize("reports", [["off"], ["on"], ["off", "on"]])
def test_off_and_on_do_not_call_off_a_retreat(reports):
    valve = broken()
    for report in reports:
        valve.act(report)
    assert valve.read(88.0).purpose == "retreat"
    valve.act("on")
    retreats_until_measured(valve, co=20)


def test_a_limit_that_is_not_watched_while_the_plant_is_off_is_still_broken_afterwards():
    valve = Valve(constraints=[Constraint("flow", low=5.0)])
    valve.read(88.0, flow=20)
    here = valve.read(88.1, flow=1).values
    valve.act("off")
    assert [valve.read(0.0, flow=0).values for _ in range(5)] == [here] * 5
    valve.act("on")
    retreats_until_measured(valve, flow=20)


def test_the_alarm_names_what_is_broken_now_and_keeps_its_beginning():
    valve = Valve(constraints=[Constraint("co", high=50.0), Constraint("nox", high=50.0)])
    for step in range(10):
        valve.read(88.0 + step, co=500 + step, nox=step)
    (first,) = valve.session.alarms
    valve.now += 60
    for co in (20, 21):
        valve.read(70.0 + co, co=co, nox=500 if co == 20 else 30)
        (alarm,) = valve.session.alarms
        assert ("'nox'" in alarm.message, "'co'" in alarm.message, alarm.since) == (True, False, first.since)


@pytest.mark.parametrize(("read", "counted"), [(1.0001, 1.0), (-0.02, 0.0)])
@pytest.mark.parametrize("co", [20, 500])
def test_a_readback_just_outside_a_bound_counts_as_that_bound(read, counted, co):
    valve = Valve()
    valve.tell(valve.ask(), 88.0, {"co": co}, applied={"x": read})
    assert valve.journal[-1].results[0].outcome == Outcome(88.0, constraints={"co": co}, applied={"x": counted})
    assert (valve.ask().purpose == "retreat") == (co > 50)


FLAWS = {
    "applied['x'] is 7": {"applied": {"x": 7}},
    "applied['y']": {"applied": {"y": 0.5, "x": 0.5}},
    "is nan": {"value": math.nan},
    "exactly one": {"value": None},
    "constraints['soot']": {"constraints": {"soot": 1.0}},
    "context['load'] is inf": {"context": {"load": math.inf}},
    "context['wind']": {"context": {"wind": 1.0}},
    "extras['stack']": {"extras": {"stack": math.nan, "shift": "B"}},
}


@pytest.mark.parametrize("cause", FLAWS)
def test_a_violation_is_not_lost_to_a_flaw_elsewhere_in_its_reading(cause):
    valve = Valve(context=["load"])
    candidate = valve.ask({"load": 1.0})

    def tell(co):
        parts = {"value": 88.0, **FLAWS[cause]}
        parts["constraints"] = {"co": co, **parts.get("constraints", {})}
        valve.call(Call(tell=[(candidate.id, Outcome(**parts))]))

    with pytest.raises(InvalidArgument):
        tell(20.0)
    tell(500.0)
    tell(500.0)
    (result,) = valve.journal[-1].results
    assert cause in result.outcome.failure
    assert (result.violated, valve.session.ledger.violations) == (True, 1)
    assert valve.ask({"load": 1.0}).purpose == "retreat"


def test_nor_to_the_context_of_the_ask_that_comes_with_it():
    valve = Valve(context=["load"])
    told = [(valve.ask({"load": 1.0}).id, Outcome(88.0, constraints={"co": 500.0}))]
    (candidate,) = valve.call(Call(tell=told, ask=1, context={"load": math.nan}))
    assert (candidate.purpose, candidate.context) == ("retreat", {"load": None})


@pytest.mark.parametrize("told_by", ["setpoint", "applied", "both"])
def test_a_pause_after_manual_logs_the_point_that_is_held(told_by):
    valve = Valve()
    valve.run(10)
    valve.act("manual")
    if told_by != "applied":
        valve.act("setpoint", setpoint={"x": 0.8 if told_by == "setpoint" else 0.6})
    if told_by != "setpoint":
        valve.tell(valve.ask(), 88.0, {"co": 20}, applied={"x": 0.8})
    valve.act("pause")
    assert valve.journal[-1].setpoint == [0.8]
    assert [each.values for each in valve.run(5)] == [[0.8]] * 5
