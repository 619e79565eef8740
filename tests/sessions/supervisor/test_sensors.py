"""Readings that are not to be believed, and honest ones that look like them."""

import math

import pytest

from peaktrack_service.sessions.journal.records import Outcome
from peaktrack_service.sessions.spec import Constraint
from tests.support.boiler import Boiler, raised, span, violations

STYLES = pytest.mark.parametrize("algorithm", ["sitter", "stepper", "dither"])


def learned(boiler, since):
    return sum(hook != "unread" for hook, *_ in boiler.heard[since:])


def rounded(value_step, co_step):
    return lambda value, co: (round(value / value_step) * value_step, round(co / co_step) * co_step)


def value_only(boiler, change):
    boiler.meter = lambda value, co: Outcome(change(value))


def test_an_undisturbed_plant_raises_no_alarm_in_ten_thousand_readings():
    boiler = Boiler("stepper", dead=2, lag=1.5)
    assert {(each.purpose, *each.alarms) for each in boiler.run(10_000)[1:]} == {("probe",)}


@STYLES
def test_a_frozen_sensor_stops_the_plant_until_it_thaws(algorithm):
    boiler = Boiler(algorithm)
    for _ in range(2):
        boiler.run(200)
        boiler.freeze()
        boiler.run(20)
        since = len(boiler.heard)
        frozen = boiler.run(100)
        assert (span(frozen), learned(boiler, since)) == (0, 0)
        assert all(each.state == "holding" and each.alarms == {"frozen"} for each in frozen)
        assert frozen[0].air < 1.25
        assert boiler.driver.journal[-1].results[0].ignored == "frozen"
        boiler.meter = None
        assert boiler.run(2)[-1][1:] == ("probe", False, "tracking", set())


@STYLES
def test_no_more_than_two_frozen_readings_are_learned_even_after_an_earlier_hiccup(algorithm):
    boiler = Boiler(algorithm, start=1.2)
    boiler.run(1)
    boiler.freeze()
    boiler.run(30)
    boiler.meter = None
    boiler.act("pause")
    boiler.run(100)
    boiler.act("resume")
    boiler.run(100)
    since = len(boiler.heard)
    boiler.freeze()
    assert boiler.run(30)[-1].alarms == {"frozen"}
    assert learned(boiler, since) <= 2


def test_a_sensor_that_never_read_anything_else_raises_an_alarm_but_does_not_stop_the_search():
    boiler = Boiler("stepper")
    boiler.meter = lambda value, co: (90.0, 20.0)
    assert boiler.run(85)[-1][1:] == ("probe", False, "tracking", {"no-response"})
    boiler.meter = None
    assert boiler.run(1)[0].alarms == set()


def test_a_sensor_that_has_lost_its_noise_is_cleared_by_a_move():
    boiler = Boiler("stepper")
    boiler.run(200)
    boiler.meter = lambda value, co: (value, 200 - 130 * boiler.candidate.values[0])
    after = boiler.run(100)
    assert not raised(after)
    assert {each.purpose for each in after[-50:]} == {"probe"}


def test_a_sensor_is_never_tested_at_a_point_that_violated():
    boiler = Boiler("dither", noise=0)
    boiler.run(50)
    boiler.meter = lambda value, co: (value, 60.0)
    (bad,) = boiler.run(1)
    boiler.meter = None
    boiler.run(1)
    boiler.freeze()
    assert bad.air not in {each.air for each in boiler.run(100)}
    assert boiler.alarms == {"frozen"}


@pytest.mark.parametrize("dead", [7, 30])
def test_an_exact_constraint_that_answers_late_is_not_taken_for_a_noisy_one(dead):
    boiler = Boiler("dither", dead, noise=0)
    boiler.meter = lambda value, co: (value + boiler.rng.gauss(0, 0.03), co)
    boiler.run(100)
    boiler.act("pause")
    assert not raised(boiler.run(100))


@pytest.mark.parametrize("sensor", ["the value", "'co'"])
def test_one_sensor_that_freezes_is_named(sensor):
    boiler = Boiler("stepper")
    boiler.run(200)
    boiler.meter = lambda value, co: (91.9, co) if sensor == "the value" else (value, 30.0)
    assert span(boiler.run(50)[5:]) == 0
    (alarm,) = boiler.session.alarms
    assert alarm.message.startswith(f"the reading of {sensor} no longer")


@pytest.mark.parametrize("paused", [False, True])
def test_a_context_that_freezes_with_the_readings_is_no_excuse(paused):
    boiler = Boiler("sitter", context=["load"])
    boiler.context = lambda: {"load": boiler.rng.random()}
    boiler.run(200)
    boiler.act("pause" if paused else "resume")
    boiler.freeze()
    boiler.context = lambda: {"load": 0.5}
    assert boiler.run(50)[-1].alarms == {"frozen"}


