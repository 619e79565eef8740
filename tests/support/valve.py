"""A valve under a live session: x from 0 to 1, which starts at 0.5, is safe at 0.1, and keeps `co` below 50."""

import random

from peaktrack_service.sessions.calls import Call
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import Constraint, FloatParameter
from peaktrack_service.testing.driver import Driver


class Valve(Driver):
    """It is feasible up to `edge`. `actuator` turns what is asked for into what is applied."""

    def __init__(self, algorithm="sitter", **settings):
        settings = {"constraints": [Constraint("co", high=50.0)], "start": {"x": 0.5}, "safe": {"x": 0.1}, **settings}
        super().__init__(
            [FloatParameter("x", 0.0, 1.0, max_move=0.05)], True, mode="live", algorithm=algorithm, **settings
        )
        self.edge, self.actuator, self.rng = 1.0, lambda asked: asked, random.Random(0)
        self.violations, self.raised = 0, set()

    @property
    def alarms(self):
        return {alarm.kind: alarm.message for alarm in self.session.alarms}

    def act(self, action, **parts):
        self.call(Call(action=action, **parts))

    def read(self, value, **constraints):
        self.tell(candidate := self.ask(), value, constraints or None)
        return candidate

    def run(self, count):
        asked = []
        for _ in range(count):
            asked.append(self.ask())
            x = self.actuator(asked[-1].values[0])
            violates = x > self.edge + 1e-9
            co = (500 if violates else 20) + self.rng.gauss(0, 0.5)
            self.tell(asked[-1], 88 + self.rng.gauss(0, 0.1), {"co": co}, applied={"x": x})
            self.violations += violates
            self.raised |= set(self.alarms)
        return asked


def assert_replays(driver):
    lived, replayed = driver.session, Session(driver.session.first_spec)
    assert not any(replayed.replay(entry) for entry in driver.journal)
    assert replayed.ledger.outage == lived.ledger.outage
    assert (replayed.alarms, replayed.ledger.pending) == (lived.alarms, lived.ledger.pending)
    return replayed
