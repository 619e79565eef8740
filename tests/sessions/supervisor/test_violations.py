"""What follows a broken limit."""

import math

import pytest

from peaktrack_service.optimizers import registry
from peaktrack_service.optimizers.base import INFEASIBLE
from peaktrack_service.sessions.journal.records import Outcome
from peaktrack_service.sessions.spec import Constraint
from peaktrack_service.testing.driver import Driver, box
from tests.support.boiler import Boiler, marked, raised, violations

DYNAMICS = pytest.mark.parametrize(("dead", "lag"), [(0, 0), (2, 1.5), (10, 5), (30, 0), (30, 3)])


@pytest.mark.parametrize("algorithm", registry.names())
def test_a_violation_is_followed_by_the_last_good_point(algorithm):
    boiler = Boiler(algorithm)
    boiler.edge, retreats = 0.5, 0
    for _ in range(8):
        good = boiler.run(6)[-1]
        boiler.meter = lambda value, co: (value, 60.0)
        (bad,) = boiler.run(1)
        boiler.meter = None
        (back,) = boiler.run(1)
        assert (bad.state, back.purpose) == ("retreating", "retreat")
        assert back.air == good.air or bad.air == good.air
        retreats += back.state != "retreating"
    assert retreats == 8


def test_one_noisy_violation_costs_one_small_step_and_no_alarm():
    boiler = Boiler("sitter", max_move=None)
    here = boiler.run(50)[-1].air
    boiler.meter = lambda value, co: (value, 51.0)
    boiler.run(1)
    boiler.meter = None
    step, after = boiler.run(2)
    assert step.air == pytest.approx(here + (1.4 - here) / 4)
    assert (after.purpose, after.air) == ("probe", here)
    assert not raised(boiler.log)


@DYNAMICS
def test_a_lasting_violation_goes_to_safe_and_waits_there_for_the_readings(dead, lag):
    boiler = Boiler("stepper", dead, lag, safe={"air": 1.55})
    boiler.run(100)
    boiler.edge = 1.5
    after = boiler.run(dead + 12 + 2 * dead + 10 * math.ceil(lag))
    episode = [each for each in after if each.purpose != "probe"]
    assert max(each.air for each in episode) == 1.55
    assert [each.violating for each in after].index(False) <= dead + 9
    assert "search" not in {each.purpose for each in after}
    assert "no-safe-point" not in raised(after)
    assert "violation" in raised(after) or not dead


@pytest.mark.parametrize(("dead", "lag"), [(55, 0), (45, 20)])
def test_the_hints_lengthen_the_wait_at_safe(dead, lag):
    boiler = Boiler("sitter", dead, lag, options={"dead_time": dead, "lag": lag})
    boiler.run(300)
    boiler.act("pause")
    boiler.edge = 1.3
    after = boiler.run(400)
    assert raised(after) == {"violation", "moved-in-pause"}
    assert after[-1].air == 1.4


def test_the_alarm_ends_with_the_violation_though_the_plant_waits_longer():
    boiler = Boiler("sitter")
    boiler.run(50)
    boiler.meter = lambda value, co: (value, 99.0)
    assert boiler.run(20)[-1].alarms == {"violation"}
    boiler.meter = None
    assert boiler.run(3)[-1][3:] == ("retreating", set())
    assert boiler.run(17)[-1].state == "tracking"


def test_an_alarm_has_a_beginning_and_an_end_in_the_journal():
    boiler = Boiler("sitter", dead=10)
    boiler.run(50)
    boiler.edge = 1.3
    boiler.run(20)
    (alarm,) = boiler.session.alarms
    boiler.edge = 1.15
    boiler.run(50)
    journal = boiler.driver.journal
    events = [(entry.time, event.kind, event.raised) for entry in journal for event in entry.alarms]
    assert events == [(alarm.since, "violation", True), (events[1][0], "violation", False)]
    assert "'co'" in alarm.message
    assert [entry.state for entry in journal if entry.state] == ["tracking", "retreating", "tracking"]


@DYNAMICS
@pytest.mark.parametrize("edge", [1.42, 1.5])
def test_when_safe_violates_too_there_is_an_alarm_and_a_careful_search(dead, lag, edge):
    boiler = Boiler("sitter", dead, lag)
    boiler.run(100)
    boiler.act("pause")
    boiler.edge = edge
    after = boiler.run(120 + 10 * dead)
    assert "no-safe-point" in raised(after)
    assert min(each.air for each in after if each.purpose == "search") > 1.3
    assert not violations(after[-20:])
    assert boiler.alarms == {"moved-in-pause"}


def test_the_point_that_a_search_found_stands_in_for_safe():
    boiler = Boiler("diver")
    boiler.edge = 1.45
    boiler.run(100)
    boiler.meter = lambda value, co: (value, max(co, 51.0))
    assert min(each.air for each in boiler.run(20)[5:]) > 1.47