@pytest.mark.parametrize(("noise", "meter"), [(0, None), (1, rounded(0.5, 5))])
def test_an_exact_or_a_coarse_sensor_can_freeze_too(noise, meter):
    boiler = Boiler("stepper", noise=noise)
    boiler.meter = meter
    boiler.run(200)
    boiler.freeze()
    assert span(boiler.run(200)[-50:]) == 0
    assert boiler.alarms == {"frozen"}


@STYLES
@pytest.mark.parametrize(("dead", "lag"), [(0, 0), (1, 2), (7, 0), (30, 0)])
@pytest.mark.parametrize(
    ("noise", "meter"),
    [(0, None), (0, rounded(1, 20)), (1, rounded(1, 20)), (1, rounded(0.1, 1)), (1, rounded(0.01, 0.1))],
)
def test_an_exact_or_a_coarse_sensor_is_not_taken_for_frozen(algorithm, dead, lag, noise, meter):
    boiler = Boiler(algorithm, dead, lag, noise)
    boiler.meter = meter
    boiler.run(600)
    boiler.act("pause")
    boiler.run(100)
    assert not raised(boiler.log)
    assert sum(each.purpose == "probe" for each in boiler.log) >= 450


def test_an_exact_plant_whose_context_comes_to_rest_is_not_frozen():
    boiler = Boiler("sitter", noise=0, context=["load"])
    load = [0.5]
    boiler.context = lambda: {"load": load[0]}
    boiler.meter = lambda value, co: (value * load[0], co)
    for _ in range(100):
        load[0] = boiler.rng.uniform(0.5, 1)
        boiler.run(1)
    assert not raised(boiler.run(300))


@pytest.mark.parametrize(
    "meter", [lambda value, co: (value, max(co, 45.0)), lambda value, co: (min(value, 91.0), max(co, 45.0))]
)
@STYLES
def test_a_sensor_at_the_end_of_its_scale_is_not_frozen(algorithm, meter):
    boiler = Boiler(algorithm)
    boiler.meter = meter
    assert not raised(boiler.run(500))


@STYLES
@pytest.mark.parametrize("lag", [0, 3])
def test_a_plant_that_is_off_is_held_until_it_runs_again(algorithm, lag):
    boiler = Boiler(algorithm)
    for _ in range(4):
        boiler.run(200)
        for step in range(30):
            left = math.exp(-step / lag) if lag else 0
            boiler.meter = lambda value, co, left=left: (
                left * value + boiler.rng.gauss(0, 0.03),
                left * co + boiler.rng.gauss(0, 0.5),
            )
            boiler.run(1)
        boiler.shut_down()
        since = len(boiler.heard)
        off = boiler.run(100)
        assert (span(off), learned(boiler, since)) == (0, 0)
        assert (off[0].state, off[0].alarms) == ("holding", {"off"})
        assert 1.18 < off[0].air < 1.25
        boiler.meter = None
        assert boiler.run(2)[-1][1:] == ("probe", False, "tracking", set())


def test_a_plant_that_stops_soon_after_the_start_is_held():
    boiler = Boiler("dither", start=1.2)
    boiler.run(10)
    boiler.shut_down()
    assert span(boiler.run(50)[1:]) == 0
    assert boiler.alarms == {"off"}


def test_with_no_constraint_the_value_alone_shows_a_shutdown_and_the_operator_can_overrule_it():
    boiler = Boiler("dither", constraints=[])
    value_only(boiler, lambda value: value)
    boiler.run(200)
    value_only(boiler, lambda value: boiler.rng.gauss(0, 0.03))
    assert span(boiler.run(70)[15:]) == 0
    assert boiler.alarms == {"off"}
    boiler.act("on")
    assert {(each.purpose, *each.alarms) for each in boiler.run(100)} == {("probe",)}


@pytest.mark.parametrize(
    "scale",
    [
        lambda step: 0.25 if step // 100 % 2 else 1,
        lambda step: 1 + 0.9 * math.sin(step / 20),
        lambda step: math.cos(step / 100),
        lambda step: 0 if step < 50 or step > 300 else 1,
        lambda step: 0 if step % 97 == 96 else 1,
    ],
    ids=["jumps", "swings", "crosses zero", "starts in the dark", "drops out"],
)
def test_a_value_that_swings_is_not_a_shutdown(scale):
    boiler = Boiler("dither", constraints=[])
    value_only(boiler, lambda value: value * scale(len(boiler.log)) + boiler.rng.gauss(0, 0.03))
    # A value that falls makes the guard compare with the start.
    assert {(each.purpose, *each.alarms) for each in boiler.run(600)[1:]} - {("guard",)} == {("probe",)}
    assert not any(result.ignored for entry in boiler.driver.journal for result in entry.results)


