"""The supervisor judges by where the plant is, and not by what was asked for."""

import pytest

from peaktrack_service.sessions.journal.records import Outcome
from tests.support.valve import Valve


@pytest.mark.parametrize("noise", [0, 0.002])
@pytest.mark.parametrize("before", [0, 30])
def test_a_valve_that_sticks_raises_its_alarm_and_starts_no_search(noise, before):
    valve = Valve("sitter")
    valve.act("pause")
    valve.run(before)
    valve.act("resume")
    valve.edge, valve.actuator = 0.3, lambda asked: 0.5 + valve.rng.uniform(-noise, noise)
    stuck = valve.run(60)
    assert set(valve.alarms) == {"stuck", "violation"}
    assert "'x'" in valve.alarms["stuck"]
    valve.violations, valve.actuator = 0, lambda asked: asked
    freed = valve.run(30)
    assert valve.violations <= 4
    assert max(each.values[0] for each in stuck + freed) <= 0.5
    assert (valve.raised, valve.alarms) == ({"stuck", "violation"}, {})


def test_a_valve_that_sticks_where_all_is_well_raises_the_alarm_too():
    valve = Valve("diver")
    valve.actuator = lambda asked: 0.5
    valve.run(12)
    assert set(valve.alarms) == {"stuck"}


def test_the_step_back_is_to_where_the_plant_was():
    valve = Valve("diver")
    valve.read(88.0, co=20)
    valve.tell(valve.ask(), 88.1, {"co": 21}, applied={"x": 0.48})
    valve.tell(valve.ask(), 88.2, {"co": 500}, applied={"x": 0.45})
    assert valve.ask().values == [0.48]


def test_a_failed_reading_does_not_free_a_valve():
    valve = Valve()
    valve.edge, valve.actuator = 0.3, lambda asked: 0.5
    valve.run(20)
    valve.fail(valve.ask())
    assert "stuck" in valve.alarms
    assert valve.journal[-1].results[0].outcome == Outcome(failure="failed")


ACTUATORS = {
    "offset": lambda valve, asked: min(asked + 0.02, 1),
    "rounds": lambda valve, asked: round(asked, 2),
    "jitters": lambda valve, asked: asked + valve.rng.gauss(0, 0.002),
}


@pytest.mark.parametrize("kind", ACTUATORS)
def test_an_inexact_actuator_is_not_stuck_and_does_not_drift_while_it_is_held(kind):
    valve = Valve("stepper")
    valve.actuator = lambda asked: ACTUATORS[kind](valve, asked)
    valve.run(200)
    valve.session.ledger.supervisor.debt = 1000
    held = [each.values[0] for each in valve.run(100)]
    assert "stuck" not in valve.raised
    assert max(held) - min(held) <= 0.045


def test_with_an_offset_a_safe_point_that_violates_is_still_found_out():
    valve = Valve()
    valve.edge, valve.actuator = 0.08, lambda asked: asked + 0.02
    valve.run(120)
    assert "no-safe-point" in valve.raised
    assert "stuck" not in valve.raised
