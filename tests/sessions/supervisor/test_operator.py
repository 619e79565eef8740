"""What an operator can do to a live session: pause, manual, setpoints, updates and retractions."""

from itertools import pairwise

import pytest

from peaktrack.errors import FailedPrecondition
from peaktrack_service.optimizers import registry
from peaktrack_service.sessions.calls import Call
from peaktrack_service.sessions.spec import Constraint, FloatParameter, IntParameter
from peaktrack_service.testing.driver import Driver, box
from tests.support.boiler import Boiler, raised, violations

every_algorithm = pytest.mark.parametrize("algorithm", registry.names())


def plant(algorithm="auto", max_move=None, **settings):
    start = {"x0": 0.3, "x1": 0.3}
    return Driver(box(2, max_move=max_move), mode="live", algorithm=algorithm, start=start, **settings)


def bowl(values):
    return -((values[0] - 0.7) ** 2) - (values[1] - 0.6) ** 2


def run(driver, count):
    asked = []
    for _ in range(count):
        asked.append(driver.ask())
        driver.tell(asked[-1], bowl(asked[-1].values))
    return asked


@every_algorithm
def test_a_pause_walks_to_the_best_point_and_holds_it_until_resumed(algorithm):
    driver = plant(algorithm, max_move=0.2)
    run(driver, 40)
    best = driver.session.best().values
    driver.call(Call(action="pause"))
    driver.save_and_restore()
    held = run(driver, 20)
    assert {candidate.purpose for candidate in held} == {"hold"}
    assert all(candidate.values == best for candidate in held[5:])
    driver.call(Call(action="resume"))
    assert any(candidate.values != best for candidate in run(driver, 20))


def test_asking_again_gives_the_candidate_that_is_out():
    driver = plant()
    run(driver, 10)
    out = driver.ask()
    driver.save_and_restore()
    assert driver.ask() == out
    with pytest.raises(FailedPrecondition, match="one candidate out at a time"):
        driver.ask_many(2)
    driver.now += 2 * driver.session.spec.expire_after
    assert driver.ask().id == out.id + 1


def test_a_pause_before_the_first_candidate_holds_the_start():
    driver = plant()
    driver.call(Call(action="pause"))
    assert [candidate.values for candidate in run(driver, 3)] == [[0.3, 0.3]] * 3


def test_a_setpoint_reported_during_a_pause_is_held_and_journalled():
    driver = plant(max_move=0.05, keep_journal=True)
    run(driver, 10)
    driver.call(Call(action="pause"))
    overridden = driver.ask()
    driver.call(Call(action="setpoint", setpoint={"x0": 0.9, "x1": 0.1}))
    held = run(driver, 3)
    driver.call(Call(action="resume"))
    assert held[0].id > overridden.id
    assert [candidate.values for candidate in held] == [[0.9, 0.1]] * 3
    assert [entry.action.name for entry in driver.journal if entry.action] == ["pause", "setpoint", "resume"]


@pytest.mark.parametrize(("dead", "lag"), [(0, 0), (2, 1.5)])
def test_a_paused_plant_retreats_as_far_as_needed_and_stays_paused(dead, lag):
    boiler = Boiler("sitter", dead, lag)
    boiler.run(200)
    boiler.act("pause")
    after = boiler.run(200, drift=0.0005)
    assert 1 <= violations(after) <= 10
    assert {each.state for each in after} == {"paused"}
    assert {each.purpose for each in after} == {"hold", "retreat"}
    assert after[-1].air < 1.4 or dead
    assert boiler.alarms == {"moved-in-pause"}
    boiler.act("pause")
    assert (boiler.alarms, boiler.run(1)[0].air) == (set(), after[-1].air)


