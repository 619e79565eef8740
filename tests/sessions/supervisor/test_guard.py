"""The guard, against an algorithm that sits at 0.42 whatever it reads."""

from itertools import groupby, pairwise

import numpy as np
import pytest

from peaktrack_service.optimizers.base import Obstacle
from peaktrack_service.sessions.calls import Call
from peaktrack_service.sessions.live.policy import LivePolicy
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import Constraint
from peaktrack_service.testing.driver import Driver, box
from tests.support.scripted import Sitter

pytestmark = pytest.mark.long

START, SITS_AT = 0.7, 0.42
SEEDS = range(5)


def guarded(seed=0, max_move=None, **settings):
    settings = {"mode": "live", "algorithm": "sitter", "start": {"x0": START}, "seed": seed} | settings
    return Driver(box(1, max_move=max_move), keep_journal=True, **settings)


def run(driver, count, value, co=None):
    """Return the candidates. `value(x, time)` gets some noise."""
    rng, asked = np.random.default_rng(driver.session.spec.seed), []
    for time in range(count):
        asked.append(candidate := driver.ask())
        x = candidate.values[0]
        driver.tell(candidate, 100 + value(x, time) + 0.1 * rng.normal(), co and {"co": co(x) + rng.normal()})
    return asked


def worse_away(x, time):
    return -10 * abs(x - START)


def events(driver, kind):
    return [alarm.raised for entry in driver.journal for alarm in entry.alarms if alarm.kind == kind]


def share_at_start(asked):
    return np.mean([each.values == [START] for each in asked])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("goal", "sign"), [("maximize", 1), ("minimize", -1)])
def test_a_losing_algorithm_is_walked_back_and_tried_again_after_growing_pauses(seed, goal, sign):
    driver = guarded(seed, max_move=0.1, goal=goal)
    asked = run(driver, 3600, lambda x, time: sign * worse_away(x, time))
    assert events(driver, "losing")[:4] == [True, False, True, False]
    held = [len(list(stay)) for purpose, stay in groupby(asked, lambda each: each.purpose) if purpose == "guard"]
    assert max(held) >= 400
    assert max(abs(one.values[0] - other.values[0]) for one, other in pairwise(asked)) <= 0.1


def test_after_a_loss_the_algorithm_begins_again_and_the_state_says_so():
    driver = guarded()
    before = driver.session.tracker.optimizer
    while not driver.session.alarms:
        assert driver.session.ledger.evaluations < 1200
        run(driver, 10, worse_away)
    assert [alarm.kind for alarm in driver.session.alarms] == ["losing"]
    assert driver.session.state == "holding"
    assert driver.session.tracker.optimizer is not before and not driver.session.tracker.optimizer.asked


@pytest.mark.parametrize("seed", SEEDS)
def test_a_winning_algorithm_is_hardly_disturbed_though_the_level_falls(seed):
    driver = guarded(seed)
    asked = run(driver, 3000, lambda x, time: -worse_away(x, time) - time / 100)
    assert not events(driver, "losing")
    assert 0 < share_at_start(asked[1:]) < 0.05


def test_a_disturbance_alone_seldom_proves_a_loss():
    drivers = [guarded(seed) for seed in range(20)]
    for driver in drivers:
        run(driver, 1200, lambda x, time: 5 * np.sin(time / 50) - time / 50)
    assert sum(bool(events(driver, "losing")) for driver in drivers) <= 3


def test_a_loss_under_a_rising_disturbance_is_found_too(monkeypatch):
    monkeypatch.setattr("peaktrack_service.sessions.live.guard._RAREST", 10)
    driver = guarded()
    run(driver, 1500, lambda x, time: worse_away(x, time) + 5 * (time > 0) + time / 100)
    assert events(driver, "losing")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_start_that_breaks_a_limit_is_not_gone_back_to(seed):
    driver = guarded(seed, constraints=[Constraint("co", high=60.0)], safe={"x0": 0.3})
    asked = run(driver, 1500, worse_away, co=lambda x: 100 * x)
    assert not events(driver, "losing")
    assert share_at_start(asked) < 0.01


def test_a_paused_plant_is_left_alone():
    driver = guarded()
    run(driver, 160, worse_away)
    driver.call(Call(action="pause"))
    assert {each.purpose for each in run(driver, 400, worse_away)} == {"hold"}


def test_it_goes_on_the_same_after_restarts_and_replays():
    steady, restarted = guarded(), guarded()
    for _ in range(12):
        assert run(steady, 90, worse_away) == run(restarted, 90, worse_away)
        restarted.save_and_restore()
    assert events(steady, "losing")
    again = Session(steady.session.first_spec)
    assert not any(again.replay(entry) for entry in steady.journal)


def test_a_record_from_before_the_guard_replays_as_it_was_made_and_is_guarded_from_then_on(monkeypatch):
    driver = guarded()
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(LivePolicy, "begin", lambda *args, **keys: None)
        assert "guard" not in {each.purpose for each in run(driver, 600, worse_away)}
    driver.session = Session(driver.session.first_spec)
    assert not any(driver.session.replay(entry) for entry in driver.journal)
    assert "guard" in {each.purpose for each in run(driver, 400, lambda x, time: worse_away(x, time) - time / 100)}


@pytest.mark.parametrize(
    ("obstacle", "kind", "named"),
    [
        (Obstacle("constraint", 1), "blocked", "'nox'"),
        (Obstacle("max_move", 0), "blocked", "`max_move` of 'x0'"),
        (Obstacle("max_probe", 0), "blocked", "`max_probe`"),
        (Obstacle("context-follows", 1), "context-follows", "'level'"),
    ],
)
def test_what_stands_in_the_way_is_named_for_as_long_as_it_does(monkeypatch, obstacle, kind, named):
    driver = guarded(constraints=[Constraint("co", high=1.0), Constraint("nox", high=1.0)], context=["load", "level"])
    context = {"load": 1.0, "level": 2.0}
    with monkeypatch.context() as obstructed:
        obstructed.setattr(Sitter, "obstacles", lambda self: [obstacle])
        candidate = driver.ask(context)
    (alarm,) = driver.session.alarms
    assert alarm.kind == kind and named in alarm.message
    driver.tell(candidate, 1.0, {"co": 0.0, "nox": 0.0})
    assert not driver.session.alarms
