"""The live tracker on plants that answer late, and are pushed about by their conditions."""

import math
from collections import deque

import numpy as np
import pytest

from peaktrack_service.sessions.spec import Constraint
from peaktrack_service.testing.driver import Driver, box

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


class Meter:
    """A dead time, and then a lag whose mean delay is `lag`."""

    def __init__(self, dead_time=0, lag=0.0):
        self.pipe, self.lag, self.shown = deque(maxlen=dead_time + 1), lag, None

    def __call__(self, value):
        self.pipe.append(value)
        self.shown = self.pipe[0] if self.shown is None else (self.lag * self.shown + self.pipe[0]) / (1 + self.lag)
        return self.shown


def run(readings, read, context=lambda time: None, start=0.3, **settings):
    """`read(x, time)` gives the value and the constraints of a plant with one parameter."""
    driver = Driver(box(1), mode="live", start={"x0": start}, context=list(context(0) or ()), **settings)
    rng, applied = np.random.default_rng(2), []
    for time in range(readings):
        candidate = driver.ask(context(time))
        value, constraints = read(candidate.values[0], time)
        driver.tell(candidate, value + 0.01 * rng.normal(), constraints)
        applied.append(candidate.values[0])
    return driver, np.array(applied)


def hill(x, top=0.6):
    return -10 * (x - top) ** 2


def load(time):
    return math.sin(time / 11) + 0.5 * math.sin(time / 4.3)


def top(time):
    return 0.5 + 0.12 * load(time)


def loaded(x, time):
    return hill(x, top(time)) + 3 * load(time), None


@pytest.mark.parametrize(("dead_time", "lag"), [(0, 0.0), (1, 2.0), (8, 3.0)])
def test_it_learns_the_delay_and_settles_on_the_top(dead_time, lag):
    meter = Meter(dead_time, lag)
    driver, applied = run(400, lambda x, time: (meter(hill(x)), None))
    assert np.abs(applied[300:] - 0.6).mean() < 0.03
    assert sum(driver.session.tracker.optimizer.delays()[0]) == pytest.approx(dead_time + lag, abs=2)


def test_a_cost_that_is_paid_before_its_yield_comes_does_not_mislead_it():
    harvest = Meter(lag=4.0)
    _, applied = run(500, lambda x, time: (harvest(hill(x) + 4 * x) - 4 * x, None))
    # Misled by the cost, it would go to 0.4.
    assert np.abs(applied[400:] - 0.6).mean() < 0.12


def test_a_constraint_has_a_delay_of_its_own():
    analyser, rng = Meter(10, 2.0), np.random.default_rng(3)

    def read(x, time):
        return hill(x, 0.9), {"co": analyser(100 * x) + 0.2 * rng.normal()}

    driver, applied = run(500, read, constraints=[Constraint("co", high=60.0)])
    assert (applied > 0.6).mean() < 0.03
    assert applied[400:].mean() == pytest.approx(0.58, abs=0.025)
    value, co = driver.session.tracker.optimizer.delays()
    assert sum(value) < 3 < 9 < sum(co)


@pytest.mark.parametrize(
    "others",
    [
        lambda time: {},
        lambda time: {"constant": 7.0, "copy": 1.8 * load(time) + 32, "useless": math.sin(time**2)},
    ],
    ids=["alone", "among idle conditions"],
)
def test_it_sets_the_point_for_the_present_conditions_and_calls_that_no_change(others):
    driver, applied = run(500, loaded, lambda time: {"load": load(time), **others(time)})
    assert np.abs(applied[350:] - [top(time) for time in range(350, 500)]).mean() < 0.025
    assert not driver.changes
    for time in (17, 52):
        best = driver.session.best({"load": load(time), **others(time)})
        assert best.values[0] == pytest.approx(top(time), abs=0.04)


def test_it_goes_on_with_care_while_a_condition_is_not_measured():
    _, applied = run(520, loaded, lambda time: {"load": None if 300 <= time < 360 else load(time)})
    assert np.abs(applied[300:360] - 0.5).max() < 0.35
    assert np.abs(applied[460:] - [top(time) for time in range(460, 520)]).mean() < 0.05


def test_a_plant_that_shows_no_answer_is_left_alone_more_and_more():
    driver, applied = run(1200, lambda x, time: (0.0, None))
    assert np.abs(applied - 0.3).mean() < 0.05
    assert (applied[800:] == 0.3).mean() > 0.5
    assert driver.session.state == "holding"


def test_hints_are_where_learning_begins():
    meter = Meter(25, 2.0)
    _, applied = run(500, lambda x, time: (meter(hill(x)), None), options={"dead_time": 25, "lag": 2})
    assert np.abs(applied[420:] - 0.6).mean() < 0.1
