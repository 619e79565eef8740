"""What an optimizer is told of the context, the plant's position and the readings that never came."""

import math

import numpy as np
import pytest

from peaktrack_service.optimizers import registry
from peaktrack_service.optimizers.base import Attractor, Jump, Optimizer, Proposal
from peaktrack_service.optimizers.options import Options
from peaktrack_service.sessions.calls import Call
from peaktrack_service.sessions.journal.records import Outcome
from peaktrack_service.sessions.recovery import past
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import Constraint
from peaktrack_service.testing.driver import Driver, box


class Witness(Optimizer[Options]):
    """Heads for 1, and notes all that it hears."""

    options_model = Options
    detects_changes = True

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.heard, self.history, self.last = [], None, 0.0

    def hear(self, what, point=None):
        self.heard.append((what, None if point is None else round(float(point[0]), 6), self.conditions.context))

    def ask(self):
        self.hear("ask", self.conditions.position)
        return Proposal(np.ones(1), "probe", None)

    def tell(self, ticket, reading):
        self.hear("tell", reading.point)
        self.last = reading.value

    def observe(self, reading):
        self.hear("observe", reading.point)
        self.last = reading.value

    def tell_stale(self, ticket, reading):
        self.hear("stale")

    def forget(self, ticket):
        pass

    def on_change(self):
        self.hear("change")

    def on_unread(self, point):
        self.hear("unread", point)

    def start_from(self, history):
        self.history = [(round(float(p.reading.point[0]), 6), p.reading.value, p.context, p.follows) for p in history]

    def jump(self):
        return Jump(0.0, self.last, 0.5) if self.last > 100 else None

    def attractors(self):
        return []

    def best_for(self, context):
        return Attractor(np.array([context[0] / 100]), 1.0)


@pytest.fixture(autouse=True)
def witness(monkeypatch):
    monkeypatch.setattr(registry, "names", lambda: ["witness"])
    monkeypatch.setattr(registry, "lookup", lambda name: Witness)


def plant(**settings):
    settings = {"mode": "live", "start": {"x0": 0.5}, "context": ["air"], **settings}
    return Driver(box(1, max_move=0.1), keep_journal=True, algorithm="witness", **settings)


def optimizer(driver):
    return driver.session.tracker.optimizer


def run(driver, values):
    candidates = []
    for value in values:
        candidates.append(driver.ask({"air": 20}))
        driver.tell(candidates[-1], value)
    return candidates


def test_the_context_has_its_length_before_it_is_known():
    assert np.isnan(plant(context=["air", "load"]).session.tracker.conditions.context).tolist() == [True, True]


def test_a_reading_comes_with_its_own_context_and_an_ask_with_the_present_one():
    driver = plant(mode="search", start=None)
    first, second = driver.ask({"air": 10}), driver.ask({"air": 20})
    driver.tell(first, 1.0)
    driver.tell(second, 2.0, context={"air": 25})
    assert [(what, air) for what, _, (air,) in optimizer(driver).heard] == [
        ("ask", 10),
        ("ask", 20),
        ("tell", 10),
        ("tell", 25),
    ]


def test_a_sensor_that_is_down_is_nan():
    driver = plant()
    run(driver, [1.0])
    driver.ask({"air": None})
    assert math.isnan(optimizer(driver).heard[-1][2][0])


def test_best_is_for_the_given_context_or_the_latest():
    driver = plant()
    run(driver, [1.0])
    assert driver.session.best().values == [0.2]
    assert driver.session.best({"air": 70.0}).values == [0.7]


@pytest.mark.parametrize("mode", ["live", "search"])
def test_the_reading_and_the_next_move_count_from_what_was_applied(mode):
    driver = plant(mode=mode)
    run(driver, [1.0])
    driver.tell(driver.ask({"air": 20}), 2.0, applied={"x0": 0.3})
    assert optimizer(driver).heard[-1][:2] == ("tell", 0.3)
    assert driver.ask({"air": 20}).values == [pytest.approx(0.4)]
    assert optimizer(driver).heard[-1][:2] == ("ask", 0.3 if mode == "live" else None)


def test_a_failed_or_expired_live_candidate_is_unread():
    driver = plant()
    run(driver, [1.0])
    driver.fail(driver.ask({"air": 21}))
    driver.ask({"air": 22})
    driver.now += 1e6
    driver.ask({"air": 23})
    assert [(x, air) for what, x, (air,) in optimizer(driver).heard if what == "unread"] == [(0.6, 21), (0.6, 22)]


def test_an_optimizer_that_detects_changes_gets_no_rechecks_and_every_reading():
    driver = plant(noise=0.25)
    candidates = run(driver, [*range(60), 500.0, 3.0])
    assert "recheck" not in {candidate.purpose for candidate in candidates}
    ((change,),) = [driver.changes]
    assert (change.evidence.test, change.evidence.after, change.evaluation) == ("forecast", 500.0, 61)
    out = driver.ask({"air": 20})
    driver.notify_change()
    driver.tell(out, 4.0)
    heard = [what for what, *_ in optimizer(driver).heard]
    assert (heard.count("change"), heard.count("stale"), heard[-1]) == (1, 0, "tell")
    assert optimizer(driver).conditions.noise == 0.25
    replayed = Session(driver.session.first_spec)
    assert not any(replayed.replay(entry) for entry in driver.journal)


def test_the_history_is_judged_by_the_new_limit_and_marks_what_is_not_believed():
    driver = plant(constraints=[Constraint("co", high=50)])
    for x, outcome in [(0.1, Outcome(1.0, constraints={"co": 45})), (0.2, Outcome(failure="")), (0.3, Outcome(3.0))]:
        outcome.context = {"air": 10 * x}
        driver.call(Call(observe=[({"x0": x}, outcome)]))
    driver.call(Call(action="setpoint", setpoint={"x0": 0.5}))
    driver.observe({"x0": 0.4}, 4.0, context={"air": 4})
    driver.call(Call(action="retract", retract=3))
    driver.update(constraints=[Constraint("co", high=40)])
    np.testing.assert_equal(
        optimizer(driver).history,
        [
            (0.1, -math.inf, (1.0,), False),
            (0.2, math.nan, (2.0,), True),
            (0.3, math.nan, (3.0,), True),
            (0.4, 4.0, (4.0,), False),
        ],
    )


def test_only_the_latest_readings_are_learned_anew(monkeypatch):
    monkeypatch.setitem(past._READINGS, "live", 5)
    driver = plant()
    run(driver, range(12))
    driver.update(bounds={"x0": (0.0, 2.0)})
    # The update takes the place of one.
    assert [value for _, value, *_ in optimizer(driver).history] == [8, 9, 10, 11]