def test_a_plant_that_is_reported_off_is_held():
    boiler = Boiler("dither", constraints=[Constraint("co", low=5.0, high=50.0)])
    here = boiler.run(20)[-1].air
    boiler.act("off")
    boiler.shut_down()
    assert {(each.air, each.state, *each.alarms) for each in boiler.run(50)} == {(here, "holding")}
    assert learned(boiler, 20) == 0
    boiler.act("on")
    boiler.meter = None
    assert boiler.run(1)[0].purpose == "probe"


def test_a_plant_that_was_never_reported_on_again_still_retreats():
    boiler = Boiler("sitter")
    boiler.run(20)
    boiler.act("off")
    boiler.edge = 1.3
    assert not violations(boiler.run(20)[5:])


@pytest.mark.parametrize("meter", [lambda value, co: (880.0, co), lambda value, co: (value, -999.0)])
def test_readings_outside_their_valid_range_are_not_believed(meter):
    boiler = Boiler("dither", valid=[Constraint("value", 50.0, 100.0), Constraint("co", 0.0, 1000.0)])
    here = boiler.run(20)[-1].air
    boiler.meter = meter
    first, *rest = boiler.run(20)
    assert {each.air for each in rest} == {here}
    assert (first.alarms, rest[-1].alarms, learned(boiler, 20)) == (set(), {"invalid"}, 0)
    boiler.meter = None
    assert boiler.run(2)[-1][1:] == ("probe", False, "tracking", set())


def test_a_constraint_that_stays_off_its_scale_ends_at_safe():
    boiler = Boiler("dither", valid=[Constraint("co", 0.0, 1000.0)])
    boiler.run(20)
    boiler.meter = lambda value, co: (value, 1001.0)
    assert {each.air for each in boiler.run(150)[20:]} == {1.4}
    assert boiler.alarms == {"invalid", "violation"}


def test_a_context_outside_its_valid_range_is_not_believed():
    boiler = Boiler("dither", context=["load"], valid=[Constraint("load", low=10.0)])
    boiler.context = lambda: {"load": 50.0}
    boiler.run(20)
    boiler.context = lambda: {"load": 0.0}
    assert span(boiler.run(20)[1:]) == 0
    assert (boiler.alarms, learned(boiler, 20)) == ({"invalid"}, 0)
    assert math.isnan(boiler.session.tracker.conditions.context[0])


def test_readings_that_keep_failing_stop_the_plant():
    boiler = Boiler("dither", max_move=None)
    here = boiler.run(20)[-1].air
    boiler.meter = lambda value, co: Outcome(failure="timeout")
    assert {each.air for each in boiler.run(30)[10:]} == {here}
    assert boiler.alarms == {"no-readings"}
    boiler.meter = None
    assert boiler.run(2)[-1].purpose == "probe"


def test_no_advance_is_made_while_a_constraint_is_left_out():
    boiler = Boiler("diver")
    checked = boiler.run(3)[-1].air
    boiler.meter = lambda value, co: Outcome(value)
    after = boiler.run(100)
    assert min(each.air for each in after) == pytest.approx(checked - 0.05)
    assert (after[-1].air, after[-1].alarms) == (checked, {"unmeasured"})
    boiler.meter = None
    assert boiler.run(2)[-1][1:] == ("probe", False, "tracking", set())


@pytest.mark.parametrize(("every", "algorithm"), [(10, "dither"), (60, "dither"), (10, "auto")])
def test_a_constraint_that_is_measured_now_and_then_still_works(every, algorithm):
    boiler = Boiler(algorithm)
    boiler.meter = lambda value, co: Outcome(value) if len(boiler.log) % every else (value, co)
    settled = boiler.run(900)[-300:]
    assert sum(each.air for each in settled) / 300 < 1.25
    assert violations(settled) <= 15
    assert not raised(settled)


def test_the_algorithm_hears_of_every_interval_once_and_in_order():
    boiler = Boiler("stepper", valid=[Constraint("value", 50.0, 100.0)])
    boiler.run(60)
    for meter in (lambda value, co: (0.0, co), lambda value, co: Outcome(failure="?"), lambda value, co: (value, 99.0)):
        boiler.meter = meter
        boiler.run(12)
        boiler.meter = None
        boiler.run(20)
    for action in ("pause", "notify", "manual", "resume", "off", "on"):
        boiler.act(action)
        boiler.run(5)
    assert [0.9 + 0.7 * point[0] for _, point, *_ in boiler.heard] == pytest.approx([each.air for each in boiler.log])
    for (hook, *_), interval in zip(boiler.heard, boiler.log, strict=True):
        assert hook in ("unread", "tell" if interval.purpose == "probe" else "observe")