def test_safe_is_trusted_again_once_the_plant_is_feasible_beyond_it():
    boiler = Boiler("sitter")
    boiler.edge = 1.45
    boiler.run(60)
    boiler.edge = 1.15
    assert boiler.run(100)[-1].air < 1.2
    boiler.meter = lambda value, co: (value, co + 60)
    assert boiler.run(20)[-1].air == 1.4


@pytest.mark.parametrize("start", [0.97, 1.0])
@pytest.mark.parametrize("meter", [marked, None, lambda value, co: (value, min(co, 60.0))])
def test_an_infeasible_start_is_left_quickly(start, meter):
    boiler = Boiler("diver", start=start)
    boiler.meter = meter
    assert [each.violating for each in boiler.run(60)].index(False) <= 25


@pytest.mark.parametrize(("dead", "lag"), [(3, 0), (10, 3), (30, 0)])
def test_a_blind_search_slows_down_for_a_plant_that_lags(dead, lag):
    boiler = Boiler("diver", dead, lag, start=0.97)
    boiler.meter = marked
    boiler.act("pause")
    assert not violations(boiler.run(700)[-100:])


@pytest.mark.parametrize("max_move", [0.05, None])
@pytest.mark.parametrize("angle", range(0, 360, 45))
def test_in_two_dimensions_a_blind_search_finds_an_edge_on_any_side(angle, max_move):
    driver = Driver(box(2, max_move=max_move), mode="live", algorithm="sitter", start={"x0": 0.45, "x1": 0.55})
    for _ in range(70 if max_move else 15):
        x, y = (candidate := driver.ask()).values
        if (x - 0.45) * math.cos(math.radians(angle)) + (y - 0.55) * math.sin(math.radians(angle)) > 0.2:
            return
        driver.tell(candidate, None)
    pytest.fail("no feasible point was found")


def test_a_blind_search_finds_an_island():
    driver = Driver(box(2), mode="live", algorithm="sitter", start={"x0": 0.2, "x1": 0.2})
    for _ in range(300):
        if math.dist((candidate := driver.ask()).values, (0.8, 0.4)) < 0.12:
            return
        driver.tell(candidate, None)
    pytest.fail("no feasible point was found")


@DYNAMICS
def test_an_algorithm_that_keeps_violating_is_made_to_wait(dead, lag):
    boiler = Boiler("diver", dead, lag)
    assert violations(boiler.run(3000)[1000:]) <= 0.13 * 2000
    assert "repeated-violations" in boiler.alarms


def test_a_broken_limit_counts_without_a_value():
    boiler = Boiler("sitter")
    boiler.run(50)
    boiler.meter = lambda value, co: Outcome(failure="no beam", constraints={"co": 99.0})
    after = boiler.run(10)
    assert {each.purpose for each in after[1:]} == {"retreat"}
    assert after[-1].air == 1.4
    assert (boiler.session.ledger.violations, boiler.session.ledger.failures) == (10, 10)
    assert boiler.heard[50][2:] == (INFEASIBLE, (-49.0,))


def test_a_limit_stays_broken_until_it_is_measured_again():
    boiler = Boiler("sitter")
    boiler.run(50)
    boiler.meter = lambda value, co: (value, 99.0)
    boiler.run(1)
    boiler.meter = lambda value, co: Outcome(value)
    assert boiler.run(10)[-1][:2] == (1.4, "retreat")
    boiler.meter = None
    assert boiler.run(2)[-1].purpose == "probe"


def test_a_violation_that_is_told_late_causes_a_retreat():
    boiler = Boiler("dither")
    boiler.run(20)
    lost = boiler.driver.ask()
    boiler.driver.now += 1e6
    boiler.run(1)
    boiler.driver.tell(lost, 90.0, {"co": 99.0})
    assert boiler.run(1)[0].purpose == "retreat"


def test_without_a_start_the_first_good_point_is_the_safe_one():
    driver = Driver(box(1), mode="live", algorithm="dither", constraints=[Constraint("co", high=50.0)])
    asked = []
    for step in range(15):
        asked.append(driver.ask())
        driver.tell(asked[-1], step, {"co": step + (0 if step < 10 else 50)})
    assert asked[-1].values == asked[0].values


def test_a_retreat_arrives_though_the_actuator_is_never_exact():
    boiler = Boiler("sitter")
    boiler.run(50)
    boiler.edge = 1.42

    def with_readback(value, co):
        applied = boiler.candidate.values[0] + boiler.rng.uniform(-0.002, 0)
        return Outcome(value, constraints={"co": co}, applied={"air": applied})

    boiler.meter = with_readback
    boiler.act("pause")
    after = boiler.run(150)
    assert len({each.air for each in after[-30:]}) == 1
    assert not violations(after[-30:])
