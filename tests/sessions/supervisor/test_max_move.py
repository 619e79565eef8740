"""`max_move` holds for every algorithm, on every kind of axis, whatever happens to the session."""

import random
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from peaktrack_service.optimizers import registry
from peaktrack_service.sessions.calls import Call
from peaktrack_service.sessions.spec import ChoiceParameter, FloatParameter, IntParameter
from peaktrack_service.testing.driver import Driver

AXES = [
    FloatParameter("plain", -3.0, 7.0, max_move=0.3),
    FloatParameter("log", 1e-3, 10.0, log=True, max_move=0.05),
    FloatParameter("stepped", 0.0, 5.0, step=0.25, max_move=0.6),
    FloatParameter("angle", 0.0, 360.0, wrap=True, max_move=100.0),
    FloatParameter("narrow gap", 0.0, 10.0, ranges=[(0.0, 4.0), (4.5, 10.0)], max_move=1.0),
    FloatParameter("wide gap", 0.0, 10.0, ranges=[(0.0, 3.0), (7.0, 10.0)], max_move=1.0),
    IntParameter("whole", 0, 40, max_move=3),
    IntParameter("log whole", 1, 1000, log=True, max_move=20),
    IntParameter("hour", 0, 23, wrap=True, max_move=2),
    FloatParameter("unlimited", 0.0, 1.0),
    ChoiceParameter("fuel", ["gas", "oil"]),
]
EVENTS = [
    "run",
    "jump",
    "notify",
    "fail",
    "expire",
    "late",
    "violate",
    "observe",
    "setpoint",
    "pause",
    "resume",
    "save",
]
STORY = [step for event in EVENTS for step in ("run", event, event)]


def distance(axis, here, there):
    gap = abs(here - there)
    period = axis.high - axis.low + isinstance(axis, IntParameter)
    return min(gap, period - gap) if axis.wrap else gap


class Plant:
    """Checks each candidate against every place where the plant may be."""

    def __init__(self, algorithm, axes, seed):
        self.axes, self.rng = axes, random.Random(seed)
        self.space = Driver(axes).session.space
        self.top, self.places = self.anywhere(), [self.anywhere()]
        start = self.space.named(self.places[0])
        self.driver = Driver(axes, keep_journal=True, mode="live", algorithm=algorithm, start=start, seed=seed)

    def anywhere(self):
        return self.space.decode(np.array([self.rng.random() for _ in self.axes]))

    def height(self, values):
        return -float(np.sum((self.space.encode(values) - self.space.encode(self.top)) ** 2))

    def ask(self):
        candidate = self.driver.ask()
        assert self.space.check(self.space.named(candidate.values), "candidate") == candidate.values
        # The guard remembers the confirmed place and the last 16 that are in doubt.
        for place in [self.places[0], *self.places[-16:]]:
            for axis, here, there in zip(self.axes, place, candidate.values, strict=True):
                if getattr(axis, "max_move", None):
                    assert distance(axis, here, there) <= axis.max_move * (1 + 1e-12), (axis.name, here, there)
        self.places.append(candidate.values)
        return candidate

    def measure(self, feasible=True):
        candidate = self.ask()
        self.driver.tell(candidate, self.height(candidate.values) if feasible else None)
        self.places = [candidate.values]

    def undergo(self, event):
        driver = self.driver
        match event:
            case "run":
                for _ in range(8):
                    self.measure()
            case "jump":
                self.top = self.anywhere()
            case "fail":
                driver.fail(self.ask())
            case "expire" | "late":
                lost = self.ask()
                driver.now += 2 * driver.session.spec.expire_after
                following = self.ask()
                if event == "late":
                    driver.tell(lost, self.height(lost.values))
                driver.fail(following)
            case "violate":
                self.measure(feasible=False)
            case "observe":
                driver.observe(self.space.named(self.top), 1.0)
            case "setpoint":
                self.ask()
                self.places = [self.anywhere()]
                driver.call(Call(action="setpoint", setpoint=self.space.named(self.places[0])))
            case "save":
                driver.save_and_restore()
            case _:
                driver.call(Call(action=event))


@pytest.mark.parametrize("algorithm", registry.names())
@settings(max_examples=12, derandomize=True, deadline=None)
@given(
    axes=st.lists(st.sampled_from(AXES), min_size=1, max_size=4, unique_by=id),
    events=st.lists(st.sampled_from(EVENTS), min_size=10, max_size=30),
    seed=st.integers(0, 1000),
)
@example(axes=AXES, events=STORY, seed=0)
@example(axes=AXES, events=["fail"] * 12, seed=1)
def test_no_candidate_is_farther_than_max_move_from_where_the_plant_may_be(algorithm, axes, events, seed):
    plant = Plant(algorithm, axes, seed)
    for event in [*events, "run"]:
        plant.undergo(event)


@pytest.mark.parametrize("algorithm", registry.names())
def test_the_optimizer_learns_the_point_that_was_applied(algorithm):
    plant = Plant(algorithm, AXES, seed=2)
    optimizer, heard = plant.driver.session.tracker.optimizer, 0
    with (
        patch.object(optimizer, "tell", wraps=optimizer.tell) as tell,
        patch.object(optimizer, "observe", wraps=optimizer.observe) as observe,
        patch.object(optimizer, "on_recheck", wraps=optimizer.on_recheck) as on_recheck,
    ):
        for step in range(80):
            plant.measure(feasible=step % 20 != 19)
            for spy in (tell, observe, on_recheck):
                if spy.called:
                    heard += 1
                    assert spy.call_args.args[-1].point == pytest.approx(plant.space.encode(plant.places[0]))
                    spy.reset_mock()
    assert heard >= 70