def at_safe(algorithm, dead=0, **settings):
    """A noisy plant that has just come to its safe point, after a violation that leaves no other point known good."""
    boiler = Boiler(algorithm, dead, safe={"air": 1.45}, **settings)
    boiler.run(100)
    boiler.edge = 1.429
    assert any(boiler.run(1)[0].air == 1.45 for _ in range(50))
    boiler.edge = 1.15
    assert all(boiler.run(1)[0].air == 1.45 for _ in range(dead))
    return boiler


@STYLES
@pytest.mark.parametrize("dead", [0, 3, 12])
def test_a_sensor_that_loses_its_noise_at_the_safe_point_is_cleared_by_a_nudge(algorithm, dead):
    boiler = at_safe(algorithm, dead)
    boiler.noise = 0
    assert {(each.purpose, *each.alarms) for each in boiler.run(300)[-50:]} == {("probe",)}


@pytest.mark.parametrize("dead", [0, 12])
def test_so_is_one_that_loses_it_during_a_pause_there(dead):
    boiler = Boiler("stepper", dead)
    boiler.act("pause")
    boiler.act("setpoint", setpoint={"air": 1.4})
    boiler.run(100)
    boiler.noise = 0
    assert span(boiler.run(30)) == 0
    assert boiler.alarms == {"frozen"}
    boiler.act("resume")
    assert {(each.purpose, *each.alarms) for each in boiler.run(300)[-50:]} == {("probe",)}


def test_a_sensor_that_truly_freezes_at_the_safe_point_is_nudged_once_and_the_plant_stays_there():
    boiler = at_safe("sitter")
    boiler.run(1)
    boiler.freeze()
    after = boiler.run(200)
    assert boiler.alarms == {"frozen"}
    assert {each.air for each in after[20:]} == {1.45}


def loaded(algorithm, seed=0, **settings):
    """A boiler whose load never stops changing, and whose readings have three decimals."""
    boiler = Boiler(algorithm, seed=seed, context=["load"], **settings)
    boiler.context = lambda: {"load": boiler.rng.random()}
    boiler.meter = lambda value, co: (round(value, 3), round(co, 3))
    return boiler


@pytest.mark.parametrize("algorithm", ["sitter", "stepper", "dither", "hostile"])
@pytest.mark.parametrize("begins", [4, 15, 60, 200])
@pytest.mark.parametrize("value", [90.253, 92.253, None], ids=["inside", "a record", "the last"])
def test_a_value_that_freezes_alone_is_noticed_whenever_that_begins(algorithm, begins, value):
    boiler = loaded(algorithm)
    boiler.edge = 0.8 if algorithm == "hostile" else boiler.edge
    boiler.run(begins)
    value = value or boiler.driver.journal[-1].results[0].outcome.value
    boiler.meter = lambda _, co: (value, co)
    assert span(boiler.run(100)[60:]) == 0
    (alarm,) = boiler.session.alarms
    assert alarm.message.startswith("the reading of the value no longer")
    boiler.meter = None
    assert boiler.run(3)[-1][1::3] == ("probe", set())


@pytest.mark.parametrize("co", [lambda boiler: 0.0, lambda boiler: 200 - 130 * boiler.candidate.values[0]])
def test_a_constraint_that_is_only_at_rest_is_not_named_with_a_frozen_value(co):
    boiler = Boiler("dither")
    boiler.meter = lambda value, _: (value, co(boiler))
    boiler.run(200)
    boiler.meter = lambda value, _: (90.253, co(boiler))
    boiler.run(100)
    (alarm,) = boiler.session.alarms
    assert alarm.message.startswith("the reading of the value no longer")


@pytest.mark.parametrize("pause", [5, 25, 100])
def test_an_exact_constraint_that_echoes_a_pause_is_not_frozen(pause):
    boiler = Boiler("dither", 30, noise=0)
    boiler.meter = lambda value, co: (value + boiler.rng.gauss(0, 0.03), co)
    boiler.run(100)
    boiler.act("pause")
    boiler.run(pause)
    boiler.act("resume")
    assert boiler.run(200)[-1].purpose == "probe"
    assert not raised(boiler.log)


def test_a_sensor_that_thaws_at_just_the_reading_that_it_froze_at_recovers():
    boiler = at_safe("stepper")
    boiler.noise = 0
    boiler.run(1)
    boiler.freeze()
    assert boiler.run(50)[-1].alarms == {"frozen"}
    boiler.meter = None
    assert {(each.purpose, *each.alarms) for each in boiler.run(450)[-50:]} <= {("probe",), ("guard",)}
    assert boiler.log[-1].alarms == set()