def test_manual_never_moves_the_plant_but_records_and_raises_alarms():
    boiler = Boiler("dither")
    boiler.run(50)
    withdrawn = boiler.driver.ask()
    boiler.act("manual")
    assert boiler.run(1)[0][:2] == (withdrawn.values[0], "manual")
    boiler.act("setpoint", setpoint={"air": 1.0})
    assert {(*each[:4], *each.alarms) for each in boiler.run(200)} == {(1.0, "manual", True, "manual", "violation")}
    assert boiler.session.ledger.violations == 200
    boiler.driver.ask()
    boiler.act("resume")
    assert boiler.run(1)[0][:2] == (pytest.approx(1.05), "retreat")
    assert boiler.run(40)[-1].purpose == "probe"


@pytest.mark.parametrize("told_by", ["applied", "observe"])
def test_in_manual_the_position_follows_the_readings(told_by):
    boiler = Boiler("dither")
    boiler.run(20)
    boiler.act("manual")
    if told_by == "applied":
        boiler.driver.tell(boiler.driver.ask(), 88.0, {"co": 10.0}, applied={"air": 1.5})
    else:
        boiler.driver.observe({"air": 1.5}, 88.0, constraints={"co": 10.0})
    boiler.act("pause")
    boiler.act("resume")
    assert boiler.run(1)[0].air == pytest.approx(1.45)


def test_manual_needs_to_know_where_the_plant_is():
    driver = Driver(box(1), mode="live")
    driver.call(Call(action="manual"))
    with pytest.raises(FailedPrecondition, match="report its setpoint"):
        driver.ask()


def test_a_tightened_limit_is_met_at_once():
    boiler = Boiler("sitter")
    boiler.run(50)
    boiler.act("pause")
    boiler.driver.update(constraints=[Constraint("co", high=25.0)])
    boiler.run(10)
    assert 1 <= boiler.session.ledger.violations <= 2
    assert boiler.read(boiler.log[-1].air)[1] < 25


def test_a_new_safe_point_ends_a_search():
    boiler = Boiler("sitter")
    boiler.meter = lambda value, co: (value, co + 100)
    assert boiler.run(30)[-1].purpose == "search"
    boiler.driver.update(safe={"air": 1.55})
    assert boiler.run(10)[-1][:2] == (1.55, "retreat")


@pytest.mark.parametrize("action", ["pause", "resume"])
@pytest.mark.parametrize(
    "new",
    [
        FloatParameter("x", 0.0, 10.0, max_move=3.0),
        FloatParameter("x", 80.0, 90.0, max_move=3.0),
        FloatParameter("x", 0.0, 100.0, ranges=[(0.0, 10.0), (90.0, 100.0)], max_move=3.0),
        FloatParameter("x", 0.0, 10.0, wrap=True, max_move=3.0),
        FloatParameter("x", 0.3, 10.0, step=1.5, max_move=3.0),
        FloatParameter("x", 0.0, 10.0, step=1.0, wrap=True, max_move=3.0),
        FloatParameter("x", 70.0, 70.0, max_move=3.0),
        IntParameter("x", 81, 99, step=2, max_move=3),
    ],
)
def test_after_an_update_the_plant_walks_inside_within_max_move(new, action):
    driver = Driver([type(new)("x", 0, 100)], mode="live", algorithm="sitter", start={"x": 42})
    driver.tell(driver.ask(), 0.0)
    driver.call(Call(action=action))
    driver.update(parameters=[new])
    path = [42]
    while not driver.session.space.holds(path[-1:]):
        driver.tell(candidate := driver.ask(), len(path))
        path += candidate.values
        assert len(path) < 30
    assert max(abs(there - here) for here, there in pairwise(path)) <= 3 + 1e-9


def test_a_violation_that_is_retracted_at_once_causes_no_retreat():
    boiler = Boiler("sitter")
    here = boiler.run(20)[-1].air
    boiler.act("pause")
    boiler.meter = lambda value, co: (value, 300.0)
    boiler.run(1)
    boiler.driver.retract(boiler.candidate)
    boiler.meter = None
    after = boiler.run(3)
    assert ({each.air for each in after}, raised(after)) == ({here}, set())
